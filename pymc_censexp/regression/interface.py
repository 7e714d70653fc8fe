"""The `Regression` class."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_censexp.bayes.memory import check_memory
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.compat import groups_of
from pymc_censexp.inputs.scalars import one_of, probability
from pymc_censexp.quantities import Names, read_quantities
from pymc_censexp.regression import classical, prediction
from pymc_censexp.regression.cells import Cells
from pymc_censexp.regression.estimate import RegressionEstimate
from pymc_censexp.regression.grouped import METHODS
from pymc_censexp.regression.observations import Observations
from pymc_censexp.regression.posterior import Draws, sample_regression
from pymc_censexp.regression.table import as_frame
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column, Seed, Table


class Regression:
    """Right-censored lifetimes ``loc + scale * Exponential(1)``, with ``log(scale) = X @ beta``.

    Parameters
    ----------
    formula : str
        A formulaic formula with the time on its left, such as ``"time ~ log(voltage) + C(lab)"``.
    data : pandas or Polars DataFrame, xarray.Dataset, or dict
        One row for each unit, or for each `count` like units.
    event : str or array_like, optional
        Which rows failed: a column's name, an expression such as ``"status == 2"``, or the values.
        Without it, all did, except for times marked as in ``"72+"``.
    censored : str or array_like, optional
        In place of `event`: which rows were still working, as in a ``CNSR`` column.
    count : str, optional
        The column with the number of units in each row.
    loc : float or None, default 0
        The known threshold, or None for one unknown threshold shared by all rows.
    group : str, optional
        A column whose levels get a partially pooled intercept in the Bayesian model.
    unit : str, optional
        The unit in which to count timedeltas, such as ``"hours"``.
    context : dict, optional
        Your own functions and constants, for use in the formula.

    Attributes
    ----------
    observations : Observations
        The checked rows, for the package's other modules.

    References
    ----------
    Ali (2007), chapter 2.
    """

    @one_at_a_time()
    def __init__(
        self,
        formula: str,
        data: Table,
        *,
        event: Column | None = None,
        censored: Column | None = None,
        count: str | None = None,
        loc: float | None = 0.0,
        group: str | None = None,
        unit: str | None = None,
        context: Mapping[str, Any] | None = None,
    ) -> None:
        self.observations = Observations(
            formula,
            data,
            event=event,
            censored=censored,
            count=count,
            loc=loc,
            group=group,
            unit=unit,
            context=context,
        )
        self._formula = formula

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
        return (
            f"Regression({self._formula!r}, loc={rows.loc}{group}: {rows.records.units():,} units, "
            f"{rows.records.units(rows.records.exact):,} failures)"
        )

    @one_at_a_time()
    def estimate(self, method: str = "ml") -> RegressionEstimate:
        """Fit by a classical method.

        Parameters
        ----------
        method : {"ml", "wls", "swls", "bias_reduced"}
            ``"ml"`` is maximum likelihood, with the observed information. The others need a known
            `loc` and type II groups, each with r failures and time on test T. ``"wls"`` regresses
            ``log(T) - digamma(r)`` with weights ``1 / trigamma(r)``, and is exactly unbiased.
            ``"swls"`` uses rational approximations of those two functions. ``"bias_reduced"``
            adds ``inv(X'DX) @ X'h / 2`` to ML, with ``D = diag(r)`` and leverages h, and uses
            the expected information.

        Returns
        -------
        RegressionEstimate

        References
        ----------
        Ali (2007), eqs. 2.28, 2.32 and 2.44; the last generalised to any design matrix.
        """
        one_of("method", method, METHODS)
        result = classical.estimate(self.observations, method)
        classical.warn_of_pooling(self.observations)
        return result

    @one_at_a_time()
    def model(self, priors: Mapping[str, Any] | None = None) -> Any:
        """Build the PyMC model, to inspect, extend or sample.

        By default ``log(scale)`` is centred on the pooled log mean life, with a normal prior of
        sd 2.5 along each orthonormalised column of the design matrix. An unknown `loc` is normal
        about the first failure, with the pooled mean life as its sd, and ``group_sd`` is
        ``HalfNormal(1)``.

        Parameters
        ----------
        priors : dict, optional
            Unnamed PyMC distributions by coefficient or term name, or for ``"loc"`` and
            ``"group_sd"``, on the scale of your own covariates.

        Returns
        -------
        pymc.Model
            With ``beta`` along ``term`` and, where they apply, ``loc``, ``group_sd`` and
            ``group_effect`` along ``group``. The observed ``life`` has a few records for each
            set of equal covariates.
        """
        from pymc_censexp.regression.model import build_model

        return build_model(self.observations, self.cells, priors)

    @one_at_a_time()
    def fit(
        self,
        priors: Mapping[str, Any] | None = None,
        *,
        draws: int = 1000,
        chains: int = 4,
        random_seed: Seed = None,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        log_prior: bool = False,
        **sample_kwargs: Any,
    ) -> Any:
        """Sample the model with NUTS.

        Parameters
        ----------
        priors : dict, optional
            As in `model`.
        draws, chains, random_seed, log_likelihood, posterior_predictive, log_prior, **sample_kwargs
            As in `pymc_censexp.fit`. With a `group`, `target_accept` defaults to 0.95.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
        """
        wanted = log_likelihood, posterior_predictive, log_prior
        run = Run.of(draws, chains, random_seed, wanted, sample_kwargs)
        check_memory(run.size[0] * run.size[1], self.observations.records.units(), run.arrays)
        return sample_regression(self.model(priors), self.observations, self.cells, run)

    @one_at_a_time()
    def predict(
        self,
        result: Any,
        data: Table,
        *,
        times: Column = (),
        quantities: Names = (),
        prob: float = 0.95,
        side: str = "two-sided",
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """Predict the mean life, ``loc + scale``, and R(t) for new rows.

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
        random_seed : int or numpy.random.Generator, default 0
            For drawing the effect of a new group.

        Returns
        -------
        pandas.DataFrame
            Index ``(quantity, row)``, with quantities ``"mean"``, ``"R(10)"``, ... and the labels
            of `data`; columns ``estimate``, ``lower`` and ``upper``. A posterior gives its median
            and equal tails. A classical fit gives Wald limits on ``log(scale)``, the lower one
            combined with the lower limit of an unknown `loc`.
        """
        frame, rows, prob = as_frame(data), self.observations, probability("prob", prob)
        matrix, wanted = (
            rows.covariates.matrix_of(frame),
            read_quantities(quantities, times, first=["mean"]),
        )
        at = prediction.Request(list(wanted.values()), prob, side)
        if isinstance(result, RegressionEstimate):
            if list(result.coef.index) != self.terms:
                raise ValueError(
                    f"result has the terms {list(result.coef.index)}, not {self.terms}."
                )
            if (result.units, result.loc) != (rows.records.units(), rows.start):
                raise ValueError("result is the estimate of another regression.")
            values = prediction.from_estimate(result, matrix, at)
        else:
            draws, rng = (
                Draws.read(groups_of(result), rows, self.cells),
                np.random.default_rng(random_seed),
            )
            values = prediction.from_draws(draws, rows, frame, matrix, at, rng)
        index = pd.MultiIndex.from_product(
            [list(wanted), frame.index.to_flat_index()], names=["quantity", "row"]
        )
        table = pd.DataFrame(values.reshape(-1, 3), index, ["estimate", "lower", "upper"])
        kind = result.method if isinstance(result, RegressionEstimate) else "posterior median"
        table.columns.name = table.attrs["estimate"] = kind
        return table


def check_regression(test: object) -> None:
    """Refuse what is not a `Regression`, where a `LifeTest` would have done too."""
    if not isinstance(test, Regression):
        raise TypeError(f"test must be a LifeTest or a Regression, got {type(test).__name__}.")
