"""The warning that data clearly reject the exponential, for those who did not choose it.

Timed failures get the test of `exponentiality_test`. Windows and regressions get a test that a
Weibull's shape is 1, by the modified signed root. Data that allow neither are not warned of.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np
import scipy

from pymc_censexp.classical.checks.exponentiality import SumOfShares, too_coarse_step
from pymc_censexp.classical.checks.total_time import TotalTime
from pymc_censexp.classical.coefficients.interface import FittedModel
from pymc_censexp.classical.coefficients.log_lives import LogLives
from pymc_censexp.classical.limits.interface import LIKELIHOOD_RATIO
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Records
from pymc_censexp.engine.maximum import maximum_of
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import UnboundedError
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.numerics.special import TINY
from pymc_censexp.types import Loc

REJECTION_LEVEL = 0.01  # the p-value below which data clearly reject what a method assumes
_NEVER_REJECTS = 2.4  # a normal score, beyond which alone a p-value is worked out
_EXACT_TERMS = 500  # beyond which the normal law is within 0.3% of a p-value of 0.01
_MOST_LOTS = 100  # that are looked at, evenly spread
_MANY_ROWS = 2**14
_BINS_AN_OCTAVE = 2**8
_ENOUGH_FAILURES = 2**12  # in a sample of many rows


def warn_if_rejected(test: LifeTest, loc: float | None) -> None:
    """Warn if one test rejects a constant hazard."""
    if not test.scheme.has_units or test.rank:
        return
    has_windows = test.written_records.inspected.any() and not test.scheme.skip
    with contextlib.suppress(NotEstimableError):
        if has_windows or (test.rounded_to and too_coarse_step(test, loc)):
            model = replace(LifeModel.of_test(test, loc, EXPONENTIAL), ties=())
            warn_if_model_is_rejected(model)
            return
        shares = SumOfShares.of(TotalTime.of(_binned(test, loc), loc))
        if abs(shares.statistic) > _NEVER_REJECTS and not too_coarse_step(test, loc):
            _warn(shares.statistic, shares.p_value(_EXACT_TERMS))


def warn_if_lots_reject(tests: list[LifeTest], loc: Loc) -> None:
    """Warn if many lots together reject it, by the sum of their shares."""
    each = []
    for test in tests[:: 1 + len(tests) // _MOST_LOTS]:
        with contextlib.suppress(ValueError):
            if test.scheme.has_units:
                each.append((test, SumOfShares.of(TotalTime.of(test, loc))))
    if not each:
        return
    shares = SumOfShares(sum(x.total for _, x in each), sum(x.terms for _, x in each))
    if abs(shares.statistic) > _NEVER_REJECTS:
        coarse = [too_coarse_step(test, test.known_loc(loc)) for test, _ in each]
        if not np.median(coarse):
            _warn(shares.statistic, shares.p_value(_EXACT_TERMS))


def _binned(test: LifeTest, loc: float | None) -> LifeTest:
    """Pool many rows whose ages are within 0.4%, which spares a sort and hardly moves a share."""
    rows = test.records
    if len(rows) < _MANY_ROWS or rows.has_late_entry or test.rounded_to or test.scheme.skip:
        return test
    start = rows.bound if loc is None else loc
    ages = rows.exposures(start)
    # The leading bits of a positive float are its octave, and then its place within that.
    bins = ages.view(np.int64) // (2**52 // _BINS_AN_OCTAVE)
    bins *= 2
    bins += rows.exact
    count = np.bincount(bins, rows.count)
    used = np.flatnonzero(count)
    times = start + np.bincount(bins, ages * rows.count)[used] / count[used]
    return LifeTest.of_rows(
        Records.of(times, np.where(used % 2, times, np.inf), count[used].astype(np.int64))
    )


def warn_if_model_is_rejected(model: LifeModel) -> None:
    """Warn if a model with one threshold rejects a Weibull shape of 1."""
    weibull = _as_weibull(_sample_of(model))
    if weibull is None:
        return
    with contextlib.suppress(UnboundedError):
        fitted = FittedModel(weibull, maximum_of(weibull), np.eye(model.width))
        method = LogLives.plain(fitted, LIKELIHOOD_RATIO).calibrated(weibull.share_clocked)
        # The first profile is that of the data, without any further failures.
        score = replace(method, profiles=method.profiles[:1]).score_of_sigma(1.0)
        if not method.has_few_failures:
            _warn(score, 2 * float(scipy.special.ndtr(-abs(score))))


def _sample_of(model: LifeModel) -> LifeModel:
    """Return the rows or, if they are many, a random sample that holds thousands of failures."""
    rows = model.records
    share = max(_MANY_ROWS / len(rows), _ENOUGH_FAILURES / max(int(np.sum(~rows.survived)), 1))
    if share >= 1:
        return model
    chosen = np.random.default_rng(0).choice(len(rows), int(share * len(rows)), replace=False)
    return model.select(np.sort(chosen))


def _as_weibull(model: LifeModel) -> LifeModel | None:
    """Return the Weibull model. An unknown threshold gives way to the first failure.

    By lack of memory, the units that outlived it are a test whose threshold is known.
    """
    rows = model.records
    loc = rows.bound if model.rule.is_shared else model.known_loc
    kept = rows.upper > loc
    straddles = kept & rows.inspected & (rows.lower < loc)
    if rows.survived[kept].all() or (model.rule.is_shared and straddles.any()):
        return None
    return replace(
        model.select(np.flatnonzero(kept)).at_threshold(loc), family=family_named("weibull")
    )


def _warn(score: float, p_value: float) -> None:
    if p_value < REJECTION_LEVEL:
        warn(
            f"These data reject the exponential (p = {max(p_value, TINY):.1g}): their hazard "
            f"{'rises' if score > 0 else 'falls'} with age, so answers that assume a constant one "
            "can be far off. rank_families compares other laws, and family= chooses one. Pass "
            "family='exponential' to keep it."
        )
