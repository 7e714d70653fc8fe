"""Closed-form derivatives for a log-location-scale family whose shape has a formula.

A timed row adds ``g(w)`` to the log-likelihood, for ``w = (log(t - loc) - log(scale)) / sigma`` and
the log density or log survival g of the family's W. A failure adds ``-log(sigma * (t - loc))`` too,
and a late entry is a survivor of negative count. The chain rule then gives the derivatives in
``log(scale)`` and ``log(sigma)``. Rows with windows keep the differences of the general form.
"""

from __future__ import annotations

import math
from functools import reduce
from typing import NamedTuple, cast

import numpy as np

from pymc_censexp.engine.general.anchor import Anchor
from pymc_censexp.engine.general.likelihood import ByPredictor, Changes, GeneralLikelihood, Part
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Canonical
from pymc_censexp.families.log_location_scale import LogLocationScale
from pymc_censexp.types import Flags, Floats


class _Times(NamedTuple):
    """The log age of each row, its `units`, whether it `failed` there, and its `failures`."""

    log_age: Floats
    units: Floats
    failed: Flags
    failures: Floats


class _Slopes(NamedTuple):
    """The terms of some times, and the parts of their derivatives; ' is the derivative in w."""

    value: Floats
    by_log_sigma: Floats
    slope: Floats  # g'
    curvature: Floats  # g''
    across: Floats  # (w g')'
    along: Floats  # w (w g')'


class VaryingSpread(GeneralLikelihood):
    """The general form, at a fraction of its cost."""

    rows_a_block = 2**13

    def __init__(self, model: LifeModel, theta: Floats, *, condense: bool = False) -> None:
        super().__init__(model, theta, condense=condense)
        self._times = {x.rows.start: self._times_of(x.model) for x in self._parts}

    def _find_anchor(self) -> Anchor:
        """Take any percentile; under a formula for the shape it sets only the unit of a step."""
        return Anchor(self.family, cumulative_hazard=1.0)

    def _times_of(self, model: LifeModel) -> list[_Times] | None:
        rows = model.records
        if rows.inspected.any():
            return None
        count = rows.count.astype(float)
        times = [self._timed(rows.lower, count, rows.exact)]
        if rows.has_late_entry:
            times.append(self._timed(rows.entry, -count, np.zeros(len(rows), bool)))
        return times

    def _timed(self, t: Floats, count: Floats, failed: Flags) -> _Times:
        ran = t > self.loc
        units = count * ran
        log_age = np.log(np.where(ran, t - self.loc, 1.0))
        return _Times(log_age, units, failed, units * failed)

    def _by_predictor(self, part: Part, changes: Changes) -> ByPredictor:
        if (kinds := self._times[part.rows.start]) is None:
            return super()._by_predictor(part, changes)
        family = cast(LogLocationScale, self.family)
        sign = family.shape_power
        log_scale = part.place.predictors[0] + self.unit * changes[0]
        log_sigma = sign * (part.place.predictors[1] + changes[1])
        precision = np.exp(-log_sigma)

        def slopes_of(times: _Times) -> _Slopes:
            w = (times.log_age - log_scale) * precision
            if not times.units.all():  # the w of a row without units may overflow
                w = np.where(times.units != 0, w, 0.0)
            g, first, second = (times.units * x for x in family.slopes(w, times.failed))
            value = g - times.failures * (log_sigma + times.log_age)
            by_log_sigma = -(w * first + times.failures)
            across = first + w * second
            return _Slopes(value, by_log_sigma, first, second, across, w * across)

        # A row adds the terms of its end and, if it entered late, those of its entry.
        of_kinds = zip(*map(slopes_of, kinds), strict=True)
        value, by_log_sigma, slope, curvature, across, along = (reduce(np.add, x) for x in of_kinds)
        if self._powers is not None:
            powers = self._powers[part.rows]
            value = value + powers * (log_sigma - math.log(self.unit))
            by_log_sigma = by_log_sigma + powers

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
