"""Likelihood-ratio tests of a regression within a larger one, with p-values for few failures.

With `loc` known, the deviance is divided by Bartlett's factor, which gives it the mean of its
chi-square law. An estimated threshold is held where the smaller model puts it, and the failures
that fix it there are not counted: by lack of memory, the others are a test with `loc` known.
A proportional threshold moves with every term, and has a law of its own. So has a family with a
shape, which the same failures must estimate.
"""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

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
from pymc_censexp.engine.general.maximum import finite_maximum
from pymc_censexp.engine.maximum import first_failure_threshold, maximum_of
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum, Optimum, UnboundedError
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.regression.classical.fitting import (
    check_estimable,
    running_off,
    shapes_run_off,
)
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats

# A faint penalty, which keeps finite the scale of a level that is left without failures.
_RIDGE = 1e-6
_RANK_TOLERANCE = 1e-9


class RatioTest(NamedTuple):
    """A row of `anova`: the degrees of freedom, the plain deviance and its p-value."""

    df: int
    deviance: float
    p: float


NOTHING_TO_TEST = RatioTest(0, 0.0, math.nan)


def check_testable(data: Observations) -> None:
    """Refuse a regression that has no likelihood ratios."""
    check_estimable(data)
    if not data.family.is_memoryless and data.loc is None:
        raise NotEstimableError(
            f"With loc unknown, the {data.family.name} likelihood is unbounded, so it has no "
            "likelihood ratio. Fix loc, or compare the results of fit by loo."
        )


def ratio_test(larger: LifeModel, smaller: LifeModel, peak: float | None = None) -> RatioTest:
    """Test a model within a larger one, whose highest log-likelihood may be known as `peak`.

    They differ in the columns of ``log(scale)``, or in those of a shape.
    """
    df = larger.size - smaller.size
    if not df:
        return NOTHING_TO_TEST
    null = supremum(smaller)
    deviance = 2 * max((supremum(larger).loglik if peak is None else peak) - null.loglik, 0.0)
    return RatioTest(df, deviance, _p_value(deviance, larger, smaller, null))


def as_table(tests: Mapping[str, RatioTest]) -> pd.DataFrame:
    """Lay the tests out."""
    table = pd.DataFrame.from_dict(dict(tests), "index", columns=list(RatioTest._fields))
    return table.rename_axis("term")


def _p_value(deviance: float, larger: LifeModel, smaller: LifeModel, null: Maximum) -> float:
    df = larger.width - smaller.width
    if not df:
        return _p_of_shapes(larger, smaller)
    if not larger.family.is_memoryless:
        # A coefficient of rows that enter late moves with the shape, which misleads the correction.
        is_entangled = larger.family.has_shape and larger.records.has_late_entry
        return max(_p_with_shape(larger, smaller), is_entangled * scipy.stats.chi2.sf(deviance, df))
    if larger.rule.follows_scale:
        return _p_with_proportional_threshold(deviance, df, larger)
    return _p_given_threshold(larger, smaller, null)


def supremum(model: LifeModel) -> Maximum:
    """Return the maximum or, if a level has no failures, a point where its scale is vast."""
    try:
        return maximum_of(model)
    except UnboundedError as error:
        runs_off = running_off(error)
        if model.family.shapes and runs_off.any() and not shapes_run_off(model, error):
            with contextlib.suppress(UnboundedError):  # along a further shape
                return finite_maximum(model, None)
        if model.family.further:
            return _at_the_farthest(model)
        is_simple = model.family.is_memoryless and not model.needs_search
        if not (is_simple and runs_off.any() and model.records.survived[runs_off].all()):
            raise
    coef, loc = first_failure_threshold(model)
    best = _peak(model.columns, LogScaleTerms.of_model(model, loc))
    loglik = float(model.log_likelihood(best.theta, coef))
    return Maximum(best.theta, coef, np.linalg.inv(best.information), loglik)


