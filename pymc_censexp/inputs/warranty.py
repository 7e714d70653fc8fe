"""The "Nevada" table: a row for each period of shipment, a column for each period of return."""

import re
from typing import Any

import numpy as np
import pandas as pd
from narwhals.dependencies import is_into_dataframe

from pymc_censexp.errors import warn
from pymc_censexp.inputs.columns import BLANKS, as_array, read_counts, read_numbers, refuse_rows
from pymc_censexp.inputs.frames import to_pandas
from pymc_censexp.inputs.labels import in_order_of, index_of, is_default_index
from pymc_censexp.inputs.periods import are_consecutive, readings, start_one_later
from pymc_censexp.types import Column, Counts, Flags, Floats

_TOTAL = re.compile(r"total|\b(sum|all|cumulative|margins?)\b", re.IGNORECASE)
_SHORTEST_YEAR = 4  # in periods
_TOO_UNLIKELY = 1e-3  # the chance of so many zeros, below which they are warned of
_NO_COINCIDENCE = 10  # returns, from which a column of sums is taken to be one of totals
_LAYOUT = (
    "The columns are the calendar periods of return, from the one after the first shipment, so "
    "each row starts one column later than the row above it."
)
_OUT_OF_STEP = (
    f"{_LAYOUT} Count returns in the period of shipment with those of the next, and give a period "
    "without shipments a row of zeros."
)


def read_warranty(shipped: Column, returns: Any, cover: float) -> tuple[Counts, Counts]:
    """Check the table, and return the size of each batch and its returns in each period."""
    table = _as_table(returns, cover)
    _refuse_named_totals(table.index, table.columns, index_of(shipped))
    sizes = _read_shipped(shipped, table.index)
    counts = read_numbers("returns", table.to_numpy(), any_shape=True, missing=np.nan)
    _refuse_totals(np.nan_to_num(counts), table.columns, "column")
    _refuse_totals(np.nan_to_num(counts).T, table.index, "row")
    batches, periods = table.shape
    if len(sizes) != batches:
        raise ValueError(f"shipped has {len(sizes)} batches, and returns has {batches} rows.")
    if batches > periods + 1 or not periods:
        raise ValueError(f"returns has {batches} rows and only {periods} columns. {_LAYOUT}")
    _check_periods(table.index, table.columns)

    age = np.arange(1, periods + 1) - np.arange(batches)[:, None]
    _refuse_cells(table, (age < 1) & (counts > 0), "There are returns before shipment", _LAYOUT)
    _refuse_cells(
        table,
        (age > cover) & (counts > 0),
        f"There are returns after the {cover:.0f} periods of cover",
        "Only some of the failures at that age come back, so leave them out, or correct length.",
    )
    covered = (age >= 1) & (age <= cover)
    owed = covered & (sizes > 0)[:, None]
    _refuse_blanks(table, owed & np.isnan(counts), age, owed & ~np.isnan(counts))
    counts = np.nan_to_num(counts, posinf=-1, neginf=-1)
    _refuse_cells(table, (counts < 0) | (counts % 1 > 0), "returns must be whole numbers from 0")
    returned = counts.sum(axis=1).astype(np.int64)
    refuse_rows(
        pd.Series([f"{x} of {y}" for x, y in zip(returned, sizes, strict=True)], table.index),
        returned > sizes,
        "More units came back than were shipped",
        "A cell holds the returns of its own period, not a running total.",
    )
    if cover == np.inf:
        _warn_if_zeros_look_expired(counts, age, sizes - returned)
    return sizes.copy(), counts.astype(np.int64)


def _as_table(returns: Any, cover: float) -> pd.DataFrame:
    """Return the table, with a first column of text or dates as the labels of its rows."""
    if isinstance(returns, pd.DataFrame):
        table = returns
    elif is_into_dataframe(returns):
        table = to_pandas(returns)
    elif isinstance(returns, dict):
        table = pd.DataFrame(returns)
    else:
        table = pd.DataFrame(_as_rows(returns, cover))
    if table.shape[1] and is_default_index(table.index) and all(map(_is_label, table.iloc[:, 0])):
        return table.set_index(table.columns[0])
    return table


def _as_rows(returns: Any, cover: float) -> list[list[Any]]:
    """Return rows of equal length. Each may start at its shipment, and stop with its cover."""
    if not np.iterable(returns) or not all(np.ndim(row) == 1 for row in returns):
        raise TypeError("returns must be a table, with a row for each period of shipment.")
    rows = [list(as_array("returns", np.ma.array(row, object))) for row in returns]
    lengths = [len(row) for row in rows]
    if len(set(lengths)) <= 1:
        return rows
    periods = len(rows) - 1 + lengths[-1]
    passed = periods - np.arange(len(rows))
    if np.any((lengths != passed) & (lengths != np.minimum(passed, cover))):
        raise ValueError(f"The rows of returns have the lengths {lengths}. {_LAYOUT}")
    return [([None] * batch + row + [None] * periods)[:periods] for batch, row in enumerate(rows)]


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


