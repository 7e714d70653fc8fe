"""The shapes of a regression's PyMC model, if any of them has a formula.

The sampler's coordinates come from the joint mode of all the coefficients, under normal priors. The
shapes move in their own standard errors. The coefficients of ``log(scale)`` follow them along the
ridge, in steps that grow with the spread of the rows on which each rests.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.priors.anchored import add_shape
from pymc_censexp.engine.general.likelihood import GeneralLikelihood
from pymc_censexp.engine.general.maximum import rough_theta
from pymc_censexp.engine.model import ONE, LifeModel
from pymc_censexp.engine.newton import Optimum, Penalised, maximise
from pymc_censexp.engine.symbolic import TENSORS
from pymc_censexp.errors import warn
from pymc_censexp.families.parameters import ShapeParameter, Shapes
from pymc_censexp.numerics.differences import STEP
from pymc_censexp.numerics.special import TINY
from pymc_censexp.regression.bayes.coefficients import Ridge, Terms, add_coefficients
from pymc_censexp.regression.bayes.default_prior import ROW_SD
from pymc_censexp.regression.bayes.priors import SortedPriors
from pymc_censexp.regression.bayes.rough_fit import RoughFitWithShape
from pymc_censexp.regression.classical.fitting import shapes_without_failures
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.regression.rows.shapes import variable_of_shape
from pymc_censexp.types import Floats

Normal = tuple[Floats, Floats]  # a centre and a precision


class RoughFitWithFormulas(RoughFitWithShape):
    """The default prior of `beta` is still that of the fit with constant shapes."""

    def __init__(self, data: Observations, cells: Cells, loc: float) -> None:
        super().__init__(cells, loc)
        self.data = data
        # For each predictor, its columns in the cells and its normal prior.
        self._columns = [cells.columns] + [ONE] * len(data.family.unknown)
        self._priors = [_about(cells.columns, self.prior_centres(), ROW_SD * self.prior_factor)]
        self._priors += [_about(ONE, np.zeros(1), x.prior_sd) for x in data.family.unknown]
        for at, shape in enumerate(data.family.unknown, 1):
            if formula := data.shape_formulas.get(shape.name):
                columns = cells.coded.shape_matrices[shape.name] @ formula.basis.to_coef
                self._columns[at] = columns
                self._priors[at] = _about(columns, np.zeros(len(columns)), shape.prior_sd)
        self._sampled: list[TensorVariable] = []  # the coordinates of each shape
        self._guides: list[TensorVariable] = []

    def add_shapes(self, priors: SortedPriors) -> Shapes:
        """Add the unknown shapes to the model in context, and return all those of the cells."""
        problem = shapes_without_failures(self.data)
        if problem and not any(map(priors.of_columns.get, self.data.shape_formulas)):
            warn(f"{problem} Its answer comes from the prior. Give your own, or merge cells.")
        added = {}
        for at, shape in enumerate(self.data.family.unknown, 1):
            if shape.name in self.data.shape_formulas:
                added[shape.name] = self._add_formula(at, shape, priors.of_columns[shape.name])
            else:
                value = add_shape(shape, priors.of_others.get(shape.name), self.shapes[shape.name])
                added[shape.name] = value
                self._sampled.append(shape.linked(value, TENSORS)[None])
                self._guides.append(value)
        return self.data.family.shapes_from(added)

    def _add_formula(
        self, at: int, shape: ShapeParameter, priors: dict[int, TensorVariable]
    ) -> TensorVariable:
        name, dim = variable_of_shape(shape.name)
        matrix = self.cells.coded.shape_matrices[shape.name]
        terms = Terms(
            name=name,
            dim=dim,
            covariates=self.data.shape_formulas[shape.name].covariates,
            matrix=matrix,
            priors=priors,
            centres=np.zeros(len(matrix)),
            row_sd=shape.prior_sd,
        )
        link = add_coefficients(terms, partial(self._marginal, at))
        self._sampled.append(link.theta)
        self._guides.append(pm.modelcontext(None)[name])
        return shape.unlinked(link.columns @ link.theta, TENSORS)

    def _marginal(self, at: int, columns: Floats, centre: Floats, precision: Floats) -> Ridge:
        model, mode = self._joint_mode(at, columns, (centre, precision))
        own = model.blocks[at]
        information = np.linalg.inv(np.linalg.inv(mode.information)[own, own])
        return Ridge.fixed(Optimum(mode.theta[own], information, mode.loglik))

    def ridge(self, shapes: Shapes, columns: Floats, centre: Floats, precision: Floats) -> Ridge:
        """Return the mode under a normal prior, and how it moves with the shapes."""
        model, joint = self._joint_mode(0, columns, (centre, precision))
        own = model.blocks[0]
        others = slice(own.stop, None)
        mode = Optimum(joint.theta[own], joint.information[own, own], joint.loglik)
        moved = pt.concatenate(self._sampled) - joint.theta[others]
        slopes = -np.linalg.solve(mode.information, joint.information[own, others])

        def along(axes: Floats) -> tuple[TensorVariable, TensorVariable]:
            log_stretch = _spread_slopes(model, joint.theta, axes) @ moved
            # The mode is about linear in the spread itself, and not in its logarithm.
            drift = (axes.T @ slopes) @ moved * pt.exp(log_stretch / 2)
            return mode.theta @ axes + drift, pt.exp(log_stretch)

        return Ridge(mode, along, tuple(self._guides))

    def _joint_mode(self, at: int, columns: Floats, prior: Normal) -> tuple[LifeModel, Optimum]:
        """Give one predictor these columns and this prior, and find the mode of all."""
        self._columns[at] = columns
        self._priors[at] = prior
        unknown = self.data.family.unknown
        of_scale, *of_shapes = (x if x is ONE else x[self.cells.of_record] for x in self._columns)
        constant = replace(self._model, columns=of_scale)
        model = replace(
            constant,
            shape_columns={
                x.name: y for x, y in zip(unknown, of_shapes, strict=True) if y is not ONE
            },
        )
        starts = [rough_theta(replace(constant, family=model.family.with_shape(self.shapes)))]
        for shape, each in zip(unknown, self._columns[1:], strict=True):
            starts.append(
                _about(each, np.full(len(each), shape.linked(self.shapes[shape.name])), 1)[0]
            )
        centres, precisions = zip(*self._priors, strict=True)
        return model, _mode(
            model,
            np.concatenate(starts),
            np.concatenate(centres),
            scipy.linalg.block_diag(*precisions),
        )


def _about(columns: Floats, centres: Floats, sd: float) -> Normal:
    """Return a normal law of the coefficients, under which the rows have about these moments."""
    return np.linalg.lstsq(columns, centres)[0], columns.T @ columns / len(
        columns
    ) / sd**2 * columns.shape[1]


def _mode(model: LifeModel, start: Floats, centre: Floats, precision: Floats) -> Optimum:
    """Return the mode of `theta` under a normal prior, which is taken as linear in `phi`."""
    likelihood = GeneralLikelihood(model, start)
    jacobian = likelihood.jacobian(likelihood.origin)
    prior = np.linalg.solve(jacobian, centre - start), jacobian.T @ precision @ jacobian
    best = maximise(Penalised(likelihood, *prior), likelihood.origin)
    to_phi = np.linalg.inv(likelihood.jacobian(best.theta))
    return Optimum(likelihood.theta(best.theta), to_phi.T @ best.information @ to_phi, best.loglik)


def _spread_slopes(model: LifeModel, theta: Floats, axes: Floats) -> Floats:
    """Return how the log spread of each axis's rows moves with the shapes' coefficients."""
    rows = model.records
    chances = -np.expm1(model.law(theta, np.empty(0)).log_survival(rows.near_time))
    shares = (rows.count * chances)[:, None] * (model.columns @ axes) ** 2
    shares /= np.maximum(shares.sum(axis=0), TINY)
    steps = STEP * np.eye(model.size)[model.width :]
    up, down = (np.log(model.family.spread(model.shapes(theta + x))) for x in (steps, -steps))
    return (np.broadcast_to(up - down, (len(steps), len(rows))) @ shares).T / (2 * STEP)
