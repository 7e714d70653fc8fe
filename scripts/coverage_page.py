"""Measure every cell of the manual's coverage page, and write its tables.

Each finished cell is kept under `build/coverage`, so an interrupted run can be resumed. The cells
are deleted once the page is written, and must be deleted by hand if the code changes before that.
With arguments, it measures only the cells whose names hold one of them, and writes nothing.
"""

import hashlib
import json
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path

import contrast_coverage
import coverage_table
import family_coverage
import field_coverage
import forecast_coverage
import regression_coverage
from coverage_cells import Result
from doc_tables import printed, write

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


def text_of(table, cell):
    if cell is None:
        return ""
    result = result_of(cell)
    if result.silent < FEWEST_SILENT:
        return f"({100 * (1 - result.silent / result.runs):.0f})"
    return table.show(result)


def all_tables():
    scripts = (
        regression_coverage,
        coverage_table,
        forecast_coverage,
        family_coverage,
        contrast_coverage,
        field_coverage,
    )
    return [table for script in scripts for table in script.tables()]


def main(words):
    tables = all_tables()
    cells = dict.fromkeys(x for table in tables for row in table.rows.values() for x in row if x)
    KEPT.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as pool:
        list(pool.map(result_of, [x for x in cells if any(y in x.name for y in words or [""])]))
    if words:
        return
    for table in tables:
        rows = ((*labels, *(text_of(table, x) for x in row)) for labels, row in table.rows.items())
        write("coverage.md", table.heading, printed(table.header, rows))
    shutil.rmtree(KEPT)


if __name__ == "__main__":
    main(sys.argv[1:])
