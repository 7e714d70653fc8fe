"""Running sums from which moments and their Monte Carlo errors follow."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from pymc_censexp.types import Floats

_POWERS = 9  # the error of the kurtosis needs the eighth moment


@dataclass(frozen=True)
class Tally:
    """Sums of the powers 0 to 8 of one estimator's errors, and the count of covering intervals."""

    sums: Floats
    intervals: int
    covering: int

    @classmethod
    def of(cls, errors: Floats, covered: Any) -> "Tally":
        """Sum one batch. NaN marks a replicate without an estimate, or without an interval."""
        covered = np.asarray(covered, dtype=float)
        sums = np.vander(errors[~np.isnan(errors)], _POWERS, increasing=True).sum(axis=0)
        return cls(sums, int(np.sum(~np.isnan(covered))), int(np.nansum(covered)))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.sums + other.sums, self.intervals + other.intervals, self.covering + other.covering
        )

    def summary(self, replicates: int, unit: float) -> dict[str, float]:
        """Return each figure with its standard error, for errors that were measured in `unit`."""
        count = int(self.sums[0])
        figures = self._moments(unit) if count > 1 else {}
        if self.intervals:
            coverage = self.covering / self.intervals
            figures["coverage"] = coverage, math.sqrt(coverage * (1 - coverage) / self.intervals)
        row = {}
        for name in ("bias", "variance", "mse", "skewness", "kurtosis", "coverage"):
            row[name], row[f"{name}_se"] = figures.get(name, (math.nan, math.nan))
        return row | {"replicates": replicates, "no_estimate": replicates - count}

    def _moments(self, unit: float) -> dict[str, tuple[float, float]]:
        count = self.sums[0]

        def mean(polynomial: Polynomial) -> float:
            return float(np.dot(polynomial.coef, self.sums[: len(polynomial.coef)]) / count)

        def error(influence: Polynomial) -> float:
            """Apply the delta method to a statistic's influence function."""
            return math.sqrt(max(mean(influence**2) - mean(influence) ** 2, 0.0) / (count - 1))

        x = Polynomial([0.0, 1.0])
        centred = x - mean(x)
        variance = mean(centred**2)
        figures = {
            "bias": (unit * mean(x), unit * error(x)),
            "variance": (unit**2 * variance * count / (count - 1), unit**2 * error(centred**2)),
            "mse": (unit**2 * mean(x**2), unit**2 * error(x**2)),
        }
        if variance > 0:
            z = centred / math.sqrt(variance)
            skewness = mean(z**3)
            fourth = mean(z**4)
            figures["skewness"] = skewness, error(z**3 - 3 * z - 1.5 * skewness * z**2)
            figures["kurtosis"] = fourth - 3, error(z**4 - 4 * skewness * z - 2 * fourth * z**2)
        return figures
