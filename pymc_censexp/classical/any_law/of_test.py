"""The laws of one test, and the limits that allow for them."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from pymc_censexp.classical.any_law.rule import Candidate, Laws, warn_if_none_fits, widest_of
from pymc_censexp.classical.estimate import Choice, Estimate
from pymc_censexp.classical.limits.interface import IntervalMethod, Limits, widest
from pymc_censexp.classical.limits.of_test import methods_of
from pymc_censexp.classical.point.likelihood import mle
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.general.existence import check_positive_lives
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import Family, family_named, usual_families
from pymc_censexp.quantities import Quantity
from pymc_censexp.types import Loc

_FAILURES_FOR_GAMMA = 4  # the fewest for which r* gives limits


@dataclass(frozen=True, eq=False)
class LawOfTest(Candidate):
    """One law of a test. It starts at `start`, or no earlier if its threshold is unknown."""

    test: LifeTest
    estimate: Estimate
    start: float

    @cached_property
    def method(self) -> IntervalMethod:
        """What gives the limits of `confint` under this law."""
        loc = self.start if self.model.rule.is_known else None
        return methods_of(self.test, loc, self.model.family, self.start).of_candidate()


def laws_of_test(
    test: LifeTest, names: Sequence[str], loc: float | None = None, floor: float = 0.0
) -> Laws[LawOfTest]:
    """Fit the laws from `loc`. Without it they start at `floor`, and the exponential no earlier."""
    test.scheme.require_units("A choice of law")
    if test.records.failed_units < 2:
        raise NotEstimableError(
            "Fewer than two failures say nothing of the law. Name one, as in family='exponential' "
            "with loc=0, or use report, which gives limits that assume none."
        )
    return Laws.fit(names, partial(_fit, test, floor if loc is None else loc, loc is None))


def stated_loc(test: LifeTest, loc: Loc) -> float | None:
    """Return the threshold that the user gave to all the laws; None if there is none."""
    if loc is None:
        raise ValueError(
            "With loc=None only the exponential has limits. Leave loc out, and its threshold is "
            "estimated beside the other laws."
        )
    return test.known_loc(loc)


def best_estimate(test: LifeTest, names: list[str], loc: Loc) -> Estimate:
    """Return the MLE of the best law that fits or, if none does, of the best."""
    known = stated_loc(test, loc)
    laws = laws_of_test(test, names, known)
    warn_if_none_fits(laws.kept)
    best = (laws.best_that_fits or laws.kept[0]).estimate
    notes = [best.note, "predict and forecast allow for the other laws"]
    return replace(best, note="; ".join(filter(None, notes)), _choice=Choice(tuple(names), known))


def is_ruled_out(test: LifeTest, loc: float | None, family: Family) -> bool:
    """Tell whether one of the usual laws leads this one too far."""
    laws = laws_of_test(test, usual_families(), loc or None)
    fit = mle(test, loc=loc, **family.arguments)
    model = LifeModel.of_test(test, loc, family)
    return laws.rule_out(Candidate(model, fit.law(fit.loc, fit.scale), fit.loglik))


def _fit(test: LifeTest, start: float, may_shift: bool, name: str) -> LawOfTest:
    family = family_named(name)
    check_positive_lives(test.records, start, family)
    is_shifted = may_shift and family.is_memoryless
    estimate = mle_above(test, start) if is_shifted else mle(test, loc=start, family=name)
    model = LifeModel.of_test(test, None if is_shifted else start, family)
    law = estimate.law(estimate.loc, estimate.scale)
    return LawOfTest(model, law, estimate.loglik, test, estimate, start)


def mle_above(test: LifeTest, floor: float) -> Estimate:
    """Return the exponential's MLE among thresholds of at least `floor`.

    The threshold is put on the floor if its estimate lies below, or if the data cannot tell it.
    """
    with contextlib.suppress(NotEstimableError):
        free: Estimate = mle(test)
        if free.loc >= floor:
            return free
    on_floor: Estimate = mle(test, loc=floor)
    return on_floor


@dataclass(frozen=True)
class AnyLaw(IntervalMethod):
    """The widest of the limits of the laws that are `kept`, each of which has one of `methods`."""

    kept: list[LawOfTest]
    methods: list[IntervalMethod]
    start: float

    @classmethod
    def of(cls, laws: Laws[LawOfTest]) -> AnyLaw:
        """Collect the methods; if every usual family was tried, the gamma is tried too.

        With a shape below 1 its early failures come sooner than any other family's, and with many
        failures none of their limits cover it.
        """
        best = laws.ranked[0]
        own = cls([*laws.kept], [x.method for x in laws.kept], best.start)
        is_auto = {x.model.family.name for x in laws.ranked} == set(usual_families())
        gamma = _gamma(best) if is_auto else None
        if gamma is None or laws.rule_out(gamma):
            return own
        with warnings.catch_warnings(action="ignore"):  # the other laws have given them
            return cls([*own.kept, gamma], [*own.methods, gamma.method], best.start)

    def own_limits(self, quantity: Quantity) -> Limits:
        """Return the limits for a quantity."""
        limits = widest([x.limits(quantity) for x in self.methods], widest_of(self.kept))
        return replace(limits, exact=False, space=quantity.space_beyond(self.start))


def _gamma(other: LawOfTest) -> LawOfTest | None:
    if other.test.records.failed_units < _FAILURES_FOR_GAMMA:
        return None
    try:
        return _fit(other.test, other.start, False, "gamma")
    except NotEstimableError:
        warn("These limits do not allow for the gamma, whose likelihood has no maximum here.")
        return None
