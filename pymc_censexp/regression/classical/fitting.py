"""Classical fits of a regression."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_censexp.classical.contrasts.signed_root import SignedRoot
from pymc_censexp.classical.contrasts.simulated import Ensemble
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.threshold_search import maximise_jointly
from pymc_censexp.engine.model import Joint
from pymc_censexp.engine.newton import UnboundedError, maximise, weighted_gram
from pymc_censexp.engine.thresholds import Proportional, Shared
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.inputs.columns import name_rows
from pymc_censexp.regression.classical.estimate import Calibrated, RegressionEstimate
from pymc_censexp.regression.classical.grouped import GroupedModel
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations, one_row_of_each
from pymc_censexp.types import Floats


@dataclass(frozen=True)
class Maximum:
    """The MLE in orthonormal coordinates, with the coefficients' covariance at its threshold."""

    theta: Floats
    coef: Floats
    covariance: Floats
    loglik: float


def joint_of(rows: Observations) -> Joint:
    """Return the likelihood, on the rows as they are unless its maximum needs a search."""
    joint = Joint(
        rows.records, rows.basis.columns, rows.covariates.offset, rows.loc_matrix, rows.rule
    )
    return joint if joint.is_simple else Cells(rows).joint


def maximum_of(joint: Joint) -> Maximum:
    """Maximise the likelihood."""
    theta, coef = (
        np.zeros(joint.columns.shape[1]),
        np.full(len(joint.rule.names), joint.records.bound),
    )
    if not joint.is_simple:
        theta, coef = maximise_jointly(joint)
    loc = (
        joint.rule.locs(coef, joint.loc_matrix, np.ones(1))
        if joint.is_simple
        else joint.parameters(theta, coef)[0]
    )
    optimum = maximise(joint.columns, terms := joint.terms(loc))
    if isinstance(joint.rule, Proportional):  # the threshold moves with theta, so that stays put
        information = weighted_gram(joint.columns, terms(joint.columns @ theta)[2])
        return Maximum(theta, coef, np.linalg.inv(information), float(joint(theta, coef)))
    return Maximum(
        optimum.theta,
        coef,
        np.linalg.inv(optimum.information),
        float(optimum.loglik - np.sum(terms.timed * joint.offset)),
    )


def estimate(rows: Observations, method: str) -> RegressionEstimate:
    """Fit by one method, in orthonormal coordinates."""
    records, basis = rows.records, rows.basis
    check_estimable(rows)
    if method == "ml":
        joint = joint_of(rows)
        try:
            best = maximum_of(joint)
        except UnboundedError as error:
            raise NotEstimableError(why_unbounded(rows, joint, error)) from None
    else:
        model, joint = _type_two_model(rows, method), joint_of(rows)
        theta, covariance = model.estimate(
            method, np.bincount(rows.cell, joint.terms(rows.start).exposure)
        )
        best = Maximum(theta, np.empty(0), covariance, float(joint(theta, np.empty(0))))
    root = np.linalg.cholesky(best.covariance)
    common, loc_se = (
        (np.nan, np.nan) if rows.rule.moves else (float(np.append(best.coef, rows.start)[0]), 0.0)
    )
    if isinstance(rows.rule, Shared):
        at_risk = joint.records.count * (
            (joint.records.lower >= common) & (joint.records.entry < common)
        )
        scale = joint.parameters(best.theta, best.coef)[1]
        loc_se = 1 / float(at_risk @ (1 / scale)) if joint.is_simple else np.nan
    calibration = (
        SignedRoot(joint, best.theta, common)
        if joint.is_simple
        else Ensemble(joint, best.theta, best.coef, root)
    )
    return RegressionEstimate(
        method=method,
        coef=pd.Series(basis.to_coef @ best.theta, rows.covariates.names, name="coef"),
        loglik=best.loglik,
        loc=common,
        loc_se=loc_se,
        units=rows.units,
        failures=records.failed_units,
        _cov_root=basis.to_coef @ root,
        loc_coef=pd.Series(best.coef, rows.rule.names, name="loc_coef")
        if rows.rule.moves
        else None,
        _calibrated=Calibrated(calibration, basis.to_coef) if method == "ml" else None,
    )


