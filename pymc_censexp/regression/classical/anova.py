"""A likelihood-ratio test for dropping each term, with p-values that hold at few failures.

With `loc` known, the deviance is divided by Bartlett's factor, which gives it the mean of its
chi-square law. An estimated threshold is held where the smaller model puts it, and the failures
that fix it there are not counted: by lack of memory, the others are a test with `loc` known.
A proportional threshold moves with every term, and has a law of its own. So has a family with a
shape, which the same failures must estimate.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.data.records import Records
from pymc_censexp.engine.basis import weighted_gram
from pymc_censexp.engine.exponential.log_scale import (
    LogScaleTerms,
    expected_failures,
    fit_log_scales,
    pooled_fit,
)
from pymc_censexp.engine.log_lifetimes.maximum import finite_maximum
from pymc_censexp.engine.maximum import first_failure_threshold, maximum_of
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum, Optimum, UnboundedError
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.regression.classical.fitting import (
    check_estimable,
    model_to_maximise,
    running_off,
    why_unbounded,
)
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats

# A faint penalty, which keeps finite the scale of a level that is left without failures.
_RIDGE = 1e-6
_COLLINEAR = 1e-13
_RANK_TOLERANCE = 1e-9


def drop_each_term(data: Observations) -> pd.DataFrame:
    """Compare the model without a term's interactions to the same without the term too."""
    check_estimable(data)
    if data.family.has_shape and data.loc is None:
        raise NotEstimableError(
            f"With loc unknown, the {data.family.name} likelihood is unbounded, so it has no "
            "likelihood ratio. Fix loc, or compare the results of fit by loo."
        )
    whole = model_to_maximise(data)
    try:
        whole_peak = _supremum(whole).loglik
    except UnboundedError as error:
        raise NotEstimableError(why_unbounded(data, whole, error)) from None
    with_terms = _submodels(data, whole)
    factors = data.covariates.term_factors
    table = {}
    for term in (x for x in factors if factors[x]):
        others = [x for x in factors if not factors[term] <= factors[x]]
        larger = with_terms([*others, term])
        smaller = with_terms(others)
        df = larger.width - smaller.width
        if not df or not smaller.width:  # nothing is dropped, or nothing would be left
            table[term] = df, np.nan if df else 0.0, np.nan
            continue
        null = _supremum(smaller)
        peak = whole_peak if larger.width == whole.width else _supremum(larger).loglik
        deviance = 2 * max(peak - null.loglik, 0.0)
        table[term] = df, deviance, _p_value(deviance, larger, smaller, null)
    columns = ["df", "deviance", "p"]
    return pd.DataFrame.from_dict(table, "index", columns=columns).rename_axis("term")


def _submodels(data: Observations, whole: LifeModel) -> Callable[[list[str]], LifeModel]:
    """Return what gives the model with some terms; a constant that the whole one holds is kept."""
    to_theta = np.linalg.inv(data.basis.to_coef)
    constant = np.linalg.lstsq(whole.columns, np.ones(len(whole.columns)))[0]
    has_constant = np.allclose(whole.columns @ constant, 1)

    def with_terms(terms: list[str]) -> LifeModel:
        kept = to_theta[:, [at for term in terms for at in data.covariates.term_columns[term]]]
        if has_constant:
            kept = np.column_stack([constant, kept])
        if kept.size:
            kept = scipy.linalg.orth(kept / np.linalg.norm(kept, axis=0), _COLLINEAR)
        return replace(whole, columns=whole.columns @ kept)

    return with_terms


def _p_value(deviance: float, larger: LifeModel, smaller: LifeModel, null: Maximum) -> float:
    df = larger.width - smaller.width
    if larger.family.has_shape:
        return _p_with_shape(larger, smaller)
    if larger.rule.follows_scale:
        return _p_with_proportional_threshold(deviance, df, larger)
    return _p_given_threshold(larger, smaller, null)


def _supremum(model: LifeModel) -> Maximum:
    """Return the maximum or, if a level has no failures, a point where its scale is vast."""
    try:
        return maximum_of(model)
    except UnboundedError as error:
        runs_off = running_off(error)
        if model.family.has_shape and runs_off.any() and not runs_off[-1]:
            return finite_maximum(model)
        is_simple = model.family.is_memoryless and not model.needs_search
        if not (is_simple and runs_off.any() and model.records.survived[runs_off].all()):
            raise
    coef, loc = first_failure_threshold(model)
    best = _peak(model.columns, LogScaleTerms.of_model(model, loc))
    loglik = float(model.log_likelihood(best.theta, coef))
    return Maximum(best.theta, coef, np.linalg.inv(best.information), loglik)


