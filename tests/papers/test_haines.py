"""Haines records the last k of n failures, and writes theta for loc and mu for scale."""

import numpy as np
import pytest
from scipy import optimize
from support import check_table, reference

import pymc_censexp as cx
from pymc_censexp.theory import left_censored_limits, sampling_moments

pytestmark = pytest.mark.classical

ESTIMATORS = {
    "mu_theta_known": ("scale", "loc"),
    "mu_both_unknown": ("scale", None),
    "theta_both_unknown": ("loc", None),
    "theta_mu_known": ("loc", "scale"),
}


def last(n, k):
    return cx.TypeII(n, skip=n - k)


def first_recorded(n, k):
    return cx.TypeII(n, r=n - k + 1, skip=n - k)


def blue_variance(design, known="loc"):
    return sampling_moments(design, "blue", known=known).variance["scale"]


def test_table_2_2():
    def compute(row):
        return {
            "var_mu_blue_theta_known": blue_variance(last(row.n, row.k)),
            "var_mu_blue_theta_unknown": blue_variance(last(row.n, row.k), None),
            "asymptotic_var": left_censored_limits(row.p)["variance"] / row.n,
            "one_over_p": row.n * blue_variance(cx.TypeII(row.n, row.k)),
        }

    check_table("haines_table_2_2", compute)


@pytest.mark.parametrize("table", ["haines_table_2_3", "haines_table_2_4"])
def test_variance_and_ratio(table):
    def compute(row):
        if np.isinf(row.n):
            limits = left_censored_limits(row.p)
            return {"s": limits["variance"], "r": limits["variance_ratio"]}
        design = last(row.n, row.k)
        return {"s": row.n * blue_variance(design), "r": cx.theory.variance_ratio(design)}

    check_table(table, compute)


def test_table_3_3():
    def compute(row):
        design = last(row.n, row.k)
        return {
            "n_var_mu_blue": row.n * blue_variance(design),
            "n_var_Tbar": row.n * blue_variance(design, None),
            "n_var_Ystar": row.n * blue_variance(first_recorded(row.n, row.k)),
            "r": cx.theory.variance_ratio(design),
        }

    check_table("haines_table_3_3", compute)


@pytest.mark.parametrize("table", ["haines_table_3_4", "haines_table_5_2"])
def test_limiting_variances(table):
    def compute(row):
        limits, n = left_censored_limits(row.p), 10**6
        return {
            "n_var_mu_blue": limits["variance"],
            "n_var_upper_order_statistics": limits["variance"],
            "n_var_lower_order_statistics": n * blue_variance(cx.TypeII(n, round(n * row.p))),
            "n_var_Tbar": limits["variance"] / limits["variance_ratio"],
            "n_var_Ystar": 1 / limits["first_information"],
            "r": limits["variance_ratio"],
        }

    check_table(table, compute)


def test_table_3_5():
    def compute(row):
        n, k = row.n, row.k
        first = -5 + row.Ystar * np.sum(1 / np.arange(k, n + 1))
        test = cx.LifeTest([first] + [first + row.Tbar] * (k - 1), last(n, k))
        return {
            "mu_blue_theta_known": cx.blue(test, loc=-5).scale,
            "theta_blue_mu_unknown": cx.blue(test).loc,
            "theta_blue_mu_known": cx.blue(test, scale=1).loc,
        }

    check_table("haines_table_3_5", compute, rel=2e-6)  # the table has six digits


def test_tables_4_3_to_4_10():
    def compute(row):
        parameter, known = ESTIMATORS[row.estimator]
        amle, blue = (
            sampling_moments(last(row.n, row.k), method, known=known).loc[parameter]
            for method in ("amle", "blue")
        )
        return {
            "n2_bias2_mle": (row.n * amle.bias) ** 2,
            "n2_var_blue_minus_var_mle": row.n**2 * (blue.variance - amle.variance),
            "n2_mse_mle_minus_mse_blue": row.n**2 * (amle.mse - blue.mse),
        }

    check_table("haines_tables_4_3_to_4_10", compute, rel=1e-8)


def test_limits():
    def compute(row):
        name = " | ".join(filter(None, ESTIMATORS[row.estimator]))
        limits = left_censored_limits(row.p)
        bias, excess = limits[f"bias({name})"], limits[f"mse_excess({name})"]
        return {
            "n2_bias2_mle": bias**2,
            "n2_mse_mle_minus_mse_blue": excess,
            "n2_var_blue_minus_var_mle": bias**2 - excess,
        }

    check_table("haines_limits", compute)


