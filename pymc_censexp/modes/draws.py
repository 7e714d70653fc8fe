"""The fits of all modes, read as laws whose spread gives limits.

A posterior is its own draws. A classical fit gives draws from the distributions whose quantiles are
the limits of `confint`, which makes any function of the modes a generalised pivot (Weerahandi,
1993). Its lower limits of life allow for more failures than its upper ones, so each mode has a
`harsh` law and a `mild` one, and each limit takes those that widen it.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from pymc_censexp.bayes.fitting import fit_without_compiling
from pymc_censexp.bayes.results.draws import in_random_order
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.results.reading import read_one_law
from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.classical.limits.shaped.choice import calibrated_method
from pymc_censexp.classical.limits.shaped.conditional import Conditional
from pymc_censexp.classical.point.likelihood import mle
from pymc_censexp.compat import groups_of
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.general.existence import (
    has_flat_posterior,
    maximum_of_test,
    model_of_test,
)
from pymc_censexp.engine.general.likelihood import GeneralLikelihood
from pymc_censexp.engine.general.posterior import GridPosterior, TiltedPosterior, sample_theta
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.shortcuts import Way, way_of
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.families.competing import Competing
from pymc_censexp.families.law import EXPONENTIAL, Law
from pymc_censexp.modes.against_rest import AgainstRest
from pymc_censexp.quantities import REAL_LINE
from pymc_censexp.types import Floats, Reals, Result

DRAWS = 2**12
_SCALES = 1e-290, 1e290  # within which a scale times a lifetime stays a float
_NOTABLE_SHARE = 0.01  # of the draws
_SAME_FIT = 1e-9  # relative

OfLaws = Callable[[Sequence[Law]], Floats]  # a function of the laws of all modes, in their order


@dataclass(frozen=True)
class ModeDraws:
    """One mode's draws for long lives and for short ones, and its `estimate` if it is classical."""

    mild: Law
    harsh: Law
    estimate: Law | None = None

    @classmethod
    def read(
        cls, result: Estimate | Result, test: LifeTest, rng: np.random.Generator, size: int
    ) -> ModeDraws:
        """Check a fit against its test, and draw."""
        if isinstance(result, Estimate):
            mild, harsh = _generalised_pivots(result, test, rng, size)
            return cls(mild, harsh, result.law(result.loc, result.scale))
        law = _resampled(result, test, rng, size)
        return cls(law, law)

    @classmethod
    def of_exponential(
        cls, test: LifeTest, loc: float | None, rng: np.random.Generator, size: int, floor: float
    ) -> ModeDraws:
        """Draw the exponential's pivots. An unknown threshold is at least `floor`."""
        mild = _default_posterior(test, EXPONENTIAL, loc, rng, size, floor)
        return cls(mild, _with_more_failures(mild, test, rng))


def _resampled(idata: Result, test: LifeTest, rng: np.random.Generator, size: int) -> Law:
    """Return the draws in a random order."""
    law = read_one_law(groups_of(idata), test, Reading()).law
    return law.select(in_random_order(np.size(law.scale), size, rng))


def _generalised_pivots(
    estimate: Estimate, test: LifeTest, rng: np.random.Generator, size: int
) -> tuple[Law, Law]:
    loc = estimate.loc if estimate.known == "loc" else None
    family = family_named(estimate.family, estimate.known_shapes or None)
    with warnings.catch_warnings(action="ignore"):  # they came with the estimate
        again = mle(test, loc=loc, **family.arguments)
    if not np.isclose(again.scale, estimate.scale, _SAME_FIT, 0):
        raise ValueError("This is not the MLE of these data. Pass the result of estimate.")
    if family.is_memoryless:
        draws = ModeDraws.of_exponential(test, loc, rng, size, -np.inf)
        return draws.mild, draws.harsh
    if loc is None:
        raise NotEstimableError(
            f"With loc unknown, the {family.name} has no confidence limits that hold. Use fit."
        )
    model = model_of_test(test, loc, family)
    if has_flat_posterior(model, test.share_clocked):
        return _behind_the_limits(model, test.share_clocked, rng, size)
    warn(
        "These data have no conditional limits, as when every unit entered late. The limits "
        "come from the default posterior, whose coverage is not known. Prefer fit, with priors."
    )
    law = _default_posterior(test, family, loc, rng, size, -np.inf)
    return law, law


def _default_posterior(
    test: LifeTest,
    family: Family,
    loc: float | None,
    rng: np.random.Generator,
    size: int,
    floor: float,
) -> Law:
    with warnings.catch_warnings(action="ignore"):
        idata = fit_without_compiling(test, family, loc, size, rng, floor)
    return _resampled(idata, test, rng, size)


