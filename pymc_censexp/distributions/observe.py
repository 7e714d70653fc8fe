"""From a `LifeTest` to the observed variable of its design."""

from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.data.many_tests import Tests, as_tests, labels_of
from pymc_censexp.designs import OrderStatistic, Progressive, TimeLimited, TypeII
from pymc_censexp.distributions.hybrid import HybridExponential, padded
from pymc_censexp.distributions.machinery.arguments import (
    as_time,
    current_value,
    is_constant,
    match_coordinates,
    refuse_reordered,
)
from pymc_censexp.distributions.order_statistic import OrderStatisticExponential
from pymc_censexp.distributions.progressive import ProgressiveExponential
from pymc_censexp.distributions.rows.independent import RecordsExponential
from pymc_censexp.distributions.rows.laws import is_exponential, read_law
from pymc_censexp.distributions.rows.layout import has_a_row_for_each, of_test, of_tests, of_units
from pymc_censexp.distributions.rows.recorded import observe_layout
from pymc_censexp.distributions.rows.totals import observe_totals
from pymc_censexp.distributions.shifted import ShiftedExponential
from pymc_censexp.distributions.type_two import TypeIIExponential
from pymc_censexp.inputs.labels import check_same_index, index_of
from pymc_censexp.types import TensorLike

MAX_SLOTS = 10**7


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
    their value is the mean recorded time of each test's units.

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
    known = current_value(as_time("loc", loc))
    if known is not None and not known.ndim and dist is None:
        test.known_loc(known)
    if dist is not None or by_unit or (test.rounded_to and test.design is not None):
        test.refuse_totals("dist" if dist is not None else "by_unit")
        layout = of_units(test) if by_unit else of_test(test)
        return observe_layout(name, layout, *_law(loc, scale, dist, layout.columns), **kwargs)
    if test.totals:
        if known is None or np.any(known) or not is_constant(as_time("loc", loc)):
            test.refuse_totals("A threshold")
        return observe_totals(name, test.totals, as_time("scale", scale), **kwargs)
    if not has_a_row_for_each(test):
        loc, scale = (
            pt.squeeze(_sized(role, as_time(role, x), 1))
            for role, x in (("loc", loc), ("scale", scale))
        )
    return _observe(test.design, test, name, loc=loc, scale=scale, **kwargs)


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
    if any(test.totals for test in tests):
        raise ValueError(
            "Totals cannot be in a list. For many of them, write pm.Poisson(name, hours / scale, "
            "observed=failures)."
        )
    match_coordinates(labels, kwargs.get("dims"))
    law, shift = _law(loc, scale, dist, len(tests))
    if dist is None and (known := current_value(as_time("loc", loc))) is not None:
        for test, value in zip(tests, np.broadcast_to(known, len(tests)), strict=True):
            test.known_loc(value)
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
    return (
        pt.specify_shape(value, (1,))
        if columns == 1 and shape == (None,) and role != "dist"
        else value
    )


@singledispatch
def _observe(design: object, test: LifeTest, name: str, **kwargs: Any) -> TensorVariable:
    return RecordsExponential(name, records=test.rows, observed=test.rows.time, **kwargs)


@_observe.register
def _type_two(design: TypeII, test: LifeTest, name: str, **kwargs: Any) -> TensorVariable:
    return TypeIIExponential(
        name, n=design.n, r=design.r, skip=design.skip, observed=test.failures, **kwargs
    )


@_observe.register
def _progressive(design: Progressive, test: LifeTest, name: str, **kwargs: Any) -> TensorVariable:
    return ProgressiveExponential(name, removals=design.removals, observed=test.failures, **kwargs)


@_observe.register
def _time_limited(design: TimeLimited, test: LifeTest, name: str, **kwargs: Any) -> TensorVariable:
    fewest, most = design.failure_range
    if most > MAX_SLOTS:
        return _observe(None, test, name, **kwargs)
    r, stop = (fewest, "last") if fewest else (most, "first")
    return HybridExponential(
        name, n=design.n, r=r, t_max=design.t_max, stop=stop, observed=padded(test), **kwargs
    )


@_observe.register
def _replicates(design: OrderStatistic, test: LifeTest, name: str, **kwargs: Any) -> TensorVariable:
    return OrderStatisticExponential(
        name, n=design.n, r=design.r, t_max=design.t_max, observed=test.records.time, **kwargs
    )
