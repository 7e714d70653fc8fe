"""Limits from the profile likelihood of a family with a shape, for a test or a regression.

The calibrated limits are the quantiles, by r*, of the posterior that is flat in the coefficients
and in the log of the first shape. Where a clock stopped a share c of the units, that prior is
multiplied by the spread to the power -c for each coefficient, and a limit is the wider of that for
the data and that for c more failures a coefficient. Both adjustments are ours.
"""

from __future__ import annotations

import contextlib
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np
import scipy

from pymc_censexp.classical.coefficients.interface import ContrastMethod, FittedModel, NewRows
from pymc_censexp.classical.limits.interface import LIKELIHOOD_RATIO, IntervalMethod
from pymc_censexp.engine.basis import leverages
from pymc_censexp.engine.general.existence import all_entered_late, bounds_the_spread
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Objective, Optimum, UnboundedError, maximise
from pymc_censexp.engine.profile import Profile, widest_values
from pymc_censexp.engine.standardised import Standardised
from pymc_censexp.engine.targets import Contrasts
from pymc_censexp.errors import warn
from pymc_censexp.types import Floats

WALD = "Wald"
SIGNED_ROOT = "modified signed root"
_FAILURES_A_PARAMETER = 5  # up to which the likelihood ratio is warned of
_Likelihood = TypeVar("_Likelihood", bound=Standardised)


@dataclass(frozen=True, eq=False)
class Profiled(ContrastMethod, Generic[_Likelihood]):
    """Wald's limits, those of the likelihood ratio, or calibrated ones, as `name` says."""

    likelihood: _Likelihood
    fitted: FittedModel
    profiles: list[Profile]
    name: str

    @property
    def to_coef(self) -> Floats:
        """The matrix from the model's coordinates to the coefficients of ``log(scale)``."""
        return self.fitted.to_coef

    @staticmethod
    @abstractmethod
    def form(model: LifeModel) -> type[_Likelihood]:
        """Return the form of the log-likelihood."""

    @abstractmethod
    def at(self, rows: NewRows) -> IntervalMethod:
        """Return what gives the limits of every quantity for these rows, as arrays."""

    @classmethod
    def plain(cls, fitted: FittedModel, name: str) -> Self:
        """Return Wald's method, or that of the likelihood ratio."""
        model = fitted.model
        likelihood = cls.form(model).about(
            model, fitted.best.theta, condense=len(model.columns) == 1
        )
        value, _, information = likelihood.expand(likelihood.origin)
        peak = Optimum(likelihood.origin, information, value)
        return cls(likelihood, fitted, [Profile(likelihood, peak, modified=False)], name)

    def posteriors(self, share_clocked: float) -> list[Objective]:
        """Return that of the data and, under a clock, that with more failures."""
        likelihood = self.likelihood
        model = likelihood.model
        power = likelihood.volume_power - share_clocked * model.width * model.family.has_shape
        tilts = [None, share_clocked * self.one_more_failure()] if share_clocked else [None]
        return [likelihood.with_prior(power, tilt) for tilt in tilts]

    def calibrated(self, share_clocked: float) -> Self:
        """Return the calibrated method, or the likelihood ratio if its posterior has no peak.

        The prior is made for coefficients that the data tell apart from the shape. A coefficient
        that rests on rows that enter late, as the later steps of a stress do, moves with the shape,
        and the prior then drags both of its limits one way. So with late entry, a regression's
        limits reach at least as far as those of the likelihood alone. So do those under a formula
        for a shape, which may be carried beyond the rows for which the prior is made.

        If every unit entered late, the posterior has no integral. Its peak still corrects the
        likelihood ratio's bias towards a small spread, so each limit is the wider of the two.
        """
        likelihood = self.likelihood
        model = likelihood.model
        if bounds_the_spread(model, share_clocked, spare=1):
            with contextlib.suppress(UnboundedError):
                posteriors = self.posteriors(share_clocked)
                profiles = [Profile(x, maximise(x, likelihood.origin)) for x in posteriors]
                is_entangled = model.family.has_shape and model.width > 1
                is_late = np.any(model.records.entry > likelihood.loc)
                if (is_entangled and is_late) or model.shape_columns or all_entered_late(model):
                    profiles.append(self._of_likelihood_alone())
                return replace(self, profiles=profiles, name=SIGNED_ROOT)
        return replace(self, name=LIKELIHOOD_RATIO)

    def _of_likelihood_alone(self) -> Profile:
        """Return the profile with the r* of repeated samples where it has one, or else with r."""
        canonical = self.likelihood.canonical
        return replace(self.profiles[0], modified=canonical is not None, canonical=canonical)

    @np.errstate(all="ignore")
    def one_more_failure(self) -> Floats:
        """Return the score of one more failure a coefficient, shared among the rows by leverage.

        It is made orthogonal to the shapes, so that it moves the lives and leaves those alone.
        """
        likelihood = self.likelihood
        model = likelihood.model
        rows = model.records
        columns = np.broadcast_to(model.columns, (len(rows), model.width))
        law = model.law(likelihood.theta(likelihood.origin), np.empty(0))
        y = np.log(law.standardised(rows.near_time))
        cumulative_hazard = -model.family.log_survival_of_log(y, law.shapes)
        weights: Floats = -np.expm1(-cumulative_hazard) * rows.count
        of_log_hazard = model.family.hazard_of_log(y, law.shapes) / cumulative_hazard
        added = leverages(columns, weights)
        by_log_scale = -(added * np.where(weights > 0, of_log_hazard, 0.0)) @ columns

        information = self.profiles[0].peak.information
        of_scale = model.blocks[0]
        score = likelihood.unit * by_log_scale
        return information[:, of_scale] @ np.linalg.solve(information[of_scale, of_scale], score)

    @property
    def _failures(self) -> int:
        return self.likelihood.model.records.failed_units

    @property
    def has_few_failures(self) -> bool:
        """Whether these limits lean on the plain likelihood ratio, with too few failures for it."""
        is_plain = self.name == LIKELIHOOD_RATIO or all_entered_late(self.likelihood.model)
        return is_plain and self._failures <= _FAILURES_A_PARAMETER * len(self.likelihood.origin)

    def warn_of_few_failures(self) -> None:
        """Warn if the default limits rest on fewer failures than they have been shown to need."""
        model = self.likelihood.model
        family = model.family
        if self.has_few_failures:
            warn(
                f"With {self._failures} failures, these likelihood-ratio limits can miss several "
                "times as often as they say. Fix the shape with shape=, or use fit with a prior "
                "for the shape."
            )
        elif family.further and self._failures < (fewest := family.fewest_failures * model.width):
            name = family.further[0].name
            warn(
                f"With {self._failures} failures, the limits of the {family.name} rest on our "
                f"prior for {name}, and can miss more often than they say. They hold from {fewest} "
                f"failures on. Use family='auto', or fix {name}, as in shape={{{name!r}: 1}}."
            )

    def values(self, targets: Contrasts, p: float) -> Floats:
        """Return the limit of each psi, below which it lies with confidence p."""
        scores = np.full(len(targets), scipy.special.ndtri(p))
        if self.name == WALD:
            centres, errors, _ = self.profiles[0].normal_approximation(targets)
            return centres + errors * scores
        cost = self.likelihood.cost * len(self.likelihood.origin)
        return widest_values(self.profiles, targets, scores, cost)
