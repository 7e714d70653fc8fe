"""Zacks writes rho for t_max / scale, and m for the number of replicates."""

from fractions import Fraction

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from support import check_table, reference

import pymc_censexp as cx
from pymc_censexp.theory import (
    fisher_information,
    no_estimate_probability,
    order_statistic_moments,
    sampling_moments,
)


def moments(design, method, size, scale=1.0):
    table = sampling_moments(design, method, scale=scale, known="loc", size=size)
    assert table.attrs["basis"] == "asymptotic"
    return table.loc["scale"]


@pytest.mark.slow
def test_formulas():
    def compute(row):
        design, theta = cx.OrderStatistic(row.n, row.r, row.t0), row.theta
        if row.quantity.startswith("eq_3"):
            times = row.t0 * np.array([0.6, 0.75, 0.9, 1, 1])
            scale = pt.dscalar()
            dist = cx.OrderStatisticExponential.dist(0, scale, n=row.n, r=row.r, t_max=row.t0)
            score = pt.grad(pm.logp(dist, times).sum(), scale)
            return {
                "eq_3.4_score": score.eval({scale: theta}, mode="FAST_COMPILE"),
                "eq_3.5_right_side_at_mle": cx.mle(cx.LifeTest(times, design), loc=0).scale,
            }
        one, bias = (
            order_statistic_moments(design, scale=theta),
            moments(design, "mee", 1, theta).bias,
        )
        q = theta**2 * fisher_information(design, scale=theta)
        return {
            "eq_1.4_mean": one["mean"],
            "eq_1.5_second_moment": one["variance"] + one["mean"] ** 2,
            "eq_2.5_first_derivative": one["slope"],
            "eq_2.7_second_derivative": one["curvature"],
            "eq_2.19_m_times_bias_correct_E2": bias,
            "eq_2.19_m_times_bias_printed_2.7": bias,
            "eq_4.11_Q": q,
            "eq_4.17_Q": q,
        }

    check_table("zacks_formulas", compute)


def test_table_5_1():
    def compute(row):
        q = fisher_information(cx.OrderStatistic(row.n, row.r, row.rho))
        return {"Q": q, "AE": q / fisher_information(cx.OrderStatistic(row.n, row.r))}

    check_table("zacks_table_5_1", compute)


def test_table_5_2():
    def compute(row):
        design = cx.OrderStatistic(row.n, row.r, float(Fraction(row.rho)))
        mee, mle = (moments(design, method, row.m).variance for method in ("mee", "mle"))
        return {"av_mee_times_1000": 1000 * mee, "av_mle_times_1000": 1000 * mle, "ARE": mle / mee}

    check_table("zacks_table_5_2", compute)


def test_asymptotic_column_of_table_5_3():
    for row in reference("zacks_table_5_3").itertuples():
        method, statistic = row.quantity.split("_")
        ours = moments(cx.OrderStatistic(row.n, row.r, row.t0), method, row.m, row.theta)
        value = row.theta + ours.bias if statistic == "mean" else ours.variance
        assert value == pytest.approx(row.asymptotic, rel=1e-9), row


def test_examples():
    def compute(row):
        design = cx.OrderStatistic(row.n, row.r, 50 * row.rho)
        none = no_estimate_probability(design, scale=50, size=row.m)
        variance = moments(design, "mle", row.m, 50).variance
        one_unit = cx.OrderStatistic(1, 1, 50 * row.rho)
        return {
            "prob_censored": order_statistic_moments(design, scale=50)["censored"],
            "prob_no_estimate": none,
            "F": 1 - no_estimate_probability(one_unit, scale=50),
            "expected_no_estimate_in_500": 500 * none,
            "av_mle_theta_50": variance,
            "se_of_variance_estimate": variance * np.sqrt(2 / 500),
        }

    check_table("zacks_examples", compute)
