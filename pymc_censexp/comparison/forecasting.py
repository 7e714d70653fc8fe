"""When the next failures will come, and how many."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_censexp.bayes.results.draws import VarNames
from pymc_censexp.bayes.results.posterior import Posterior, Reading
from pymc_censexp.bayes.units.future import batches
from pymc_censexp.bayes.units.survivors import FittedLives, Survivors
from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.comparison.reading import read_posterior
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.data.many_tests import Tests
from pymc_censexp.inputs.columns import read_counts, read_numbers, refuse_rows
from pymc_censexp.inputs.durations import is_same_unit
from pymc_censexp.inputs.levels import labelled_index
from pymc_censexp.inputs.scalars import is_number, probability, show, whole
from pymc_censexp.modes.interface import FailureModes, ModeFits
from pymc_censexp.regression.interface import Regression
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column, Result, Seed


@one_at_a_time()
def forecast(
    idata: Result | Estimate | ModeFits,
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
) -> pd.DataFrame:
    """Forecast the wait until further failures, and the number that fail within a time.

    A unit of age a fails after a further ``max(loc - a, 0) + scale * Exponential(1)``. The
    posterior rows average that over the draws. For type II and progressive tests the wait over
    the time on test is a pivot, which gives the exact rows.

    Parameters
    ----------
    idata : xarray.DataTree, arviz.InferenceData, Estimate or dict
        A result of `fit`, of `Regression.fit`, of `FailureModes.fit`, or of your own model. The
        classical estimate of a test or of its modes gives expected counts, without limits.
    test : LifeTest, Regression or FailureModes
        The data that it was fitted to. The forecast is about the units that had not failed, each
        from the age at which it was last seen; withdrawn units count too.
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
    loc, var_names, family, check_data, coords
        As in `compare`.
    random_seed : int or numpy.random.Generator, default 0
        For the posterior rows, which are simulated.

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
    reading = Reading(loc=loc, var_names=var_names, family=family, check_data=check_data)
    source = _read_source(idata, test, coords, reading)
    survivors = source.survivors(None if new is None else whole("new", new))
    if unit and source.unit and not is_same_unit(unit, source.unit):
        raise ValueError(
            f"unit={unit!r}, but the data were counted in {source.unit!r}. Leave it out."
        )
    spans = _read_spans(within, periods, unit or source.unit)
    ranks = _read_ranks(failure, survivors.units, is_all=not spans)
    rng = np.random.default_rng(random_seed)
    if isinstance(source, FittedLives) and source.is_estimate:
        return _expected(survivors, ranks, spans, rng)

    levels = [0.5, (1 - prob) / 2, (1 + prob) / 2]
    waits = {f"wait({k})": k for k in ranks}
    simulated = []
    for chosen in batches(source.size, survivors.groups):
        fleet = survivors.fleet(chosen, rng)
        simulated.append(
            [*(fleet.wait(k, rng) for k in ranks), *(fleet.count(*x, rng) for x in spans.values())]
        )
    quantiles = np.quantile(np.hstack(simulated), levels, axis=1, method="inverted_cdf").T
    exact = source.exact_forecast(survivors.units, fresh=new is not None)
    rows = {}
    for label, row in zip([*waits, *spans], quantiles, strict=True):
        rows[label, "posterior"] = row
        if exact and label in waits:
            rows[label, "exact"] = [exact.wait(waits[label], p) for p in levels]
        elif exact and not spans[label].start:
            rows[label, "exact"] = [exact.count(spans[label].stop, p) for p in levels]
    return _table(rows, "median")


class _Span(NamedTuple):
    start: float
    stop: float


def _read_source(
    idata: Any, test: Any, coords: Mapping[str, object] | None, reading: Reading
) -> Posterior | FittedLives:
    if isinstance(test, FailureModes):
        return test.read(idata)
    if not isinstance(idata, Estimate):
        return read_posterior(idata, test, coords, reading)
    if check_test(test).plan.replicate:
        raise ValueError("A forecast for order statistics needs the result of fit.")
    return FittedLives(test, idata.law(idata.loc, idata.scale))


def _expected(
    survivors: Survivors, ranks: list[int], spans: dict[str, _Span], rng: np.random.Generator
) -> pd.DataFrame:
    """Tabulate the counts that an estimate expects; limits would ignore its own error."""
    if ranks:
        raise ValueError(
            "An estimate gives expected counts, with within= or periods=. For waits, and for "
            "limits, pass the result of fit."
        )
    fleet = survivors.fleet(np.zeros(1, np.intp), rng)
    rows = {
        (label, "estimate"): [fleet.expected_count(*span).item(), np.nan, np.nan]
        for label, span in spans.items()
    }
    return _table(rows, "mean")


def _table(rows: Mapping[tuple[str, str], Any], estimate: str) -> pd.DataFrame:
    index = labelled_index(list(rows))
    table = pd.DataFrame(list(rows.values()), index, ["estimate", "lower", "upper"], float)
    table.columns.name = table.attrs["estimate"] = estimate
    return table


def _read_ranks(failure: Column, units: int, *, is_all: bool) -> list[int]:
    """Return the failures to wait for; if they are all that is asked, by default the two ends."""
    if not units:
        raise ValueError("No unit is still running. Pass new= to forecast for fresh ones.")
    ranks = read_counts("failure", failure, any_shape=True).ravel()
    problem = f"failure must lie between 1 and the {units:,} units that are known to be running"
    refuse_rows(ranks, (ranks < 1) | (ranks > units), problem)
    return list(dict.fromkeys([1, units] if is_all and not len(ranks) else ranks.tolist()))


def _read_spans(within: Column, periods: Column, unit: str | None) -> dict[str, _Span]:
    """Map the label of each count to the times between which it is taken."""
    times = read_numbers("within", within, unit=unit, any_shape=True).ravel()
    refuse_rows(times, times < 0, "within must not be negative")
    if is_number(periods):
        periods = np.arange(1, whole("periods", periods) + 1)
    edges = np.append(0, read_numbers("periods", periods, unit=unit, any_shape=True))
    refuse_rows(edges[1:], np.diff(edges) <= 0, "The ends of the periods must be positive and rise")
    spans = {f"count({show(t)})": _Span(0.0, t) for t in times}
    return spans | {f"count({show(a)} to {show(b)})": _Span(a, b) for a, b in pairwise(edges)}
