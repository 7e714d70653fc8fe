"""When the next failures will come, and how many."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from pymc_censexp.bayes.results.draws import VarNames
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.units.survivors import FittedLives, Survivors
from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.comparison.forecasts.draws import about_estimate, at_estimate, beside_posterior
from pymc_censexp.comparison.forecasts.misfit import warn_of_misfit
from pymc_censexp.comparison.forecasts.outlook import (
    Outlook,
    Source,
    read_edges,
    read_spans,
    read_units,
    read_waits,
)
from pymc_censexp.comparison.reading import read_posterior
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import Tests
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.durations import is_same_unit
from pymc_censexp.inputs.levels import labelled_index
from pymc_censexp.inputs.scalars import probability
from pymc_censexp.modes.interface import FailureModes, ModeFits
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.interface import Regression
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column, Floats, Result, Seed

if TYPE_CHECKING:
    from pymc import Model

_CALIBRATED = (
    "With few failures under a clock, the default posterior's upper limit is too low. So each "
    "limit is the wider of the posterior's and of that behind confint."
)


@one_at_a_time()
def forecast(
    idata: Result | Estimate | RegressionEstimate | ModeFits,
    test: LifeTest | Regression | FailureModes | Tests,
    *,
    failure: Column = (),
    within: Column = (),
    periods: Column = (),
    unit: str | None = None,
    new: int | None = None,
    prob: float = 0.95,
    loc: float | None = None,
    var_names: VarNames = None,
    family: str | None = None,
    check_data: bool = True,
    coords: Mapping[str, object] | None = None,
    random_seed: Seed = 0,
    model: Model | None = None,
    sales: Column = (),
) -> pd.DataFrame:
    """Forecast the wait until further failures, and the number that fail within a time.

    A unit of age a fails after a further ``max(loc - a, 0) + scale * Exponential(1)``. The
    posterior rows average that over the draws. For type II and progressive tests the wait over
    the time on test is a pivot, which gives the exact rows.

    With few failures under a clock, the default prior makes the hazard rise too slowly. The limits
    of such a posterior are widened to those of its estimate, by a method of our own, and the
    table's corner says so. Your own priors are taken as they are, and so is any result under
    ``check_data=False``. A forecast warns if the data reject its law.

    Parameters
    ----------
    idata : xarray.DataTree, arviz.InferenceData, Estimate, RegressionEstimate or dict
        A result of `fit`, of `Regression.fit`, of `FailureModes.fit`, or of your own model. A
        classical estimate gives the counts that it expects, with limits that allow for its
        error, and for the law if that was chosen by ``mle(family="auto")``. Where that takes
        `fit`, as for modes, the limits are NaN.
    test : LifeTest, Regression or FailureModes
        The data that it was fitted to. The forecast is about the units that had not failed, each
        from the age at which it was last seen; withdrawn units count too. For a warranty table
        with a `length`, only the returns under cover count, so a wait may be infinite.
    failure : int or array_like of int, optional
        Each k adds ``wait(k)``, the time to the k-th further failure. If nothing is asked,
        they are the next and the last.
    within : float or array_like, optional
        Each t adds ``count(t)``, the failures within the next t. Failed units are not replaced.
    periods : int or array_like, optional
        The failures in each coming period, as ``count(0 to 1)``, ``count(1 to 2)``, and so on. Give
        the number of periods of one unit of time, or the times at which they end.
    unit : str, optional
        The unit of the data's times, for timedeltas in `within`. By default it is the `unit` with
        which the data were read.
    new : int, optional
        Forecast for so many fresh units instead, from time 0.
    prob : float, default 0.95
        The level of the equal-tailed intervals. Those of a count hold at least as much.
    loc, var_names, family, check_data, coords, model
        As in `compare`.
    random_seed : int or numpy.random.Generator, default 0
        For the posterior rows, which are simulated.
    sales : array_like of int, optional
        Shipments still to come, the first one now, whose failures count with those of the
        survivors. For a warranty table there is one in each of the table's periods, and each has
        its own cover. For other data they are made at the starts of `periods`.

    Returns
    -------
    pandas.DataFrame
        Index ``(quantity, method)``, with the methods ``"posterior"`` and ``"exact"``; columns
        ``estimate``, which is the median, ``lower`` and ``upper``.

    Examples
    --------
    >>> test = cx.datasets.hamelin()
    >>> idata = cx.fit(test, random_seed=1)
    >>> cx.forecast(idata, test, failure=[5]).xs("exact", level="method").round(1)
    median    estimate  lower  upper
    quantity
    wait(5)       12.3    3.4   40.9
    """
    prob = probability("prob", prob)
    reading = Reading(
        loc=loc, var_names=var_names, family=family, check_data=check_data, model=model
    )
    source = _read_source(idata, test, coords, reading)
    unit = _read_unit(unit, source.unit)
    edges = read_edges(periods, unit)
    spans = read_spans(within, edges, unit)
    units = read_units(new, sales, None if _is_of_warranty(source) else edges)
    survivors = units.under(source)
    outlook = Outlook(units, prob, read_waits(failure, survivors.units, is_all=not spans), spans)
    rng = np.random.default_rng(random_seed)
    if isinstance(idata, Estimate | RegressionEstimate):
        table = _expected(outlook, survivors, rng)
        table = _with_limits(table, outlook, idata, cast(LifeTest | Regression, test), rng)
    elif isinstance(source, FittedLives) and source.is_estimate:
        table = _expected(outlook, survivors, rng)
    else:
        table = _of_posterior(outlook, source, survivors.units, rng)
        # Without the check, the draws may be from other data than these.
        if check_data and (beside := beside_posterior(idata, test, source, rng)):
            table = _widened(table, outlook.quantiles(beside, rng))
            table.attrs["note"] = _CALIBRATED
            table.columns.name = "median; calibrated limits"
    warn_of_misfit(idata, test, source)
    return table


def _read_source(
    idata: Any, test: Any, coords: Mapping[str, object] | None, reading: Reading
) -> Source:
    if isinstance(test, FailureModes):
        return test.read(idata)
    if isinstance(idata, Estimate | RegressionEstimate):
        return at_estimate(idata, test)
    return read_posterior(idata, test, coords, reading)


def _read_unit(stated: str | None, of_data: str | None) -> str | None:
    if stated and of_data and not is_same_unit(stated, of_data):
        raise ValueError(
            f"unit={stated!r}, but the data were counted in {of_data!r}. Leave it out."
        )
    return stated or of_data


def _is_of_warranty(source: Source) -> bool:
    test = getattr(source, "test", None)  # a regression's posterior has none
    return test is not None and test.warranty is not None


def _of_posterior(
    outlook: Outlook, source: Source, units: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Tabulate the posterior's quantiles for so many units, and any that a pivot gives."""
    is_fresh = outlook.units.new is not None
    exact = None if outlook.units.sales else source.exact_forecast(units, fresh=is_fresh)
    rows = {}
    for label, row in zip(outlook.labels, outlook.quantiles([source], rng)[0], strict=True):
        rows[label, "posterior"] = row
        if exact and label in outlook.waits:
            rows[label, "exact"] = [exact.wait(outlook.waits[label], p) for p in outlook.levels]
        elif exact and not (span := outlook.spans[label]).start:
            rows[label, "exact"] = [exact.count(span.stop, p) for p in outlook.levels]
    return _table(rows, "median")


