"""The PyMC model of a regression.

Coefficients without a prior of their own are sampled in the coordinates in which the default prior
is spherical. A normal approximation of the posterior sets each variable's start and step;
it steers the sampler and is no part of the model.
"""

import contextlib
from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy
from pymc.distributions.distribution import support_point
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import current_value
from pymc_censexp.distributions.priors.combined import add_combined
from pymc_censexp.distributions.priors.steered import Steered, inside
from pymc_censexp.distributions.priors.support import check_prior, sample_of, support
from pymc_censexp.engine.basis import Basis
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms
from pymc_censexp.engine.exponential.threshold_search import starting_points
from pymc_censexp.engine.model import Joint
from pymc_censexp.engine.newton import UnboundedError, maximise
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.regression.bayes.default_prior import (
    design_weights,
    prior_centre,
    unsettled_cells,
    warn_of_unsettled,
)
from pymc_censexp.regression.bayes.observed import observe_records, observe_rows, observe_summed
from pymc_censexp.regression.bayes.threshold_model import add_threshold
from pymc_censexp.regression.classical.fitting import maximum_of
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, Indices

_MANY_RECORDS = 500  # from which the passes over them are the cost of a gradient
_FREE = {"lower": -np.inf, "upper": np.inf}


def build_model(
    rows: Observations, cells: Cells, priors: Mapping[str, TensorVariable] | None, collapse: bool
) -> pm.Model:
    """Build the model, with the user's priors in place of the defaults that they name."""
    chosen, others = _sort_priors(rows, priors)
    if rows.loc is None and not cells.failures.any():
        raise NotEstimableError("With no failures nothing bounds loc. Fix it, for example loc=0.")
    if not cells.exposure.any():
        raise NotEstimableError(
            "No unit ran beyond loc, so the data set no scale. Fix a lower loc."
        )
    start = _rough_fit(cells.joint)
    terms = cells.joint.terms(cells.joint.parameters(*start)[0])
    with pm.Model(coords={"term": rows.covariates.names}, model=None) as model:
        columns, theta, approximate = _add_coefficients(rows, cells, chosen, terms)
        if rows.group is not None:
            model.add_coord("group", [str(level) for level in rows.group_levels])
            prior = others.get("group_sd", pm.HalfNormal.dist(1.0))
            exposure = np.bincount(cells.of_record, terms.rough_exposure)
            effects = _add_group_effects(cells, prior, columns @ theta, approximate, exposure)
        else:
            effects = None

        def full(at: Indices | slice = slice(None)) -> TensorVariable:
            return (
                columns[at] @ theta
                + cells.offset[at]
                + (0 if effects is None else effects[cells.group[at]])
            )

        coef = None
        if rows.loc is None:
            typical = terms.rough_exposure @ np.exp(cells.joint.offset) / cells.failures.sum()
            coef = add_threshold(
                rows, cells, others.get(rows.rule.variable), start, typical, full()
            )
        plain = rows.loc is not None and effects is None and not rows.records.inspected.any()
        if collapse and plain and len(cells.records) > _MANY_RECORDS:
            observe_summed(rows, cells, columns[cells.of_record], theta)
        elif collapse:
            observe_records(rows, cells, full(cells.of_record), coef)
        else:
            observe_rows(rows, effects, coef)
    return model


def _rough_fit(joint: Joint) -> tuple[Floats, Floats]:
    """Return a (theta, coef) whose threshold is near the posterior's."""
    if joint.is_simple:
        return np.zeros(joint.columns.shape[1]), np.full(len(joint.rule.names), joint.records.bound)
    if joint.rule.moves:
        with contextlib.suppress(NotEstimableError, UnboundedError):
            best = maximum_of(joint)
            return best.theta, best.coef
    return starting_points(joint)[0]


def _sort_priors(
    rows: Observations, priors: Mapping[str, TensorVariable] | None
) -> tuple[dict[int, TensorVariable], dict[str, TensorVariable]]:
    """Return the priors of coefficients, by column, and those of `loc` and `group_sd`."""
    if not isinstance(priors, Mapping | None):
        raise TypeError("priors must be a dict from term names to PyMC distributions.")
    single = {name: [index] for index, name in enumerate(rows.covariates.names)}
    columns = rows.covariates.term_columns | single
    extra = [rows.rule.variable] * (rows.loc is None) + ["group_sd"] * (rows.group is not None)
    chosen, others = {}, {}
    # The prior of one coefficient wins over that of its whole term.
    for name, prior in sorted((priors or {}).items(), key=lambda item: item[0] in single):
        if (name in columns) == (name in extra):
            fault = "both a term and a parameter" if name in extra else "not in the model"
            raise ValueError(
                f"priors names {name!r}, which is {fault}; it has {[*single, *extra]}."
            )
        check_prior(f"priors[{name!r}]", prior, scalar=True)
        if name in extra:
            others[name] = prior
        else:
            chosen.update(dict.fromkeys(columns[name], prior))
    return chosen, others


def _rough_normal(prior: TensorVariable) -> tuple[float, float]:
    """Return the centre and precision of a normal with about the prior's quartiles."""
    if not len(draws := sample_of(prior, 1000)):
        return 0.0, 0.0
    low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75])
    return middle, (1.349 / (high - low)) ** 2


