"""A likelihood-ratio test for dropping each term, with p-values that hold at few failures.

With `loc` known, the deviance is divided by Bartlett's factor, which gives it the mean of its
chi-square law. An estimated threshold is held where the smaller model puts it, and the failures
that fix it there are not counted: by lack of memory, the others are a test with `loc` known.
A proportional threshold moves with every term, and has a law of its own.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.data.records import Records
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms
from pymc_censexp.engine.model import Joint
from pymc_censexp.engine.newton import (
    Optimum,
    UnboundedError,
    maximise,
    pooled_fit,
    weighted_gram,
)
from pymc_censexp.engine.thresholds import Proportional
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.regression.classical.fitting import (
    Maximum,
    check_estimable,
    joint_of,
    maximum_of,
    why_unbounded,
)
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats

# A faint penalty, which keeps finite the scale of a level that is left without failures.
_RIDGE = 1e-6
_RUNNING_OFF = 1e-3  # of the largest last step in log(scale)
_RANK_TOLERANCE = 1e-9


def drop_each_term(rows: Observations) -> pd.DataFrame:
    """Compare the model without a term's interactions to the same without the term too."""
    check_estimable(rows)
    covariates, joint = rows.covariates, joint_of(rows)
    try:
        whole = _supremum(joint)
    except UnboundedError as error:
        raise NotEstimableError(why_unbounded(rows, joint, error)) from None
    to_columns = np.linalg.inv(rows.basis.to_coef)
    constant = np.linalg.lstsq(joint.columns, np.ones(len(joint.columns)))[0]
    has_constant = np.allclose(joint.columns @ constant, 1)

    def model(terms: list[str]) -> Joint:
        """Return the model with these terms; a constant that the whole model holds is kept."""
        kept = to_columns[:, [at for term in terms for at in covariates.term_columns[term]]]
        kept = np.column_stack([constant, kept]) if has_constant else kept
        basis = scipy.linalg.orth(kept / np.linalg.norm(kept, axis=0), 1e-13) if kept.size else kept
        return replace(joint, columns=joint.columns @ basis)

    table, factors = {}, covariates.term_factors
    for term in (x for x in factors if factors[x]):
        others = [x for x in factors if not factors[term] <= factors[x]]
        larger, smaller = model([*others, term]), model(others)
        df = _size(larger) - _size(smaller)
        if not df or not _size(smaller):  # nothing is dropped, or nothing would be left
            table[term] = df, np.nan if df else 0.0, np.nan
            continue
        null = _supremum(smaller)
        peak = whole.loglik if _size(larger) == _size(joint) else _supremum(larger).loglik
        deviance = 2 * max(peak - null.loglik, 0.0)
        if isinstance(joint.rule, Proportional):
            table[term] = df, deviance, _p_with_proportional_threshold(deviance, df, larger)
        else:
            table[term] = df, deviance, _p_given_threshold(larger, smaller, null)
    return pd.DataFrame.from_dict(table, "index", columns=["df", "deviance", "p"]).rename_axis(
        "term"
    )


def _size(model: Joint) -> int:
    return model.columns.shape[1]


def _supremum(model: Joint) -> Maximum:
    """Return the maximum or, if a level has no failures, a point where its scale is vast."""
    try:
        return maximum_of(model)
    except UnboundedError as error:
        runs_off = np.abs(error.drift) > _RUNNING_OFF * np.abs(error.drift).max()
        if not (model.is_simple and runs_off.any() and model.records.survived[runs_off].all()):
            raise
    coef = np.full(len(model.rule.names), model.records.bound)
    terms = model.terms(model.rule.locs(coef, model.loc_matrix, np.ones(1)))
    best = _peak(model.columns, terms)
    return Maximum(
        best.theta, coef, np.linalg.inv(best.information), float(model(best.theta, coef))
    )


