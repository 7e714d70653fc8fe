"""What a forecast is asked, and its answer under any draws."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pymc_censexp.bayes.results.posterior import Posterior
from pymc_censexp.bayes.units.future import batches
from pymc_censexp.bayes.units.survivors import FittedLives, Sales, Survivors
from pymc_censexp.inputs.columns import read_counts, read_numbers, refuse_rows
from pymc_censexp.inputs.scalars import is_number, show, whole
from pymc_censexp.types import Column, Floats

Source = Posterior | FittedLives


class Span(NamedTuple):
    """Two times from now, between which failures are counted."""

    start: float
    stop: float


@dataclass(frozen=True)
class Units:
    """Which units count: so many `new` ones, or else the survivors and any `sales`."""

    new: int | None
    sales: Sales | None

    def under(self, source: Source) -> Survivors:
        """Pair them with the draws of their law."""
        return source.with_sales(self.sales) if self.sales else source.survivors(self.new)


@dataclass(frozen=True)
class Outlook:
    """The `waits` for failures of some ranks and the counts in some `spans`, each by its label.

    They are among these `units`, and their limits have the level `prob`.
    """

    units: Units
    prob: float
    waits: dict[str, int]
    spans: dict[str, Span]

    @property
    def labels(self) -> list[str]:
        """Those of the waits, and then those of the counts."""
        return [*self.waits, *self.spans]

    @property
    def levels(self) -> list[float]:
        """Those of the median and of the two limits."""
        return [0.5, (1 - self.prob) / 2, (1 + self.prob) / 2]

    def quantiles(self, sources: list[Source], rng: np.random.Generator) -> Floats:
        """Simulate futures, and return the quantiles by source of draws, by label and by level."""
        quantiles = []
        for source in sources:
            survivors = self.units.under(source)
            futures = []
            for chosen in batches(source.size, survivors.groups, len(sources)):
                fleet = survivors.fleet(chosen, rng)
                waits = [fleet.wait(k, rng) for k in self.waits.values()]
                futures.append(waits + fleet.counts(self.spans.values(), rng))
            by_level = np.quantile(np.hstack(futures), self.levels, axis=1, method="inverted_cdf")
            quantiles.append(by_level.T)
        return np.array(quantiles)

    def expected(self, survivors: Survivors, rng: np.random.Generator) -> Floats:
        """Return the counts that an estimate expects."""
        if self.waits:
            raise ValueError(
                "An estimate gives expected counts, with within= or periods=. For waits, "
                "pass the result of fit."
            )
        fleet = survivors.fleet(np.zeros(1, np.intp), rng)
        return np.concatenate(fleet.expected_counts(self.spans.values()))


def read_waits(failure: Column, units: int, *, is_all: bool) -> dict[str, int]:
    """Return the failures to wait for; if they are all that is asked, by default the two ends."""
    if not units:
        raise ValueError(
            "No unit is still running, or still under cover. Pass new= to forecast for fresh ones."
        )
    ranks = read_counts("failure", failure, any_shape=True).ravel()
    problem = f"failure must lie between 1 and the {units:,} units that are known to be running"
    refuse_rows(ranks, (ranks < 1) | (ranks > units), problem)
    return {f"wait({k})": k for k in ([1, units] if is_all and not len(ranks) else ranks.tolist())}


def read_edges(periods: Column, unit: str | None) -> Floats:
    """Return 0, and the time at which each period ends."""
    if is_number(periods):
        periods = np.arange(1, whole("periods", periods) + 1)
    edges = np.append(0, read_numbers("periods", periods, unit=unit, any_shape=True))
    refuse_rows(edges[1:], np.diff(edges) <= 0, "The ends of the periods must be positive and rise")
    return edges


def read_spans(within: Column, edges: Floats, unit: str | None) -> dict[str, Span]:
    """Map the label of each count to the times between which it is taken."""
    times = read_numbers("within", within, unit=unit, any_shape=True).ravel()
    refuse_rows(times, times < 0, "within must not be negative")
    spans = {f"count({show(t)})": Span(0.0, t) for t in times}
    return spans | {f"count({show(a)} to {show(b)})": Span(a, b) for a, b in pairwise(edges)}


def read_units(new: int | None, sales: Column | None, starts: Floats | None) -> Units:
    """Read which units count. Sales are shipped at the `starts`; if None, one a unit of time."""
    shipped = read_counts("sales", () if sales is None else sales, any_shape=True)
    if not shipped.size:
        return Units(None if new is None else whole("new", new), None)
    if new is not None:
        raise ValueError(
            "new= is for fresh units alone, and sales= adds to the survivors. Pass one."
        )
    if shipped.ndim > 1:
        raise ValueError(f"sales must hold one number a period, but has the shape {shipped.shape}.")
    shipped = shipped.ravel()
    starts = np.arange(float(len(shipped))) if starts is None else starts
    if len(shipped) > len(starts):
        raise ValueError(
            f"sales has {len(shipped)} shipments, and each is made at the start of one of the "
            "periods. Pass as many periods=."
        )
    return Units(None, Sales(shipped, starts[: len(shipped)]))
