"""The PyMC model of a regression."""

import contextlib
from collections.abc import Mapping

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.priors.foreign import as_pymc
from pymc_censexp.distributions.priors.reparametrised import add_positive
from pymc_censexp.distributions.priors.support import check_prior
from pymc_censexp.distributions.rows.family_rows import add_family_threshold
from pymc_censexp.engine.exponential.threshold_search import Point, starting_points
from pymc_censexp.engine.log_lifetimes.existence import rough_threshold
from pymc_censexp.engine.maximum import first_failure_threshold, maximum_of
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import UnboundedError
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.regression.bayes.coefficients import add_coefficients, add_group_effects
from pymc_censexp.regression.bayes.guide import Guide, ShapeGuide
from pymc_censexp.regression.bayes.observed import (
    observe_cells,
    observe_merged,
    observe_rows,
    observe_summed,
)
from pymc_censexp.regression.bayes.threshold_model import add_threshold
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.regression.rows.pieces import TERM

_LOG_SHAPE_SD = 2.0  # of the default prior, under which 95% of shapes lie between 0.02 and 50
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
    chosen, others = _sort_priors(data, priors, smooth)
    guide = _guide(data, cells)
    with pm.Model(coords={"term": data.covariates.names}, model=None) as model:
        shape = None
        if data.family.has_shape:
            prior = others.get("shape", pm.LogNormal.dist(0.0, _LOG_SHAPE_SD))
            shape = add_positive("shape", prior, data.family.shape(guide.sigma))
        walk = _random_walk(data, others.get("change_sd")) if smooth else {}
        coefficients = add_coefficients(data, cells, walk | chosen, guide, shape)
        log_scales = coefficients.columns @ coefficients.theta + cells.offset
        effects = None
        if data.group is not None:
            model.add_coord("group", [str(level) for level in data.group_levels])
            prior = others.get("group_sd", pm.HalfNormal.dist(1.0))
            effects = add_group_effects(cells, prior, coefficients, guide)
            log_scales += effects[cells.group]
        coef = _add_threshold(data, guide, others.get(data.rule.variable), log_scales)

        def of_records() -> TensorVariable:
            cell = cells.of_record
            fixed = coefficients.columns[cell] @ coefficients.theta + cells.offset[cell]
            return fixed if effects is None else fixed + effects[cells.group[cell]]

        is_plain = data.rule.is_known and effects is None and not data.records.inspected.any()
        if not collapse:
            observe_rows(data, effects, coef, shape)
        elif shape is not None:
            observe_merged(data, cells, of_records(), coef, shape)
        elif is_plain and len(cells.records) > _MANY_RECORDS:
            observe_summed(data, cells, coefficients.columns[cells.of_record], coefficients.theta)
        else:
            observe_cells(data, cells, of_records(), coef)
    return model


def _random_walk(data: Observations, prior: TensorVariable | None) -> dict[int, TensorVariable]:
    """Add `change_sd`, and return the normal prior that it gives the change at each break."""
    if not data.pieces:
        raise ValueError("smooth joins neighbouring pieces, so it needs a Regression with breaks.")
    prior = pm.LogNormal.dist(np.log(_CHANGE_SD), _LOG_CHANGE_SD) if prior is None else prior
    spread = add_positive("change_sd", prior, _CHANGE_SD)
    return {at: pm.Normal.dist(0.0, spread) for at in data.covariates.term_columns[TERM]}


def _guide(data: Observations, cells: Cells) -> Guide:
    """Refuse data that set no scale, and fit the others roughly."""
    if data.loc is None and not cells.failures.any():
        raise NotEstimableError("With no failures nothing bounds loc. Fix it, for example loc=0.")
    if not cells.exposure.any():
        raise NotEstimableError(
            "No unit ran beyond loc, so the data set no scale. Fix a lower loc."
        )
    if data.family.has_shape:
        return ShapeGuide(cells, rough_threshold(data.records) if data.loc is None else data.loc)
    return Guide(cells, _rough_fit(cells.model))


def _add_threshold(
    data: Observations, guide: Guide, prior: TensorVariable | None, log_scales: TensorVariable
) -> TensorVariable | None:
    if data.loc is not None:
        return None
    if data.family.has_shape:
        return add_family_threshold(data.records, prior)
    return add_threshold(data, guide.cells, prior, guide.point, log_scales)


def _rough_fit(model: LifeModel) -> Point:
    """Return a point whose threshold is near the posterior's."""
    if not model.needs_search:
        theta = np.zeros(model.width)
        return Point(theta, first_failure_threshold(model)[0])
    if model.rule.moves:
        with contextlib.suppress(NotEstimableError, UnboundedError):
            best = maximum_of(model)
            return Point(best.theta, best.coef)
    return starting_points(model)[0]


def _sort_priors(
    data: Observations, priors: Mapping[str, TensorVariable] | None, smooth: bool
) -> tuple[dict[int, TensorVariable], dict[str, TensorVariable]]:
    """Return the priors of coefficients, by column, and those of the other parameters."""
    if not isinstance(priors, Mapping | None):
        raise TypeError("priors must be a dict from term names to PyMC distributions.")
    single = {name: [index] for index, name in enumerate(data.covariates.names)}
    columns = data.covariates.term_columns | single
    extra = [data.rule.variable] * (data.loc is None) + ["group_sd"] * (data.group is not None)
    extra += ["shape"] * data.family.has_shape + ["change_sd"] * bool(smooth)
    chosen = {}
    others = {}
    # The prior of one coefficient wins over that of its whole term.
    for name, given in sorted((priors or {}).items(), key=lambda item: item[0] in single):
        if (name in columns) == (name in extra):
            fault = "both a term and a parameter" if name in extra else "not in the model"
            raise ValueError(
                f"priors names {name!r}, which is {fault}; it has {[*single, *extra]}."
            )
        prior = as_pymc(f"priors[{name!r}]", given)
        check_prior(f"priors[{name!r}]", prior, scalar=True)
        if name in extra:
            others[name] = prior
        else:
            chosen.update(dict.fromkeys(columns[name], prior))
    return chosen, others
