"""Step stress, under either reading."""

import zlib

import numpy as np
import pandas as pd
import pytest
from accelerated_coverage import TRUTHS, step_stress, stepped_rows
from coverage_cells import Cell
from support import SCIPY_ALL, step_stress_rows

import pymc_censexp as cx

FORMULA = "Surv(start, stop, failed) ~ log(v)"


def stepped(family="weibull", rows=None, **options):
    rows = step_stress_rows() if rows is None else rows
    return cx.Regression(FORMULA, rows, id="unit", family=family, **options)


def scale_at(fit, v):
    return np.exp(fit.coef.iloc[0] + fit.coef.iloc[1] * np.log(v))


def test_cumulative_exposure_is_nelsons():
    fit = stepped(exposure="cumulative").estimate()
    found = [fit.coef["log(v)"], fit.shape, fit.loglik]
    np.testing.assert_allclose(found, [-1.80083, 3.57567, -41.82246], rtol=5e-6)
    b10 = fit.predict({"v": [5]}, quantities="B10").loc["B10", "estimate"].item()
    assert b10 == pytest.approx(250.554, abs=2e-3)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic", "gamma"])
def test_its_likelihood_is_that_of_the_life_used_up(family):
    rows = step_stress_rows().sample(frac=1, random_state=1)
    fit = stepped(family, rows, exposure="cumulative").estimate()
    rows = rows.assign(scale=scale_at(fit, rows.v))
    used = ((rows.stop - rows.start) / rows.scale).groupby(rows.unit).sum()
    expected = (
        SCIPY_ALL[family](fit.shape).logpdf(used).sum() - np.log(rows.scale[rows.failed]).sum()
    )
    assert fit.loglik == pytest.approx(expected)


def test_splitting_a_step_changes_nothing():
    rows = step_stress_rows()
    first = rows[rows.start == 0]
    split = pd.concat([first.assign(stop=30, failed=False), first.assign(start=30), rows[10:]])
    one, other = (stepped(rows=x, exposure="cumulative").estimate() for x in (rows, split))
    np.testing.assert_allclose(one.parameters, other.parameters, rtol=1e-5)


def test_the_default_is_the_current_stress_with_a_warning_that_names_both():
    with pytest.warns(UserWarning, match="exposure='current'.*exposure='cumulative'"):
        fit = stepped().estimate()
    np.testing.assert_allclose(fit.coef, stepped(exposure="current").estimate().coef)
    assert fit.coef["log(v)"] == pytest.approx(-0.53, abs=0.005)


def test_for_the_exponential_the_readings_agree():
    one, other = (stepped("exponential", exposure=x).estimate() for x in (None, "cumulative"))
    np.testing.assert_allclose(one.coef, other.coef)


@pytest.mark.classical
@pytest.mark.parametrize("exposure", ["cumulative", "current"])
def test_a_schedule_is_read_as_the_test_was(exposure):
    fit = stepped(exposure=exposure).estimate()
    table = fit.predict({"v": [5, 15], "age": [0, 60]}, schedule="age", times=[50, 80])
    low, high = scale_at(fit, np.array([5, 15]))
    hazards = {
        "cumulative": (60 / low + 20 / high) ** fit.shape,
        "current": (60 / low) ** fit.shape + (80 / high) ** fit.shape - (60 / high) ** fit.shape,
    }
    expected = np.exp([-((50 / low) ** fit.shape), -hazards[exposure]])
    np.testing.assert_allclose(table.estimate[1:], expected)


def test_a_gap_in_a_history_is_refused():
    rows = step_stress_rows()
    rows.loc[10, "start"] = 101
    with pytest.raises(ValueError, match="there is a gap"):
        stepped(rows=rows, exposure="cumulative")
    with pytest.raises(ValueError, match="exposure"):
        stepped(exposure="total")


def test_the_pymc_model_has_the_same_likelihood():
    model = stepped(exposure="cumulative").model()
    outputs = [model["beta"], model["shape"], model.observedlogp]
    evaluate = model.compile_fn(model.replace_rvs_by_values(outputs), inputs=model.value_vars)
    beta, shape, ours = evaluate(model.initial_point())
    rows = step_stress_rows()
    rows["scale"] = np.exp(np.polyval(beta[::-1], np.log(rows.v)))
    used = ((rows.stop - rows.start) / rows.scale).groupby(rows.unit).sum()
    expected = (
        SCIPY_ALL["weibull"](shape).logpdf(used).sum() - np.log(rows.scale[rows.failed]).sum()
    )
    assert ours == pytest.approx(expected)


def test_a_likelihood_that_levels_off_without_failures_in_the_first_step_is_refused():
    cell = Cell(step_stress, ("weibull", 2, 15))
    rng = np.random.default_rng([zlib.crc32(cell.name.encode()), 0])
    for _ in range(131):
        rows = stepped_rows(TRUTHS["weibull"], 2, 15, rng)
    assert not rows.failed[rows.x == 0].any()
    options = {"id": "unit", "family": "weibull", "exposure": "cumulative"}
    with pytest.raises(cx.NotEstimableError, match="MLE"):
        cx.Regression("Surv(start, stop, failed) ~ x", rows, **options).estimate()
