"""The groups with one value for each draw and unit: log-likelihood and posterior predictive."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results.groups import Groups, unit_labels
from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Rank, Records, Tie
from pymc_censexp.engine.rows import lifetime, row_terms, tie_term
from pymc_censexp.types import Flags, Floats

Parameters = Callable[[slice], tuple[Floats, Floats]]
Replay = Callable[[np.random.Generator, Floats, Floats], tuple[Floats, Floats]]

_CHUNK = 2**20  # values computed at a time, so that temporaries stay small
_TIE_BREAK = 1e-12


@dataclass(frozen=True)
class Pointwise:
    """Single units, and the (loc, scale) that a slice of the draws gives each of their rows."""

    units: Histories
    samples: int
    parameters: Parameters
    rank: Rank | None = None
    ties: tuple[tuple[Tie, slice], ...] = ()  # each with the units that share its term

    @classmethod
    def of_test(cls, test: LifeTest, loc: Floats, scale: Floats) -> "Pointwise":
        """Pair the units of a test with flat draws."""
        units = test.histories.one_by_one()
        ends = np.append(0, np.cumsum(test.records.count))
        ties = tuple((tie, slice(*ends[tie.row : tie.row + 2])) for tie in test.ties)
        return cls(units, len(scale), lambda s: (loc[s, None], scale[s, None]), test.rank, ties)

    @property
    def rows(self) -> Records:
        """The rows, of which a unit may have several."""
        return self.units.rows

    def chunks(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield slices of the draws with their parameters."""
        step = max(_CHUNK // len(self.rows), 1)
        for start in range(0, self.samples, step):
            chunk = slice(start, start + step)
            yield chunk, *self.parameters(chunk)

    def log_likelihood(self) -> Floats:
        """Return each unit's log density or log chance, for each draw."""
        terms = np.empty((self.samples, len(self.units.whole)))
        for chunk, loc, scale in self.chunks():
            terms[chunk] = self.units.add_up(self.terms(loc, scale))
        # A unit censored before loc has the term 0 in every draw, which ArviZ's Pareto fit refuses.
        terms[:, ~terms.any(axis=0)] = np.linspace(0, -_TIE_BREAK, self.samples)[:, None]
        return terms

    def subset(self, chosen: Flags) -> "Pointwise":
        """Keep some rows, for `terms`."""
        return replace(self, units=Histories(self.rows[chosen]), ties=())

    def terms(self, loc: Floats, scale: Floats) -> Floats:
        """Return each row's term, for parameters with a row for each draw."""
        life = lifetime(loc, scale, self.rank)
        terms = row_terms(self.rows, life)
        for tie, units in self.ties:
            terms[:, units] += tie_term(tie, life)[:, None] / (units.stop - units.start)
        return terms

    def groups(
        self,
        posterior: xr.Dataset,
        log_likelihood: bool,
        replay: Replay | None,
        rng: np.random.Generator,
    ) -> Groups:
        """Return the groups that were asked for."""
        arrays = {"log_likelihood": self.log_likelihood()} if log_likelihood else {}
        if replay is not None:
            recorded, lives = (np.empty((self.samples, len(self.units.whole))) for _ in range(2))
            for chunk, loc, scale in self.chunks():
                recorded[chunk], lives[chunk] = replay(rng, loc, scale)
            arrays.update(posterior_predictive=recorded, predictions=lives)
        return {name: by_unit(values, posterior, self.units) for name, values in arrays.items()}


def by_unit(values: Floats, posterior: xr.Dataset, units: Histories | None = None) -> xr.Dataset:
    """Label an array of flat draws by units."""
    coords = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
    coords["unit"] = np.arange(values.shape[1]) if units is None else unit_labels(units)
    return xr.Dataset({"life": (tuple(coords), values.reshape(*map(len, coords.values())))}, coords)
