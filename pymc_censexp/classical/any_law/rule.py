"""Which laws the data rule out. The rule is ours.

Each law is fitted by maximum likelihood, and is kept if its log-likelihood is within 6 of the best.
A limit is the most cautious of those of the laws that are kept. If one of the laws is true, that
limit can miss only when the true law's own does, or when the true law is ruled out. In large
samples the lead of a wrong law is about normal, with some mean -m and the variance 2m, so it
reaches 6 with a chance of at most 0.03%.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from pymc_censexp.classical.checks.goodness import GoodnessOfFit, cramer_von_mises
from pymc_censexp.classical.checks.rejection import REJECTION_LEVEL
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import FAMILIES, family_named
from pymc_censexp.families.candidates import SHIFTED
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import Names, Quantity, read_quantities
from pymc_censexp.types import Column

RULED_OUT = 6.0  # the log-likelihood by which a law must trail the best
# A threshold that is not there gains about 1 in log-likelihood, twice what a shape does.
_THRESHOLD_GAIN = 1.0


def is_of_one_law(name: object) -> bool:
    """Tell whether a quantity's meaning depends on the law."""
    shapes = {x.lower() for family in FAMILIES.values() for x in family.names}
    return str(name).lower() in {"loc", "scale", "rate", "fit", "cure", *shapes}


def common_quantities(
    names: Names, times: Column, unit: str | None, first: Sequence[str] = (), given: Any = None
) -> dict[str, Quantity]:
    """Read quantities that mean the same under every law; by default the mean and B10."""
    asked = np.ravel([] if names is None else names).tolist()
    if own := [x for x in asked if is_of_one_law(x)]:
        raise ValueError(
            f"{own[0]!r} does not mean the same under every law, so it needs one family=. Limits "
            "that allow for the law are for the mean, percentiles such as 'B10', and those "
            "with a time, such as 'R(50)', 'hazard(50)' and 'FIT(87600)'."
        )
    return read_quantities(asked or ["mean", "B10"], times, first=first, unit=unit, given=given)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A `model`, the `law` that maximum likelihood gives its rows, and its `loglik`."""

    model: LifeModel
    law: Law
    loglik: float

    @property
    def name(self) -> str:
        """The name of the law."""
        return self.model.family.name if self.model.rule.is_known else SHIFTED

    @property
    def score(self) -> float:
        """The log-likelihood, less what any threshold or further shape gains by chance."""
        extra = len(self.model.rule.names) + len(self.model.family.further)
        return self.loglik - _THRESHOLD_GAIN * extra

    @cached_property
    def goodness(self) -> GoodnessOfFit | None:
        """The test of fit; None if the data are too few for one."""
        try:
            return cramer_von_mises(self.model, self.law)
        except NotEstimableError:
            return None

    def is_rejected(self, level: float = REJECTION_LEVEL) -> bool:
        """Tell whether the test of fit rejects the law at this level."""
        return self.goodness is not None and self.goodness.pvalue < level


Fitted = TypeVar("Fitted", bound=Candidate)


@dataclass(frozen=True)
class Laws(Generic[Fitted]):
    """The laws that were fitted, best first; those `kept`; and why any were `not_fitted`."""

    ranked: list[Fitted]
    kept: list[Fitted]
    not_fitted: dict[str, str]

    @classmethod
    def fit(cls, names: Sequence[str], fit_one: Callable[[str], Fitted]) -> Laws[Fitted]:
        """Fit each law, and refuse data that leave every shape open."""
        fitted = []
        not_fitted = {}
        for name in names:
            try:
                with warnings.catch_warnings(action="ignore"):  # the law may yet be ruled out
                    fitted.append(fit_one(name))
            except NotEstimableError as error:
                not_fitted[name] = str(error)
        shaped = [name for name in names if family_named(name).has_shape] or names
        if all(name in not_fitted for name in shaped):
            reason = not_fitted["weibull" if "weibull" in shaped else shaped[0]]
            raise NotEstimableError(
                f"These data give no limits that allow for the law, so name one with family=. "
                f"{reason}"
            )
        ranked = sorted(fitted, key=lambda x: -x.score)
        return cls(ranked, [x for x in ranked if x.score > ranked[0].score - RULED_OUT], not_fitted)

    def rule_out(self, law: Candidate) -> bool:
        """Tell whether a law, which need not be among these, trails them all too far."""
        return law.score <= self.ranked[0].score - RULED_OUT

    @property
    def best_that_fits(self) -> Fitted | None:
        """The best law that is kept and that the test of fit does not clearly reject."""
        return next((x for x in self.kept if not x.is_rejected()), None)

    def warn_of_missing_laws(self) -> None:
        """Warn of laws that could be neither fitted nor ruled out."""
        for name, reason in self.not_fitted.items():
            warn(f"These limits do not allow for the {name}, which could not be fitted. {reason}")


def widest_of(kept: Sequence[Candidate]) -> str:
    """Return the name of the limits that allow for these laws."""
    return f"widest of {', '.join(x.name for x in kept)}"


def warn_if_none_fits(kept: Sequence[Candidate]) -> None:
    """Warn if the data clearly reject every law that they do not rule out."""
    if all(x.is_rejected() for x in kept):
        warn(
            "These data reject every law that was tried, so even these limits can be far off. "
            "report gives limits that assume no law, and goodness_of_fit tests each."
        )
