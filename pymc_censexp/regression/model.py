"""The PyMC model of a regression.

Coefficients without a prior of their own are sampled in orthonormal coordinates, where the
default prior is spherical. That makes it the same prior under any shift, rescaling or recoding
of the covariates. A normal approximation of the posterior sets each variable's start and step;
it steers the sampler and is no part of the model.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.arguments import current_value
from pymc_censexp.distributions.rows import RecordsExponential
from pymc_censexp.distributions.steered import Steered, inside
from pymc_censexp.distributions.support import check_prior, sample_of, support
from pymc_censexp.distributions.threshold import Threshold
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.regression.basis import Basis
from pymc_censexp.regression.cells import Cells
from pymc_censexp.regression.newton import maximise
from pymc_censexp.regression.observations import Observations
from pymc_censexp.types import Floats

PRIOR_SD = 2.5  # of log(scale), for each root mean square of a covariate
_FREE = {"lower": -np.inf, "upper": np.inf}


def build_model(rows: Observations, cells: Cells, priors: Mapping[str, Any] | None) -> pm.Model:
    """Build the model, with the user's priors in place of the defaults that they name."""
    chosen, others = _sort_priors(rows, priors)
    if rows.loc is None and not cells.failures.any():
        raise NotEstimableError("With no failures nothing bounds loc. Fix it, for example loc=0.")
    if not cells.exposure.any():
        raise NotEstimableError(
            "No unit ran beyond loc, so the data set no scale. Fix a lower loc."
        )
    typical = cells.exposure.sum() / max(cells.failures.sum(), 1)
    coords = {"term": rows.covariates.names, "record": np.arange(len(cells.records))}
    with pm.Model(coords=coords, model=None) as model:
        log_scale, approximate = _add_coefficients(model, rows, cells, chosen, math.log(typical))
        if rows.group is not None:
            model.add_coord("group", [str(level) for level in rows.group_levels])
            prior = others.get("group_sd", pm.HalfNormal.dist(1.0))
            log_scale += _add_group_effects(cells, prior, log_scale, approximate)[cells.group]
        loc = rows.loc
        if loc is None:
            prior = others.get("loc", pm.Normal.dist(np.float64(rows.start), typical))
            loc = Threshold("loc", prior, below=rows.pooled)
        scale, records = pt.exp(log_scale)[cells.of_record], cells.records
        RecordsExponential(
            "life", loc, scale, records=records, observed=records.time, dims="record"
        )
    return model


def _sort_priors(
    rows: Observations, priors: Mapping[str, Any] | None
) -> tuple[dict[int, Any], dict[str, Any]]:
    """Return the priors of coefficients, by column, and those of `loc` and `group_sd`."""
    if not isinstance(priors, Mapping | None):
        raise TypeError("priors must be a dict from term names to PyMC distributions.")
    single = {name: [index] for index, name in enumerate(rows.covariates.names)}
    columns = rows.covariates.term_columns | single
    extra = ["loc"] * (rows.loc is None) + ["group_sd"] * (rows.group is not None)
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


def _rough_normal(prior: Any) -> tuple[float, float]:
    """Return the centre and precision of a normal with about the prior's quartiles."""
    if not len(draws := sample_of(prior, 1000)):
        return 0.0, 0.0
    low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75])
    return middle, (1.349 / (high - low)) ** 2


