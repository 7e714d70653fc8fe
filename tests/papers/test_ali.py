import re

import numpy as np
import pytest
from support import check_table, reference

import pymc_censexp as cx

pytestmark = pytest.mark.classical

TERMS = {"beta0": 0, "beta1": 1, "beta2": 2, "both": 0}


def equally_spaced(g, r):
    return cx.TypeIIGroups("~ x", {"x": np.arange(1, g + 1) - (g + 1) / 2}, r=r)


def test_bartholomew():
    assert cx.mle(cx.datasets.bartholomew(), loc=0).scale == 44
    rows = cx.datasets.bartholomew().records
    dated = [2, 71, 51, 60, 33, 27, 14, 24, 4, 21]
    assert (rows.lower - dated).tolist() == [0, 1] + [0] * 8  # the one misprint
    assert cx.mle(cx.LifeTest.from_records(dated, rows.exact), loc=0).scale == pytest.approx(
        43.85714285714
    )


def test_insulating_fluid():
    data = cx.datasets.insulating_fluid()
    regression, expected = cx.Regression("time ~ log(voltage)", data), {}
    for name, method in [
        ("ml", "ml"),
        ("ml_bias_corrected", "bias_reduced"),
        ("wls", "wls"),
        ("swls", "swls"),
    ]:
        result = regression.estimate(method)
        expected[f"{name}_intercept"], expected[f"{name}_slope"] = result.coef
        # The table's errors for ML come from the expected information.
        name = {"ml": "observed", "ml_bias_corrected": "ml"}.get(name, name)
        expected[f"{name}_se_intercept"], expected[f"{name}_se_slope"] = result.se

    def compute(row):
        return expected | {"group_mean_T": data.time[data.voltage.astype(str) == row.kV].mean()}

    check_table("ali_insulating_fluid", compute)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["wls", "swls"])
def test_exact_moments(method):
    def compute(row):
        ours = equally_spaced(row.g, row.r).sampling_moments(method).iloc[TERMS[row.coefficient]]
        return {
            **ours,
            "bracketed_bias": ours["bias"],
            "bracketed_variance": ours["nominal_variance"],
            "excess_kurtosis": ours["kurtosis"],
        }

    check_table(f"ali_{method}_moments", compute)


def test_first_order_moments_of_ml():
    table = reference("ali_ml_moments")
    for row in table[table.quantity.isin(["first_order_bias", "asymptotic_variance"])].itertuples():
        ours = equally_spaced(row.g, row.r).sampling_moments("ml").iloc[TERMS[row.coefficient]]
        assert ours[row.quantity.split("_")[-1]] == pytest.approx(row.recomputed, abs=1e-12), row


def test_asymptotic_efficiency():
    for row in reference("ali_efficiency").query("g == 'any'").itertuples():
        design, method = equally_spaced(5, row.r), row.quantity.split("_")[2]
        ml, other = design.sampling_moments("ml"), design.sampling_moments(method)
        np.testing.assert_allclose(ml.variance / other.nominal_variance, row.recomputed, rtol=1e-10)


def test_general_bias_formula():
    def compute(row):
        r = [int(count) for count in row.r.split()]
        if row.design.startswith("g="):
            design = equally_spaced(int(re.search(r"\d+", row.design)[0]), r)
        else:
            found = re.findall(r"(x\d?)=([-\d ]+)", row.design)
            data = {name: np.array(values.split(), float) for name, values in found}
            design = cx.TypeIIGroups("~" + "+".join(data), data, r=r)
        term = TERMS[row.coefficient]
        return {
            "eq_2.44_first_order_bias": design.sampling_moments("ml").bias.iloc[term],
            "eq_3.13_wls_variance": design.sampling_moments("wls").variance.iloc[term],
        }

    check_table("ali_formulas", compute)
