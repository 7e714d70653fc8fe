"""Collections of tests: a list, an array, a Series or a dict."""

from collections.abc import Iterable, Mapping

import numpy as np

from pymc_censexp.lifetest import LifeTest, check_test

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
    index = getattr(tests, "index", None)
    return (
        None
        if index is None or callable(index) or type(index).__name__ == "RangeIndex"
        else list(index)
    )
