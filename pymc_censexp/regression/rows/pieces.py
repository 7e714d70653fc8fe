"""The ages at which a regression's hazard changes, and the rows that they split.

A unit that is watched through several pieces has the likelihood of one start-stop row in each
(Holford, 1980). Each break has a coefficient: the change of ``log(scale)`` at that age.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pymc_censexp.data.records import Records
from pymc_censexp.families.piecewise import Piecewise
from pymc_censexp.inputs.columns import read_numbers, refuse_rows
from pymc_censexp.inputs.scalars import show
from pymc_censexp.types import Column, Flags, Floats, Indices, Reals

TERM = "breaks"  # the name of all the changes together, as in `priors` and `anova`


class Split(NamedTuple):
    """The new `records`, and the `row` and the `piece` to which each belongs."""

    records: Records
    row: Indices
    piece: Indices


@dataclass(frozen=True)
class Pieces:
    """The rising `breaks`, which lie beyond the known threshold `loc`."""

    breaks: Floats
    loc: float

    @classmethod
    def read(cls, breaks: Column, loc: float, unit: str | None) -> "Pieces":
        """Check the breaks."""
        ages = read_numbers("breaks", breaks, unit=unit, infinite=True, any_shape=True).ravel()
        refuse_rows(
            ages,
            ~(np.diff(ages, prepend=loc) > 0) | np.isinf(ages),
            f"breaks must rise, and be finite ages beyond loc={show(loc)}",
            "Give only the ages between the pieces: the first starts at loc, the last has no end.",
        )
        return cls(ages, loc)

    def __len__(self) -> int:
        return len(self.breaks) + 1

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return [f"change at {show(age)}" for age in self.breaks]

    @property
    def labels(self) -> list[str]:
        """The names of the pieces."""
        edges = [self.loc, *self.breaks, np.inf]
        return [f"{show(start)} to {show(end)}" for start, end in pairwise(edges)]

    def columns(self, piece: Indices) -> Floats:
        """Return the design matrix of the changes, for rows within these pieces."""
        return (piece[:, None] > np.arange(len(self.breaks))).astype(float)

    def piece_of(self, rows: Records) -> Indices:
        """Return the piece in which each row ends; a break belongs to the piece before it."""
        return np.searchsorted(self.breaks, rows.time)

    def straddled(self, rows: Records) -> Flags:
        """Mark the failures whose window has a break within it."""
        return rows.inspected & (
            np.searchsorted(self.breaks, rows.lower, "right") < self.piece_of(rows)
        )

    def split(self, recorded: Records, windows: Records) -> Split:
        """Give each row one in every piece that it ran in. Rounded failures are in `windows`."""
        last = self.piece_of(windows)
        first = np.minimum(np.searchsorted(self.breaks, recorded.entry, "right"), last)
        row = np.repeat(np.arange(len(recorded)), last - first + 1)
        piece = np.arange(len(row)) - (np.cumsum(last - first + 1) - last - 1)[row]
        edges = np.concatenate([[-np.inf], self.breaks, [np.inf]])
        goes_on = piece < last[row]
        records = Records(
            np.where(goes_on, edges[piece + 1], recorded.lower[row]),
            np.where(goes_on, np.inf, recorded.upper[row]),
            recorded.count[row],
            np.maximum(recorded.entry[row], edges[piece]),
        )
        return Split(records, row, piece)

    def law(self, scale: Reals, changes: Floats) -> Piecewise:
        """Return the law with this `scale` in the first piece. Draws lie along the first axis."""
        log_factors = np.cumsum(np.insert(changes, 0, 0.0, axis=-1), axis=-1)
        factors = np.exp(np.moveaxis(log_factors, -1, 0))[..., None]
        return Piecewise(
            self.loc, scale, starts=np.append(0, self.breaks - self.loc), factors=factors
        )