def _behind_the_limits(
    model: LifeModel, share_clocked: float, rng: np.random.Generator, size: int
) -> tuple[Law, Law]:
    """Draw from the posteriors whose quantiles are the upper limits of lives, and the lower."""
    grids: Sequence[GridPosterior[Any]]
    if way_of(model) is Way.GENERAL:
        method = calibrated_method(model, share_clocked)
        method.warn_of_few_failures()
        power = -share_clocked * model.family.has_shape
        tilts = [None, share_clocked * method.one_more_failure()] if share_clocked else [None]
        if model.family.further:  # which leaves too many parameters for a grid
            likelihood = cast(GeneralLikelihood, method.likelihood)
            thetas = [sample_theta(likelihood, power, tilt) for tilt in tilts]
            laws = [model.law(x[in_random_order(len(x), size, rng)], np.empty(0)) for x in thetas]
            return _drawn(model, laws[0].parameters), _drawn(model, laws[-1].parameters)
        grids = [TiltedPosterior(model, method.fitted.best, power, tilt) for tilt in tilts]
    else:
        limits = Conditional.of(model, maximum_of_test(model), share_clocked, False)
        grids = [limits.posterior, limits.for_lower]
    with np.errstate(over="ignore"):
        mild, harsh = (_drawn(model, x.draw(rng, (1, size))) for x in (grids[0], grids[-1]))
    return mild, harsh


def _drawn(model: LifeModel, drawn: Mapping[str, Reals]) -> Law:
    """Return the law of the draws, with the scales that floats cannot hold brought within range."""
    draws = {name: np.ravel(values) for name, values in drawn.items()}
    scale = np.clip(draws["scale"], *_SCALES)
    if np.mean(scale != draws["scale"]) > _NOTABLE_SHARE:
        warn(
            "So few failures leave the shape almost free, and the limits may be too narrow. Fix it "
            "with shape=, or use fit with a shape_prior."
        )
    return Law.named(model.family, draws | {"loc": model.known_loc, "scale": scale})


def _with_more_failures(law: Law, test: LifeTest, rng: np.random.Generator) -> Law:
    """Add to an exponential's rate a share of a failure: that of the units that were censored."""
    if not test.share_clocked:
        return law
    exposure = test.records.exposure(min(test.records.bound, float(np.median(law.loc))))
    more = rng.standard_gamma(test.share_clocked, np.shape(law.scale)) / exposure
    return replace(law, scale=1 / (1 / law.scale + more))


@dataclass(frozen=True)
class AllModes:
    """The draws of each mode, by its label."""

    modes: dict[Hashable, ModeDraws]

    @property
    def estimates(self) -> list[Law] | None:
        """The law of each mode's estimate; None for posteriors."""
        laws = [x.estimate for x in self.modes.values() if x.estimate]
        return laws or None

    @property
    def corner(self) -> tuple[str, str]:
        """The names of the estimate and of the limits."""
        return (
            ("mle", "generalised pivots") if self.estimates else ("posterior median", "equal tails")
        )

    def laws(self, harsh: Sequence[Hashable] = ()) -> list[Law]:
        """Return each mode's draws: the mild ones, except for the `harsh` modes."""
        return [x.harsh if label in harsh else x.mild for label, x in self.modes.items()]

    @property
    def whole(self) -> Competing:
        """The law of the unit: its estimate, or its posterior draws."""
        return Competing.of(self.estimates or self.laws())

    def summarise(
        self,
        function: OfLaws,
        raised_by: Sequence[Hashable],
        space: tuple[float, float] = REAL_LINE,
    ) -> tuple[Floats, Limits]:
        """Return the estimate and limits of what failures of some modes raise, and others lower."""
        upper = Limits.of_draws(function(self.laws(raised_by)), self.corner[1], space)
        if self.estimates is None:
            return upper.quantile(0.5), upper
        others = [label for label in self.modes if label not in raised_by]
        lower = Limits.of_draws(function(self.laws(others)), self.corner[1], space)
        return function(self.estimates), replace(upper, lower_quantile=lower.quantile)

    def summarise_each(
        self,
        of_estimates: Callable[[int, Sequence[Law]], Floats],
        of_draws: Callable[[AgainstRest], Floats],
        space: tuple[float, float] = REAL_LINE,
        *,
        rises: bool = True,
    ) -> list[tuple[Floats, Limits]]:
        """Do the same for each mode, for what its own failures raise and the others' lower.

        Unless it `rises`, it is the other way round.
        """
        method = self.corner[1]
        mild = self.laws()
        if (estimates := self.estimates) is None:
            each = [Limits.of_draws(x, method, space) for x in of_draws(AgainstRest(mild, mild))]
            return [(x.quantile(0.5), x) for x in each]
        harsh = self.laws(list(self.modes))
        highest = of_draws(AgainstRest(harsh, mild))
        lowest = of_draws(AgainstRest(mild, harsh))
        if not rises:
            highest, lowest = lowest, highest
        summaries = []
        for mode, (high, low) in enumerate(zip(highest, lowest, strict=True)):
            upper, lower = (Limits.of_draws(x, method, space) for x in (high, low))
            limits = replace(upper, lower_quantile=lower.quantile)
            summaries.append((of_estimates(mode, estimates), limits))
        return summaries
