"""When the next failures will come, and how many."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pymc_censexp.bayes.results.groups import Fitted, VarNames, one_lot
from pymc_censexp.bayes.units.future import batches
from pymc_censexp.classical.prediction import ExactForecast
from pymc_censexp.comparison import survivors
from pymc_censexp.comparison.table import labelled_index
from pymc_censexp.compat import groups_of
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import Tests
from pymc_censexp.inputs.columns import read_counts, read_numbers, refuse_rows
from pymc_censexp.inputs.durations import is_same_unit
from pymc_censexp.inputs.scalars import probability, show, whole
from pymc_censexp.regression.bayes.posterior import Draws
from pymc_censexp.regression.interface import Regression, check_regression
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
    idata, test = one_lot(idata, test, coords)
    prob, exact = probability("prob", prob), None
    if isinstance(test, LifeTest):
        fitted = Fitted.read(idata, test, loc, var_names, check_data, family)
        units = (
            survivors.of_test(fitted, test)
            if new is None
            else survivors.fresh_units(fitted, whole("new", new))
        )
        exact = ExactForecast.of(test, fitted.known_loc, units.units, new is not None)
        own_unit = test.unit
    else:
        check_regression(test)
        if new is not None or loc is not None:
            raise ValueError(
                "A Regression takes neither new nor loc here; for fresh units use its predict."
            )
        rows = test.observations
        draws = Draws.read(
            groups_of(idata), rows, test.cells if check_data else None, var_names, family
        )
        units = survivors.of_regression(draws, test.cells, rows.histories)
        own_unit = rows.outcomes.unit
    if unit and own_unit and not is_same_unit(unit, own_unit):
        raise ValueError(f"unit={unit!r}, but the data were counted in {own_unit!r}. Leave it out.")
    ranks, times = _read_questions(failure, within, units.units, unit or own_unit)
    levels, rng = [0.5, (1 - prob) / 2, (1 + prob) / 2], np.random.default_rng(random_seed)
    simulated = []
    for chosen in batches(units.draws, units.groups):
        fleet = units.fleet(chosen, rng)
        simulated.append(
            [*(fleet.wait(k, rng) for k in ranks), *(fleet.count(t, rng) for t in times)]
        )
    limits = np.quantile(np.hstack(simulated), levels, axis=1, method="inverted_cdf").T
    labels = [*(f"wait({k})" for k in ranks), *(f"count({show(t)})" for t in times)]
    methods = {"posterior": limits}
    if exact:
        methods["exact"] = np.array(
            [[exact.wait(k, p) for p in levels] for k in ranks]
            + [[exact.count(t, p) for p in levels] for t in times]
        )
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