def _expected(outlook: Outlook, survivors: Survivors, rng: np.random.Generator) -> pd.DataFrame:
    """Tabulate the counts that an estimate expects, without limits."""
    pairs = zip(outlook.labels, outlook.expected(survivors, rng), strict=True)
    return _table({(label, "estimate"): [count, np.nan, np.nan] for label, count in pairs}, "mean")


def _with_limits(
    table: pd.DataFrame,
    outlook: Outlook,
    estimate: Estimate | RegressionEstimate,
    data: LifeTest | Regression,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Add the limits that allow for an estimate's error, or say why there are none."""
    try:
        draws = about_estimate(estimate, data, rng)
    except NotEstimableError as error:
        table.attrs["note"] = f"There are no limits. {error} Pass the result of fit for them."
        table.columns.name = "mean; fit gives limits"
        return table
    return _widened(table, outlook.quantiles(draws, rng))


def _widened(table: pd.DataFrame, quantiles: Floats) -> pd.DataFrame:
    """Move each limit out to the widest that any source of draws gives."""
    _, lowers, uppers = np.moveaxis(quantiles, -1, 0)
    lower = np.fmin(table.lower, lowers.min(axis=0))
    return table.assign(lower=lower, upper=np.fmax(table.upper, uppers.max(axis=0)))


def _table(rows: Mapping[tuple[str, str], Any], estimate: str) -> pd.DataFrame:
    index = labelled_index(list(rows))
    table = pd.DataFrame(list(rows.values()), index, ["estimate", "lower", "upper"], float)
    table.columns.name = table.attrs["estimate"] = estimate
    return table
