"""The truncated normal as a `Lifetime`, since PyMC's logcdf has NaN gradients at an open end."""

import math
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorVariable as Tensor

from pymc_censexp.engine.symbolic import log_failure

_FAR = 1e6  # standard deviations, which stand for an open end


@dataclass(frozen=True)
class TruncatedNormal:
    """``shift`` plus a normal that is confined between `lower` and `upper`."""

    shift: Tensor
    mu: Tensor
    sigma: Tensor
    lower: Tensor
    upper: Tensor

    def log_density(self, t: Tensor) -> Tensor:
        """Return the log density."""
        age = t - self.shift
        of_normal = -(self._score(age) ** 2) / 2 - pt.log(self.sigma * math.sqrt(2 * math.pi))
        inside = (age >= self.lower) & (age <= self.upper)
        return pt.switch(inside, of_normal - self._log_mass_beyond(self.lower), -np.inf)

    def log_survival(self, t: Tensor) -> Tensor:
        """Return the log chance of outliving `t`."""
        age = t - self.shift
        start = pt.switch((age > self.lower) & (age < self.upper), age, self.lower)
        share = self._log_mass_beyond(start) - self._log_mass_beyond(self.lower)
        return pt.switch(age < self.upper, share, -np.inf)

    def _score(self, age: Tensor) -> Tensor:
        finite = pt.abs(age) < np.inf
        score = (pt.switch(finite, age, 0.0) - self.mu) / self.sigma
        return pt.switch(finite, score, pt.switch(age > 0, _FAR, -_FAR))

    def _log_mass_beyond(self, age: Tensor) -> Tensor:
        start = self._score(pt.cast(age, "float64"))
        end = self._score(self.upper)
        # A stretch in the left tail is mirrored into the right one, where it keeps its digits.
        mirrored = end < 0
        near = pt.switch(mirrored, -end, start)
        far = pt.switch(mirrored, -start, end)
        mass = _log_normal_tail(near) + log_failure(_log_normal_tail(far) - _log_normal_tail(near))
        return check_parameters(mass, self.sigma > 0, self.lower < self.upper, msg="sigma > 0")


def _log_normal_tail(z: Tensor) -> Tensor:
    right = pt.switch(z > 0, z, 1.0) / math.sqrt(2)
    left = pt.switch(z > 0, -1.0, z) / math.sqrt(2)
    return pt.switch(z > 0, pt.log(pt.erfcx(right) / 2) - right**2, pt.log1p(-pt.erfc(-left) / 2))
