"""The groups with one value for each draw and unit: log-likelihood and posterior predictive."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results import Groups
from pymc_censexp.records import Records
from pymc_censexp.theory.numerics import log1mexp
from pymc_censexp.theory.order_law import OrderLaw
from pymc_censexp.types import Flags, Floats

Parameters = Callable[[slice], tuple[Floats, Floats]]
Replay = Callable[[np.random.Generator, Floats, Floats], tuple[Floats, Floats]]

_CHUNK = 2**20  # values computed at a time, so that temporaries stay small
_TIE_BREAK = 1e-12


@dataclass(frozen=True)
class Pointwise:
    """Units, one a row, and the (loc, scale) that a slice of the draws gives them."""

    units: Records
    samples: int
    parameters: Parameters
    rank: tuple[int, int] = (1, 1)

    def chunks(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield slices of the draws with their parameters."""
        step = max(_CHUNK // len(self.units), 1)
        for start in range(0, self.samples, step):
            chunk = slice(start, start + step)
            yield chunk, *self.parameters(chunk)

    def log_likelihood(self) -> Floats:
        """Return each unit's log density or log chance, for each draw."""
        terms = np.empty((self.samples, len(self.units)))
        for chunk, loc, scale in self.chunks():
            terms[chunk] = self.terms(loc, scale)
        # A unit censored before loc has the term 0 in every draw, which ArviZ's Pareto fit refuses.
        terms[:, ~terms.any(axis=0)] = np.linspace(0, -_TIE_BREAK, self.samples)[:, None]
        return terms

    def subset(self, chosen: Flags) -> "Pointwise":
        """Keep some units, for `terms`."""
        return replace(self, units=self.units[chosen])

    def terms(self, loc: Floats, scale: Floats) -> Floats:
        """Return each unit's term, for parameters with a row for each draw."""
        units = self.units
        z = units.exposures(loc) / scale
        if self.rank != (1, 1):
            law = OrderLaw(*self.rank)
            terms = law.logpdf(z) - np.log(scale)
            terms[:, units.survived] = law.logsf(z[:, units.survived][:, :1])
        else:
            terms = -z - units.exact * np.log(scale)
            if units.inspected.any():
                window = np.maximum(units.upper - np.maximum(units.lower, loc), 0.0)
                terms += np.where(units.inspected, log1mexp(window / scale), 0.0)
        return np.where(units.upper < loc, -np.inf, terms)

    def groups(
        self, posterior: xr.Dataset, log_likelihood: bool, replay: Replay | None, rng: Any
    ) -> Groups:
        """Return the groups that were asked for."""
        arrays = {"log_likelihood": self.log_likelihood()} if log_likelihood else {}
        if replay is not None:
            recorded, lives = (np.empty((self.samples, len(self.units))) for _ in range(2))
            for chunk, loc, scale in self.chunks():
                recorded[chunk], lives[chunk] = replay(rng, loc, scale)
            arrays.update(posterior_predictive=recorded, predictions=lives)
        return {name: by_unit(values, posterior) for name, values in arrays.items()}


def by_unit(values: Floats, posterior: xr.Dataset) -> xr.Dataset:
    """Label an array of flat draws by units."""
    coords = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
    coords["unit"] = np.arange(values.shape[1])
    return xr.Dataset({"life": (tuple(coords), values.reshape(*map(len, coords.values())))}, coords)