def _p_with_shape(larger: LifeModel, smaller: LifeModel) -> float:
    """Generalise the F test, which this is for complete lognormal lifetimes.

    Each coefficient takes one failure from the estimate of sigma, unless a clock censors. Both
    likelihoods are multiplied by sigma for each failure so taken. With v failures left,
    ``exp(-deviance / v)`` is like a ratio of residual sums of squares, which is beta.
    Censoring makes the failures like counts, so it brings in the exponential's Bartlett factor.
    """
    rows = larger.records
    taken = (1 - larger.share_clocked) * larger.width
    left = rows.failed_units - taken
    if left <= 0:
        return 1.0
    null = finite_maximum(smaller, taken)
    deviance = 2 * max(finite_maximum(larger, taken).loglik - null.loglik, 0.0)
    df = larger.width - smaller.width
    law = smaller.law(null.theta, null.coef)
    weights = rows.count * law.cumulative_hazard(rows.entry, rows.time)
    expected = _mean_deviance(larger.columns, weights) - _mean_deviance(smaller.columns, weights)
    share_censored = rows.units(rows.survived) / rows.units()
    deviance /= 1 + share_censored * max(expected / df - 1, 0.0)
    return float(scipy.special.betainc(left / 2, df / 2, math.exp(-deviance / left)))


def _p_with_proportional_threshold(deviance: float, df: int, larger: LifeModel) -> float:
    """Refer the deviance to the law that it has when the thresholds tell the scales apart.

    Each coefficient then rests on one failure, as a threshold does, and counts for two degrees of
    freedom. The ratio of the two times on test is beta, whose logarithm is nearly chi-square.
    With a threshold near 0 the test errs on the safe side.
    """
    failures = larger.records.failed_units
    shrinkage = (failures - larger.width + (df - 1) / 2) / failures
    return float(scipy.stats.chi2.sf(deviance * shrinkage, 2 * df))


def _p_given_threshold(larger: LifeModel, smaller: LifeModel, null: Maximum) -> float:
    loc = np.broadcast_to(smaller.law(null.theta, null.coef).loc, len(smaller.records))
    terms = LogScaleTerms.of_model(
        replace(smaller, records=_without_binding_failures(smaller, loc)), loc
    )
    if not terms.failures.any():
        return 1.0
    peak, null_peak = (_peak(x.columns, terms) for x in (larger, smaller))
    weights = expected_failures(smaller, terms, smaller.columns @ null_peak.theta)
    expected = _mean_deviance(larger.columns, weights) - _mean_deviance(smaller.columns, weights)
    df = larger.width - smaller.width
    deviance = 2 * max(float(peak.loglik - null_peak.loglik), 0.0)
    return float(scipy.stats.chi2.sf(deviance * df / max(expected, df), df))


def _peak(columns: Floats, terms: LogScaleTerms) -> Optimum:
    try:
        return fit_log_scales(columns, terms)
    except UnboundedError:
        centre = pooled_fit(columns, terms)
        return fit_log_scales(columns, terms, (centre, _RIDGE * np.eye(len(centre))))


def _without_binding_failures(model: LifeModel, loc: Floats) -> Records:
    """Stop counting the failure nearest the threshold, once for each of its coefficients."""
    rows = model.records
    if not model.rule.names:
        return rows
    directions = model.loc_gradient(np.ones(len(rows)))
    slack = rows.upper - loc
    sizes = np.abs(directions).max(axis=0)
    directions = directions / sizes
    count = rows.count.astype(float)
    unexplained = directions.copy()
    for _ in model.rule.names:
        adds_a_direction = np.linalg.norm(unexplained, axis=1) > _RANK_TOLERANCE
        nearest = np.argmin(np.where(adds_a_direction, slack, np.inf))
        tied = (rows.upper == rows.upper[nearest]) & (directions == directions[nearest]).all(axis=1)
        count[tied] *= 1 - 1 / count[tied].sum()
        axis = unexplained[nearest] / np.linalg.norm(unexplained[nearest])
        unexplained -= np.outer(unexplained @ axis, axis)
    return replace(rows, count=count)


def _mean_deviance(columns: Floats, weights: Floats) -> float:
    """Return the mean of the deviance between the maximum and the truth (Cordeiro, 1983).

    With Z the covariance of the rows' fitted log scales and w their failures, it is the number of
    coefficients plus ``sum(w_i w_j (Z_ij**3 / 6 + Z_ii Z_ij Z_jj / 4)) - sum(w_i Z_ii**2) / 4``.
    For separate levels this is Bartlett's ``sum(1 + 1 / (6 w))``.
    """
    columns = columns[weights > 0]
    weights = weights[weights > 0]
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
