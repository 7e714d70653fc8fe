"""Rough fits, which centre the default prior and give the sampler its starts and steps."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from pymc_censexp.engine.exponential.log_scale import LogScaleTerms, fit_log_scales
from pymc_censexp.engine.exponential.threshold_search import Point
from pymc_censexp.engine.log_lifetimes.likelihood import LogLifetimes
from pymc_censexp.engine.log_lifetimes.maximum import finite_maximum, rough_theta
from pymc_censexp.engine.log_lifetimes.posterior import FADING_SIGMA
from pymc_censexp.engine.newton import Optimum, Penalised, UnboundedError, maximise
from pymc_censexp.families.law import Law
from pymc_censexp.regression.bayes.default_prior import prior_centre, unsettled_cells
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.types import Floats

_LEAST_SIGMA = 1e-4  # below which a rough fit has only found that some failures lie on a plane
_WIDER = 1.1  # the factor of sigma over which the drift of the coefficients is measured


class Guide:
    """The exponential's, from each record's failures and time on test at a rough `point`."""

    sigma = 1.0  # the spread of log lifetimes
    prior_factor = 1.0  # of the default prior's sd

    def __init__(self, cells: Cells, point: Point) -> None:
        self.cells = cells
        self.point = point
        self._terms = LogScaleTerms.of_model(cells.model, cells.model.law(*point).loc)

    def prior_centres(self) -> Floats:
        """Return the centre of the default prior of each cell's log scale."""
        return prior_centre(self.cells, self._terms, unsettled_cells(self.cells))

    def peak(self, columns: Floats, centre: Floats, precision: Floats) -> tuple[Optimum, Floats]:
        """Return the mode under a normal prior, and how it moves with sigma."""
        mode = fit_log_scales(columns[self.cells.of_record], self._terms, (centre, precision))
        return mode, np.zeros_like(centre)

    def expected_failures(self, log_scales: Floats) -> Floats:
        """Return each cell's cumulative hazard, at these log scales less the offsets."""
        return np.bincount(self.cells.of_record, self._terms.rough_exposure) * np.exp(-log_scales)


class ShapeGuide(Guide):
    """That of a family with a shape, which is held at a rough estimate.

    The default prior is the exponential's. If sigma exceeds 1, it is put on ``t**(1 / sigma)``.
    """

    def __init__(self, cells: Cells, loc: float) -> None:
        self.cells = cells
        self._model = model = cells.model.at_threshold(loc)
        if model.records.failed_units > model.width + 1:
            with contextlib.suppress(UnboundedError):
                sigma = model.family.sigma(math.exp(finite_maximum(model).theta[-1]))
                self.sigma = sigma if _LEAST_SIGMA < sigma < FADING_SIGMA else 1.0
        self.prior_factor = max(self.sigma, 1.0)
        power = 1 / self.prior_factor
        records = model.records.on_clock(lambda t: np.maximum(t - loc, 0.0) ** power)
        on_clock = replace(model, records=records, offset=power * model.offset)
        self._terms = LogScaleTerms.of_model(on_clock, 0.0)

    def prior_centres(self) -> Floats:
        """Return the centre of the default prior of each cell's log scale."""
        return self.prior_factor * super().prior_centres()

    def peak(self, columns: Floats, centre: Floats, precision: Floats) -> tuple[Optimum, Floats]:
        """Return the mode under a normal prior, and how it moves with sigma."""
        mode, wider = (
            self._peak_at(self.sigma * factor, columns, centre, precision) for factor in (1, _WIDER)
        )
        return mode, (wider.theta - mode.theta) / ((_WIDER - 1) * self.sigma)

    def _peak_at(self, sigma: float, columns: Floats, centre: Floats, precision: Floats) -> Optimum:
        family = self._model.family
        model = replace(
            self._model,
            columns=columns[self.cells.of_record],
            family=family.with_shape(family.shape(sigma)),
        )
        start = rough_theta(model)
        likelihood = LogLifetimes.about(model, start)
        posterior = Penalised(likelihood, (centre - start) / sigma, precision * sigma**2)
        best = maximise(posterior, likelihood.origin)
        return Optimum(likelihood.theta(best.theta), best.information / sigma**2, best.loglik)

    def expected_failures(self, log_scales: Floats) -> Floats:
        """Return each cell's cumulative hazard, at these log scales less the offsets."""
        model = self._model
        rows = model.records
        scale = np.exp(log_scales[self.cells.of_record] + model.offset)
        law = Law(model.known_loc, scale, model.family.shape(self.sigma), model.family)
        hazards = law.cumulative_hazard(np.maximum(rows.entry, law.loc), rows.time)
        return np.bincount(self.cells.of_record, rows.count * hazards)
