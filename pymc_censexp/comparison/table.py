"""The posterior beside the classical answers."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_censexp.bayes.results.groups import Fitted, VarNames, one_lot
from pymc_censexp.classical.contrasts.wald import method_that_holds
from pymc_censexp.classical.intervals import confint, quantities_for
from pymc_censexp.classical.point.linear import ROUNDED_NOTE, existing_estimates
from pymc_censexp.compat import arviz_statistics, groups_of, shortest_interval
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import Tests
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.propriety import tail_shape
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.inputs.scalars import probability
from pymc_censexp.quantities import LOC, Names, read_quantities
from pymc_censexp.regression.bayes.posterior import Draws
from pymc_censexp.regression.classical import fitting as classical
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.classical.grouped import METHODS
from pymc_censexp.regression.interface import Regression, check_regression
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column, Floats, Result

Row = tuple[float, float, float, float]


@dataclass(frozen=True)
class Request:
    """The options of `compare`."""

    prob: float
    times: Column
    quantities: Names
    loc: float | None
    var_names: VarNames
    check_data: bool
    family: str | None


@dataclass(frozen=True)
class Panel:
    """One quantity's draws, and each classical method's (estimate, sd, lower, upper)."""

    draws: Floats
    classical: dict[str, Row]
    interval_method: str
    shortest: bool = False

    def rows(self, prob: float) -> dict[str, Row]:
        """Return the posterior's row, then the classical ones."""
        with np.errstate(all="ignore"):
            summary = (
                arviz_statistics()
                .summary({"x": self.draws[None]}, kind="stats", round_to="none")
                .iloc[0]
            )
        if self.shortest:
            lower, upper = shortest_interval(self.draws, prob)
        else:
            lower, upper = np.quantile(self.draws, [(1 - prob) / 2, (1 + prob) / 2])
        return {"posterior": (summary["mean"], summary["sd"], lower, upper), **self.classical}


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
        The threshold that your own model fixed. `fit` records it for you.
    var_names : dict, optional
        Your model's names, as in ``{"loc": "mu", "scale": "theta"}``.
    family : {"exponential"}, optional
        Says what law your own model gives to the lifetimes. A model built with `likelihood` or
        with this package's distributions records that itself, and another law is refused.
    check_data : bool, default True
        Raise if `idata` carries observed data that differ from `test`.
    coords : dict, optional
        Picks one of many tests out of `idata`, as in ``{"lot": "B"}``. `test` is then that test,
        or all of them.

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
    idata, subject = one_lot(idata, test, coords)
    request = Request(
        probability("prob", prob), times, quantities, loc, var_names, check_data, family
    )
    panels = panels_of(subject, idata, request)
    rows = {
        (name, method): row
        for name, panel in panels.items()
        for method, row in panel.rows(request.prob).items()
    }
    table = pd.DataFrame(
        list(rows.values()), labelled_index(list(rows)), ["estimate", "sd", "lower", "upper"], float
    )
    table.columns.name = table.attrs["estimate"] = "posterior mean"
    if getattr(subject, "rounded_to", None):
        table.attrs["note"] = f"Estimates other than the posterior and the MLE are {ROUNDED_NOTE}."
    table.attrs["intervals"] = {name: q.interval_method for name, q in panels.items()}
    return table


def labelled_index(pairs: list[tuple[str, str]]) -> pd.MultiIndex:
    """Build a (quantity, method) index whose levels keep their order, so pandas sees it sorted."""
    codes, levels = zip(
        *(pd.factorize(pd.Index(column)) for column in zip(*pairs, strict=True)), strict=True
    )
    return pd.MultiIndex(levels, codes, names=["quantity", "method"])


def panels_of(test: LifeTest | Regression, idata: Result, request: Request) -> dict[str, Panel]:
    """Gather what `compare` and `plot_compare` show."""
    if isinstance(test, LifeTest):
        return _of_test(test, idata, request)
    check_regression(test)
    return _of_regression(test, idata, request)


