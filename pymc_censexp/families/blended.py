"""A finite mixture of families, as a user's own model may give to each row."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from pymc_censexp.families.base import Family
from pymc_censexp.families.parameters import ShapeParameter, Shapes
from pymc_censexp.numerics.roots import solve_in_logs
from pymc_censexp.numerics.special import ARRAYS, TINY, Functions
from pymc_censexp.types import Floats, Reals

MIXTURE = "mixture"


def role_in_part(name: str, part: int) -> str:
    """Return the name of a parameter of one part, as in ``"scale[1]"``."""
    return f"{name}[{part}]"


@dataclass(frozen=True)
class Blended(Family):
    """Each of the `parts` has a weight, a scale and its own shapes. The law's own scale is 1."""

    parts: tuple[Family, ...] = field(kw_only=True)

    name = MIXTURE

    @property
    def shapes(self) -> tuple[ShapeParameter, ...]:  # type: ignore[override]
        """The parameters of all the parts."""
        return tuple(
            ShapeParameter(role_in_part(name, at))
            for at, part in enumerate(self.parts)
            for name in ("weight", "scale", *part.names)
        )

    def _each(self, shapes: Shapes) -> Iterator[tuple[Family, Any, Any, Shapes]]:
        """Yield each part, its log weight, its log scale and its shapes."""
        values = iter(shapes)
        for part in self.parts:
            log_weight, log_scale = np.log(next(values)), np.log(next(values))
            yield part, log_weight, log_scale, tuple(next(values) for _ in part.shapes)

    def log_density_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return the log of the weighted densities."""
        each = (w + x.log_density_of_log(y - at, own) for x, w, at, own in self._each(shapes))
        return reduce(np.logaddexp, each)

    def log_survival_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return the log of the weighted chances, with the digits of one near 1."""
        each = [(w, x.log_survival_of_log(y - at, own)) for x, w, at, own in self._each(shapes)]
        failed = sum(-np.exp(log_weight) * np.expm1(own) for log_weight, own in each)
        late = reduce(np.logaddexp, map(sum, each))
        return np.where(failed < 0.5, np.log1p(-np.minimum(failed, 0.5)), late)

    def log_life_at(self, cumulative_hazard: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Solve for it between the least and the greatest such life of the parts."""
        each = [at + x.log_life_at(cumulative_hazard, own) for x, _, at, own in self._each(shapes)]
        ends = reduce(np.minimum, each), reduce(np.maximum, each)
        return solved_log_life(self, cumulative_hazard, shapes, *ends)

    def log_mean(self, shapes: Shapes) -> Reals:
        """Return the log of the weighted means."""
        each = (w + at + x.log_mean(own) for x, w, at, own in self._each(shapes))
        return reduce(np.logaddexp, each)

    def spread(self, shapes: Shapes) -> Any:
        """Return that of the narrowest part."""
        return reduce(np.minimum, (x.spread(own) for x, _, _, own in self._each(shapes)))


@np.errstate(all="ignore")
def solved_log_life(
    family: Family, cumulative_hazard: Reals, shapes: Shapes, low: Reals, high: Reals
) -> Floats:
    """Return the log life of a family that has no formula for it, within a bracket."""

    def excess(z: Floats) -> tuple[Floats, Floats]:
        reached = -family.log_survival_of_log(np.log(z), shapes)
        slope = np.exp(family.log_density_of_log(np.log(z), shapes) + reached) / reached
        return np.log(reached / cumulative_hazard), slope

    low, high, *_ = np.broadcast_arrays(low, high, cumulative_hazard, *shapes)
    found = np.log(solve_in_logs(excess, *np.clip(np.exp([low, high]), TINY, 1 / TINY)))
    return np.where(np.asarray(cumulative_hazard) > 0, found, -np.inf)
