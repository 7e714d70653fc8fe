"""From a `LifeTest` to the observed variable of its design."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.data.many_tests import Tests, as_tests, labels_of
from pymc_censexp.distributions.hybrid import HybridExponential
from pymc_censexp.distributions.machinery.arguments import (
    as_time,
    current_value,
    is_constant,
    match_coordinates,
    refuse_reordered,
)
from pymc_censexp.distributions.order_statistic import OrderStatisticExponential
from pymc_censexp.distributions.progressive import ProgressiveExponential
from pymc_censexp.distributions.rows.independent import observe_records
from pymc_censexp.distributions.rows.laws import is_exponential, read_law
from pymc_censexp.distributions.rows.layout import of_test, of_tests, of_units
from pymc_censexp.distributions.rows.recorded import observe_layout
from pymc_censexp.distributions.rows.totals import observe_totals
from pymc_censexp.distributions.shifted import ShiftedExponential
from pymc_censexp.distributions.type_two import TypeIIExponential
from pymc_censexp.inputs.labels import check_same_index, index_of
from pymc_censexp.types import TensorLike

MAX_SLOTS = 10**7
_DISTRIBUTIONS = {
    x.__name__: x
    for x in (
        TypeIIExponential,
        ProgressiveExponential,
        HybridExponential,
        OrderStatisticExponential,
    )
}


def likelihood(
    name: str,
    test: LifeTest | Tests,
    *,
    loc: TensorLike = 0.0,
    scale: TensorLike | None = None,
    dist: TensorVariable | None = None,
    by_unit: bool = False,
    **kwargs: Any,
) -> TensorVariable:
    """Add the observed variable of any life test, or of many, to the model in context.

    A type I test is a `HybridExponential` with ``r = n``, so that its gradient does not depend
    on n. Records, and time-limited tests with more than 10⁷ slots, get one term for each row;
    their predictive draws are one unit a row, censored where the row was. Totals are a Poisson
    count, or a gamma time if the test stopped at a failure. Many tests get one term each, and
    their value is the mean recorded time of each test's units, or that count or time of totals.

    Parameters
    ----------
    name : str
        The name of the variable.
    test : LifeTest, or list, Series or dict of LifeTest
        The data. The labels of a Series or dict are the coordinates of `dims`.
    loc : tensor_like of float, default 0
        The threshold. Give an unknown one a `Threshold` prior. With `dist`, it shifts that law.
    scale : tensor_like of float
        The mean life beyond it. Parameters may be vectors, with an entry for each test, or for
        each row of records and each replicate of an order statistic, in the order given.
    dist : unnamed PyMC distribution, optional
        In place of `scale`: any continuous law that has a ``logcdf``, made with ``.dist()``.
    by_unit : bool, default False
        Give one test a term and a recorded time for each unit, without the constant that counts
        their orders. They add up to the log-likelihood of R's ``survreg``, and `arviz.loo` of
        them can be compared with `loo`.
    **kwargs
        Passed to the distribution, such as `dims`.

    Returns
    -------
    TensorVariable

    Examples
    --------
    >>> test = cx.datasets.hamelin()
    >>> with pm.Model() as model:
    ...     many = cx.likelihood("many", [test, test], scale=pm.LogNormal("scale", shape=2))
    ...     weibull = cx.likelihood("weibull", test, dist=pm.Weibull.dist(pm.LogNormal("k"), 12))
    >>> model.observed_RVs
    [many, weibull]
    """
    if (dist is None) == (scale is None):
        raise TypeError(
            "Pass either scale, for the exponential, or dist, which has a scale of its own."
        )
    if (tests := as_tests(test)) is not None:
        if by_unit:
            raise ValueError("by_unit takes one test; a list has one term for each test.")
        refuse_reordered(index_of(test), kwargs.get("dims"))
        check_same_index({"test": _labelled(labels_of(test), test), "loc": loc, "scale": scale})
        return _observe_many(name, tests, labels_of(test), loc, scale, dist, **kwargs)
    test = check_test(test)
    check_same_index({"test": _labelled(test.index, None), "loc": loc, "scale": scale})
    if dist is None:
        _check_loc([test], loc, one_for_each=False)
    if dist is None and not by_unit and _has_shortcut(test):
        return _observe_exponential(name, test, loc, as_time("scale", scale), **kwargs)
    layout = of_units(test) if by_unit else of_test(test)
    return observe_layout(name, layout, *_law(loc, scale, dist, layout.reruns.columns), **kwargs)


def _check_loc(tests: list[LifeTest], loc: TensorLike, *, one_for_each: bool) -> None:
    """Refuse a threshold that a test contradicts; for totals it must be the constant 0."""
    tensor = as_time("loc", loc)
    known = current_value(tensor)
    if known is not None and (one_for_each or not known.ndim):
        for test, value in zip(tests, np.broadcast_to(known, len(tests)), strict=True):
            test.known_loc(value)
    if not is_constant(tensor) or (np.any(known) and not one_for_each):
        for test in tests:
            test.scheme.require_units("A threshold")


def _has_shortcut(test: LifeTest) -> bool:
    """Tell whether one of the exponential's own distributions describes this test."""
    return test.design is None or (bool(test.design.distribution) and not test.rounded_to)


