"""The PyMC model of a regression."""

import contextlib
from collections.abc import Mapping
from functools import partial

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.priors.reparametrised import add_positive
from pymc_censexp.distributions.rows.family_rows import add_family_threshold
from pymc_censexp.engine.exponential.threshold_search import Point, starting_points
from pymc_censexp.engine.general.existence import rough_threshold
from pymc_censexp.engine.maximum import first_failure_threshold, maximum_of
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import UnboundedError
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.regression.bayes.coefficients import (
    Linear,
    RidgeOf,
    Terms,
    Walk,
    add_coefficients,
)
from pymc_censexp.regression.bayes.default_prior import ROW_SD, unsettled_cells, warn_of_unsettled
from pymc_censexp.regression.bayes.group_effects import GroupModel
from pymc_censexp.regression.bayes.observed import (
    observe_cells,
    observe_merged,
    observe_rows,
    observe_summed,
)
from pymc_censexp.regression.bayes.priors import SCALE, sort_priors
from pymc_censexp.regression.bayes.rough_fit import RoughFit, RoughFitWithShape
from pymc_censexp.regression.bayes.shape_formulas import RoughFitWithFormulas
from pymc_censexp.regression.bayes.threshold_model import add_threshold
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.regression.rows.pieces import TERM
from pymc_censexp.types import Indices

# Under the default prior, the typical change at a break is a factor between 1.2 and 3.8.
_CHANGE_SD = 0.5
_LOG_CHANGE_SD = 0.5
_MANY_RECORDS = 500  # from which the passes over them are the cost of a gradient


def build_model(
    data: Observations,
    cells: Cells,
    priors: Mapping[str, TensorVariable] | None,
    collapse: bool,
    smooth: bool,
) -> pm.Model:
    """Build the model, with the user's priors in place of the defaults that they name."""
    chosen = sort_priors(data, priors, smooth)
    others = chosen.of_others
    rough = _fit_roughly(data, cells)
    with pm.Model(model=None) as model:
        shapes = rough.add_shapes(chosen)
        walk = _random_walk(data, others.get("change_sd")) if smooth else None
        ridge_of: RidgeOf = partial(rough.ridge, shapes)
        groups = GroupModel(data.groups, others, rough) if data.groups else None
        if groups:
            ridge_of = partial(groups.ridge, ridge_of)
        coefficients = _add_beta(data, chosen.of_columns[SCALE], walk, rough, ridge_of)
        if groups:
            groups.add_effects(coefficients)

        def log_scales(cell: Indices | slice) -> TensorVariable:
            fixed = coefficients.columns[cell] @ coefficients.theta + cells.offset[cell]
            return fixed + groups.effects_in(cell) if groups else fixed

        coef = _add_threshold(data, rough, others.get(data.rule.variable), log_scales(slice(None)))
        is_plain = data.rule.is_known and not groups and not data.records.inspected.any()
        if not collapse:
            observe_rows(data, coef, shapes)
        elif shapes:
            observe_merged(data, cells, log_scales(cells.of_record), coef, shapes)
        elif is_plain and len(cells.records) > _MANY_RECORDS:
            observe_summed(data, cells, coefficients.columns[cells.of_record], coefficients.theta)
        else:
            observe_cells(data, cells, log_scales(cells.of_record), coef)
    return model


def _add_beta(
    data: Observations,
    priors: dict[int, TensorVariable],
    walk: Walk | None,
    rough: RoughFit,
    ridge_of: RidgeOf,
) -> Linear:
    cells = rough.cells
    terms = Terms(
        name="beta",
        dim="term",
        covariates=data.covariates,
        matrix=cells.matrix,
        priors=priors,
        centres=rough.prior_centres(),
        row_sd=ROW_SD * rough.prior_factor,
        walk=walk,
    )
    linear = add_coefficients(terms, ridge_of)
    # The default prior matters only where the coefficients that have it can run off by themselves.
    unsettled = unsettled_cells(cells, linear.columns[:, : linear.default_width])
    warn_of_unsettled(data, unsettled[cells.of_row])
    return linear


def _random_walk(data: Observations, prior: TensorVariable | None) -> Walk:
    """Add `change_sd`, the sd of the change at each break."""
    if not data.pieces:
        raise ValueError("smooth joins neighbouring pieces, so it needs a Regression with breaks.")
    prior = pm.LogNormal.dist(np.log(_CHANGE_SD), _LOG_CHANGE_SD) if prior is None else prior
    spread = add_positive("change_sd", prior, _CHANGE_SD)
    return Walk(data.covariates.term_columns[TERM], spread, _CHANGE_SD)


def _fit_roughly(data: Observations, cells: Cells) -> RoughFit:
    """Refuse data that set no scale, and fit the others roughly."""
    if data.loc is None and not cells.failures.any():
        raise NotEstimableError("With no failures nothing bounds loc. Fix it, for example loc=0.")
    if not cells.exposure.any():
        raise NotEstimableError(
            "No unit ran beyond loc, so the data set no scale. Fix a lower loc."
        )
    if data.family.is_memoryless:
        return RoughFit(cells, _rough_point(cells.model))
    loc = rough_threshold(data.records) if data.loc is None else data.loc
    if data.shape_formulas:
        return RoughFitWithFormulas(data, cells, loc)
    return RoughFitWithShape(cells, loc)


def _add_threshold(
    data: Observations, rough: RoughFit, prior: TensorVariable | None, log_scales: TensorVariable
) -> TensorVariable | None:
    if data.loc is not None:
        return None
    if data.family.shapes:
        return add_family_threshold(data.family, data.records, prior)
    return add_threshold(data, rough.cells, prior, rough.point, log_scales)


def _rough_point(model: LifeModel) -> Point:
    """Return a point whose threshold is near the posterior's."""
    if not model.needs_search:
        theta = np.zeros(model.width)
        return Point(theta, first_failure_threshold(model)[0])
    if model.rule.moves:
        with contextlib.suppress(NotEstimableError, UnboundedError):
            best = maximum_of(model)
            return Point(best.theta, best.coef)
    return starting_points(model)[0]
