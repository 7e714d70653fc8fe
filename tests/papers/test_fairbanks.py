"""Fairbanks' plans have a time limit of a third of the acceptable mean life."""

import numpy as np
import pytest
from scipy.stats import binom
from support import check_table, reference

import pymc_censexp as cx
from pymc_censexp.theory import operating_characteristic, sampling_moments

pytestmark = pytest.mark.classical


def test_bias_of_the_mle():
    def compute(row):
        hybrid = sampling_moments(cx.Hybrid(row.n, row.r0, 1 / 3), "mle", known="loc")
        type_one = sampling_moments(cx.TypeI(row.n, 1 / 3), "mle", known="loc")
        assert "conditional" in hybrid.attrs["basis"]
        return {
            "hybrid_bias_pct": 100 * hybrid.bias["scale"],
            "hybrid_sd_pct": 100 * np.sqrt(hybrid.variance["scale"]),
            "type1_bias_pct": 100 * type_one.bias["scale"],
        }

    check_table("fairbanks_bias", compute)


def test_formulas():
    def compute(row):
        design = cx.Hybrid(*np.nan_to_num([row.n, row.r0], nan=1), row.tstar)
        life = operating_characteristic(design, row.theta).rejected_life.iloc[0]
        bias = sampling_moments(design, "mle", scale=row.theta, known="loc").bias["scale"]
        return {
            "mean_truncated_lifetime": life,
            "eq_2.6_mean_failure_time_given_k_eq_r0": life,
            "eq_2.10_conditional_mean_of_mle": row.theta + bias,
            "r0_1_simplified_mean": row.theta + bias,
        }

    check_table("fairbanks_formulas", compute)


def plan(row, rule):
    bad = 1 / row.theta0_over_theta1
    return cx.plan_hybrid(1, bad, alpha=row.alpha, beta=row.beta, t_max=1 / 3, rule=rule)


def risks(design, row):
    good, bad = operating_characteristic(design, [1, 1 / row.theta0_over_theta1]).accept
    return 1 - good, bad


def test_plans():
    def compute(row):
        epstein = plan(row, "epstein")
        printed, by_rule = risks(cx.Hybrid(row.n, row.r0, 1 / 3), row), risks(epstein, row)
        return {
            "r0_epstein_rule": epstein.r,
            "n_epstein_rule_at_printed_r0": epstein.n,
            "true_alpha": printed[0],
            "true_beta": printed[1],
            "true_alpha_at_rule_n": by_rule[0],
            "true_beta_at_rule_n": by_rule[1],
        }

    check_table("fairbanks_plans", compute)


def test_exact_plans_meet_both_risks_and_no_smaller_one_does():
    for row in reference("fairbanks_plans").query("quantity == 'true_alpha'").itertuples():
        design = plan(row, "exact")
        n, r = np.ogrid[1 : design.n + 1, 1 : design.n + 1]
        good, bad = -np.expm1([-1 / 3, -row.theta0_over_theta1 / 3])
        meets = (binom.sf(r - 1, n, good) <= row.alpha) & (binom.cdf(r - 1, n, bad) <= row.beta)
        assert meets[-1, design.r - 1]
        assert not meets[:-1].any()
