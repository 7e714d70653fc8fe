"""Rough fits, which centre the default prior and give the sampler its starts and steps."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import cached_property

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.priors.anchored import SmoothAnchor, add_shape
from pymc_censexp.distributions.priors.reparametrised import Reparametrised
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms, fit_log_scales
from pymc_censexp.engine.exponential.threshold_search import Point
from pymc_censexp.engine.general.anchor import Anchor
from pymc_censexp.engine.general.maximum import finite_maximum, rough_theta
from pymc_censexp.engine.general.priors import FADING_SPREAD
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Optimum, Penalised, UnboundedError, maximise
from pymc_censexp.engine.shortcuts import likelihood_about
from pymc_censexp.engine.symbolic import TENSORS
from pymc_censexp.families.law import Law
from pymc_censexp.families.parameters import Shapes
from pymc_censexp.regression.bayes.coefficients import Ridge
from pymc_censexp.regression.bayes.default_prior import prior_centre, unsettled_cells
from pymc_censexp.regression.bayes.priors import SortedPriors
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.types import Floats

_LEAST_SPREAD = 1e-4  # below which a rough fit has only found that some failures lie on a plane
_NEARBY = 1.1  # the factor of a shape over which the drift of the coefficients is measured


class RoughFit:
    """The exponential's, from each record's failures and time on test at a rough `point`."""

    spread = 1.0  # of log lifetimes
    prior_factor = 1.0  # of the default prior's sd

    def __init__(self, cells: Cells, point: Point) -> None:
        self.cells = cells
        self.point = point
        self._terms = LogScaleTerms.of_model(cells.model, cells.model.law(*point).loc)

    def add_shapes(self, priors: SortedPriors) -> Shapes:
        """Add the unknown shapes to the model in context, and return all those of the cells."""
        return ()

    def prior_centres(self) -> Floats:
        """Return the centre of the default prior of each cell's log scale."""
        return prior_centre(self.cells, self._terms, unsettled_cells(self.cells))

    def ridge(self, shapes: Shapes, columns: Floats, centre: Floats, precision: Floats) -> Ridge:
        """Return the mode under a normal prior, and how it moves with the shapes."""
        of_records = columns[self.cells.of_record]
        return Ridge.fixed(fit_log_scales(of_records, self._terms, (centre, precision)))

    def expected_failures(self, log_scales: Floats) -> Floats:
        """Return each cell's cumulative hazard, at these log scales less the offsets."""
        return np.bincount(self.cells.of_record, self._terms.rough_exposure) * np.exp(-log_scales)


