"""Closed-form derivatives for a log-location-scale family whose shape has a formula.

A timed row adds ``g(w)`` to the log-likelihood, for ``w = (log(t - loc) - log(scale)) / sigma`` and
the log density or log survival g of the family's W. A failure adds ``-log(sigma * (t - loc))`` too,
and a late entry is a survivor of negative count. The chain rule then gives the derivatives in
``log(scale)`` and ``log(sigma)``. Rows with windows keep the differences of the general form.
"""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from pymc_censexp.engine.general.likelihood import ByPredictor, Changes, GeneralLikelihood, Part
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Canonical
from pymc_censexp.families.log_location_scale import LogLocationScale
from pymc_censexp.types import Flags, Floats, Reals


class _Times(NamedTuple):
    """The log age of each row, its `units`, and whether it `failed` there."""

    log_age: Floats
    units: Reals
    failed: Flags


class VaryingSpread(GeneralLikelihood):
    """The general form, at a fraction of its cost."""

    rows_a_block = 2**13

    def __init__(self, model: LifeModel, theta: Floats, *, condense: bool = False) -> None:
        super().__init__(model, theta, condense=condense)
        self._times = {x.rows.start: self._times_of(x.model) for x in self._parts}

    def _times_of(self, model: LifeModel) -> list[_Times] | None:
        rows = model.records
        if rows.inspected.any():
            return None
        kinds = [(rows.lower, 1.0 * rows.count, rows.exact)]
        if rows.has_late_entry:
            kinds.append((rows.entry, -1.0 * rows.count, np.zeros(len(rows), bool)))
        return [
            _Times(
                np.log(np.where(t > self.loc, t - self.loc, 1.0)), count * (t > self.loc), failed
            )
            for t, count, failed in kinds
        ]

    def _by_predictor(self, part: Part, changes: Changes) -> ByPredictor:
        if (times := self._times[part.rows.start]) is None:
            return super()._by_predictor(part, changes)
        family = cast(LogLocationScale, self.family)
        sign = family.shape_power
        log_scale = part.place.predictors[0] + self.unit * changes[0]
        log_sigma = sign * (part.place.predictors[1] + changes[1])
        precision = np.exp(-log_sigma)

        slope = curvature = across = along = np.zeros(())  # g', g'', (w g')' and w (w g')'
        value = by_log_sigma = np.zeros(())
        if self._powers is not None:
            by_log_sigma = self._powers[part.rows]
            value = by_log_sigma * (log_sigma - math.log(self.unit))
        for log_age, count, failed in times:
            w = np.where(count != 0, (log_age - log_scale) * precision, 0.0)
            g, first, second = (count * x for x in family.slopes(w, failed))
            mixed = first + w * second
            failures = count * failed
            value = value + g - failures * (log_sigma + log_age)
            by_log_sigma = by_log_sigma - w * first - failures
            slope = slope + first
            curvature = curvature + second
            across = across + mixed
            along = along + w * mixed

        rate = self.unit * precision  # at which w falls along the first predictor
        across = sign * rate * across
        return ByPredictor(
            value,
            [-rate * slope, sign * by_log_sigma],
            [[rate**2 * curvature, across], [across, along]],
        )

    @property
    def canonical(self) -> Canonical | None:
        """That of Fraser, Reid and Wu (1999), if each watch ran from new to a timed failure."""
        rows = self.model.records
        if self.model.share_clocked or rows.inspected.any() or rows.has_late_entry:
            return None
        return self._slopes_in_the_times

    @np.errstate(all="ignore")
    def _slopes_in_the_times(self, phi: Floats) -> tuple[Floats, Floats]:
        """Return the log-likelihood's slopes in the log times, and their derivatives in `phi`.

        Each slope is along the way in which one coefficient would move the log times, with their w
        held. A rise in a log time acts as a fall in its log scale. Signs and units do not matter.
        """
        values = np.zeros(phi.shape)
        derivatives = np.zeros((*phi.shape, phi.shape[-1]))
        for part in self._parts:
            columns = part.model.predictors
            times = self._times[part.rows.start]
            assert times is not None
            residuals = times[0].log_age - part.place.predictors[0]
            ways = np.hstack([columns[0], residuals[:, None] * columns[1]])
            _, first, second = self._by_predictor(part, self._changes(part.model, phi))
            values += first[0] @ ways
            for by, x, block in zip(second[0], columns, self.model.blocks, strict=True):
                derivatives[..., block] += (ways.T * by[..., None, :]) @ x
        return values, derivatives