def _of_test(test: LifeTest, idata: Result, request: Request) -> dict[str, Panel]:
    fitted = Fitted.read(
        idata, test, request.loc, request.var_names, request.check_data, request.family
    )
    loc = fitted.known_loc
    wanted = quantities_for(test, loc, request.quantities, request.times)
    _warn_of_unstable_means(fitted, test)
    estimates, intervals = existing_estimates(test, loc), None
    with contextlib.suppress(NotEstimableError):
        intervals = confint(
            test,
            request.prob,
            loc=loc,
            times=request.times,
            quantities=list(read_quantities(request.quantities)),
            # `fit` has already warned of a negative threshold.
            min_loc=fitted.groups["posterior"].attrs.get("min_loc", -math.inf),
        )
    panels = {}
    for name, quantity in wanted.items():
        lower, upper, method = (
            (np.nan, np.nan, "none") if intervals is None else intervals.loc[name].iloc[:3]
        )
        rows = {} if estimates or intervals is None else {"confint": (np.nan, np.nan, lower, upper)}
        for estimate in estimates:
            with contextlib.suppress(NotEstimableError):
                rows[estimate.method] = (
                    estimate.value(quantity),
                    estimate.error(quantity),
                    lower,
                    upper,
                )
        panels[name] = Panel(quantity(fitted.loc, fitted.scale), rows, method, quantity == LOC)
    return panels


def _warn_of_unstable_means(fitted: Fitted, test: LifeTest) -> None:
    attrs, count = fitted.groups["posterior"].attrs, len(fitted.scale)
    if attrs.get("priors") == "default":
        flat_loc = fitted.known_loc is None and "min_loc" not in attrs
        shape = float(tail_shape(Likelihood(test), flat_loc=flat_loc))
    elif count >= 1000 and fitted.scale.std() > fitted.scale.mean():
        top = np.sort(fitted.scale)[-math.isqrt(4 * count) :]
        shape = 1 / np.mean(np.log(top / top[0]))  # Hill's estimate of the tail's power
    else:
        return
    if shape <= 2:
        warn(
            f"The posterior of scale has so long a tail that it has no finite "
            f"{'mean or sd' if shape <= 1 else 'sd'}"
            ", and the mean of its draws cannot be trusted. Its intervals hold: report those with "
            "the median, or give a scale_prior with a lighter tail."
        )


def _of_regression(regression: Regression, idata: Result, request: Request) -> dict[str, Panel]:
    if read_quantities(request.quantities, request.times) or request.loc is not None:
        raise ValueError(
            "A Regression takes no times, quantities or loc here: they depend on the covariates, "
            "which its predict takes."
        )
    rows, cells = regression.observations, regression.cells if request.check_data else None
    draws = Draws.read(groups_of(idata), rows, cells, request.var_names, request.family)
    estimates = {}
    for method in METHODS:
        with contextlib.suppress(NotEstimableError):
            estimates[method] = classical.estimate(rows, method)
    classical.warn_of_pooling(rows)
    tables = {name: _summary_that_holds(x, request.prob) for name, x in estimates.items()}
    interval = tables["ml"].attrs["method"] if tables else "none"
    panels = {
        term: Panel(
            values, {name: tuple(x.loc[term].iloc[:4]) for name, x in tables.items()}, interval
        )
        for term, values in zip(regression.terms, draws.beta.T, strict=True)
    }
    for index, name in enumerate(rows.rule.names):
        label = (
            f"gamma[{name}]"
            if rows.rule.variable == "gamma"
            else f"{name} (threshold)"
            if name in panels
            else name
        )
        classical_rows = {x: _threshold_row(y, index, request.prob) for x, y in estimates.items()}
        pivotal = not rows.rule.moves and not rows.records.inspected.any()
        panels[label] = Panel(
            draws.loc_coef[:, index],
            classical_rows,
            "approximate F pivot" if pivotal else interval,
            not rows.rule.moves,
        )
    return panels


def _summary_that_holds(result: RegressionEstimate, prob: float) -> pd.DataFrame:
    tail = result.wald_tail(np.eye(len(result.coef)), prob, "two-sided")
    return result.summary(prob, method=method_that_holds(tail, prob))


def _threshold_row(result: RegressionEstimate, index: int, prob: float) -> Row:
    if result.loc_se > 0:
        return result.loc, result.loc_se, result.earliest_loc(prob), result.loc
    calibrated, lower, upper = result.calibrated("auto"), np.nan, np.nan
    if calibrated and (draws := calibrated.source.draws(calibrated.to_coef[:0])):
        values = draws[0][:, index]
        lower, upper = (
            shortest_interval(values, prob)
            if result.loc_coef is None
            else np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2])
        )
    return (
        result.loc if result.loc_coef is None else result.loc_coef.iloc[index],
        np.nan,
        lower,
        upper,
    )