def _refuse_totals(counts: Floats, labels: pd.Index, line: str) -> None:
    """Look for a column of `counts` that adds up others; `line` is its name in the table."""
    if len(labels) < 2 or (not is_default_index(labels) and are_consecutive(labels)):
        return
    for at in (0, len(labels) - 1):
        sums, others = counts[:, at], np.delete(counts, at, axis=1)
        is_no_period = not readings(labels) and bool(are_consecutive(labels.delete(at)))
        # A total for the year so far adds up only the latest periods.
        totals = np.cumsum(others[:, ::-1], axis=1)[:, 0 if is_no_period else -1 :]
        place = f"The {'last' if at else 'first'} {line} of returns, {str(labels[at])!r},"
        advice = (
            f"Leave it out or, if it is a period after all, label the {line}s with their dates."
        )
        is_total = sums.any() and np.all(totals == sums[:, None], axis=0).any()
        signs = [sums.sum() >= _NO_COINCIDENCE, np.count_nonzero(sums) > 1]
        if is_total and (is_no_period or all(signs)):
            raise ValueError(f"{place} holds the totals of the others. {advice}")
        if is_total and at and any(signs):
            warn(f"{place} holds the totals of the others. {advice}")
        elif is_no_period and len(labels) > 2:
            warn(f"{place} is read as a period, but is not labelled like the others. {advice}")


def _check_periods(rows: pd.Index, columns: pd.Index) -> None:
    """Refuse labels that show a period to be missing, out of order, or out of step."""
    for name, labels in (("rows", rows), ("columns", columns)):
        if are_consecutive(labels) is False:
            raise ValueError(
                f"The {name} of returns are not consecutive periods of one length: "
                f"{list(map(str, labels[:8]))}. Sort them, and give a missing period zeros."
            )
    in_step = start_one_later(rows, columns)
    if in_step is False:
        raise ValueError(
            f"The batch {str(rows[0])!r} is in row 1, and the columns, from {str(columns[0])!r} "
            f"on, are not the periods that follow it. {_OUT_OF_STEP}"
        )
    is_numbered = rows.dtype.kind in "iuf" and (is_default_index(rows) or rows[0] == columns[0])
    if in_step or is_numbered:
        return
    names = list(map(str, columns))
    for batch, label in enumerate(map(str, rows)):
        # Numbers start again each year, so one that comes again much later is another period.
        has_own_column = batch > 0 and names[batch - 1] == label
        is_a_year_on = not batch and label in names[_SHORTEST_YEAR - 1 :]
        if label in names and not (has_own_column or is_a_year_on):
            raise ValueError(
                f"The batch {label!r} is in row {batch + 1}, and that period in column "
                f"{names.index(label) + 1}. {_OUT_OF_STEP}"
            )


def _refuse_blanks(table: pd.DataFrame, blank: Flags, age: Counts, known: Flags) -> None:
    """Ask what a blank means, and suggest the length of cover that its place implies."""
    oldest = age[known].max(initial=0)
    looks_expired = oldest > 0 and np.all(age[blank] > oldest)
    length = f"length={oldest}" if looks_expired else "the periods of cover as length="
    advice = (
        f"Had the cover run out? Then pass {length}. Did nothing come back although it could have? "
        "Then write 0 there."
    )
    _refuse_cells(table, blank, "returns is blank after shipment", f"{advice} {_LAYOUT}")


def _warn_if_zeros_look_expired(counts: Floats, age: Counts, running: Counts) -> None:
    """Test whether the returns stop dead at some age, against a steady rate from there on."""
    if not counts.any():
        return
    last = age[counts > 0].max()
    at_last, beyond = (running @ np.sum(x, axis=1) for x in (age == last, age > last))
    returned = counts[age == last].sum()
    if ((at_last + returned) / (at_last + returned + beyond)) ** returned < _TOO_UNLIKELY:
        warn(
            f"No unit came back later than {last} periods after its shipment, as if the cover "
            "ended there, but the zeros are read as saying that nothing failed. If it did end, "
            f"pass length={last}. If the zeros are real, pass the true length of the cover."
        )


def _refuse_cells(table: pd.DataFrame, bad: Flags, problem: str, advice: str = "") -> None:
    if bad.any():
        row, column = np.argwhere(bad)[0]
        others = f" and {bad.sum() - 1} more" if bad.sum() > 1 else ""
        where = f"row {table.index[row]}, column {table.columns[column]}{others}"
        raise ValueError(f"{problem}: {where}. {advice}".strip())
