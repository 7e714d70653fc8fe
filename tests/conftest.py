import os
from pathlib import Path

import pytest
from hypothesis import settings

# The workers already fill the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"

# Compiling is most of the run. Optimise less, in a cache of the tests' own.
cache = Path(__file__).parent.parent / ".pytest_cache" / "pytensor"
os.environ.setdefault("PYTENSOR_FLAGS", f"base_compiledir={cache},gcc__cxxflags=-O0")
os.environ.setdefault("NUMBA_OPT", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture
def throwaway_families():
    from throwaway_families import Frechet

    from pymc_censexp.families.base import FAMILIES, register

    register(Frechet)
    yield
    del FAMILIES[Frechet.name]


@pytest.fixture(autouse=True)
def skip_the_compiler(request):
    """Run graphs in Python where a test asks, since compiling takes longer than evaluating."""
    marks = {mark.name for mark in request.node.iter_markers()}
    if "interpreted" not in marks or "compiled" in marks:
        yield
        return
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield
