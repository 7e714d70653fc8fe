"""The groups with one value for each draw and unit: log-likelihood and posterior predictive."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results.groups import Groups, unit_labels
from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Rank, Records, Tie
from pymc_censexp.engine.rows import row_terms, tie_term
from pymc_censexp.families.law import Law
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.types import Flags, Floats

# From the law of each row, with a row for each draw, to each unit's recorded time and lifetime.
Replay = Callable[[np.random.Generator, Law], tuple[Floats, Floats]]

_VALUES = 2**20  # computed at a time, so that temporaries stay small
_TIE_BREAK = 1e-12


@dataclass(frozen=True)
class Pointwise:
    """Single units, and the law that a slice of the draws gives each of their rows."""

    units: Histories
    samples: int
    law_of: Callable[[slice], Law]
    rank: Rank | None = None
    ties: tuple[tuple[Tie, slice], ...] = ()  # each with the units that share its term

    @property
    def rows(self) -> Records:
        """The rows, of which a unit may have several."""
        return self.units.rows

    def chunks(self) -> Iterator[tuple[slice, Law]]:
        """Yield slices of the draws with their laws."""
        for chunk in chunks(self.samples, _VALUES // len(self.rows)):
            yield chunk, self.law_of(chunk)

    def log_likelihood(self) -> Floats:
        """Return each unit's log density or log chance, for each draw."""
        terms = np.empty((self.samples, len(self.units.whole)))
        for chunk, law in self.chunks():
            terms[chunk] = self.units.add_up(self.terms(law))
        # ArviZ's Pareto fit refuses a constant term, such as that of a unit censored before loc.
        is_constant = np.all(terms == terms[0], axis=0)
        terms[:, is_constant] += np.linspace(0, -_TIE_BREAK, self.samples)[:, None]
        return terms

    def subset(self, chosen: Flags) -> Pointwise:
        """Keep some rows, for `terms`."""
        return replace(self, units=Histories(self.rows[chosen]), ties=())

    def terms(self, law: Law) -> Floats:
        """Return each row's term, for a law with a row for each draw."""
        terms = row_terms(self.rows, law, self.rank)
        for tie, units in self.ties:
            terms[:, units] += tie_term(tie, law)[:, None] / self.rows.count[units].sum()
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
            recorded = np.empty((self.samples, len(self.units.whole)))
            lives = np.empty_like(recorded)
            for chunk, law in self.chunks():
                recorded[chunk], lives[chunk] = replay(rng, law)
            arrays.update(posterior_predictive=recorded, predictions=lives)
        return {name: by_unit(values, posterior, self.units) for name, values in arrays.items()}


def units_of_test(
    test: LifeTest, samples: int, law_of: Callable[[slice], Law], *, by_row: bool = False
) -> Pointwise:
    """Pair the units of a test with their one law; `by_row`, one stands for all of its row."""
    units = test.histories if by_row else test.histories.one_by_one()
    counts = np.ones(len(test.records), int) if by_row else test.records.count
    ends = np.append(0, np.cumsum(counts))
    ties = tuple((tie, slice(*ends[tie.row : tie.row + 2])) for tie in test.ties)
    return Pointwise(units, samples, law_of, test.rank, ties)


def by_unit(values: Floats, posterior: xr.Dataset, units: Histories | None = None) -> xr.Dataset:
    """Label an array of flat draws by units."""
    coords = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
    coords["unit"] = np.arange(values.shape[1]) if units is None else unit_labels(units)
    return xr.Dataset({"life": (tuple(coords), values.reshape(*map(len, coords.values())))}, coords)
