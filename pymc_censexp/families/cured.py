"""A family in which a share of the units never fail: ``R(t) = cure + (1 - cure) * R0(t)``.

It is the mixture cure model of medicine, and the limited failure population of Meeker (1987). The
other parameters are those of the units that do fail, and `cure` is one further shape.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pymc_censexp.families.base import Family, family_named
from pymc_censexp.families.parameters import LOGIT, ShapeParameter, Shapes
from pymc_censexp.numerics.special import ARRAYS, TINY, Functions
from pymc_censexp.types import Floats, Reals

WITH_CURE = " with cure"  # what the name of such a family ends in
NO_CURE = 1e-9  # the share that stands for none, which has no logit
NEVER_FAIL = (
    "A share of the units never fail. So the mean life is infinite, and so is any percentile "
    "beyond the share that do."
)
CURE = ShapeParameter("cure", LOGIT, 3.0, starts=(0.5,), farthest=25.0, extremes=(NO_CURE,))


@dataclass(frozen=True)
class Cured(Family):
    """The units that fail follow the family named `title`.

    The exponential is given a `shape` of 1, as a Weibull, so that `cure` is never the first shape.
    """

    title: str = field(kw_only=True)

    is_usual = False

    @classmethod
    def of(cls, family: Family) -> Cured:
        """Give a family a cure share."""
        return cls((("shape", 1.0),) if family.is_memoryless else family.known, title=family.name)

    @property
    def name(self) -> str:  # type: ignore[override]
        """As in ``"weibull with cure"``."""
        return self.title + WITH_CURE

    @property
    def starts_abruptly(self) -> bool:  # type: ignore[override]
        """Whether the units that fail are exponential."""
        return family_named(self.title).starts_abruptly

    @property
    def failing(self) -> Family:
        """The family of the units that fail."""
        plain = family_named(self.title)
        return replace(plain, known=tuple(x for x in self.known if x[0] in plain.names))

    @property
    def shapes(self) -> tuple[ShapeParameter, ...]:  # type: ignore[override]
        """Those of the units that fail, and then `cure`."""
        return *(family_named(self.title).shapes or Family.shapes), CURE

    @property
    def fewest_failures(self) -> int:  # type: ignore[override]
        """That of the units that fail."""
        return self.failing.fewest_failures * bool(self.failing.further)

    @property
    def default_loc(self) -> float | None:
        """That of the family without a cure share."""
        return family_named(self.title).default_loc

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords by which a public function is given this family."""
        return {"family": self.name, "shape": dict(self.known) or None}

    def by_name(self, argument: str, given: Any) -> dict[str, Any]:
        """Read an argument that is for the shapes of the units that fail, or for some by name."""
        if isinstance(given, Mapping) or (
            isinstance(given, Sequence) and len(given) == len(self.shapes)
        ):
            return super().by_name(argument, given)
        if self.starts_abruptly:
            raise ValueError(
                f"The exponential has no shape. For {argument}, pass family='weibull'."
            )
        return self.failing.by_name(argument, given)

    def log_density_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return that of the units that fail, plus the log of their share."""
        return self.failing.log_density_of_log(y, shapes[:-1], xp) + xp.log1p(-shapes[-1])

    def log_survival_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return ``log(cure + (1 - cure) * R0)``, with the digits of a value near 0 or near 1."""
        cure = shapes[-1]
        log_survival = self.failing.log_survival_of_log(y, shapes[:-1], xp)
        failed = -(1 - cure) * xp.expm1(log_survival)
        is_early = failed < 0.5
        late = xp.log(cure + (1 - cure) * xp.exp(log_survival) + TINY)
        return xp.where(is_early, xp.log1p(-xp.where(is_early, failed, 0.0)), late)

    def log_life_at(self, cumulative_hazard: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return that of the units that fail; it is infinite beyond their share."""
        share = -xp.expm1(-cumulative_hazard) / (1 - shapes[-1])
        is_reached = share < 1
        own = -xp.log1p(-xp.where(is_reached, share, 0.5))
        return xp.where(is_reached, self.failing.log_life_at(own, shapes[:-1], xp), np.inf)

    def log_density(self, z: Floats, shapes: Shapes) -> Floats:
        """Return the same for Z, which may have a density at 0."""
        return self.failing.log_density(z, shapes[:-1]) + np.log1p(-shapes[-1])

    @np.errstate(all="ignore")
    def hazard(self, z: Floats, shapes: Shapes) -> Floats:
        """Return that of the units that fail, times their share among the survivors."""
        log_failing = np.log1p(-shapes[-1]) + self.failing.log_survival(z, shapes[:-1])
        share = np.exp(log_failing - self.log_survival(z, shapes))
        return np.where(share > 0, share * self.failing.hazard(z, shapes[:-1]), 0.0)

    def hazard_of_log(self, y: Floats, shapes: Shapes) -> Floats:
        """Return the density over the chance to survive, which ends at 0."""
        return np.nan_to_num(super().hazard_of_log(y, shapes), nan=0.0)

    def log_mean(self, shapes: Shapes) -> Reals:
        """Return infinity, unless the share is none."""
        return np.where(shapes[-1] > 2 * NO_CURE, np.inf, self.failing.log_mean(shapes[:-1]))

    def tail_power(self, shapes: Shapes) -> Reals:
        """Return 0, since R(t) levels off."""
        return 0 * shapes[-1]

    def spread(self, shapes: Shapes) -> Any:
        """Return that of the units that fail."""
        return self.failing.spread(shapes[:-1])

    def log_centre(self, shapes: Shapes) -> Reals:
        """Return that of the units that fail."""
        return self.failing.log_centre(shapes[:-1])


def say_what_is_infinite(table: Any, family: Family) -> None:
    """Say in a table's corner, and in its ``attrs``, why some of its lives are infinite."""
    if family.has_cure and np.isinf(table.get("estimate", table["upper"])).any():
        table.attrs["note"] = NEVER_FAIL
        table.columns.name = "; ".join(filter(None, [table.columns.name, "inf: some never fail"]))
