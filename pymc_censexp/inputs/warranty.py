"""The "Nevada" table: a row for each period of shipment, a column for each period of return."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_censexp.errors import warn
from pymc_censexp.inputs.columns import BLANKS, as_array, read_counts, read_numbers, refuse_rows
from pymc_censexp.inputs.labels import in_order_of, index_of, is_default_index
from pymc_censexp.types import Column, Counts, Flags, Floats

_TOTAL = re.compile(r"total|\b(sum|all|cumulative|margins?)\b", re.IGNORECASE)
_MONTH = re.compile(r"\d{4}-\d\d(-\d\d)?")
_UNEVEN = 1.15  # the longest period over the shortest; months differ by 31 / 28
_NO_COINCIDENCE = 10  # returns, from which a column of sums is taken to be one of totals
_LAYOUT = (
    "The columns are the calendar periods of return, from the one after the first shipment, so "
    "each row starts one column later than the row above it."
)


class Warranty(NamedTuple):
    """The `returns` in the first, second, ... period after shipment, and each batch's survivors."""

    returns: Counts
    survivors: Counts
    survivors_age: Floats


def read_warranty(shipped: Column, returns: Any) -> Warranty:
    """Check the table, and add up the returns of each age."""
    table = _as_table(returns)
    _refuse_named_totals(table.index, table.columns, index_of(shipped))
    sizes = _read_shipped(shipped, table.index)
    counts = read_numbers("returns", table.to_numpy(), any_shape=True, missing=np.nan)
    _refuse_unnamed_totals(np.nan_to_num(counts), table.columns)
    batches, periods = table.shape
    if len(sizes) != batches:
        raise ValueError(f"shipped has {len(sizes)} batches, and returns has {batches} rows.")
    if batches > periods + 1 or not periods:
        raise ValueError(f"returns has {batches} rows and only {periods} columns. {_LAYOUT}")
    _check_periods(table.index, table.columns)

    age = np.arange(1, periods + 1) - np.arange(batches)[:, None]
    _refuse_cells(table, (age < 1) & (counts > 0), "There are returns before shipment", _LAYOUT)
    unknown = (age >= 1) & np.isnan(counts) & (sizes > 0)[:, None]
    advice = "If nothing came back, write 0, as with returns.fillna(0)."
    _refuse_cells(table, unknown, "returns is blank after shipment", f"{advice} {_LAYOUT}")
    counts = np.nan_to_num(counts, posinf=-1, neginf=-1)
    _refuse_cells(table, (counts < 0) | (counts % 1 > 0), "returns must be whole numbers from 0")
    returned = counts.sum(axis=1).astype(np.int64)
    refuse_rows(
        pd.Series([f"{x} of {y}" for x, y in zip(returned, sizes, strict=True)], table.index),
        returned > sizes,
        "More units came back than were shipped",
        "A cell holds the returns of its own period, not a running total.",
    )
    by_age = np.bincount(age[age >= 1] - 1, counts[age >= 1]).astype(np.int64)
    return Warranty(by_age, sizes - returned, age[:, -1].astype(float))


def _as_table(returns: Any) -> pd.DataFrame:
    """Return the table, with a first column of text or dates as the labels of its rows."""
    if isinstance(returns, pd.DataFrame):
        table = returns
    elif hasattr(returns, "columns"):  # Polars, by way of NumPy, since to_pandas needs PyArrow
        table = pd.DataFrame({name: np.asarray(returns[name]) for name in returns.columns})
    elif isinstance(returns, dict):
        table = pd.DataFrame(returns)
    else:
        table = pd.DataFrame(_as_rows(returns))
    if table.shape[1] and is_default_index(table.index) and all(map(_is_label, table.iloc[:, 0])):
        return table.set_index(table.columns[0])
    return table


def _as_rows(returns: Any) -> list[list[Any]]:
    """Return rows of equal length. Each may start at its shipment, and so be one cell shorter."""
    if not np.iterable(returns) or not all(np.ndim(row) == 1 for row in returns):
        raise TypeError("returns must be a table, with a row for each period of shipment.")
    rows = [list(as_array("returns", np.ma.array(row, object))) for row in returns]
    lengths = [len(row) for row in rows]
    if len(set(lengths)) <= 1:
        return rows
    if np.any(np.diff(lengths) != -1):
        raise ValueError(f"The rows of returns have the lengths {lengths}. {_LAYOUT}")
    return [[None] * batch + row for batch, row in enumerate(rows)]


