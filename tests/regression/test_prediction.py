import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import MICE, ROUNDED, expecting

import pymc_censexp as cx
from pymc_censexp.compat import build_result

MICE_ROWS = {"t": [*MICE, 12], "failed": [1] * 10 + [0], "n": [1] * 10 + [5], "x": [1.0] * 11}
POOLED = cx.Regression("t ~ 1", MICE_ROWS, event="failed", count="n", loc=None)


@expecting(ROUNDED)
def test_one_group_has_the_exact_limit_of_loc():
    exact = cx.confint(
        cx.LifeTest(
            MICE,
            cx.TypeII(15, 10),
        ),
        0.9,
    ).lower["loc"]
    assert POOLED.estimate().earliest_loc(0.9) == pytest.approx(exact)


def test_the_lower_limit_allows_for_an_earlier_loc():
    lower = POOLED.predict(POOLED.estimate(), {"x": [1]}, times=[6]).lower
    assert lower["R(6)", 0] < 0.9  # with loc at its estimate, 6, it would be 1


def test_a_new_group_varies_by_group_sd():
    regression = cx.Regression("t ~ 1", {"t": [1, 2], "lot": ["a", "b"]}, group="lot")
    shape = (1, 200_000)
    posterior = xr.Dataset(
        {
            "beta": (("chain", "draw", "term"), np.zeros((*shape, 1))),
            "group_sd": (("chain", "draw"), np.full(shape, 0.5)),
            "group_effect": (("chain", "draw", "group"), np.zeros((*shape, 2))),
        }
    )
    row = regression.predict(build_result({"posterior": posterior}), {"x": [0]}).iloc[0]
    assert np.log([row.lower, row.upper]) == pytest.approx(
        stats.norm.interval(0.95, 0, 0.5), rel=0.01
    )


def test_the_first_failure_is_among_the_units_at_risk_at_the_threshold():
    fit = cx.Regression("t ~ 1", {"t": [5.0, 7, 12, 20]}, loc=None).estimate()
    assert fit.loc_se == pytest.approx((2 + 7 + 15) / 4 / 4)