def _at_the_farthest(model: LifeModel) -> Maximum:
    """Return the higher of the maxima with a further shape held at either end of its search."""
    shape = model.family.further[0]
    peaks = []
    for end in (-shape.farthest, shape.farthest):
        held = replace(model, family=model.family.with_shape({shape.name: shape.unlinked(end)}))
        with contextlib.suppress(UnboundedError):  # the other end may have a peak
            peaks.append(supremum(held))
    if not peaks:
        raise NotEstimableError(
            f"These data do not tell the {shape.name} of the {model.family.name}, so it has no "
            "likelihood ratio. Choose a simpler family."
        )
    warn(
        f"Without some term, the likelihood rises for ever along {shape.name}. Its deviance is "
        f"that at a size of {shape.farthest:g}, and may be slightly off. The p-value is not."
    )
    return max(peaks, key=lambda x: x.loglik)


def _p_with_shape(larger: LifeModel, smaller: LifeModel) -> float:
    """Generalise the F test, which this is for complete lognormal lifetimes.

    Each coefficient takes one failure from the estimate of sigma, unless a clock censors. Both
    likelihoods are multiplied by sigma for each failure so taken. With v failures left,
    ``exp(-deviance / v)`` is like a ratio of residual sums of squares, which is beta.
    Censoring makes the failures like counts, so it brings in the exponential's Bartlett factor.
    """
    rows = larger.records
    taken = _taken_from_sigma(larger)
    left = rows.failed_units - taken.sum() - (larger.size - larger.width - 1)
    if left <= 0:
        return 1.0
    null = finite_maximum(smaller, taken)
    deviance = 2 * max(finite_maximum(larger, taken).loglik - null.loglik, 0.0)
    df = larger.width - smaller.width
    law = smaller.law(null.theta, null.coef)
    weights = rows.count * law.cumulative_hazard(rows.entry, rows.near_time)
    expected = _mean_deviance(larger.columns, weights) - _mean_deviance(smaller.columns, weights)
    share_censored = rows.units(rows.survived) / rows.units()
    if not larger.family.has_shape:
        return float(scipy.stats.chi2.sf(deviance / (1 + _excess(expected, df, larger)), df))
    deviance /= 1 + share_censored * _excess(expected, df, larger)
    return float(scipy.special.betainc(left / 2, df / 2, math.exp(-deviance / left)))


def _excess(expected_deviance: float, df: int, model: LifeModel) -> float:
    """Return Bartlett's factor less 1, and twice that where a clock censors.

    The failures are then counts. Their deviance has a longer tail than a chi-square with its mean,
    since a cell may have none. Our doubling gives the test of equal Poisson means a size near 5%,
    for 2 to 10 cells that expect 3 to 10 failures each.
    """
    return (1 + model.share_clocked) * max(expected_deviance / df - 1, 0.0)


def _taken_from_sigma(model: LifeModel) -> Floats:
    """Return the failures that the coefficients of ``log(scale)`` take from each row's sigma."""
    return (1 - model.share_clocked) * model.family.has_shape * model.failure_leverages


def _p_of_shapes(larger: LifeModel, smaller: LifeModel) -> float:
    """Generalise Bartlett's (1937) test of equal variances, which this is for the lognormal.

    As above, each likelihood is multiplied by sigma for the failures that the scales take. A
    variance with v degrees of freedom is gamma with the shape v / 2, which gives the factor.
    """
    rows = larger.records
    taken = _taken_from_sigma(larger)
    deviance = 2 * max(
        finite_maximum(larger, taken).loglik - finite_maximum(smaller, taken).loglik, 0.0
    )
    left = np.maximum(rows.count * ~rows.survived - taken, 0.0)
    expected = 0.0
    for name, columns in larger.shape_columns.items():
        expected += _mean_deviance(columns, left / 2) - _mean_deviance(
            smaller.shape_columns[name], left / 2
        )
    df = larger.size - smaller.size
    return float(scipy.stats.chi2.sf(deviance * df / max(expected, df), df))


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
    return float(scipy.stats.chi2.sf(deviance / (1 + _excess(expected, df, larger)), df))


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