def _is_label(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.strip().lower() not in BLANKS and not re.fullmatch(r"[\d.\s]+", cell)
    return hasattr(cell, "year") or isinstance(cell, np.datetime64)


def _read_shipped(shipped: Column, batches: pd.Index) -> Counts:
    labels = index_of(shipped)
    if labels is not None and not is_default_index(labels) and not is_default_index(batches):
        if left_out := labels.difference(batches, sort=False).tolist():
            raise ValueError(
                f"shipped has the batches {left_out[:5]}, and returns has no row for them. Give a "
                "batch without returns a row of zeros, and both the same labels."
            )
        shipped = in_order_of(batches, pd.Series(shipped, labels), "shipped", "returns")
    return read_counts("shipped", shipped)


def _refuse_named_totals(rows: pd.Index, columns: pd.Index, of_shipped: pd.Index | None) -> None:
    places = {"row of returns": rows, "column of returns": columns, "entry of shipped": of_shipped}
    for place, labels in places.items():
        for label in () if labels is None else labels:
            if _TOTAL.search(str(label)):
                raise ValueError(f"The {place} {label!r} holds totals. Leave it out.")
    for label in columns:
        if re.fullmatch(r"(units )?(shipped|sold|sales|quantity|qty|units)", str(label).lower()):
            raise ValueError(f"The column {label!r} holds no returns. Pass it as shipped alone.")


def _refuse_unnamed_totals(counts: Floats, columns: pd.Index) -> None:
    if len(counts) > 2 and counts[-1, 0] and np.array_equal(counts[-1], counts[:-1].sum(axis=0)):
        raise ValueError("The last row of returns holds the totals of the others. Leave it out.")
    if len(columns) < 2 or not re.fullmatch(r"(Unnamed: |column_)?\d*", str(columns[-1])):
        return
    last = counts[:, -1]
    if np.array_equal(last, counts[:, :-1].sum(axis=1)):
        finding = (
            "The last column of returns holds the totals of the others. Leave it out or, if it is "
            "a period after all, give the columns names."
        )
        if last.sum() >= _NO_COINCIDENCE and np.count_nonzero(last) > 1:
            raise ValueError(finding)
        if last.sum() >= _NO_COINCIDENCE or np.count_nonzero(last) > 1:
            warn(finding)


def _check_periods(rows: pd.Index, columns: pd.Index) -> None:
    """Refuse labels that show a period to be missing, out of order, or out of step."""
    for name, labels in (("rows", rows), ("columns", columns)):
        steps = np.diff(_on_a_line(labels))
        if len(steps) and not 0 < steps.max() <= _UNEVEN * steps.min():
            raise ValueError(
                f"The {name} of returns are not consecutive periods of one length: "
                f"{list(map(str, labels[:8]))}. Sort them, and give a missing period zeros."
            )
    if rows.dtype.kind in "iuf" and (is_default_index(rows) or rows[0] == columns[0]):
        return  # both may simply be numbered
    place = {str(label): at for at, label in enumerate(columns)}
    for batch, label in enumerate(rows):
        if place.get(str(label), batch - 1) != batch - 1:
            raise ValueError(
                f"The batch {str(label)!r} is in row {batch + 1}, and that period in column "
                f"{place[str(label)] + 1}. {_LAYOUT} Count returns in the period of shipment with "
                "those of the next, and give a period without shipments a row of zeros."
            )


def _on_a_line(labels: pd.Index) -> Floats:
    """Return the labels as numbers if they are numbers or dates, and otherwise none."""
    if labels.dtype.kind in "iuf":
        year, month = np.divmod(labels.to_numpy(float), 100)
        is_month = np.all((year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12))
        return 12 * year + month if is_month else labels.to_numpy(float)
    if isinstance(labels, pd.PeriodIndex):
        return labels.asi8.astype(float)
    if all(hasattr(x, "toordinal") or _MONTH.fullmatch(str(x)) for x in labels):
        return np.array([pd.Timestamp(x).toordinal() for x in labels], float)
    return np.empty(0)


def _refuse_cells(table: pd.DataFrame, bad: Flags, problem: str, advice: str = "") -> None:
    if bad.any():
        row, column = np.argwhere(bad)[0]
        others = f" and {bad.sum() - 1} more" if bad.sum() > 1 else ""
        where = f"row {table.index[row]}, column {table.columns[column]}{others}"
        raise ValueError(f"{problem}: {where}. {advice}".strip())
