"""Times recorded to a resolution."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pymc_censexp.data.records import Records
from pymc_censexp.inputs.scalars import one_of, real, show
from pymc_censexp.types import Floats

_SHARE_BELOW = {"nearest": 0.5, "up": 1.0, "down": 0.0}  # of a window, below its recorded time
_SLACK = 1e-5  # of a step: ends that differ by less are the same end


@dataclass(frozen=True)
class Rounding:
    """Each recorded time stands for a window of width `step`."""

    step: float
    rule: str

    @classmethod
    def read(cls, resolution: float | None, rule: str) -> Rounding | None:
        """Check the arguments; None if nothing was said, and a step of 0 for exact times."""
        one_of("rounding", rule, _SHARE_BELOW)
        if resolution is None:
            if rule != "nearest":
                raise ValueError(
                    f"rounding={rule!r} needs the resolution to which times were rounded."
                )
            return None
        if (step := real("resolution", resolution)) < 0:
            raise ValueError(f"resolution must be 0 or more, got {show(step)}.")
        return cls(step, rule)

    def __bool__(self) -> bool:
        return self.step > 0

    @property
    def below(self) -> float:
        """How far a window reaches below its recorded time."""
        return self.step * _SHARE_BELOW[self.rule]

    def apply(self, times: Floats) -> Floats:
        """Round true times, onto multiples of the step."""
        steps = {"nearest": np.rint, "up": np.ceil, "down": np.floor}[self.rule](times / self.step)
        per_unit = round(1 / self.step)
        # Three tenths is 3 / 10, which 3 * 0.1 is not.
        return steps / per_unit if per_unit * self.step == 1 else steps * self.step

    def windows(self, times: Floats, limit: float = np.inf) -> tuple[Floats, Floats]:
        """Return the ends of each time's window; neighbours share theirs, and `limit` is kept."""
        distinct, which = np.unique(times, return_inverse=True)
        lower = distinct - self.below
        upper = distinct + (self.step - self.below)
        if np.any(lower >= upper):
            raise ValueError(
                f"resolution={show(self.step)} is too fine for times so large; pass 0."
            )
        slack = _SLACK * self.step
        lower[1:] = np.where(np.abs(lower[1:] - upper[:-1]) < slack, upper[:-1], lower[1:])
        lower, upper = (np.where(np.abs(end - limit) < slack, limit, end) for end in (lower, upper))
        return lower[which], upper[which]

    def widen(self, rows: Records) -> Records:
        """Turn timed failures into windows. Survivors' times are taken as they were recorded."""
        lower = rows.lower.copy()
        upper = rows.upper.copy()
        lower[rows.exact], upper[rows.exact] = self.windows(rows.lower[rows.exact])
        if np.any(upper <= rows.entry):
            raise ValueError(
                f"With rounding={self.rule!r}, a failure recorded at its entry came before it."
            )
        return replace(
            rows, lower=np.where(rows.exact, np.maximum(lower, rows.entry), lower), upper=upper
        )

    def check_grid(self, times: Floats) -> None:
        """Refuse times whose windows overlap, which leaves their order in doubt."""
        distinct = np.unique(times)
        if np.any(near := np.diff(distinct) < self.step * (1 - _SLACK)):
            first = int(near.argmax())
            raise ValueError(
                f"The times {show(distinct[first])} and {show(distinct[first + 1])} are closer "
                f"than resolution={show(self.step)}, so they were not rounded to it."
            )