def _add_coefficients(
    rows: Observations,
    cells: Cells,
    chosen: dict[int, TensorVariable],
    terms: LogScaleTerms,
) -> tuple[Floats, TensorVariable, Floats]:
    """Add `beta`; return the cells' columns, their coefficients, and about their product."""
    names = rows.covariates.names
    default = [index for index in range(len(names)) if index not in chosen]
    # Bounded priors come first, so that the unbounded ones can follow them along a ridge.
    own = sorted(chosen, key=lambda index: (_is_free(chosen[index]), index))
    order, split = default + own, len(default)
    (weights, prior_sd), unsettled = design_weights(cells.columns), unsettled_cells(cells)
    basis = Basis.of(cells.matrix[:, order], [names[index] for index in order], weights)
    # The default prior matters only where the coefficients that have it can run off by themselves.
    warn_of_unsettled(rows, unsettled_cells(cells, basis.columns[:, :split])[cells.of_row])
    # to_coef is triangular: the last coordinates alone give the coefficients with own priors.
    to_own = basis.to_coef[split:, split:]
    rough = np.reshape([_rough_normal(chosen[index]) for index in own], (-1, 2))
    centre = (weights * prior_centre(cells, terms, unsettled)) @ basis.columns / weights.sum()
    centre[split:] = np.linalg.solve(to_own, rough[:, 0])
    precision = np.eye(len(names)) / prior_sd**2
    precision[split:, split:] = (to_own.T * rough[:, 1]) @ to_own + 1e-6 * np.eye(len(own))
    mode = maximise(basis.columns[cells.of_record], terms, (centre, precision))
    covariance = np.linalg.inv(mode.information)

    parts, to_theta = {}, np.zeros((len(names), len(names)))
    if default:
        variances, axes = np.linalg.eigh(covariance[:split, :split])
        prior = pm.Normal.dist(centre[:split] @ axes, prior_sd)
        start, step = mode.theta[:split] @ axes, np.sqrt(variances)
        parts["theta"] = Steered.dist(prior, **_FREE, start=start, step=step)
        to_theta[:split, :split] = axes
    if own:
        root = np.linalg.qr((to_own @ np.linalg.cholesky(covariance[split:, split:])).T, mode="r").T
        means = to_own @ mode.theta[split:]
        parts |= _own_priors({index: chosen[index] for index in own}, means, root)
        to_theta[split:, split:] = np.linalg.inv(to_own)
    to_beta = np.vstack([basis.to_coef[:split] @ to_theta, np.eye(len(names))[split:]])
    beta = add_combined("beta", to_beta[np.argsort(order)], parts, dims="term")
    from_beta = scipy.linalg.solve_triangular(basis.to_coef, np.eye(len(names)))
    return basis.columns, from_beta[:, np.argsort(order)] @ beta, basis.columns @ mode.theta


def _is_free(prior: TensorVariable) -> bool:
    ends = support(prior)
    return all(np.isinf(current_value(end)) for end in (ends.lower, ends.upper))


def _own_priors(
    priors: dict[int, TensorVariable], means: Floats, root: Floats
) -> dict[str, TensorVariable]:
    """Return the coefficients by name, each steered by its normal law given the earlier ones."""
    coefficients = {}
    scores: list[TensorVariable] = []
    for (index, prior), mean, row in zip(priors.items(), means, root, strict=True):
        expected = mean + sum(weight * score for weight, score in zip(row, scores, strict=False))
        ends, step = support(prior), row[len(scores)]
        lower, upper = ends.lower, ends.upper
        start = expected if _is_free(prior) else inside(lower, upper, mean, abs(step))
        steering = {"lower": lower, "upper": upper, "start": start, "step": abs(step)}
        coefficient = coefficients[f"beta_{index}"] = Steered.dist(prior, **steering)
        scores.append((coefficient - expected) / step)
    return coefficients


def _add_group_effects(
    cells: Cells,
    prior: TensorVariable,
    log_scale: TensorVariable,
    approximate: Floats,
    exposure: Floats,
) -> TensorVariable:
    """Add the varying intercept.

    Each effect is steered by its approximate law given the rest: non-centred for a group with
    few failures, centred for one with many. Neither then has a funnel.
    """
    ends = support(prior)
    lower, upper = pt.maximum(ends.lower, 0.0), ends.upper
    start = inside(lower, upper, support_point(prior), 0.5)
    spread = Steered("group_sd", prior, lower=lower, upper=upper, start=start)
    expected = np.maximum(exposure * np.exp(-approximate), 1e-100)
    failures, totals = np.bincount(cells.group, cells.failures), np.bincount(cells.group, expected)
    moved = (log_scale - approximate) * (expected / totals[cells.group])
    unexplained = np.log(totals / np.maximum(failures, 1)) - pt.inc_subtensor(
        pt.zeros(len(totals))[cells.group], moved
    )
    variance = spread**2 / (1 + failures * spread**2)
    steering = {"start": variance * failures * unexplained, "step": pt.sqrt(variance)}
    return Steered("group_effect", pm.Normal.dist(0.0, spread), **_FREE, **steering, dims="group")
