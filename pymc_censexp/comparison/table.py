"""The posterior beside the classical answers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymc_censexp.bayes.results.draws import VarNames
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.comparison.reading import read_posterior
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import Tests
from pymc_censexp.families.cured import NEVER_FAIL
from pymc_censexp.inputs.levels import labelled_index
from pymc_censexp.inputs.scalars import probability
from pymc_censexp.quantities import Names
from pymc_censexp.regression.interface import Regression
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column, Result

if TYPE_CHECKING:
    from pymc import Model


@one_at_a_time()
def compare(
    idata: Result,
    test: LifeTest | Regression | Tests,
    *,
    prob: float = 0.95,
    times: Column = (),
    quantities: Names = (),
    loc: float | None = None,
    var_names: VarNames = None,
    family: str | None = None,
    check_data: bool = True,
    coords: Mapping[str, object] | None = None,
    given: float | None = None,
    model: Model | None = None,
) -> pd.DataFrame:
    """Tabulate a posterior beside every classical estimate that exists for the data.

    Parameters
    ----------
    idata : xarray.DataTree or arviz.InferenceData
        A result of `fit`, of `Regression.fit`, or of your own model.
    test : LifeTest or Regression
        The data that it was fitted to.
    prob : float, default 0.95
        The level of the intervals: the shortest for `loc`, and equal-tailed for the rest.
    times : array_like, optional
        Times t for which to add R(t).
    quantities : sequence of str, optional
        Quantities to add, such as ``"mean"``, ``"rate"`` or ``"B10"``; see `confint`.
    loc : float, optional
        The threshold that your own model fixed.
    var_names : dict, optional
        Your model's names, as in ``{"loc": "mu", "scale": "theta"}``.
    family : str, optional
        The law that your own model gives to the lifetimes. These three are not needed for `fit`,
        or for a model built with `likelihood` or with this package's distributions, whose result
        records its law and parameters.
    check_data : bool, default True
        Raise if `idata` carries observed data that differ from `test`.
    coords : dict, optional
        Picks one of many tests out of `idata`, as in ``{"lot": "B"}``. `test` is then that test,
        or all of them. If your model gives each row its own law, it picks a row: by its label along
        the variable's dimension, or as in ``{"row": 3}``.
    given : float, optional
        An age that a unit has reached. Every quantity but the parameters is then about its
        remaining life, and times count from there.
    model : pymc.Model, optional
        Your own model, for a law that its result cannot record: one of no family here, or one whose
        parameters are computed in an unusual way. The error says when it is needed.

    Returns
    -------
    pandas.DataFrame
        Index ``(quantity, method)``; columns ``estimate``, ``sd``, ``lower`` and ``upper``. The
        posterior's estimate is its mean, as the table's corner says.
        For a `LifeTest`, the classical rows share the interval
        of `confint`, which has a row of its own if there is no estimate.
        ``attrs["intervals"]`` names the classical interval method of each quantity.

    Examples
    --------
    >>> test = cx.datasets.hamelin()
    >>> idata = cx.fit(test, random_seed=1)
    >>> cx.compare(idata, test).loc["scale"].round(1)
    posterior mean  estimate   sd  lower  upper
    method
    posterior            6.5  2.4    3.3   12.8
    mle                  5.2  1.6    3.3   12.6
    umvue                5.8  1.9    3.3   12.6
    blue                 5.8  1.9    3.3   12.6
    """
    prob = probability("prob", prob)
    reading = Reading(
        loc=loc, var_names=var_names, family=family, check_data=check_data, model=model
    )
    posterior = read_posterior(idata, test, coords, reading, takes_a_row=True)
    panels = posterior.panels(prob, quantities, times, given)
    rows = {
        (name, method): row
        for name, panel in panels.items()
        for method, row in panel.rows(prob).items()
    }
    columns = ["estimate", "sd", "lower", "upper"]
    table = pd.DataFrame(list(rows.values()), labelled_index(list(rows)), columns, float)
    table.columns.name = table.attrs["estimate"] = "posterior mean"
    if posterior.note:
        table.attrs["note"] = posterior.note
    if np.isinf(table["estimate"]).any() and "cure" in panels:
        table.attrs["note"] = NEVER_FAIL
    table.attrs["intervals"] = {name: panel.interval_method for name, panel in panels.items()}
    return table
