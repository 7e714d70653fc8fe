"""A small seeded version of `make coverage`, and the script's own bookkeeping."""

import warnings

import coverage_page
import doc_tables
import pytest
from coverage_cells import Cell, worst
from coverage_table import by_default, on_floor
from forecast_coverage import exact_forecast
from regression_coverage import identical_lots, study
from scipy import stats


def check(cell, runs, nominal):
    result = cell.measure(runs, seed=1)
    assert result.silent > 0.8 * runs
    for name, misses in result.misses.items():
        assert misses <= stats.binom.ppf(0.9999, result.silent, nominal(name)), name
        # Limits that are far too wide fail too. A whole number of failures makes some safer.
        if name.startswith("0.4") and name.endswith((" scale", " b")):
            assert misses >= stats.binom.ppf(0.0001, result.silent, nominal(name) / 4), name


def tail_in(name):
    return 0.05 if name == "interval of loc" else float(name.split()[0])


@pytest.mark.parametrize(
    ("case", "runs"),
    [
        (("type II", 5, False, 0.1), 60),
        (("order statistic", 5, False, 0), 60),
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


@pytest.mark.parametrize(("loc", "observed"), [(0.5, "timed"), (None, "timed"), (None, "late")])
def test_a_regression(loc, observed):
    check(Cell(study, (loc, observed, "4 levels", 3, "calibrated")), 50, tail_in)


def test_anova_with_a_proportional_threshold():
    check(Cell(identical_lots, ("proportional", 3, 31, 30, "timed")), 120, lambda name: 0.05)


def test_an_exact_forecast():
    check(Cell(exact_forecast, (2, 0, False, False)), 1000, lambda name: 0.025)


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


def test_the_manual_has_each_table_with_the_rows_of_the_script():
    page = (doc_tables.DOCS / "coverage.md").read_text()
    for table in coverage_page.all_tables():
        section = page.split(f"## {table.heading}\n")[1].split("\n## ")[0]
        rows = [line for line in section.splitlines() if line.startswith("| ")][1:]
        for row, labels in zip(rows, table.rows, strict=True):
            assert row.startswith(f"| {' | '.join(map(str, labels))} |")
