import numpy as np
import pytest
from support import check_table

import pymc_censexp as cx

pytestmark = pytest.mark.classical


def test_samples():
    def compute(row):
        test, t = cx.datasets.hamelin(row.sample), np.nan_to_num(row.t)
        if row.sample == 3:
            herd = cx.mle(test, loc=5)
            compromise = cx.classical.compromise_loc(test)
            return {
                "theta_herd_a_known_5": herd.scale,
                "R_f": herd.reliability(t),
                "one_minus_R_f": 1 - herd.reliability(t),
                "u_prime": compromise,
                "v_prime": (6 - compromise) * 14 * 9,
                "u_prime_shift_equivariant": cx.classical.compromise_loc(test, origin=6),
            }
        mle, umvue, limits = cx.mle(test), cx.umvue(test), cx.confint(test)
        v = mle.scale * row.r
        return {
            "v": v,
            "a_umvue": umvue.loc,
            "theta_umvue": umvue.scale,
            "a_mle": mle.loc,
            "theta_mle": mle.scale,
            "a_ci95_lower": limits.lower["loc"],
            "a_ci95_upper": limits.upper["loc"],
            "theta_ci95_lower": limits.lower["scale"],
            "theta_ci95_upper": limits.upper["scale"],
            "f_quantile_95": (6 - limits.lower["loc"]) * row.n / umvue.scale,
            "chi2_quantile_975": 2 * v / limits.lower["scale"],
            "chi2_quantile_025": 2 * v / limits.upper["scale"],
            "one_minus_R_f": 1 - cx.blue(test).reliability(t),
        }

    check_table("hamelin_samples", compute)


def test_reliability_tables():
    def compute(row):
        test = cx.datasets.hamelin(1 if row.r == 15 else 2)
        band = cx.classical.plug_in_band(test, [row.t]).iloc[0]
        return {
            "R_empirical": cx.classical.raw_proportion(test, [row.t]).iloc[0],
            "R_f": cx.blue(test).reliability(row.t),
            "R_f_lower": band.lower,
            "R_f_upper": band.upper,
            "R_mle": cx.mle(test).reliability(row.t),
            "R_umvue": cx.umvue(test).reliability(row.t),
        }

    check_table("hamelin_reliability", compute)


def test_efficiency():
    def compute(row):
        method = "mle" if "mle" in row.quantity else "umvue"
        if row.quantity.startswith("min_r"):
            return {row.quantity: cx.theory.failures_needed(row.n, row.alpha, method)}
        return {row.quantity: 100 * cx.theory.censoring_efficiency(cx.TypeII(row.n, row.r), method)}

    check_table("hamelin_efficiency", compute)


@pytest.mark.slow
def test_moments_of_reliability_estimates():
    def compute(row):
        statistic, _, method = row.quantity.split("_")
        design, z = cx.TypeII(row.n, row.r), row.z_t_minus_a_over_theta
        table = cx.theory.reliability_moments(design, method, [3 + 2 * z], loc=3, scale=2)
        return {row.quantity: table.rename(columns={"variance": "var"})[statistic].iloc[0]}

    check_table("hamelin_reliability_bias", compute)


@pytest.mark.parametrize(("n", "r"), [(2, 2), (15, 10), (10**9, 7)])
def test_table_3_1(n, r):
    design, scale = cx.TypeII(n, r), 3.0
    mle = cx.theory.sampling_moments(design, "mle", scale=scale)
    np.testing.assert_allclose(mle.bias, [scale / n, -scale / r])
    np.testing.assert_allclose(mle.mse, [2 * scale**2 / n**2, scale**2 / r])
    for method in ("umvue", "blue"):
        table = cx.theory.sampling_moments(design, method, scale=scale)
        assert (table.bias == 0).all()
        np.testing.assert_allclose(table.variance, scale**2 / (r - 1) * np.array([r / n**2, 1]))
    np.testing.assert_allclose(
        [cx.theory.generalized_mse(design, method, scale=scale) for method in ("umvue", "mle")],
        [scale**4 / (n**2 * (r - 1)), scale**4 * (2 * r - 1) / (n * r) ** 2],
    )
