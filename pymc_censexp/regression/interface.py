"""The `Regression` class."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from pymc_censexp.bayes.memory import check_memory
from pymc_censexp.bayes.results.of_rows import RowPosterior, no_single_law
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.classical.any_law.rule import common_quantities, warn_if_none_fits
from pymc_censexp.classical.checks.rejection import warn_if_model_is_rejected
from pymc_censexp.classical.limits.interface import SIDES, Request
from pymc_censexp.compat import groups_of
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import FAMILIES
from pymc_censexp.families.candidates import Families, read_candidates
from pymc_censexp.inputs.scalars import one_of, probability
from pymc_censexp.quantities import Names, read_quantities
from pymc_censexp.regression.bayes.posterior import RegressionPosterior
from pymc_censexp.regression.bayes.reading import read_regression
from pymc_censexp.regression.bayes.row_data import RowData, new_data
from pymc_censexp.regression.bayes.sampling import sample_regression
from pymc_censexp.regression.classical import fitting as classical
from pymc_censexp.regression.classical.anova import drop_each_term
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.classical.grouped import read_method
from pymc_censexp.regression.classical.lack_of_fit import lack_of_fit
from pymc_censexp.regression.formulas.expression import Context
from pymc_censexp.regression.formulas.table import as_frame
from pymc_censexp.regression.predicting import asking
from pymc_censexp.regression.predicting.any_law import FromAnyLaw, laws_of_regression
from pymc_censexp.regression.predicting.contrasts import (
    Condition,
    TwoConditions,
    tabulate_contrasts,
)
from pymc_censexp.regression.predicting.interface import Predictor
from pymc_censexp.regression.predicting.of_estimate import FromEstimate
from pymc_censexp.regression.predicting.of_posterior import FromPosterior
from pymc_censexp.regression.rows import late_entry
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.exposure import has_changing_covariates, warn_of_unstated_reading
from pymc_censexp.regression.rows.observations import Observations, RowOptions
from pymc_censexp.regression.rows.shapes import ShapeOption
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
        ``offset(...)`` adds to ``log(scale)`` without a coefficient. ``arrhenius(t)`` is
        ``1 / (k T)`` for degrees Celsius, or with ``"K"`` or ``"F"`` for those, so that its
        coefficient is the activation energy in eV. ``strata(x)`` means ``shape="~ C(x)"``.
        ``(1 | clinic)`` and ``(1 + dose | site)`` give each group effects of its own, for `fit`.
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
        A column whose levels get a partially pooled intercept, as with ``(1 | group)``.
    resolution, rounding
        As in `LifeTest`. They apply to the timed failures; other times are taken as they are.
    unit : str, optional
        The unit in which to count timedeltas, such as ``"hours"``.
    context : dict, optional
        Your own functions and constants, for use in the formula. A Series with a value for each
        row is paired with `data` by its index, and new rows must then have it as a column.
    family : {"exponential", "weibull", "lognormal", "loglogistic", "gamma", "gengamma"}, optional
        The law of Z. By default it is the exponential, with a warning if the data clearly reject
        that. The others take no threshold that moves.
    breaks : array_like, optional
        The ages at which the exponential's hazard changes. Each gets a coefficient, the change of
        ``log(scale)`` there, and the formula's own describe the first piece.
    shape : float, str or dict, optional
        By default one unknown shape serves all rows. A number fixes it, and a formula such as
        ``"~ log(voltage)"`` makes its logarithm linear in covariates. Those of the generalised
        gamma go by name, as in ``{"sigma": "~ lot", "Q": 0.5}``; a bare formula is for ``sigma``.
    exposure : {"current", "cumulative"}, optional
        How to read a unit whose covariates change. Under ``"cumulative"`` each step uses up
        ``duration / scale`` of its life. Under ``"current"`` its hazard is that of the present
        covariates at its present age; that is the default, with a warning where the two differ.
    cure : bool or str, default False
        Let a share of the units never fail; see `mle`. A formula such as ``"~ arm"`` makes its
        logit linear in covariates, with coefficients such as ``"cure: arm[T.b]"``.

    References
    ----------
    Ali (2007), chapter 2; Nelson (1980), for cumulative exposure.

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
        shape: ShapeOption = None,
        exposure: str | None = None,
        cure: bool | str = False,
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
            shape=shape,
            exposure=exposure,
            cure=cure,
        )
        self.observations = Observations(formula, data, roles, options)
        self._loc = loc if isinstance(loc, str) else self.observations.loc
        self._formula = formula
        rows = self.observations
        if (
            family is None
            and not cure
            and not rows.rule.moves
            and not rows.groups
            and not rows.pieces
        ):
            warn_if_model_is_rejected(rows.model)
        if not rows.family.is_memoryless and has_changing_covariates(rows):
            warn_of_unstated_reading(rows)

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
        """The names of the coefficients of ``log(scale)``."""
        return list(self.observations.covariates.names)

    @cached_property
    def cells(self) -> Cells:
        """The sufficient statistics, for the package's other modules."""
        return Cells(self.observations)

    def __repr__(self) -> str:
        rows = self.observations
        group = "" if (name := rows.source.options["group"]) is None else f", group={name!r}"
        family = "" if rows.family.is_memoryless else f", family={rows.family.failing.name!r}"
        law = ("shape", "exposure", "cure")
        family += "".join(f", {x}={y!r}" for x in law if (y := rows.source.options[x]))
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
        if self.observations.has_bars:
            raise NotEstimableError(
                "Effects that vary between groups need fit. For a classical estimate, leave the "
                "groups out of the formula, or give each its own coefficient with C()."
            )
        result = classical.estimate(self.observations, read_method(method))
        classical.warn_of_pooling(self.observations)
        late_entry.warn_of_unwatched_threshold(self.observations)
        return replace(result, regression=self)

    @one_at_a_time()
    def model(
        self, priors: Priors | None = None, *, collapse: bool = True, smooth: bool = False
    ) -> Model:
        """Build the PyMC model, to inspect, extend or sample.

        By default the coefficients are normal about the pooled log mean life, so that no row's
        ``log(scale)`` has a prior sd above 4, however many units it has. An unknown threshold is
        widely normal about its estimate, and ``group_sd`` is ``HalfNormal(1)``. Another
        family's `shape` or ``sigma`` is ``LogNormal(0, 2)``, or for the gamma ``LogNormal(0, 3)``,
        and ``Q`` is ``Normal(0, 1.5)``; under a formula no row's prior is wider than that. Its
        unknown threshold is uniform between 0 and the first failure.

        Parameters
        ----------
        priors : dict, optional
            Priors in any form that `pymc_censexp.fit` takes, by coefficient or term name, or for
            ``"loc"``, ``"gamma"``, ``"loc_ratio"``, ``"group_sd"``, ``"change_sd"``, ``"shape"``,
            ``"sigma"`` and ``"Q"``, on the scale of your own covariates. Those of a shape's formula
            are named as in ``"shape: Intercept"``. ``"group_sd"`` serves every sd of the groups
            that has no prior under its own name.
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
            ``loc_term``, ``loc_ratio``, the family's shapes or ``shape_beta`` along ``shape_term``,
            and ``group_sd`` with ``group_effect`` along ``group``. Any groups beyond one varying
            intercept are named as in ``"dose|site"``, along ``site``, with ``"dose|site_sd"``.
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
        """Test each term of the scale and of any shape, by the likelihood ratio for dropping it.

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

    @one_at_a_time()
    def lack_of_fit(self) -> pd.DataFrame:
        """Test the formula against a free scale in each cell, and the shape against one in each.

        A cell is a set of rows with equal covariates. The deviances are the plain ones, and their
        p-values allow for few failures as those of `anova` do.

        Returns
        -------
        pandas.DataFrame
            Rows ``"relationship"`` and ``"common shape"``; columns ``df``, ``deviance`` and ``p``,
            which is NaN if there is nothing to test. If cells had too few failures to count, the
            table's corner says so, and ``attrs["note"]`` names them.

        References
        ----------
        Nelson (1990), chapter 5.
        """
        classical.warn_of_pooling(self.observations)
        return lack_of_fit(self.observations)

    def with_law(self, family: str, loc: float | None) -> Regression:
        """Return the same regression under another law, for the package's other modules."""
        other = object.__new__(Regression)
        rows = self.observations.with_law(family, loc)
        vars(other).update(observations=rows, _loc=rows.loc, _formula=self._formula)
        return other

    def check_estimate(self, result: RegressionEstimate) -> None:
        """Refuse the estimate of another regression."""
        data = self.observations
        if (terms := list(result.coef.index)) != data.coefficient_names:
            raise ValueError(f"result has the terms {terms}, not {data.coefficient_names}.")
        has_steps = result.fitted is not None and result.fitted.model.steps is not None
        same_law = result.law_family == data.family and has_steps == (data.steps is not None)
        same_model = result.rule == data.rule and same_law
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
        prior_only: bool = False,
        **sample_kwargs: Any,
    ) -> Result:
        """Sample the model with NUTS.

        Parameters
        ----------
        priors, smooth
            As in `model`.
        draws, chains, random_seed, log_likelihood, posterior_predictive, log_prior, **sample_kwargs
            As in `pymc_censexp.fit`. `target_accept` defaults to 0.95 with groups, a threshold
            that moves, or a level without failures.
        prior_only : bool, default False
            Draw from the priors, so that `predict` and the plots show what they imply. The default
            priors are proper, and take their centre from the data.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
        """
        wanted = log_likelihood, posterior_predictive, log_prior
        run = Run.of(draws, chains, random_seed, wanted, sample_kwargs)
        check_memory(math.prod(run.size), self.observations.given.records.units(), run.arrays)
        own = self.observations.rule.variable in (priors or {})
        model = self.model(priors, smooth=smooth)
        result = sample_regression(model, self.observations, self.cells, run, own, prior_only)
        is_default = not (priors or smooth)
        result["posterior"].attrs["priors"] = "default" if is_default else "custom"
        return result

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
        family: Families = None,
        random_seed: Seed = 0,
        schedule: str | None = None,
        given: float | None = None,
        average: bool = False,
        marginal: bool = False,
        draws: bool = False,
    ) -> Any:
        """Predict the mean life and R(t) for new rows.

        Parameters
        ----------
        result : RegressionEstimate, xarray.DataTree or arviz.InferenceData
            From `estimate`, from `fit`, or from sampling `model`.
        data : DataFrame or dict
            The covariates. Leave out a column of groups to predict for a new group.
        times : array_like, optional
            Times t for which to add R(t).
        quantities : sequence of str, optional
            Quantities to add, such as ``"rate"`` or ``"B10"``; see `confint`.
        prob : float, default 0.95
            The level of the intervals.
        side : {"two-sided", "lower", "upper"}
            Both limits, or one.
        method : {"auto", "wald", "calibrated", "likelihood ratio"}
            For a classical fit; see `RegressionEstimate.confint`. Beyond the range of the
            covariates in which units failed, ``"auto"`` replaces Wald's limits by calibrated ones
            if they would miss too often.
        family : str or list, optional
            For a posterior of your own model, its law; see `compare`. With an estimate, ``"auto"``
            gives limits that allow for every law that the data do not rule out, and a list for
            those among it; see `confint`. The estimates are then the best law's, and B10 is added
            unless other `quantities` are asked for.
        random_seed : int or numpy.random.Generator, default 0
            For drawing the effect of a new group.
        schedule : str, optional
            A column of `data` with the age from which each row's covariates hold. The rows are
            then the steps of one unit, or of one for each `id`, and the last step has no end. They
            are read by the regression's `exposure`, and need a known `loc`.
        given : float, optional
            An age that a unit has reached. Every quantity but the parameters is then about its
            remaining life, and times count from there.
        average : bool, default False
            Give one answer, labelled ``"average"``, for the population of these rows. Its R(t) is
            the mean of theirs, weighted by the `count` column if they have it, and every other
            quantity follows from that curve.
        marginal : bool, default False
            Answer for the units of all groups together, those that were not fitted included. R(t)
            is averaged over the law of the groups' effects, in each draw.
        draws : bool, default False
            Return a posterior's draws, in place of the table.

        Returns
        -------
        pandas.DataFrame
            Index ``(quantity, row)``, with quantities ``"mean"``, ``"R(10)"``, ... and the labels
            of `data`; columns ``estimate``, ``lower`` and ``upper``. A posterior gives its median
            and equal tails. The table's corner, like ``attrs["estimate"]`` and ``attrs["method"]``,
            names the estimate and the method of the limits. With `draws` it is an
            `xarray.Dataset`, with a variable for each quantity along ``chain``, ``draw`` and
            ``row``.
        """
        request = self._request(quantities, times, prob, side, family, given, first=["mean"])
        asked = self.predictor(result, family, random_seed), as_frame(data), request, method
        marginal = marginal and bool(self.observations.groups)
        if (average or marginal) and schedule is not None:
            raise ValueError("A schedule is that of one unit, so it takes no average or marginal.")
        if schedule is not None:
            predicted = asking.for_schedules(*asked, schedule)
        elif average:
            predicted = asking.for_population(*asked, marginal)
        else:
            predicted = (asking.for_rows_of_any_group if marginal else asking.for_rows)(*asked)
        return (asked[0].draws_of if draws else asked[0].tabulate)(*predicted)

    @one_at_a_time()
    def contrast(
        self,
        result: RegressionEstimate | Result,
        a: Condition,
        b: Condition,
        times: Column = (),
        quantities: Names = (),
        prob: float = 0.95,
        over: Table | None = None,
        *,
        side: str = "two-sided",
        method: str = "auto",
        family: Families = None,
        random_seed: Seed = 0,
        given: float | None = None,
        draws: bool = False,
    ) -> Any:
        """Compare two conditions, by the ratio and the difference of any quantity.

        Each condition is put into all the rows of `over`, and the two populations are compared,
        as `predict` with ``average=True`` would give them. An estimate's limits are the calibrated
        ones, for any family.

        Parameters
        ----------
        result : RegressionEstimate, xarray.DataTree or arviz.InferenceData
            As in `predict`.
        a, b : dict
            The value of some covariates, as in ``{"voltage": 200}``.
        times, quantities
            Each time t adds ``R(t)_ratio`` and ``R(t)_difference``, and each quantity likewise.
        prob : float, default 0.95
            The level of the intervals.
        over : DataFrame or dict, optional
            The rows that give the covariates which `a` and `b` leave out. By default they are the
            fitted units, each with its first row.
        side, method, family, random_seed, given, draws
            As in `predict`.

        Returns
        -------
        pandas.DataFrame
            With the columns of `pymc_censexp.contrast`. A ratio is a over b, and a difference a
            less b. The first row is ``scale_ratio``: the acceleration factor if a is the use
            level, or its geometric mean if it differs between rows. A shape that differs between
            the two has a row too.
        """
        request = self._request(quantities, times, prob, side, family, given)
        predictor = self.predictor(result, family, random_seed)
        conditions = TwoConditions.read(predictor.data, a, b, over)
        answers = conditions.answers(predictor, request, method)
        if draws:
            return predictor.labelled({name: x.draws for name, x in answers.items()}, {})
        return tabulate_contrasts(answers, request)

    def _request(
        self,
        quantities: Names,
        times: Column,
        prob: float,
        side: str,
        family: Families,
        given: float | None,
        first: Sequence[str] = (),
    ) -> Request:
        rows = self.observations
        one_of("side", side, SIDES)
        unit = rows.outcomes.unit
        if read_candidates(family):
            wanted = common_quantities(quantities, times, unit, first=first, given=given)
        else:
            wanted = read_quantities(
                quantities, times, first=first, unit=unit, family=rows.family, given=given
            )
        return Request(wanted, probability("prob", prob), side)

    def posterior(self, idata: Result, reading: Reading) -> RegressionPosterior:
        """Read the draws of this regression, for the package's other modules."""
        posterior = read_regression(groups_of(idata), self.observations, self.cells, reading)
        if isinstance(posterior, RowPosterior):
            raise no_single_law(posterior.recorded.name)
        return posterior

    def predictor(
        self, result: RegressionEstimate | Result, family: Families, random_seed: Seed = 0
    ) -> Predictor:
        """Read any fit of this regression, for `predict` and the plots."""
        own = self.observations.family
        if candidates := read_candidates(family, cure=own.has_cure):
            return self._allowing_for(candidates, result)
        if family != own.name:
            one_of("family", family, (None, *FAMILIES))
        if isinstance(result, RegressionEstimate):
            self.check_estimate(result)
            return FromEstimate(self.observations, result)
        posterior = self.posterior(result, Reading(family=cast(str | None, family)))
        return FromPosterior(self.observations, posterior, np.random.default_rng(random_seed))

    def _allowing_for(self, names: list[str], result: RegressionEstimate | Result) -> Predictor:
        if not isinstance(result, RegressionEstimate):
            raise ValueError(
                "A posterior is under one law. For limits that allow for the law, pass the result "
                "of estimate()."
            )
        self.check_estimate(result)
        laws = laws_of_regression(self.observations, names)
        laws.warn_of_missing_laws()
        warn_if_none_fits(laws.kept)
        return FromAnyLaw(laws, laws.ranked[0])
