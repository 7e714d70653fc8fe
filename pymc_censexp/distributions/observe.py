"""From a `LifeTest` to the observed variable of its design."""

from functools import singledispatch
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_censexp.designs import OrderStatistic, Progressive, TimeLimited, TypeII
from pymc_censexp.distributions.arguments import as_time, current_value, is_constant
from pymc_censexp.distributions.hybrid import HybridExponential, padded
from pymc_censexp.distributions.layout import has_a_row_for_each, of_test
from pymc_censexp.distributions.order_statistic import OrderStatisticExponential
from pymc_censexp.distributions.progressive import ProgressiveExponential
from pymc_censexp.distributions.recorded import observe_layout
from pymc_censexp.distributions.rows import RecordsExponential
from pymc_censexp.distributions.shifted import ShiftedExponential
from pymc_censexp.distributions.totals import observe_totals
from pymc_censexp.distributions.type_two import TypeIIExponential
from pymc_censexp.lifetest import LifeTest, check_test
from pymc_censexp.types import TensorLike

MAX_SLOTS = 10**7


def likelihood(
    name: str, test: LifeTest, *, loc: TensorLike = 0.0, scale: TensorLike, **kwargs: Any
) -> TensorVariable:
    """Add the observed variable of any life test to the model in context.

    A type I test is a `HybridExponential` with ``r = n``, so that its gradient does not depend
    on n. Records, and time-limited tests with more than 10⁷ slots, get one term for each row;
    their predictive draws are one unit a row, censored where the row was. Totals are a Poisson
    count, or a gamma time if the test stopped at a failure.

    Parameters
    ----------
    name : str
        The name of the variable.
    test : LifeTest
        The data.
    loc : tensor_like of float, default 0
        The threshold. Give an unknown one a `Threshold` prior.
    scale : tensor_like of float
        The mean life beyond it. For records, both may also be vectors with an entry a row,
        in the order in which the rows were given; so too for the replicates of an order statistic.
    **kwargs
        Passed to the distribution, such as `dims`.

    Returns
    -------
    TensorVariable
    """
    check_test(test)
    known = current_value(as_time("loc", loc))
    if known is not None and not known.ndim:
        test.known_loc(known)
    if test.totals:
        if known is None or np.any(known) or not is_constant(as_time("loc", loc)):
            test.refuse_totals("A threshold")
        return observe_totals(name, test.totals, as_time("scale", scale), **kwargs)
    if not has_a_row_for_each(test):
        for role, value in (("loc", loc), ("scale", scale)):
            if any(length != 1 for length in as_time(role, value).type.shape):
                raise ValueError(
                    f"The units of one {type(test.design).__name__} test share their {role}. For "
                    "a value a unit, build the test with LifeTest.from_records."
                )
        loc, scale = (pt.squeeze(as_time("loc and scale", x)) for x in (loc, scale))
    if test.rounded_to and test.design is not None:
        layout, life = of_test(test), ShiftedExponential.dist(loc, scale)
        return observe_layout(name, layout, life, 1 if layout.joint else len(test.rows), **kwargs)
    return _observe(test.design, test, name, loc=loc, scale=scale, **kwargs)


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