def _add_coefficients(
    model: pm.Model, rows: Observations, cells: Cells, chosen: dict[int, Any], level: float
) -> tuple[TensorVariable, Floats]:
    """Add `beta`; return each cell's log scale, and its approximate posterior mode."""
    names = rows.covariates.names
    default = [index for index in range(len(names)) if index not in chosen]
    # Bounded priors come first, so that the unbounded ones can follow them along a ridge.
    own = sorted(chosen, key=lambda index: (_is_free(chosen[index]), index))
    order, split = default + own, len(default)
    basis = Basis.of(cells.matrix[:, order], [names[index] for index in order], cells.units)
    # to_coef is triangular: the last coordinates alone give the coefficients with own priors.
    to_own = basis.to_coef[split:, split:]
    rough = np.reshape([_rough_normal(chosen[index]) for index in own], (-1, 2))
    centre = level * np.average(basis.columns, axis=0, weights=cells.units)
    centre[split:] = np.linalg.solve(to_own, rough[:, 0])
    precision = np.eye(len(names)) / PRIOR_SD**2
    precision[split:, split:] = (to_own.T * rough[:, 1]) @ to_own + 1e-6 * np.eye(len(own))
    mode = maximise(basis.columns, cells.failures, cells.exposure, (centre, precision))
    covariance = np.linalg.inv(mode.information)

    parts, coefficients = [], []
    if default:
        variances, axes = np.linalg.eigh(covariance[:split, :split])
        model.add_coord("axis", np.arange(split))
        prior = pm.Normal.dist(centre[:split] @ axes, PRIOR_SD)
        start, step = mode.theta[:split] @ axes, np.sqrt(variances)
        parts.append(axes @ Steered("theta", prior, **_FREE, start=start, step=step, dims="axis"))
    if own:
        root = np.linalg.qr((to_own @ np.linalg.cholesky(covariance[split:, split:])).T, mode="r").T
        means = to_own @ mode.theta[split:]
        coefficients = _add_own_priors({index: chosen[index] for index in own}, means, root)
        parts.append(np.linalg.inv(to_own) @ pt.stack(coefficients))
    theta = pt.concatenate(parts)
    beta = pt.concatenate([basis.to_coef[:split] @ theta, *(c[None] for c in coefficients)])
    pm.Deterministic("beta", beta[np.argsort(order)], dims="term")
    return basis.columns @ theta, basis.columns @ mode.theta


def _is_free(prior: Any) -> bool:
    ends = support(prior)
    return all(np.isinf(current_value(end)) for end in (ends.lower, ends.upper))


def _add_own_priors(priors: dict[int, Any], means: Floats, root: Floats) -> list[TensorVariable]:
    """Add coefficients one by one, each steered by its normal law given the earlier ones."""
    coefficients: list[TensorVariable] = []
    scores: list[TensorVariable] = []
    for (index, prior), mean, row in zip(priors.items(), means, root, strict=True):
        expected = mean + sum(weight * score for weight, score in zip(row, scores, strict=False))
        ends, step = support(prior), row[len(scores)]
        lower, upper = ends.lower, ends.upper
        start = expected if _is_free(prior) else inside(lower, upper, mean, abs(step))
        steering = {"lower": lower, "upper": upper, "start": start, "step": abs(step)}
        coefficients.append(Steered(f"beta_{index}", prior, **steering))
        scores.append((coefficients[-1] - expected) / step)
    return coefficients


def _add_group_effects(
    cells: Cells, prior: Any, log_scale: TensorVariable, approximate: Floats
) -> TensorVariable:
    """Add the varying intercept.

    Each effect is steered by its approximate law given the rest: non-centred for a group with
    few failures, centred for one with many. Neither then has a funnel.
    """
    ends = support(prior)
    lower, upper = pt.maximum(ends.lower, 0.0), ends.upper
    start = inside(lower, upper, support_point(prior), 0.5)
    spread = Steered("group_sd", prior, lower=lower, upper=upper, start=start)
    expected = np.maximum(cells.exposure * np.exp(-approximate), 1e-100)
    failures, totals = np.bincount(cells.group, cells.failures), np.bincount(cells.group, expected)
    moved = (log_scale - approximate) * (expected / totals[cells.group])
    unexplained = np.log(totals / np.maximum(failures, 1)) - pt.inc_subtensor(
        pt.zeros(len(totals))[cells.group], moved
    )
    variance = spread**2 / (1 + failures * spread**2)
    steering = {"start": variance * failures * unexplained, "step": pt.sqrt(variance)}
    return Steered("group_effect", pm.Normal.dist(0.0, spread), **_FREE, **steering, dims="group")
