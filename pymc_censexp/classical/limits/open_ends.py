"""Windows whose far end the likelihood does not feel, such as 99999 written for "not yet failed".

The adjustments in our limits depend on the widths of the windows and on which units outlived the
test. So a window that the fitted law is all but sure to end within is first read as an open one.
"""

from dataclasses import replace

import numpy as np

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Records
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.maximum import best_gap_and_scale
from pymc_censexp.engine.general.existence import maximum_of_test, model_of_test
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import Law
from pymc_censexp.types import Flags, Floats

_UNFELT = 1e-3  # the expected number of a window's units that lie beyond its end
_WIDER = 2.0  # an unknown spread of log lifetimes may be so many times the fitted one


def without_unfelt_ends(test: LifeTest, loc: float | None, family: Family) -> LifeTest:
    """Return the test with each such end at infinity."""
    rows = test.records
    if test.design is not None or test.rounded_to or not rows.inspected.any():
        return test
    start = rows.bound if loc is None else loc
    near = rows.without_far_ends(start)
    is_late = rows.inspected & (near.upper < rows.upper) & (rows.lower > start)
    is_early = (near.lower > rows.lower) & (loc is None)
    if not (is_late.any() or is_early.any()):
        return test
    try:
        law = _cautious_fit(_opened(test, is_late, is_early), loc, family)
    except NotEstimableError:  # then those ends are all that bounds the law
        return test
    is_late &= _expected_beyond(rows, law) < _UNFELT
    # Given the scale, the threshold's likelihood falls at least as fast as an exponential.
    is_early &= rows.lower < law.loc + law.scale * np.log(_UNFELT)
    return _opened(test, is_late, is_early) if is_late.any() or is_early.any() else test


def _opened(test: LifeTest, is_late: Flags, is_early: Flags) -> LifeTest:
    rows = test.records
    lower = np.where(is_early, -np.inf, rows.lower)
    upper = np.where(is_late, np.inf, rows.upper)
    ids = None if test.ids is None else test.ids[test.all_records.count > 0]
    return LifeTest.of_rows(replace(rows, lower=lower, upper=upper), unit=test.unit, ids=ids)


def _cautious_fit(test: LifeTest, loc: float | None, family: Family) -> Law:
    """Return the MLE, with a longer tail if the shape is unknown."""
    if family.is_memoryless:
        likelihood = Likelihood(test)
        gap, scale = best_gap_and_scale(likelihood, loc)
        return Law(likelihood.origin - gap, scale)
    model = model_of_test(test, loc, family.at_its_starts())
    best = maximum_of_test(model)
    law = model.law(best.theta, best.coef)
    if not model.family.has_shape:
        return law
    spread = np.asarray(law.family.spread(law.shapes)).item()
    shapes = law.family.with_spread(law.family.spread, _WIDER * spread, law.shapes)
    centred = np.exp(law.family.log_centre(law.shapes) - law.family.log_centre(shapes))
    return replace(law, scale=law.scale * centred, shapes=shapes)


def _expected_beyond(rows: Records, law: Law) -> Floats:
    with np.errstate(invalid="ignore"):  # in rows that are open already
        return np.exp(-law.cumulative_hazard(rows.lower, rows.upper)) * rows.count
