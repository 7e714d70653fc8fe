"""Measure the cells of `docs/coverage.csv`, and draw the manual's coverage page from that file.

Each finished cell is kept under `build/coverage`, so an interrupted run can be resumed. The cells
are deleted once all are written, and must be deleted by hand if the code changes before that.
With arguments, it measures only the cells whose names hold one of them, and keeps the others.
"""

import hashlib
import json
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path

import accelerated_coverage
import any_law_coverage
import contrast_coverage
import coverage_table
import cure_coverage
import family_coverage
import field_coverage
import forecast_coverage
import gamma_coverage
import pandas as pd
import quantity_coverage
import regression_coverage
from coverage_cells import Figure, Result
from coverage_summary import CELLS, beyond_the_goal, draw
from doc_tables import DOCS, printed, write

FEWEST_SILENT = 100  # runs from which a rate is shown
KEPT = Path(__file__).parents[1] / "build" / "coverage"


def result_of(cell):
    path = KEPT / f"{hashlib.sha1(f'{cell.name} {cell.runs}'.encode()).hexdigest()}.json"
    if not path.exists():
        unfinished = path.with_suffix(".part")
        unfinished.write_text(json.dumps(asdict(cell.measure(cell.runs))))
        unfinished.rename(path)
        print(cell.name, flush=True)
    return Result(**json.loads(path.read_text()))


def located_cells():
    """Yield each cell with its table, and with the words that say which case it is."""
    for table in all_tables():
        for labels, cells in table.rows.items():
            named = [f"{name}: {label}" for name, label in zip(table.header, labels, strict=False)]
            for column, cell in zip(table.header[len(labels) :], cells, strict=True):
                words = named if column in ("misses", "rejected") else [column, *named]
                if cell:
                    yield table, "; ".join(words).replace("`", ""), cell


def rows_of(table, case, cell, result):
    """Return a row of the file for each figure of a cell."""
    is_enough = result.silent >= FEWEST_SILENT
    figures = table.figures(result) if is_enough else [Figure("too few runs are left", None, None)]
    counts = {"runs": result.runs, "left_out": round(100 * (1 - result.silent / result.runs))}
    return [
        {"table": table.heading, "case": case, "figure": name, "nominal": nominal}
        | {"measured": measured and round(measured, 1), **counts, "simulation": cell.name}
        for name, nominal, measured in figures
    ]


def all_tables():
    scripts = (
        regression_coverage,
        coverage_table,
        forecast_coverage,
        family_coverage,
        gamma_coverage,
        any_law_coverage,
        contrast_coverage,
        field_coverage,
        quantity_coverage,
        accelerated_coverage,
        cure_coverage,
    )
    return [table for script in scripts for table in script.tables()]


def main(words):
    located = list(located_cells())
    KEPT.mkdir(parents=True, exist_ok=True)
    chosen = [x for *_, x in located if any(word in x.name for word in words or [""])]
    with ProcessPoolExecutor() as pool:
        list(pool.map(result_of, chosen))
    earlier = pd.read_csv(CELLS)
    rows = []
    for table, case, cell in located:
        if cell in chosen:
            rows += rows_of(table, case, cell, result_of(cell))
        else:
            rows += earlier[earlier.simulation == cell.name].to_dict("records")
    figures = pd.DataFrame(rows)
    figures.to_csv(CELLS, index=False)
    draw(figures).savefig(DOCS / "coverage.png", dpi=110)
    write("coverage.md", "Beyond the goal", printed(*beyond_the_goal(figures)))
    if not words:
        shutil.rmtree(KEPT)


if __name__ == "__main__":
    main(sys.argv[1:])
