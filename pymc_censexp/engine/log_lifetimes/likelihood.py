"""The log-likelihood of a log-location-scale family, in coordinates in which it is concave.

Log times are standardised about a rough fit,
``log(t - loc) - offset = columns @ centre + unit * y``. A row then has ``w = b * y - columns @ a``,
where ``sigma = unit / b`` and the coefficients of ``log(scale)`` are ``centre + sigma * a``. In (a,
b) the log-likelihood of failures, survivors and windows is concave (Burridge, 1981), so Newton's
method climbs from anywhere, in any unit of time. A point `phi` is a followed by b. A known shape
fixes b at 1, and `phi` is then a alone.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Self, cast

import numpy as np

from pymc_censexp.data.records import Records
from pymc_censexp.engine import condensing
from pymc_censexp.engine.log_lifetimes.terms import (
    ByDifferences,
    Points,
    Terms,
    Windows,
    points,
)
from pymc_censexp.engine.model import ONE, LifeModel
from pymc_censexp.engine.newton import Expansion, Objective, positive_definite
from pymc_censexp.engine.standardised import Standardised
from pymc_censexp.families.log_location_scale import LogLocationScale
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.types import Flags, Floats, Reals

_BLOCK = 2**16  # values of the design matrix at a time, so that temporaries stay in the cache
_MOST_ROWS_A_BLOCK = 2**14
_ROWS_A_COEFFICIENT = 32  # the fewest in a block, which has a whole Hessian to fill
_NARROW = 1e-6  # a width in y below which a window is as good as a timed failure at its middle
_RELATIVE_STEP = 3.0  # the length of a step that would take b to 0


class LogLifetimes(Standardised):
    """The log-likelihood of a log-location-scale family whose shape is the same in all rows."""

    tolerance = 1e-7
    safe_step = 1e-4
    longest_step = math.inf

    def __init__(
        self, model: LifeModel, centre: Floats, unit: float, *, condense: bool = False
    ) -> None:
        self.model = model
        self.family = cast(LogLocationScale, model.family)
        self.loc = model.known_loc
        self.centre = centre
        self.unit = unit
        self.origin = np.append(np.zeros(model.width), np.ones(int(self.family.has_shape)))
        self.volume_power = model.width + 1 if self.family.has_shape else 0
        self._timed = 0.0
        self._constant = 0.0
        self._terms: list[Terms] = []
        rows = model.records
        if model.rank or model.ties:
            self._terms.append(ByDifferences(self._of_model, len(rows)))
            return
        is_one_test = model.columns.shape == (1, 1) and model.columns.item() == 1
        step = max(_BLOCK // model.width + 1, _ROWS_A_COEFFICIENT * model.width)
        step = len(rows) if condense else min(step, _MOST_ROWS_A_BLOCK)

        for block in chunks(len(rows), step):
            part = rows[block]
            columns = ONE if is_one_test else model.columns[block]
            offset = model.offset[block] if np.ndim(model.offset) else model.offset  # type: ignore[index]
            log_scale = np.broadcast_to(columns @ centre + offset, len(part))
            self._add_rows(part, columns, log_scale, condense and is_one_test)

    @classmethod
    def about(cls, model: LifeModel, theta: Floats, *, condense: bool = False) -> Self:
        sigma = np.asarray(model.family.spread(model.shapes(theta))).item()
        return cls(model, theta[: model.width], sigma, condense=condense)

    @property
    def cost(self) -> int:
        return sum(map(len, self._terms))

    @np.errstate(divide="ignore")
    def standardised(self, t: Reals, log_scale: Reals) -> Floats:
        """Return the y of times with this log scale at the `origin`; -inf up to `loc`."""
        return (np.log(np.maximum(t - self.loc, 0.0)) - log_scale) / self.unit

    def _add_rows(self, rows: Records, columns: Floats, log_scale: Floats, condense: bool) -> None:
        y = self.standardised(rows.lower, log_scale)
        count = rows.count.astype(float)
        failed = rows.exact
        is_point = y > -np.inf  # a unit that left before the threshold says nothing
        if rows.inspected.any():
            upper = self.standardised(rows.upper, log_scale)
            is_narrow = rows.inspected & is_point & (upper < y + _NARROW)
            wide = rows.inspected & ~is_narrow
            self._terms.append(
                Windows(self.family, _rows_of(columns, wide), y[wide], upper[wide], count[wide])
            )
            narrow = rows[is_narrow]
            self._constant += float(narrow.count @ np.log(narrow.upper - narrow.lower))
            y[is_narrow] = (y[is_narrow] + upper[is_narrow]) / 2
            failed = failed | is_narrow
            is_point &= ~wide
        kept = slice(None) if is_point.all() else is_point
        timed_rows = [
            points(self.family, _rows_of(columns, kept), y[kept], count[kept], failed[kept])
        ]
        if rows.has_late_entry:
            entry = self.standardised(rows.entry, log_scale)
            late = entry > -np.inf
            timed_rows.append(
                points(self.family, _rows_of(columns, late), entry[late], -count[late], False)
            )
        self._terms += self._condensed(timed_rows) if condense else timed_rows

        # The density of a time is that of its w, times b / (unit * (t - loc)).
        timed = (count * failed)[kept]
        self._timed += timed.sum()
        self._constant -= timed @ (log_scale[kept] + self.unit * y[kept] + math.log(self.unit))

    def _condensed(self, parts: list[Points]) -> list[Points]:
        y = np.concatenate([x.y for x in parts])
        count = np.concatenate([x.count for x in parts])
        failed = np.concatenate([np.broadcast_to(x.failed, len(x)) for x in parts])
        return [
            points(
                self.family,
                ONE,
                *condensing.condense(y[failed == kind], count[failed == kind], y.max()),
                kind,
            )
            for kind in (True, False)
            if np.any(failed == kind)
        ]

    def _of_model(self, a: Floats, b: Floats) -> Floats:
        return self.model.log_likelihood(self._theta(a, b), np.empty(0))

    def _theta(self, a: Floats, b: Floats) -> Floats:
        sigma = self.unit / b[..., None]
        coefficients = self.centre + sigma * a
        if not self.family.has_shape:
            return coefficients
        return np.concatenate([coefficients, np.log(self.family.shape(sigma))], axis=-1)

    def split(self, phi: Floats) -> tuple[Floats, Floats]:
        """Return a and b."""
        if self.family.has_shape:
            return phi[..., :-1], phi[..., -1]
        return phi, np.ones(phi.shape[:-1])

    def theta(self, phi: Floats) -> Floats:
        return self._theta(*self.split(phi))

    def jacobian(self, phi: Floats) -> Floats:
        a, b = self.split(phi)
        jacobian = np.eye(len(phi)) * self.unit / b
        if self.family.has_shape:
            jacobian[:, -1] = np.append(-self.unit * a / b**2, -self.family.shape_power / b)
        return jacobian

    def with_prior(self, power: Reals, tilt: Floats | None = None) -> WithPrior:
        return WithPrior(self, -float(np.sum(power)), 0 * self.origin if tilt is None else tilt)

    @np.errstate(all="ignore")  # a trial may lie anywhere, and is then turned down
    def value(self, a: Floats, b: Floats) -> Floats:
        """Return the log-likelihood alone."""
        return sum(x.value(a, b) for x in self._terms) + self._timed * np.log(b) + self._constant

    @np.errstate(all="ignore")
    def expand(self, theta: Floats) -> Expansion:
        a, b = self.split(theta)
        parts = [x.expand(a, b) for x in self._terms]
        value, score, information = (np.sum(x, axis=0) for x in zip(*parts, strict=True))
        total = _with_power(Expansion(value + self._constant, score, information), b, self._timed)
        size = theta.shape[-1]
        information = total.information[..., :size, :size]
        if not self._is_concave:
            information = positive_definite(information)
        return Expansion(total.value, total.score[..., :size], information)

    @cached_property
    def _is_concave(self) -> bool:
        return not (self.model.records.has_late_entry or self.model.ties)

    def changes(self, step: Floats) -> Floats:
        width = self.model.width
        by_row = step[..., :width] @ self.model.columns.T
        return np.concatenate([by_row, step[..., width:]], axis=-1)

    def length_from(self, theta: Floats, step: Floats) -> Floats:
        if not self.family.has_shape:
            return self.length(step)
        relative = np.abs(step[..., -1]) / theta[..., -1]
        return np.maximum(self.length(step), _RELATIVE_STEP * relative)


class WithPrior(Objective):
    """A log-likelihood plus the log prior ``power * log(b) + tilt @ phi``."""

    tolerance = LogLifetimes.tolerance
    safe_step = LogLifetimes.safe_step
    longest_step = LogLifetimes.longest_step

    def __init__(self, likelihood: LogLifetimes, power: float, tilt: Floats) -> None:
        self.likelihood = likelihood
        self.power = power
        self.tilt = tilt

    @np.errstate(all="ignore")
    def expand(self, theta: Floats) -> Expansion:
        _, b = self.likelihood.split(theta)
        value, score, information = _with_power(self.likelihood.expand(theta), b, self.power)
        return Expansion(
            value + theta @ self.tilt, score + self.tilt, positive_definite(information)
        )

    def changes(self, step: Floats) -> Floats:
        return self.likelihood.changes(step)

    def length_from(self, theta: Floats, step: Floats) -> Floats:
        return self.likelihood.length_from(theta, step)


def _rows_of(columns: Floats, chosen: Flags | slice) -> Floats:
    return ONE if columns is ONE else columns[chosen]


def _with_power(expansion: Expansion, b: Floats, power: float) -> Expansion:
    """Add ``power * log(b)``, in place."""
    value, score, information = expansion
    score[..., -1] += power / b
    information[..., -1, -1] += power / b**2
    return Expansion(value + power * np.log(b), score, information)
