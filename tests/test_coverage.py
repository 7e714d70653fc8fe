"""A small seeded version of `make coverage`, and the script's own bookkeeping."""

import warnings

import coverage_page
import coverage_summary
import doc_tables
import numpy as np
import pandas as pd
import pytest
from accelerated_coverage import in_use
from coverage_cells import TAILS, Cell, worst
from coverage_table import by_default, on_floor
from forecast_coverage import exact_forecast
from regression_coverage import LEVELS, USE, identical_lots, study, timed
from scipy import stats
from support import NEGATIVE_LIFE, assert_misses_hold, expecting

pytestmark = pytest.mark.classical


def check(cell, runs, nominal):
    result = cell.measure(runs, seed=1)
    assert result.silent > 0.8 * runs
    for name, misses in result.misses.items():
        assert_misses_hold(misses, result.silent, nominal(name))
        # Limits that are far too wide fail too. A whole number of failures makes some safer.
        if name.startswith("0.4") and name.endswith((" scale", " b")):
            assert misses >= stats.binom.ppf(0.0001, result.silent, nominal(name) / 4), name


def tail_in(name):
    return 0.05 if name == "interval of loc" else float(name.split()[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "runs"),
    [
        (("type II", 5, False, 0.1), 250),
        (("records", 2, True, 0), 1000),
        (("records", 5, False, 0), 1000),
        (("hybrid, first", 2, False, 0), 1000),
        (("inspections", 2, True, 0), 400),
        (("one inspection", 2, True, 0), 1000),
        (("late entry, two new", 5, False, 0), 1000),
        (("late entry, all", 5, False, 0), 1000),
    ],
    ids=str,
)
def test_default_limits(case, runs):
    check(Cell(by_default, case), runs, tail_in)


def test_a_threshold_on_its_floor():
    check(Cell(on_floor, ("type II", 50)), 1500, lambda name: 1.1 * tail_in(name))


@pytest.mark.parametrize("loc", [0.5, None])
@pytest.mark.parametrize("tail", TAILS)
@expecting(NEGATIVE_LIFE)
def test_a_regression_has_the_exact_conditional_limits(loc, tail):
    """Levels that stop at a failure have exact limits: the quantiles of the flat posterior."""
    x, rng = np.repeat(LEVELS, 6).reshape(4, 6), np.random.default_rng(1)
    life = np.sort(0.5 + np.exp(3 - x) * rng.standard_exponential(x.shape))
    regression = timed(x, life, 3, loc, rng)
    options = {"prob": 1 - 2 * tail, "method": "calibrated"}
    fit = regression.estimate()
    in_use = regression.predict(fit, {"x": [USE]}, quantities="B10", **options)

    start = life.min() if loc is None else loc
    totals = np.sum(np.minimum(life, life[:, [2]]) - start, axis=1)
    a, b = np.meshgrid(np.linspace(0, 7, 701), np.linspace(-5, 3, 701))
    rates = np.exp(-a[..., None] - b[..., None] * LEVELS)
    total_rate = 6 * rates.sum(-1)  # an unknown loc precedes the first failure by a wait at this
    mass = np.exp(np.sum(3 * np.log(rates) - rates * totals, -1)) / (1 if loc else total_rate)
    mass /= mass.sum()

    def below(k, limit):
        excess = start + k * np.exp(a + b * USE) - limit
        return excess < 0 if loc else np.exp(-total_rate * np.maximum(excess, 0))

    limits = fit.confint(**options).to_numpy()
    levels = [[mass[y < end].sum() for end in ends] for y, ends in zip((a, b), limits, strict=True)]
    for k, ends in zip((1, -np.log(0.9)), in_use[["lower", "upper"]].to_numpy(), strict=True):
        levels.append([np.sum(mass * below(k, end)) for end in ends])
    np.testing.assert_allclose(np.abs(np.subtract(levels, [0, 1])), tail, rtol=0.15)


@pytest.mark.slow
def test_a_regression_under_late_entry():
    check(Cell(study, (None, "late", "4 levels", 3, "auto")), 270, tail_in)


@pytest.mark.slow
def test_anova_with_a_proportional_threshold():
    check(Cell(identical_lots, ("proportional", 3, 31, 30, "timed")), 250, lambda name: 0.05)


@pytest.mark.slow
def test_an_exponential_in_use_from_two_stresses_under_a_clock():
    check(Cell(in_use, ("exponential", "one shape", "clocked", 2, 20, 6)), 300, lambda name: 0.025)


def test_an_exact_forecast():
    check(Cell(exact_forecast, (2, 0, False, False)), 1000, lambda name: 0.025)


@pytest.mark.slow
@pytest.mark.parametrize("table", coverage_page.all_tables(), ids=lambda table: table.heading)
def test_each_table_can_be_measured_and_shown(table):
    cell, *_ = list(table.rows.values())[len(table.rows) // 2]
    figures = table.figures(cell.measure(3, seed=2))
    assert figures
    assert all(0 <= x.measured <= 100 for x in figures)


def sometimes_warned(rng):
    if (chance := rng.random()) < 0.5:
        warnings.warn("Beware.", stacklevel=1)
    return {"miss": chance > 0.9}


def test_a_rate_is_among_the_silent_runs():
    result = Cell(sometimes_warned, ()).measure(4000)
    assert result.silent == pytest.approx(2000, abs=120)
    assert worst(result, "miss") == pytest.approx(0.2, abs=0.03)


def test_a_finished_cell_is_not_run_again(tmp_path, monkeypatch):
    monkeypatch.setattr(coverage_page, "KEPT", tmp_path)
    first = coverage_page.result_of(Cell(sometimes_warned, ()))
    monkeypatch.delattr(Cell, "measure")
    assert coverage_page.result_of(Cell(sometimes_warned, ())) == first


def test_the_file_has_each_cell_of_the_scripts():
    stored = pd.read_csv(coverage_summary.CELLS)[["table", "case", "runs", "simulation"]]
    wanted = [(x.heading, case, y.runs, y.name) for x, case, y in coverage_page.located_cells()]
    assert list(stored.drop_duplicates().itertuples(index=False, name=None)) == wanted


def test_the_page_lists_what_the_file_has_beyond_the_goal():
    table = doc_tables.printed(
        *coverage_summary.beyond_the_goal(pd.read_csv(coverage_summary.CELLS))
    )
    assert table in (doc_tables.DOCS / "coverage.md").read_text()
