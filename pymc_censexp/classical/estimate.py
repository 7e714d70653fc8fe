"""The result of a classical estimator."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pymc_censexp.inputs.columns import read_numbers
from pymc_censexp.quantities import (
    MEAN,
    Life,
    Quantity,
    Rate,
    Reliability,
    Scale,
)
from pymc_censexp.theory.laws.linear import unbiased_rate_factor
from pymc_censexp.theory.laws.reliability import reliability
from pymc_censexp.types import Column, Floats, Reals


@dataclass(frozen=True)
class Estimate:
    """A point estimate of the two-parameter exponential.

    Attributes
    ----------
    method : str
        ``"mle"``, ``"umvue"``, ``"blue"``, ``"amle"`` or ``"mee"``.
    loc, scale : float
        The estimates, or the known value.
    se : dict
        Standard errors under ``"loc"`` and ``"scale"``; 0 for a known value.
    known : {None, "loc", "scale"}
        The parameter that was given.
    note : str
        What to know before trusting it, such as that it ignores rounding.

    Examples
    --------
    >>> estimate = cx.mle(cx.datasets.hamelin())
    >>> print(f"{estimate.mean:.1f}, {estimate.quantile(0.1):.2f}")
    11.2, 6.55
    """

    method: str
    loc: float
    scale: float
    se: dict[str, float]
    known: str | None = None
    _unbiased_reliability: Callable[[Floats], Floats] | None = field(default=None, compare=False)
    note: str = field(default="", kw_only=True)
    # The covariance of (loc, scale), over scale**2.
    _covariance: float = field(default=math.nan, kw_only=True, compare=False)

    def quantile(self, p: Column) -> Reals:
        """Estimate the time by which a share `p` of the units fail, ``loc - log(1 - p) * scale``.

        It is linear in the parameters, so that of `umvue` or `blue` is unbiased too.

        Parameters
        ----------
        p : float or array_like
            The share; 0.1 gives the B10 life.

        Returns
        -------
        float or ndarray
        """
        shares = read_numbers("p", p, any_shape=True)
        if np.any((shares <= 0) | (shares >= 1)):
            raise ValueError(f"p must lie strictly between 0 and 1, as 0.1 for B10; got {shares}.")
        return np.reshape([self.value(Life.by_which(x)) for x in shares.flat], shares.shape)[()]

    @property
    def mean(self) -> float:
        """The mean life, ``loc + scale``."""
        return self.value(MEAN)

    @property
    def rate(self) -> float:
        """The hazard beyond `loc`, ``1 / scale``.

        That of `umvue` is unbiased: ``(k - 1) / (k * scale)``, for a `scale` that rests on k
        spacings. With one spacing there is none, and `NotEstimableError` is raised.
        """
        return self.value(Rate())

    def value(self, quantity: Quantity) -> float:
        """Estimate any of the package's quantities."""
        if isinstance(quantity, Reliability):
            return float(self.reliability(quantity.t))
        plug_in = float(quantity(self.loc, self.scale))
        if isinstance(quantity, Rate) and self.method == "umvue" and self.known != "scale":
            # The standard error of the UMVUE is scale / sqrt(k).
            return plug_in * unbiased_rate_factor(round((self.scale / self.se["scale"]) ** 2))
        return plug_in

    def error(self, quantity: Quantity) -> float:
        """Return the standard error of `value`; NaN where there is no simple one."""
        of_loc, of_scale = self.se["loc"], self.se["scale"]
        match quantity:
            case Life(k=0.0):
                return of_loc
            case Life(k):
                return math.sqrt(
                    of_loc**2 + (k * of_scale) ** 2 + 2 * k * self._covariance * self.scale**2
                )
            case Scale():
                return of_scale
        return math.nan

    def reliability(self, t: Column) -> Reals:
        """Estimate R(t), the chance that a unit outlives `t`.

        The UMVUE gives the UMVUE of R(t). The other methods plug their estimates into
        ``exp(-(t - loc) / scale)``, which is 1 before `loc`.

        Parameters
        ----------
        t : float or array_like
            The times.

        Returns
        -------
        float or ndarray
        """
        times = read_numbers("t", t, infinite=True, any_shape=True)
        if self._unbiased_reliability is not None:
            return self._unbiased_reliability(times)[()]
        return reliability(times, self.loc, self.scale)[()]

    def __repr__(self) -> str:
        def describe(name: str) -> str:
            value, se = getattr(self, name), self.se[name]
            if name == self.known:
                return f"{name}={value:.15g} (known)"
            # Large times need more digits before their uncertainty shows.
            digits = max(4, len(f"{abs(value) / se:.0f}") + 2) if se > 0 else 4
            return f"{name}={value:.{digits}g} (se {se:.4g})"

        note = self.note and f"; {self.note}"
        return f"Estimate({self.method}: {describe('loc')}, {describe('scale')}{note})"
