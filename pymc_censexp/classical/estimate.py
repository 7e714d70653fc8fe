"""The result of a classical estimator."""

from collections.abc import Callable
from dataclasses import dataclass, field

from pymc_censexp.inputs.columns import read_numbers
from pymc_censexp.theory.reliability import reliability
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
    """

    method: str
    loc: float
    scale: float
    se: dict[str, float]
    known: str | None = None
    _unbiased_reliability: Callable[[Floats], Floats] | None = field(default=None, compare=False)
    note: str = field(default="", kw_only=True)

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
