"""What a route to the posterior is given."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from pymc_censexp.bayes.evidence import DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR, Density
from pymc_censexp.bayes.propriety import check_proper
from pymc_censexp.loglik.likelihood import Likelihood

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


@dataclass(frozen=True)
class Problem:
    """A likelihood, the threshold if it is known, and the priors; None is the default."""

    likelihood: Likelihood
    loc: float | None
    loc_prior: TensorVariable | None = None
    scale_prior: TensorVariable | None = None

    @property
    def has_default_priors(self) -> bool:
        """Whether the prior is ``1 / scale``, flat in `loc`."""
        return self.loc_prior is None and self.scale_prior is None

    @cached_property
    def densities(self) -> tuple[Density, Density]:
        """The priors of `loc` and `scale`, as NumPy functions."""
        if self.has_default_priors:
            return DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR
        from pymc_censexp.bayes.priors import densities  # which imports PyMC

        return densities(self.loc_prior, self.scale_prior)

    def check(self) -> None:
        """Refuse priors that do not fit, and an improper posterior."""
        if self.loc is not None and self.loc_prior is not None:
            raise ValueError("loc is fixed and also has a loc_prior. Pass one of them.")
        of_loc, of_scale = self.densities
        unbounded = of_loc.lower == -float("inf") or not self.likelihood.failures
        flat_loc = self.loc is None and of_loc.power == 0 and unbounded
        check_proper(self.likelihood, self.loc, flat_loc=flat_loc, scale_power=of_scale.power)