def check_estimable(rows: Observations) -> None:
    """Refuse rows that no coefficients could give a maximum."""
    if rows.records.survived.all():
        raise NotEstimableError(
            "There are no failures, so the MLE is infinite. Use fit, with priors."
        )
    if rows.records.lower.max() <= rows.start:
        raise NotEstimableError(
            "No unit ran beyond loc, so the MLE of scale is 0. Fix a lower loc."
        )
    if rows.loc is None and (rows.records.inspected.any() or rows.records.entry.min() > -np.inf):
        Likelihood(rows.pooled).check_loc_estimable(None)
    if rows.rule.moves and rows.units < len(rows.covariates.names) + len(rows.rule.names):
        raise NotEstimableError(
            "The data cannot identify the threshold: there are more parameters than units."
        )


def name_of(rows: Observations, chosen: NDArray[np.bool_]) -> str:
    """Name the first few chosen rows."""
    return name_rows(pd.Series(rows.records.time, rows.index), chosen)


def why_unbounded(rows: Observations, joint: Joint, error: UnboundedError) -> str:
    """Name the rows whose scale runs off, and the way out."""
    drift = rows.basis.columns @ np.linalg.lstsq(joint.columns, error.drift)[0]
    way_out = "Merge levels or simplify the formula, or use fit, whose priors keep it finite."
    moving = np.abs(drift) > 1e-3 * np.abs(drift).max()
    if not moving.any():  # singular from the start
        moving = rows.exposure == 0
    if rows.failures[moving].any():
        where = name_of(rows, moving)
        return f"The MLE does not exist: there is no time on test beyond loc in {where}. {way_out}"
    if levels := levels_within(rows, moving):
        return f"The MLE is infinite: {levels}. {way_out}"
    involved = np.linalg.lstsq(rows.basis.columns, drift, rcond=None)[0] @ rows.basis.to_coef.T
    sizes = np.abs(involved) * np.abs(rows.covariates.matrix).max(axis=0)
    terms = [
        name
        for name, size in zip(rows.covariates.names, sizes, strict=True)
        if size > 1e-6 * sizes.max()
    ]
    return (
        f"The MLE is infinite: the terms {terms} single out rows with no failures: "
        f"{name_of(rows, moving)}. {way_out}"
    )


def levels_within(rows: Observations, chosen: NDArray[np.bool_]) -> str:
    """Name the levels whose rows are all among these rows without failures."""
    named = []
    for name in rows.covariates.levels:
        stuck = pd.Series(chosen).groupby(rows.covariates.values(name).to_numpy()).all()
        if stuck.any():
            named.append(
                f"{name!r} has no failures at level "
                f"{', '.join(map(repr, stuck.index[stuck].tolist()))}"
            )
    return "; ".join(named)


def not_type_two(rows: Observations, cell: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Mark the survivors that were not censored at the last failure of their cell."""
    records, last = rows.records, np.full(cell.max() + 1, -np.inf)
    np.maximum.at(last, cell[records.exact], records.lower[records.exact])
    return records.survived & (records.lower != last[cell])


def _type_two_model(rows: Observations, method: str) -> GroupedModel:
    if rows.loc is None:
        raise NotEstimableError(f"{method} needs a known loc. Fix it, or use method='ml'.")
    if rows.records.inspected.any() or rows.records.has_late_entry:
        raise NotEstimableError(
            f"{method} needs type II groups: timed failures of units watched from the start. Use "
            f"'ml'."
        )
    if (stray := not_type_two(rows, rows.cell)).any():
        raise NotEstimableError(
            f"{method} needs type II groups, whose survivors are censored at the last failure "
            f"among rows with the same covariates. These are not: {name_of(rows, stray)}. Use 'ml'."
        )
    if (empty := np.bincount(rows.cell, rows.exposure)[rows.cell] == 0).any():
        raise NotEstimableError(
            f"{method} needs time on test in every group, and {name_of(rows, empty)} has none."
        )
    columns = rows.basis.columns[one_row_of_each(rows.cell)]
    return GroupedModel(columns, np.bincount(rows.cell, rows.failures))


def warn_of_pooling(rows: Observations) -> None:
    """Say that a classical fit has no varying intercept."""
    if rows.group is not None:
        warn(
            f"The classical estimates ignore group={rows.group!r}, so their standard errors leave "
            "out the variation between groups."
        )
