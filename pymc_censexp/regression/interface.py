"""The `Regression` class."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymc_censexp.bayes.memory import check_memory
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.classical.checks.rejection import warn_if_model_is_rejected
from pymc_censexp.classical.limits.interface import SIDES, Request
from pymc_censexp.compat import groups_of
from pymc_censexp.families.base import FAMILIES
from pymc_censexp.inputs.scalars import one_of, probability
from pymc_censexp.quantities import Names, read_quantities
from pymc_censexp.regression.bayes.posterior import RegressionPosterior
from pymc_censexp.regression.bayes.row_data import RowData, new_data
from pymc_censexp.regression.bayes.sampling import sample_regression
from pymc_censexp.regression.classical import fitting as classical
from pymc_censexp.regression.classical.anova import drop_each_term
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.classical.grouped import read_method
from pymc_censexp.regression.formulas.expression import Context
from pymc_censexp.regression.formulas.table import as_frame
from pymc_censexp.regression.piecewise_prediction import along_pieces
from pymc_censexp.regression.prediction import FromEstimate, FromPosterior, Predictor
from pymc_censexp.regression.rows import late_entry
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations, RowOptions
from pymc_censexp.regression.rows.source import Source
from pymc_censexp.storage import State, Stored, public
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column, Result, Seed, Table

if TYPE_CHECKING:
    from pymc import Model
    from pytensor.tensor import TensorVariable

    Priors = Mapping[str, TensorVariable]


@public
class Regression(Stored):
    """Censored lifetimes ``loc + scale * Z``, with ``log(scale) = X @ beta``.

    Parameters
    ----------
    formula : str
        A formulaic formula with the time on its left, such as ``"time ~ log(voltage) + C(lab)"``.
        ``offset(...)`` adds to ``log(scale)`` without a coefficient.
    data : pandas or Polars DataFrame, xarray.Dataset, or dict
        One row for each unit, or for each `count` like units.
    event : str or array_like, optional
        Which rows failed: a column's name, an expression such as ``"status == 2"``, or the values.
        Without it, all did, except for times marked as in ``"72+"``.
    censored : str or array_like, optional
        In place of `event`: which rows were still working, as in a ``CNSR`` column.
    upper : str or array_like, optional
        In place of `event`, for inspections: each row failed after the formula's time and by this
        one. Equal ends are an exact time, and a blank or infinite end is open.
    entry : str or array_like, optional
        The age at which each row came under observation, for late entry and start-stop rows.
    id : str or array_like, optional
        The unit to which each row belongs, for start-stop rows. The rows of a unit must not
        overlap, and only its last can be a failure.
    count : str, optional
        The column with the number of units in each row.
    loc : float, None or str, default 0
        The known threshold, or None for one unknown threshold shared by all rows. A formula such
        as ``"~ stress"`` or ``"~ 0 + lot"`` makes it linear in covariates, and ``"proportional"``
        makes it ``loc_ratio * scale``.
    group : str, optional
        A column whose levels get a partially pooled intercept in the Bayesian model.
    resolution, rounding
        As in `LifeTest`. They apply to the timed failures; other times are taken as they are.
    unit : str, optional
        The unit in which to count timedeltas, such as ``"hours"``.
    context : dict, optional
        Your own functions and constants, for use in the formula. A Series with a value for each
        row is paired with `data` by its index, and new rows must then have it as a column.
    family : {"exponential", "weibull", "lognormal", "loglogistic"}, optional
        The law of Z, with one `shape` for all rows. By default it is the exponential, with a
        warning if the data clearly reject that. The others take no threshold that moves.
    breaks : array_like, optional
        The ages at which the exponential's hazard changes. Each gets a coefficient, the change of
        ``log(scale)`` there, and the formula's own describe the first piece.

    References
    ----------
    Ali (2007), chapter 2.

    Examples
    --------
    >>> data = cx.datasets.capacitors()
    >>> regression = cx.Regression("time ~ log(voltage)", data, event="status", family="weibull")
    >>> regression.anova().round(5)
                  df  deviance        p
    term
    log(voltage)   1  16.54168  0.00011
    """

    @one_at_a_time()
    def __init__(
        self,
        formula: str,
        data: Table,
        *,
        event: Column | None = None,
        censored: Column | None = None,
        upper: Column | None = None,
        entry: Column | None = None,
        id: Column | None = None,
        count: str | None = None,
        loc: float | str | None = 0.0,
        group: str | None = None,
        resolution: float | None = None,
        rounding: str = "nearest",
        unit: str | None = None,
        context: Context | None = None,
        family: str | None = None,
        breaks: Column | None = None,
    ) -> None:
        roles = {
            "event": event,
            "censored": censored,
            "upper": upper,
            "entry": entry,
            "id": id,
            "count": count,
        }
        options = RowOptions(
            loc=loc,
            family=family,
            group=group,
            resolution=resolution,
            rounding=rounding,
            unit=unit,
            context=context,
            breaks=breaks,
        )
        self.observations = Observations(formula, data, roles, options)
        self._loc = loc if isinstance(loc, str) else self.observations.loc
        self._formula = formula
        rows = self.observations
        if family is None and not rows.rule.moves and group is None and not rows.pieces:
            warn_if_model_is_rejected(rows.model)

    def _to_state(self) -> State:
        return self.observations.source.as_state()

    @classmethod
    @one_at_a_time()
    def _from_state(cls, state: State) -> State:
        source = Source.from_state(state)
        with warnings.catch_warnings(action="ignore"):  # they were given when it was first built
            return vars(cls(source.formula, source.frame, **source.options))

    @property
    def terms(self) -> list[str]:
        """The names of the coefficients."""
        return list(self.observations.covariates.names)

    @cached_property
    def cells(self) -> Cells:
        """The sufficient statistics, for the package's other modules."""
        return Cells(self.observations)

    def __repr__(self) -> str:
        rows = self.observations
        group = "" if rows.group is None else f", group={rows.group!r}"
        family = "" if rows.family.is_memoryless else f", family={rows.family.name!r}"
        pieces = f", {len(rows.pieces)} pieces" if rows.pieces else ""
        return (
            f"Regression({self._formula!r}, loc={self._loc!r}{group}{family}{pieces}: "
            f"{rows.units:,} units, {rows.records.failed_units:,} failures)"
        )

    @one_at_a_time()
    def estimate(self, method: str = "ml") -> RegressionEstimate:
        """Fit by a classical method.

        Parameters
        ----------
        method : {"ml", "wls", "swls", "bias_reduced"}
            ``"ml"``, or ``"mle"``, is maximum likelihood, with the observed information. The others
            need a known `loc` and type II groups, each with r failures and time on test T.
            ``"wls"`` regresses ``log(T) - digamma(r)`` with weights ``1 / trigamma(r)``, and is
            exactly unbiased. ``"swls"`` uses rational approximations of those two functions.
            ``"bias_reduced"`` adds ``inv(X'DX) @ X'h / 2`` to ML, with ``D = diag(r)`` and
            leverages h, and uses the expected information.

        Returns
        -------
        RegressionEstimate

        References
        ----------
        Ali (2007), eqs. 2.28, 2.32 and 2.44; the last generalised to any design matrix.
        """
        result = classical.estimate(self.observations, read_method(method))
        classical.warn_of_pooling(self.observations)
        late_entry.warn_of_unwatched_threshold(self.observations)
        return result

    @one_at_a_time()
    def model(
        self, priors: Priors | None = None, *, collapse: bool = True, smooth: bool = False
    ) -> Model:
        """Build the PyMC model, to inspect, extend or sample.

        By default the coefficients are normal about the pooled log mean life, so that no row's
        ``log(scale)`` has a prior sd above 4, however many units it has. An unknown threshold is
        widely normal about its estimate, and ``group_sd`` is ``HalfNormal(1)``. Another
        family has ``shape ~ LogNormal(0, 2)``, and its unknown threshold is uniform between 0 and
        the first failure.

        Parameters
        ----------
        priors : dict, optional
            Priors in any form that `pymc_censexp.fit` takes, by coefficient or term name, or for
            ``"loc"``, ``"gamma"``, ``"loc_ratio"``, ``"group_sd"``, ``"change_sd"`` and
            ``"shape"``, on the scale of your own covariates.
        collapse : bool, default True
            Let a few records stand for each set of equal covariates, which samples faster. With
            False, ``life`` has a row for each row and the data are in `pymc.Data`, so that PyMC's
            own predictive draws and log-likelihood work; see `model_data`.
        smooth : bool, default False
            With `breaks`, let ``log(scale)`` follow a random walk from piece to piece: each change
            is ``Normal(0, change_sd)``, with ``change_sd ~ LogNormal(log(0.5), 0.5)``.

        Returns
        -------
        pymc.Model
            With ``beta`` along ``term`` and, where they apply, ``loc``, ``gamma`` along
            ``loc_term``, ``loc_ratio``, ``shape``, ``group_sd``, and ``group_effect`` along
            ``group``.
        """
        from pymc_censexp.regression.bayes.model import build_model

        return build_model(self.observations, self.cells, priors, collapse, smooth)

    def model_data(self, data: Table) -> RowData:
        """Code new rows for `pymc.set_data` on ``model(collapse=False)``.

        Parameters
        ----------
        data : DataFrame or dict
            The covariates and, for a log-likelihood, the times too.

        Returns
        -------
        dict
            Pass it with the new rows' labels: ``pm.set_data(arrays, coords={"row": labels})``.
        """
        return new_data(self.observations, as_frame(data))

    @one_at_a_time()
    def anova(self) -> pd.DataFrame:
        """Test each term of ``log(scale)`` by the likelihood ratio for dropping it.

        A term is tested in the model without its own interactions, so the result depends on
        neither the order nor the coding of the terms. The deviance is the plain one, as in R.
        Its p-value allows for few failures by Bartlett's correction, and for an estimated threshold
        by conditioning on the failures that fix it.

        Returns
        -------
        pandas.DataFrame
            A row for each term; columns ``df``, ``deviance`` and ``p``.
        """
        classical.warn_of_pooling(self.observations)
        return drop_each_term(self.observations)

    def with_law(self, family: str, loc: float | None) -> Regression:
        """Return the same regression under another law, for the package's other modules."""
        source = self.observations.source
        with warnings.catch_warnings(action="ignore"):  # they were given when it was first built
            options: dict[str, Any] = source.options | {"family": family, "loc": loc}
            return Regression(source.formula, source.frame, **options)

    def check_estimate(self, result: RegressionEstimate) -> None:
        """Refuse the estimate of another regression."""
        data = self.observations
        if list(result.coef.index) != self.terms:
            raise ValueError(f"result has the terms {list(result.coef.index)}, not {self.terms}.")
        same_model = result.rule == data.rule and result.family == data.family.name
        same_loc = data.model.needs_search or result.loc == data.start
        if not (same_model and same_loc and result.units == data.units):
            raise ValueError("result is the estimate of another regression.")

    @one_at_a_time()
    def fit(
        self,
        priors: Priors | None = None,
        *,
        draws: int = 1000,
        chains: int = 4,
        random_seed: Seed = None,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        log_prior: bool = False,
        smooth: bool = False,
        **sample_kwargs: Any,
    ) -> Result:
        """Sample the model with NUTS.

        Parameters
        ----------
        priors, smooth
            As in `model`.
        draws, chains, random_seed, log_likelihood, posterior_predictive, log_prior, **sample_kwargs
            As in `pymc_censexp.fit`. `target_accept` defaults to 0.95 with a `group`, a threshold
            that moves, or a level without failures.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
        """
        wanted = log_likelihood, posterior_predictive, log_prior
        run = Run.of(draws, chains, random_seed, wanted, sample_kwargs)
        check_memory(math.prod(run.size), self.observations.given.records.units(), run.arrays)
        own = self.observations.rule.variable in (priors or {})
        model = self.model(priors, smooth=smooth)
        return sample_regression(model, self.observations, self.cells, run, own)

    @one_at_a_time()
    def predict(
        self,
        result: RegressionEstimate | Result,
        data: Table,
        *,
        times: Column = (),
        quantities: Names = (),
        prob: float = 0.95,
        side: str = "two-sided",
        method: str = "auto",
        family: str | None = None,
        random_seed: Seed = 0,
        schedule: str | None = None,
    ) -> pd.DataFrame:
        """Predict the mean life and R(t) for new rows.

        Parameters
        ----------
        result : RegressionEstimate, xarray.DataTree or arviz.InferenceData
            From `estimate`, from `fit`, or from sampling `model`.
        data : DataFrame or dict
            The covariates. Leave out the `group` column to predict for a new group.
        times : array_like, optional
            Times t for which to add R(t).
        quantities : sequence of str, optional
            Quantities to add, such as ``"rate"`` or ``"B10"``; see `confint`.
        prob : float, default 0.95
            The level of the intervals.
        side : {"two-sided", "lower", "upper"}
            Both limits, or one.
        method : {"auto", "wald", "calibrated", "likelihood ratio"}
            For a classical fit; see `RegressionEstimate.confint`.
        family : str, optional
            For a posterior of your own model; see `compare`.
        random_seed : int or numpy.random.Generator, default 0
            For drawing the effect of a new group.
        schedule : str, optional
            A column of `data` with the age from which each row's covariates hold. The rows are
            then the steps of one unit, or of one for each `id`, and the last step has no end. It
            needs the exponential with a known `loc`.

        Returns
        -------
        pandas.DataFrame
            Index ``(quantity, row)``, with quantities ``"mean"``, ``"R(10)"``, ... and the labels
            of `data`; columns ``estimate``, ``lower`` and ``upper``. A posterior gives its median
            and equal tails. The table's corner, like ``attrs["estimate"]`` and ``attrs["method"]``,
            names the estimate and the method of the limits.
        """
        rows = self.observations
        one_of("side", side, SIDES)
        wanted = read_quantities(
            quantities, times, first=["mean"], unit=rows.outcomes.unit, family=rows.family
        )
        request = Request(wanted, probability("prob", prob), side)
        predictor = self.predictor(result, family, random_seed)
        if rows.pieces or schedule is not None:
            return along_pieces(predictor, as_frame(data), schedule, request, method)
        return predictor.table(as_frame(data), request, method)

    def posterior(self, idata: Result, reading: Reading) -> RegressionPosterior:
        """Read the draws of this regression, for the package's other modules."""
        return RegressionPosterior(groups_of(idata), self.observations, self.cells, reading)

    def predictor(
        self, result: RegressionEstimate | Result, family: str | None, random_seed: Seed = 0
    ) -> Predictor:
        """Read any fit of this regression, for `predict` and the plots."""
        one_of("family", family, (None, *FAMILIES))
        if isinstance(result, RegressionEstimate):
            self.check_estimate(result)
            return FromEstimate(self.observations, result)
        posterior = self.posterior(result, Reading(family=family))
        return FromPosterior(self.observations, posterior, np.random.default_rng(random_seed))