def _p_with_proportional_threshold(deviance: float, df: int, larger: Joint) -> float:
    """Refer the deviance to the law that it has when the thresholds tell the scales apart.

    Each coefficient then rests on one failure, as a threshold does, and counts for two degrees of
    freedom. The ratio of the two times on test is beta, whose logarithm is nearly chi-square.
    With a threshold near 0 the test errs on the safe side.
    """
    failures = larger.records.failed_units
    shrinkage = (failures - _size(larger) + (df - 1) / 2) / failures
    return float(scipy.stats.chi2.sf(deviance * shrinkage, 2 * df))


def _p_given_threshold(larger: Joint, smaller: Joint, null: Maximum) -> float:
    loc = np.broadcast_to(smaller.parameters(null.theta, null.coef)[0], len(smaller.records))
    terms = replace(smaller, records=_without_binding_failures(smaller, loc)).terms(loc)
    if not terms.failures.any():
        return 1.0
    peak, null_peak = (_peak(x.columns, terms) for x in (larger, smaller))
    weights = smaller.expected_failures(terms, smaller.columns @ null_peak.theta)
    expected = _mean_deviance(larger.columns, weights) - _mean_deviance(smaller.columns, weights)
    df = _size(larger) - _size(smaller)
    deviance = 2 * max(float(peak.loglik - null_peak.loglik), 0.0)
    return float(scipy.stats.chi2.sf(deviance * df / max(expected, df), df))


def _peak(columns: Floats, terms: LogScaleTerms) -> Optimum:
    try:
        return maximise(columns, terms)
    except UnboundedError:
        centre = pooled_fit(columns, terms)
        return maximise(columns, terms, (centre, _RIDGE * np.eye(len(centre))))


def _without_binding_failures(model: Joint, loc: Floats) -> Records:
    """Stop counting the failure nearest the threshold, once for each of its coefficients."""
    rows = model.records
    if not model.rule.names:
        return rows
    directions, room = model.directions(np.ones(len(rows))), rows.upper - loc
    sizes = np.abs(directions).max(axis=0)
    directions, count = directions / sizes, rows.count.astype(float)
    unexplained = directions.copy()
    for _ in model.rule.names:
        adds_a_direction = np.linalg.norm(unexplained, axis=1) > _RANK_TOLERANCE
        nearest = np.argmin(np.where(adds_a_direction, room, np.inf))
        tied = (rows.upper == rows.upper[nearest]) & (directions == directions[nearest]).all(axis=1)
        count[tied] *= 1 - 1 / count[tied].sum()
        axis = unexplained[nearest] / np.linalg.norm(unexplained[nearest])
        unexplained -= np.outer(unexplained @ axis, axis)
    return replace(rows, count=count)


def _mean_deviance(columns: Floats, weights: Floats) -> float:
    """Return the mean of twice the fall from the maximum to the truth (Cordeiro, 1983).

    With Z the covariance of the rows' fitted log scales and w their failures, it is the number of
    coefficients plus ``sum(w_i w_j (Z_ij**3 / 6 + Z_ii Z_ij Z_jj / 4)) - sum(w_i Z_ii**2) / 4``.
    For separate levels this is Bartlett's ``sum(1 + 1 / (6 w))``.
    """
    columns, weights = columns[weights > 0], weights[weights > 0]
    values, vectors = np.linalg.eigh(weighted_gram(columns, weights))
    informed = values > _RANK_TOLERANCE * values.max()
    whitened = columns @ (vectors[:, informed] / np.sqrt(values[informed]))
    variances = np.sum(whitened**2, axis=1)
    rows, size = whitened.shape
    if rows < size**2:  # the same sum, by whichever way is shorter
        cubes = sum(
            w * weights @ (whitened @ x) ** 3 for w, x in zip(weights, whitened, strict=True)
        )
    else:
        cubes = sum(np.sum(weighted_gram(whitened, weights * x) ** 2) for x in whitened.T)
    chained = np.sum(((weights * variances) @ whitened) ** 2)
    return float(size + cubes / 6 + chained / 4 - weights @ variances**2 / 4)
