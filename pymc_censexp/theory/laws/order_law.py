"""The law of the r-th smallest of n standard exponentials."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pymc_censexp.numerics.quadrature import NEGLIGIBLE, gauss_nodes
from pymc_censexp.numerics.special import TINY, log1mexp, log1mexp_slopes, log_choose
from pymc_censexp.types import Counts, Floats, Reals

_MAX_TERMS = 10**6  # of a harmonic sum, beyond which polygamma functions give it
_NEAR_UNDERFLOW = -500  # a log chance
_SATURATED = 600.0  # a time beyond which the hazard equals the number at risk in every digit
_NARROW = 1e-3  # a change in the log hazard across a window, which two nodes integrate exactly
_SUMMED_UNITS = 50  # up to which adding binomial terms is faster than the incomplete beta function


def log_failure_count(n: int, failures: Reals | Counts, z: Reals) -> Floats:
    """Return the log chance that exactly `failures` of `n` standard exponentials precede z > 0."""
    return log_choose(n, failures) + failures * log1mexp(z) - (n - failures) * z


@dataclass(frozen=True)
class OrderLaw:
    """The r-th of n failure times, for ``loc = 0`` and ``scale = 1``."""

    n: int
    r: int

    @property
    def at_risk(self) -> int:
        """The number of units still running just before this failure."""
        return self.n - self.r + 1

    def _harmonic(self, power: int) -> float:
        if self.r <= _MAX_TERMS:
            return float(np.sum(np.arange(self.at_risk, self.n + 1, dtype=float) ** -power))
        ends = scipy.special.polygamma(power - 1, [float(self.at_risk), self.n + 1.0])
        return float(abs(ends[1] - ends[0]))

    @cached_property
    def mean(self) -> float:
        """The sum of 1/j over the numbers at risk."""
        return self._harmonic(1)

    @cached_property
    def variance(self) -> float:
        """The sum of 1/j² over the numbers at risk."""
        return self._harmonic(2)

    @cached_property
    def log_constant(self) -> float:
        """The logarithm of the density's factor ``r * C(n, r)``."""
        return math.log(self.r) + float(log_choose(self.n, self.r))

    def logpdf(self, z: Reals) -> Floats:
        """Return the log density at ``z >= 0``."""
        earlier = (self.r - 1) * log1mexp(z) if self.r > 1 else 0.0
        return np.asarray(self.log_constant + earlier - self.at_risk * z)

    def cdf(self, z: Reals) -> Floats:
        """Return the chance of at least r failures by `z`."""
        return self._tail(z, scipy.special.betainc, scipy.special.betaincc)

    def sf(self, z: Reals) -> Floats:
        """Return the chance of fewer than r failures by `z`."""
        return self._tail(z, scipy.special.betaincc, scipy.special.betainc)

    def _tail(self, z: Reals, of_failed: np.ufunc, of_surviving: np.ufunc) -> Floats:
        # Of the chances to fail and to survive, only the smaller one keeps all its digits.
        z = np.asarray(np.maximum(z, 0.0))
        early = z < math.log(2)
        result = np.empty(z.shape)
        result[early] = of_failed(self.r, self.at_risk, -np.expm1(-z[early]))
        result[~early] = of_surviving(self.at_risk, self.r, np.exp(-z[~early]))
        return result

    def quantile(self, p: Reals) -> Floats:
        """Return the time by which r failures have come with chance p."""
        return -np.log1p(-scipy.special.betaincinv(self.r, self.at_risk, p))

    def logcdf(self, z: Reals) -> Floats:
        """Return ``log(cdf(z))``, also where `cdf` underflows."""
        return self._log_tail(np.maximum(z, 0.0), upper=False)

    def logsf(self, z: Reals) -> Floats:
        """Return ``log(sf(z))``, also where `sf` underflows."""
        return self._log_tail(np.maximum(z, 0.0), upper=True)

    def _log_tail(self, z: Floats, *, upper: bool) -> Floats:
        z = np.asarray(z)
        direct = (z > self.mean) == upper
        result = np.empty(z.shape)
        result[direct] = self._log_smaller_tail(z[direct], upper=upper)
        result[~direct] = log1mexp(-self._log_smaller_tail(z[~direct], upper=not upper))
        return result

    def _log_smaller_tail(self, z: Floats, *, upper: bool) -> Floats:
        if self.n <= _SUMMED_UNITS:
            return self._log_binomial_sum(z, upper=upper)
        with np.errstate(divide="ignore"):
            result = np.log(self.sf(z) if upper else self.cdf(z))
        if (deep := result < _NEAR_UNDERFLOW).any():
            result[deep] = self._log_binomial_sum(z[deep], upper=upper)
        return result

    def _log_binomial_sum(self, z: Floats, *, upper: bool) -> Floats:
        """Add a tail's terms from the largest; far out they fall geometrically, so a few do."""
        nearest = self.r - 1 if upper else self.r
        others = nearest if upper else self.n - nearest
        steps = np.arange(min(others, _SUMMED_UNITS + 3 * math.isqrt(self.r)))
        # Each term is the one before it times the odds, times a ratio of binomial coefficients.
        ratios = (others - steps) / (self.n - others + 1.0 + steps)
        largest = max(others, 1) / (self.n - others + 1)  # divided out, against overflow
        with np.errstate(over="ignore"):
            odds = 1 / np.expm1(z) if upper else np.expm1(z)
        total = np.polyval(np.append(1.0, np.cumprod(ratios / largest))[::-1], largest * odds)
        return log_failure_count(self.n, nearest, z) + np.log(total)

    def cumulative_hazard(self, start: Floats, width: Floats) -> Floats:
        """Return ``logsf(start) - logsf(start + width)``, also where the two nearly cancel."""
        start, width = np.broadcast_arrays(start, width)
        narrow = width * (self.n + self.r / np.maximum(start, TINY)) < _NARROW
        result = np.empty(start.shape)
        wide = ~narrow
        result[wide] = self.logsf(start[wide]) - self.logsf(start[wide] + width[wide])
        z, weights = gauss_nodes(0.0, width[narrow], 2)
        z += start[narrow][:, None]
        result[narrow] = np.sum(weights * np.exp(self.logpdf(z) - self.logsf(z)), axis=-1)
        return result

    def log_density_slopes(self, z: Reals) -> tuple[Floats, Floats]:
        """Return the first two derivatives of `logpdf` at ``z > 0``."""
        first, second = log1mexp_slopes(z)
        return (self.r - 1) * first - self.at_risk, (self.r - 1) * second

    def log_survival_slopes(self, z: Reals) -> tuple[Floats, Floats]:
        """Return the first two derivatives of `logsf` at ``z > 0``."""
        z = np.minimum(z, _SATURATED)
        hazard = np.exp(self.logpdf(z) - self.logsf(z))
        return -hazard, -hazard * (self.log_density_slopes(z)[0] + hazard)

    @cached_property
    def range(self) -> tuple[float, float]:
        """The times between which all but a negligible probability lies."""
        inverse = scipy.special.betaincinv
        return (
            -math.log1p(-inverse(self.r, self.at_risk, NEGLIGIBLE)),
            -math.log(min(inverse(self.at_risk, self.r, NEGLIGIBLE), 1 - np.finfo(float).eps)),
        )

    def nodes(self, start: float = 0.0, stop: float = math.inf) -> tuple[Floats, Floats]:
        """Return points and probabilities for an expectation over ``start < z < stop``."""
        low, high = self.range
        low = max(start, low if 2 * low < stop else 0.0)
        z, weights = gauss_nodes(low, max(min(stop, high), low))
        return z, weights * np.exp(self.logpdf(z))
