"""The posterior under priors that may have point masses, as a mixture of grids."""

import contextlib
import itertools
import math

import numpy as np
import scipy

from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.posterior import LocScalePosterior
from pymc_censexp.engine.grid import NoMassError
from pymc_censexp.engine.priors import Density
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.types import Floats


class MixedPosterior:
    """One grid for each pair of a part of the prior of `loc` and a part of that of `scale`.

    A pair's posterior weight is its prior weight times its marginal likelihood.
    """

    def __init__(
        self, likelihood: Likelihood, loc: float | None, loc_prior: Density, scale_prior: Density
    ) -> None:
        self.loc_is_known = loc is not None
        self.grids: list[LocScalePosterior] = []
        log_weights = []
        pairs = itertools.product(loc_prior.weighted_parts(), scale_prior.weighted_parts())
        for (loc_weight, of_loc), (scale_weight, of_scale) in pairs:
            known = of_loc.lower if loc is None and of_loc.is_point else loc
            if known is not None and known > likelihood.test.records.bound:
                continue
            with contextlib.suppress(NoMassError):
                self.grids.append(LocScalePosterior(likelihood, known, of_loc, of_scale))
                log_weights.append(
                    math.log(loc_weight * scale_weight) + self.grids[-1].log_evidence
                )
        if not self.grids:
            raise NotEstimableError(
                "The priors give these data no chance that can be computed. That of loc needs mass "
                f"below the first failure, {likelihood.origin}."
            )
        self.log_evidence = float(scipy.special.logsumexp(log_weights))
        self.chances = scipy.special.softmax(log_weights)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> dict[str, Floats]:
        """Draw independently."""
        if len(self.grids) == 1:
            return self._draw_from(self.grids[0], rng, size)
        part = rng.choice(len(self.grids), size, p=self.chances)
        draws: dict[str, Floats] = {}
        for index in np.unique(part):
            chosen = part == index
            for name, values in self._draw_from(self.grids[index], rng, (1, chosen.sum())).items():
                draws.setdefault(name, np.empty(size))[chosen] = values[0]
        return draws

    def _draw_from(
        self, grid: LocScalePosterior, rng: np.random.Generator, size: tuple[int, int]
    ) -> dict[str, Floats]:
        draws = grid.draw(rng, size)
        if self.loc_is_known or grid.known_loc is None:
            return draws
        return {"loc": np.full(size, grid.known_loc), **draws}