class RoughFitWithShape(RoughFit):
    """That of a family with a shape, which is held at a rough estimate.

    The default prior is the exponential's. For a spread s above 1, it is put on ``t**(1 / s)``.
    """

    def __init__(self, cells: Cells, loc: float) -> None:
        self.cells = cells
        self._model = model = replace(cells.model.at_threshold(loc), shape_columns={})
        self.shapes = _rough_shapes(model)
        known = replace(model, family=model.family.with_shape(self.shapes))
        self._anchor = Anchor(model.family, Anchor.of(known, rough_theta(known)).cumulative_hazard)
        self._log_life, self.spread = map(float, self._anchor.at(self._in_order(self.shapes)))
        self.prior_factor = max(model.family.spread_of_first(self._in_order(self.shapes)[0]), 1.0)
        power = 1 / self.prior_factor
        records = model.records.on_clock(lambda t: np.maximum(t - loc, 0.0) ** power)
        on_clock = replace(model, records=records, offset=power * model.offset)
        self._terms = LogScaleTerms.of_model(on_clock, 0.0)

    def _in_order(self, shapes: dict[str, float]) -> Shapes:
        return self._model.family.shapes_from(shapes)

    @cached_property
    def _smooth(self) -> SmoothAnchor:
        links = [x.linked(self.shapes[x.name]) for x in self._model.family.unknown]
        return SmoothAnchor(self._anchor, np.array(links))

    def add_shapes(self, priors: SortedPriors) -> Shapes:
        """Add the unknown shapes to the model in context, and return all of them.

        The first moves with any further ones, so as to keep the spread at the anchor.
        """
        family = self._model.family
        first = family.shapes[0]
        follows = (
            first in family.unknown
            and first.name not in priors.of_others
            and bool(family.failing.further)
        )
        added = {
            x.name: add_shape(x, priors.of_others.get(x.name), self.shapes[x.name])
            for x in family.unknown[follows:]
        }
        if follows:
            start = self._smooth.first_link_for(self.spread, added)
            prior = pm.Normal.dist(0.0, first.prior_sd)
            link = Reparametrised(
                f"log_{first.name}", prior, lower=-np.inf, upper=np.inf, start=start
            )
            added[first.name] = pm.Deterministic(first.name, first.unlinked(link, TENSORS))
        return family.shapes_from(added)

    def prior_centres(self) -> Floats:
        """Return the centre of the default prior of each cell's log scale."""
        of_lives = self.prior_factor * super().prior_centres()
        return of_lives - self._model.family.log_centre(self._in_order(self.shapes))

    def ridge(self, shapes: Shapes, columns: Floats, centre: Floats, precision: Floats) -> Ridge:
        """Return the mode under a normal prior, and how it moves with the shapes.

        It keeps the life at the anchor, and besides drifts along a line as the spread changes.
        """
        family = self._model.family
        mode = self._peak_at(self.shapes, columns, centre, precision)
        if not family.has_shape:
            return Ridge.fixed(mode)
        constant = np.linalg.lstsq(columns, np.ones(len(columns)))[0]
        drift = np.zeros_like(constant)
        if (first := family.shapes[0]) in family.unknown:
            other = self.shapes | {first.name: _NEARBY * self.shapes[first.name]}
            log_life, spread = self._anchor.at(self._in_order(other))
            moved = self._peak_at(other, columns, centre, precision).theta - mode.theta
            drift = (moved + constant * (log_life - self._log_life)) / (spread / self.spread - 1)

        log_life, spread = self._smooth.at(shapes)
        stretch = spread / self.spread
        at_shapes = mode.theta - constant * (log_life - self._log_life) + drift * (stretch - 1)
        guides = tuple(x for x in shapes if isinstance(x, TensorVariable))
        return Ridge(mode, lambda axes: (at_shapes @ axes, stretch), guides)

    def _peak_at(
        self, shapes: dict[str, float], columns: Floats, centre: Floats, precision: Floats
    ) -> Optimum:
        family = self._model.family.with_shape(shapes)
        model = replace(self._model, columns=columns[self.cells.of_record], family=family)
        start = rough_theta(model)
        likelihood = likelihood_about(model, start)
        unit = likelihood.unit
        posterior = Penalised(likelihood, (centre - start) / unit, precision * unit**2)
        best = maximise(posterior, likelihood.origin)
        return Optimum(likelihood.theta(best.theta), best.information / unit**2, best.loglik)

    def expected_failures(self, log_scales: Floats) -> Floats:
        """Return each cell's cumulative hazard, at these log scales less the offsets."""
        model = self._model
        rows = model.records
        scale = np.exp(log_scales[self.cells.of_record] + model.offset)
        law = Law(model.known_loc, scale, self._in_order(self.shapes), model.family)
        hazards = law.cumulative_hazard(np.maximum(rows.entry, law.loc), rows.near_time)
        return np.bincount(self.cells.of_record, rows.count * hazards)


def _rough_shapes(model: LifeModel) -> dict[str, float]:
    """Estimate the shapes, or take their first starts if the data hardly tell them."""
    family = model.family
    shapes = family.shapes_from({x.name: x.starts[0] for x in family.unknown})
    if model.records.failed_units > model.size:
        with contextlib.suppress(UnboundedError):
            fitted = tuple(np.asarray(x).item() for x in model.shapes(finite_maximum(model).theta))
            if _LEAST_SPREAD < family.spread_of_first(fitted[0]) < FADING_SPREAD:
                shapes = fitted
    return dict(zip(family.names, shapes, strict=True))
