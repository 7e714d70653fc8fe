# Each target builds what it needs. Choose the interpreter with `make test PYTHON=python3.11`.
# By default it is one that gets PyMC 6, if there is one.
ifndef PYTHON
PYTHON := $(shell bash .ci/find-python '>= (3, 12)' 2>/dev/null || echo python3)
endif
VENV := .venv-$(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')
BIN := $(VENV)/bin

.PHONY: demo check test lint docs examples bench calibrate coverage mutate
.PRECIOUS: $(VENV)/with-% $(VENV)-%/ready

demo: $(VENV)/with-package
	$(BIN)/python examples/quickstart.py

# ONLY chooses tests by their marks, as in `make test ONLY='not classical'`.
test: $(VENV)/with-test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m '$(ONLY)'

check: ONLY = not slow
check: lint test

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python scripts/mutate.py --places

# The site and the benchmarks have environments of their own, so that the pins of Sphinx and of the
# peers do not reach the tests.
docs: $(VENV)-docs/ready
	rm -rf docs/reference build/site
	$(VENV)-docs/bin/sphinx-build -E -W --keep-going -q docs build/site

$(VENV)-%/ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)-$*
	$(VENV)-$*/bin/python -m pip install --quiet --editable '.[$*]'
	touch $@

EXAMPLES ?= examples/*.py
examples: $(VENV)/with-package
	for script in $(EXAMPLES); do echo "== $$script"; $(BIN)/python $$script || exit 1; done

bench: $(VENV)-bench/ready
	$(VENV)-bench/bin/python -m benchmarks

calibrate: $(VENV)/with-nutpie
	$(BIN)/python scripts/calibrate.py

coverage: $(VENV)/with-package
	OMP_NUM_THREADS=1 $(BIN)/python scripts/coverage_page.py

mutate: $(VENV)/with-test
	$(BIN)/python scripts/mutate.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
