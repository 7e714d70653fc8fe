"""When the next failures will come, and how many."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pymc_censexp.bayes.results.draws import VarNames
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.units.future import batches
from pymc_censexp.comparison.reading import read_posterior
from pymc_censexp.comparison.table import labelled_index
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import Tests
from pymc_censexp.inputs.columns import read_counts, read_numbers, refuse_rows
from pymc_censexp.inputs.durations import is_same_unit
from pymc_censexp.inputs.scalars import probability, show, whole
from pymc_censexp.regression.interface import Regression
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column, Result, Seed


@one_at_a_time()
def forecast(
    idata: Result,
    test: LifeTest | Regression | Tests,
    *,
    failure: Column = (),
    within: Column = (),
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
    idata : xarray.DataTree or arviz.InferenceData
        A result of `fit`, of `Regression.fit`, or of your own model.
    test : LifeTest or Regression
        The data that it was fitted to. The forecast is about the units that had not failed, each
        from the age at which it was last seen; withdrawn units count too.
    failure : int or array_like of int, optional
        Each k adds ``wait(k)``, the time to the k-th further failure. If neither this nor
        `within` is given, they are the next and the last.
    within : float or array_like, optional
        Each t adds ``count(t)``, the failures within the next t. Failed units are not replaced.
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
    posterior = read_posterior(idata, test, coords, reading)
    survivors = posterior.survivors(None if new is None else whole("new", new))
    if unit and posterior.unit and not is_same_unit(unit, posterior.unit):
        raise ValueError(
            f"unit={unit!r}, but the data were counted in {posterior.unit!r}. Leave it out."
        )
    ranks, times = _read_questions(failure, within, survivors.units, unit or posterior.unit)
    levels = [0.5, (1 - prob) / 2, (1 + prob) / 2]

    rng = np.random.default_rng(random_seed)
    simulated = []
    for chosen in batches(posterior.size, survivors.groups):
        fleet = survivors.fleet(chosen, rng)
        simulated.append(
            [*(fleet.wait(k, rng) for k in ranks), *(fleet.count(t, rng) for t in times)]
        )
    methods = {
        "posterior": np.quantile(np.hstack(simulated), levels, axis=1, method="inverted_cdf").T
    }
    if exact := posterior.exact_forecast(survivors.units, fresh=new is not None):
        waits = [[exact.wait(k, p) for p in levels] for k in ranks]
        counts = [[exact.count(t, p) for p in levels] for t in times]
        methods["exact"] = np.array([*waits, *counts])

    labels = [*(f"wait({k})" for k in ranks), *(f"count({show(t)})" for t in times)]
    index = labelled_index([(label, method) for label in labels for method in methods])
    values = np.stack(list(methods.values()), axis=1).reshape(-1, 3)
    table = pd.DataFrame(values, index, ["estimate", "lower", "upper"], float)
    table.columns.name = table.attrs["estimate"] = "median"
    return table


def _read_questions(
    failure: Column, within: Column, units: int, unit: str | None
) -> tuple[list[int], list[float]]:
    if not units:
        raise ValueError("No unit is still running. Pass new= to forecast for fresh ones.")
    ranks = read_counts("failure", failure, any_shape=True).ravel()
    times = read_numbers("within", within, unit=unit, any_shape=True).ravel()
    problem = f"failure must lie between 1 and the {units:,} units that are known to be running"
    refuse_rows(ranks, (ranks < 1) | (ranks > units), problem)
    refuse_rows(times, times < 0, "within must not be negative")
    asked = ranks.tolist() if len(ranks) or len(times) else [1, units]
    return list(dict.fromkeys(asked)), list(dict.fromkeys(times.tolist()))
