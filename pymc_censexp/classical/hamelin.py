"""Hamelin's informal estimates, for comparison with the principled ones."""

import numpy as np
import pandas as pd

from pymc_censexp.classical.intervals import confint
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.data.records import Records
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.columns import read_mission_times
from pymc_censexp.inputs.scalars import real
from pymc_censexp.types import Column


def plug_in_band(test: LifeTest, times: Column, prob: float = 0.95) -> pd.DataFrame:
    """Plug the lower, then the upper, confidence limits of `loc` and `scale` into R(t).

    The band has no stated confidence level; `confint` gives intervals for R(t) that do.

    Parameters
    ----------
    test : LifeTest
        The data.
    times : array_like
        The times t.
    prob : float, default 0.95
        The level of the two intervals that are plugged in.

    Returns
    -------
    pandas.DataFrame
        A row for each time; columns ``lower`` and ``upper``.

    References
    ----------
    Hamelin (1970), tables 4.1 and 4.2.

    Examples
    --------
    >>> cx.classical.plug_in_band(cx.datasets.hamelin(), [10]).round(2)
           lower  upper
    R(10)    0.2   0.73
    """
    check_test(test)

    limits = confint(test, prob, quantities="loc")[["lower", "upper"]]
    t = pd.Series(read_mission_times(times))
    if not np.isfinite(limits.to_numpy()).all():
        raise NotEstimableError("The band needs finite limits for loc and scale; use confint.")
    return pd.DataFrame({end: Law(*limits[end]).reliability(t) for end in limits})


def raw_proportion(test: LifeTest, times: Column) -> pd.Series:
    """Count the share of units whose lifetime is at least t.

    Parameters
    ----------
    test : LifeTest
        Right-censored data.
    times : array_like
        The times t.

    Returns
    -------
    pandas.Series
        The share at each time; NaN after the first censoring, when it is unknown.

    References
    ----------
    Hamelin (1970), tables 4.1 and 4.2.

    Examples
    --------
    >>> cx.classical.raw_proportion(cx.datasets.hamelin(), [10]).tolist()
    [0.4666666666666667]
    """
    rows = _right_censored(test, "raw_proportion")
    known_until = rows.lower[rows.survived].min(initial=np.inf)
    return pd.Series(
        {
            label: rows.units(rows.lower >= t) / test.n if t <= known_until else np.nan
            for label, t in read_mission_times(times).items()
        },
        dtype=float,
    )


def compromise_loc(test: LifeTest, *, origin: float = 0.0) -> float:
    """Estimate `loc` from multiply censored data as ``u - sum(x - origin) / (n * (d - 1))``.

    Here u is the first of d failures, and x runs over the times of the n units still on test at
    u. With the default origin this is Hamelin's compromise, which changes with the choice of
    time zero. ``origin=u`` removes that dependence. The matching estimate of `scale`, Herd's, is
    ``mle(test, loc=...).scale``.

    Parameters
    ----------
    test : LifeTest
        Right-censored data with at least two failures.
    origin : float, default 0
        The time from which the sum is taken.

    Returns
    -------
    float

    References
    ----------
    Hamelin (1970), chapter IV, sample 3.

    Examples
    --------
    >>> round(cx.classical.compromise_loc(cx.datasets.hamelin(3)), 3)
    4.873
    """
    rows = _right_censored(test, "compromise_loc")
    failures = rows.units(rows.exact)
    running = rows[rows.lower >= rows.bound]
    if failures < 2:
        raise NotEstimableError(f"compromise_loc needs two failures or more, got {failures}.")
    mean = np.average(running.lower - real("origin", origin), weights=running.count)
    return float(rows.bound - mean / (failures - 1))


def _right_censored(test: LifeTest, name: str) -> Records:
    check_test(test)
    rows = test.as_recorded().histories.rows
    if rows.inspected.any() or test.rank is not None or rows.has_late_entry:
        raise NotEstimableError(
            f"{name} needs units watched from the start, with every failure timed. Use mle."
        )
    return rows