def _observe_exponential(
    name: str, test: LifeTest, loc: TensorLike, scale: TensorVariable, **kwargs: Any
) -> TensorVariable:
    scheme = test.scheme
    if test.totals:
        return observe_totals(name, test.totals, scale, **kwargs)
    if not scheme.has_independent_rows:
        loc = pt.squeeze(_sized("loc", as_time("loc", loc), 1))
        scale = pt.squeeze(_sized("scale", scale, 1))
    slots = scheme.failure_range[1] if scheme.failure_range else 0
    if scheme.distribution is None or slots > MAX_SLOTS:
        return observe_records(name, loc, scale, test.all_records, **kwargs)
    title, arguments = scheme.distribution
    distribution = _DISTRIBUTIONS[title]
    return distribution(
        name, loc, scale, observed=distribution.value_of(test), **arguments, **kwargs
    )


def _labelled(labels: Any, otherwise: object) -> object:
    """Return something whose index is these labels, if there are any."""
    return otherwise if labels is None else pd.Series(0, labels)


def _observe_many(
    name: str,
    tests: list[LifeTest],
    labels: list[object] | None,
    loc: TensorLike,
    scale: TensorLike | None,
    dist: TensorVariable | None,
    **kwargs: Any,
) -> TensorVariable:
    match_coordinates(labels, kwargs.get("dims"))
    law, shift = _law(loc, scale, dist, len(tests))
    if dist is None:
        _check_loc(tests, loc, one_for_each=True)
    else:
        for test in tests:
            test.scheme.require_units("dist")
    return observe_layout(name, of_tests(tests, pooled=is_exponential(law)), law, shift, **kwargs)


def _law(
    loc: TensorLike, scale: TensorLike | None, dist: TensorVariable | None, columns: int
) -> tuple[TensorVariable, TensorVariable]:
    """Return the distribution of a lifetime and its shift, for so many sets of parameters."""
    if dist is None:
        parameters = (
            _sized(role, as_time(role, x), columns) for role, x in (("loc", loc), ("scale", scale))
        )
        return ShiftedExponential.dist(*parameters), as_time("loc", 0.0)
    law, shift = read_law(dist, loc)
    return _sized("dist", law, columns), _sized("loc", shift, columns)


def _sized(role: str, value: TensorVariable, columns: int) -> TensorVariable:
    """Refuse a parameter that is neither one for all nor one for each."""
    shape = value.type.shape
    if columns == 1 and (len(shape) > 1 or any(x not in (None, 1) for x in shape)):
        raise ValueError(
            f"The units of one designed test share their {role}. For a value a unit, build the "
            "test with LifeTest.from_records."
        )
    if len(shape) > 1 or any(length not in (None, 1, columns) for length in shape):
        raise ValueError(
            f"{role} has shape {shape}. Give one value, or one for each of the {columns} tests or "
            f"rows."
        )
    if columns == 1 and shape == (None,) and role != "dist":
        return pt.specify_shape(value, (1,))
    return value
