import gc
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
flags = f"base_compiledir={cache},gcc__cxxflags=-O0,traceback__limit=0,optimizer_excluding=BlasOpt"
os.environ.setdefault("PYTENSOR_FLAGS", flags)
os.environ.setdefault("NUMBA_OPT", "1")
# Graphs are millions of small objects, which the collector would otherwise walk again and again.
gc.set_threshold(200_000, 20, 20)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def precompiled_header():
    from headers import precompile

    precompile(cache / "headers")


@pytest.fixture
def throwaway_families():
    from throwaway_families import BirnbaumSaunders, Frechet

    from pymc_censexp.families.base import FAMILIES, register

    register(Frechet)
    register(BirnbaumSaunders)
    yield
    del FAMILIES[Frechet.name], FAMILIES[BirnbaumSaunders.name]


@pytest.fixture(autouse=True)
def skip_the_compiler(request):
    """Evaluate graphs in Python, unless a test is marked as one that needs the default backend."""
    if request.node.get_closest_marker("compiled"):
        yield
        return
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture
def no_pictures(monkeypatch):
    """Spare a report its pictures, which take most of its time."""
    monkeypatch.setattr("pymc_censexp.reporting.draft.Draft.draw", lambda *arguments: None)
