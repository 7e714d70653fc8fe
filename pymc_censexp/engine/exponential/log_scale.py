"""The sum of `numeric.row_terms` at a fixed `loc`, as a concave function of each log scale."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pymc_censexp.data.records import Records
from pymc_censexp.numerics.special import log1mexp
from pymc_censexp.types import Floats, Indices, Reals


@dataclass(frozen=True)
class LogScaleTerms:
    """``-timed @ eta - exposure @ exp(-eta)``, plus a term for the units found in each window.

    `eta` and `exposure` may have leading axes, for a batch.
    """

    timed: Floats
    exposure: Floats
    windowed: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    found: Floats = field(default_factory=lambda: np.empty(0))
    width: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, rows: Records, loc: Reals, offset: Reals = 0.0) -> LogScaleTerms:
        """Describe rows whose log scale is ``eta + offset``, up to a constant."""
        shrink, windowed = (
            np.broadcast_to(np.exp(-offset), len(rows)),
            np.flatnonzero(rows.inspected),
        )
        start = np.maximum(rows.lower[windowed], np.broadcast_to(loc, len(rows))[windowed])
        width = (rows.upper[windowed] - start) * shrink[windowed]
        exposure = rows.exposures(loc)
        exposure *= rows.count * shrink
        return cls(
            1.0 * rows.count * rows.exact,
            exposure,
            windowed,
            rows.count[windowed].astype(float),
            width,
        )

    @property
    def failures(self) -> Floats:
        """The failures in each row, timed or not."""
        return (
            self.timed + np.bincount(self.windowed, self.found, len(self.timed))
            if len(self.found)
            else self.timed
        )

    @property
    def rough_exposure(self) -> Floats:
        """The time on test, with untimed failures in the middle of their windows."""
        within = np.bincount(self.windowed, self.found * self.width / 2, len(self.timed))
        return self.exposure + within if len(self.found) else self.exposure

    def every(self, step: int) -> LogScaleTerms:
        """Keep every so many rows."""
        kept = self.windowed % step == 0
        return LogScaleTerms(
            self.timed[::step].copy(),
            self.exposure[::step].copy(),
            self.windowed[kept] // step,
            self.found[kept],
            self.width[kept],
        )

    def __call__(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log-likelihood, its slope in each eta, and minus its curvature there."""
        weight = np.negative(eta)
        np.exp(weight, out=weight)  # in place: allocating is the cost
        z = self.width * weight[..., self.windowed]
        weight *= self.exposure
        loglik, slope = -(eta @ self.timed) - weight.sum(axis=-1), weight - self.timed
        if len(self.found):
            with np.errstate(over="ignore"):
                share = z / np.expm1(z)
            loglik = loglik + log1mexp(z) @ self.found
            slope[..., self.windowed] -= self.found * share
            weight[..., self.windowed] += self.found * share * (z + share - 1)
        return loglik, slope, weight
