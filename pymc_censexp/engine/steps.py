"""Cumulative exposure, for units whose stress changes in steps (Nelson, 1980).

Each step uses up ``duration / scale`` of a unit's life, and the unit fails when the total reaches
its own Z. So a unit enters a step as if it had always run at that stress, for the time that would
have used up as much. Its row then has the usual law, with the threshold moved to where that
imagined run began, and the usual likelihood of a row that enters late.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_censexp.data.histories import Histories
from pymc_censexp.types import Flags, Floats, Indices


@dataclass(frozen=True, eq=False)
class Steps:
    """The `unit` of each row, its `place` among that unit's steps, and the ages that it spans.

    A unit's first step is taken to have held from its start, even if it was first seen later.
    """

    unit: Indices
    place: Indices
    start: Floats
    stop: Floats

    @classmethod
    def of(cls, histories: Histories) -> Steps:
        """Read the steps off start-stop rows."""
        rows = histories.rows
        place = histories.places
        return cls(histories.owner, place, np.where(place > 0, rows.entry, -np.inf), rows.lower)

    def thresholds(self, loc: Any, scale: Any, xp: Any = np) -> Any:
        """Return each row's moved threshold. `xp` is NumPy or PyTensor; rows are the last axis."""
        start = xp.maximum(self.start, loc)
        used_in_step = (xp.maximum(self.stop, loc) - start) / scale
        row_before, has_one = self._rows_before()
        used = xp.cumsum(xp.where(has_one, used_in_step[..., row_before], 0.0), axis=-1)
        return start - scale * used[..., self.unit, self.place]

    def _rows_before(self) -> tuple[Indices, Flags]:
        """Return, for each unit and each place, the row of the step before, and if there is one."""
        rows = np.full((self.unit.max() + 1, self.place.max() + 2), -1)
        rows[self.unit, self.place + 1] = np.arange(len(self.unit))
        return rows[:, :-1], rows[:, :-1] >= 0
