"""Collections of tests: a list, an array, a Series or a dict."""

from collections.abc import Iterable, Mapping

import numpy as np

from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.inputs.durations import is_same_unit
from pymc_censexp.inputs.labels import index_of, is_default_index
from pymc_censexp.types import Loc

Tests = Iterable[LifeTest] | Mapping[object, LifeTest]


def as_tests(tests: object) -> list[LifeTest] | None:
    """Return the tests in a list, tuple, array, Series or dict; None if it holds no test."""
    if isinstance(tests, Mapping):
        tests = list(tests.values())
    elif getattr(tests, "dtype", None) == np.dtype(object):
        tests = list(np.ravel(np.asarray(tests)))
    if not isinstance(tests, list | tuple) or not any(isinstance(x, LifeTest) for x in tests):
        return None
    for test in tests:
        check_test(test)
    return list(tests)


def labels_of(tests: object) -> list[object] | None:
    """Return the labels of a Series or dict; None if the tests are only numbered."""
    if isinstance(tests, Mapping):
        return list(tests)
    index = index_of(tests)
    return None if index is None or is_default_index(index) else list(index)


def labelled_test(tests: Tests, label: object) -> LifeTest | None:
    """Return the test with this label; None if the tests have no labels."""
    if (labels := labels_of(tests)) is None:
        return None
    listed = as_tests(tests) or []
    if labels.count(label) != 1:
        raise ValueError(
            f"Exactly one test must have the label {label!r}; there are {labels[:20]}."
        )
    return listed[labels.index(label)]


def common_loc(tests: list[LifeTest], loc: Loc, auto: float | None) -> float | None:
    """Check that tests can be compared, and return the threshold of them all; totals make it 0."""
    units = [test.unit for test in tests if test.unit]
    if not all(is_same_unit(unit, units[0]) for unit in units):
        raise ValueError(f"The tests are counted in different units: {sorted(set(units))}.")
    if loc in (None, "auto") and not all(test.scheme.has_units for test in tests):
        loc = 0.0
    return [test.known_loc(loc, auto) for test in tests].pop()
