"""The manual's code runs, prints what the manual shows, and its links and names exist."""

import doctest
import inspect
import re
from importlib.util import find_spec

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from support import ROOT

import pymc_censexp as cx

pytestmark = pytest.mark.filterwarnings("error:These data reject")
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_code_blocks(page, capsys):
    namespace = {}
    for code, shown in BLOCK.findall(page.read_text()):
        if "import preliz" in code and not find_spec("preliz"):  # the tests of PyMC 6 have it
            continue
        exec(code, namespace)
        printed = capsys.readouterr().out
        if shown:
            assert printed.split() == shown.split()
    plt.close("all")


def test_every_example_is_of_a_kind_that_runs():
    """The tutorials' cells run in `make docs`, and the shell's commands in `.ci/run`."""
    kinds = {x for page in PAGES for x in re.findall(r"^```(\S+)", page.read_text(), re.MULTILINE)}
    assert kinds == {"python", "text", "sh", "{code-cell}", "{toctree}", "{include}"}


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
            path = page.parent / target
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                words = (re.sub(r"[^\w -]", "", text.lower()) for text in headings)
                assert anchor in [text.replace(" ", "-") for text in words]


def test_the_architecture_names_files_that_exist():
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text())
    paths = [
        path.as_posix()
        for folder in ("pymc_censexp", "tests", "scripts")
        for path in (ROOT / folder).rglob("*.py")
    ]
    assert named
    assert not [name for name in named if not any(path.endswith(f"/{name}") for path in paths)]


def test_public_names_are_listed_and_documented():
    listed = (ROOT / "docs" / "api.md").read_text()
    for module in (cx, cx.theory, cx.classical, cx.datasets):
        for name in module.__all__:
            assert f"`{name}`" in listed or f"`cx.{name}`" in listed
            assert getattr(module, name).__doc__


def test_the_citation_is_of_this_version():
    assert f"version: {cx.__version__}\n" in (ROOT / "CITATION.cff").read_text()


NAMES = {
    name: getattr(module, name)
    for module in (cx, cx.theory, cx.classical, cx.datasets)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


@pytest.mark.parametrize("name", NAMES)
def test_each_name_has_an_example_that_runs(name):
    namespace = {"cx": cx, "np": np, "pm": pm}
    examples = doctest.DocTestParser().get_doctest(NAMES[name].__doc__, namespace, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    plt.close("all")
    assert (failed, tried > 0) == (0, True)