@pytest.mark.parametrize(("parameter", "known"), ESTIMATORS.values())
def test_limiting_bias_has_the_sign_of_the_exact_one(parameter, known):
    n, name = 10**5, " | ".join(filter(None, (parameter, known)))
    exact = sampling_moments(last(n, 30_000), "amle", known=known).bias[parameter]
    assert n * exact == pytest.approx(left_censored_limits(0.3)[f"bias({name})"], rel=1e-3)


def test_formulas():
    def compute(row):
        n, k = row.n, row.k
        expected = row.theta + row.mu * np.cumsum(1 / np.arange(n, 0, -1))[-k:]
        return {
            "eq_4.2_fisher_information_Yk": cx.theory.fisher_information(first_recorded(n, k)),
            "table_2.1_mean_of_mu_blue": cx.blue(
                cx.LifeTest(expected, last(n, k)), loc=row.theta
            ).scale,
        }

    check_table("haines_formulas", compute)


def test_worked_example():
    expected = reference("haines_examples").set_index("quantity").recomputed
    design = last(4, 2)
    assert blue_variance(design) == pytest.approx(expected["var_mu_blue"])
    assert blue_variance(first_recorded(4, 2)) == pytest.approx(expected["var_Y2_star"])
    largest, second = expected["coefficient_Y1"], expected["coefficient_Y2"]
    estimate = cx.blue(cx.LifeTest([3, 10], design), loc=0)
    assert estimate.scale == pytest.approx(10 * largest + 3 * second)


def test_information_peaks_where_the_errata_say():
    expected = reference("haines_examples").set_index("quantity").recomputed
    best = optimize.minimize_scalar(
        lambda p: -left_censored_limits(p)["first_information"],
        bounds=(0.1, 0.4),
        options={"xatol": 1e-9},
    )
    assert best.x == pytest.approx(expected["p_maximising_information"], abs=1e-7)
    assert -best.fun == pytest.approx(expected["maximum_information"], rel=1e-11)
    crossing = optimize.brentq(lambda p: left_censored_limits(p)["mse_excess(loc)"], 0.3, 0.7)
    assert crossing == pytest.approx(expected["crossing_theta_mle_blue_mse"])


def test_the_other_worked_figures():
    table, design = reference("haines_examples"), last(4, 2)
    information = cx.theory.fisher_information(design)
    moments = cx.theory.sampling_moments(first_recorded(4, 2), "blue", known="scale")
    expected = (
        table[table.inputs.isna() | (table.inputs == "n=4 k=2")].set_index("quantity").recomputed
    )
    assert moments.variance["loc"] == pytest.approx(expected["var_Y2"])
    assert 1 / 4 / blue_variance(design) == pytest.approx(expected["crlb_over_variance"])
    assert 1 / information < blue_variance(design)
    peak = left_censored_limits(expected["p_maximising_information"])
    assert peak["variance"] == pytest.approx(expected["s_at_maximiser"])
    for row in table[table.inputs.str.startswith("p=", na=False)].itertuples():
        limits = left_censored_limits(float(row.inputs[2:]))
        ratio, names = (
            limits["variance_ratio"],
            {"information": "first_information", "s": "variance"},
        )
        ours = {"r": ratio, "one_over_r": 1 / ratio} | {x: limits[y] for x, y in names.items()}
        assert ours[row.quantity] == pytest.approx(row.recomputed), row


@pytest.mark.parametrize(
    ("name", "one", "two"),
    [
        ("mu_hat_theta_tilde", ("scale", "loc"), ("loc", None)),
        ("mu_hat_theta_hat", ("scale", "loc"), ("loc", "scale")),
        ("mu_tilde_theta_tilde", ("scale", None), ("loc", None)),
    ],
)
def test_where_the_variances_cross(name, one, two):
    p = reference("haines_examples").set_index("quantity").recomputed[f"crossing_{name}"]
    design = last(10**7, round(10**7 * p))
    first, second = (
        sampling_moments(design, "blue", known=known).variance[x] for x, known in (one, two)
    )
    assert first == pytest.approx(second, rel=1e-5)
