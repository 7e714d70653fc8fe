"""What the report of a warranty table adds: the returns to come, and how such forecasts did."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.warranty import Warranty
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.reporting.document import Table
from pymc_censexp.reporting.draft import Draft, capitalised
from pymc_censexp.reporting.questions import Questions

Estimator = Callable[[LifeTest], Estimate]

_FEWEST_AHEAD, _MOST_AHEAD = 3, 12  # periods
_EARLIER_FORECASTS = 4
_EARLIER_BY_SAMPLER = 2  # for laws with a second shape, whose draws take seconds
_METHOD = (
    "A forecast simulates each batch's returns under draws that stand for the error of the "
    "estimate, and its limits are the widest that any of those give. That method is this "
    "package's own."
)


def write_forecast(draft: Draft, test: LifeTest, estimator: Estimator, asked: Questions) -> None:
    """Forecast about as many periods as have passed, by the `estimator` of the leading answers."""
    table = test.warranty
    if table is None or draft.is_brief:
        return
    draft.start("Returns to come")
    with draft.unless_refused("forecast"):
        ahead = int(min(np.clip(table.periods, _FEWEST_AHEAD, _MOST_AHEAD), test.cover))
        estimate = estimator(test)
        counts = _forecast(estimate, asked.prob, within=ahead, periods=ahead)
        total, coming = (
            counts.iloc[0],
            counts.iloc[1:].set_axis(table.periods + 1 + np.arange(ahead)),
        )
        count = _EARLIER_BY_SAMPLER if len(estimate.shapes) > 1 else _EARLIER_FORECASTS
        earlier = _earlier_forecasts(table, test.cover, estimator, asked.prob, count)

        draft.add(_premise(estimate, test))
        rows = [(str(period), *_cells(row)) for period, row in coming.iterrows()]
        header = ["period", "expected", f"{asked.level} limits"]
        draft.add(Table(header, [*rows, (f"all {ahead}", *_cells(total))]))
        draft.draw("Returns in each period", partial(_plot, table, coming, earlier, asked))
        expected, limits = _cells(total)
        periods = f"{ahead} periods" if ahead > 1 else "period"
        draft.summary.append(
            f"The forecast for the units shipped so far is {expected} more returns in the next "
            f"{periods} ({asked.level} limits: {limits})."
        )
        draft.methods.append(_METHOD)
        _write_earlier(draft, earlier, header)


def _forecast(estimate: Estimate, prob: float, **question: object) -> pd.DataFrame:
    test = estimate.data
    running = test.records[test.records.survived]
    if not np.any(running.lower < test.cover) and not question.get("sales"):
        raise NotEstimableError("No unit is still under cover.")
    counts = estimate.forecast(prob=prob, **question)  # type: ignore[arg-type]
    if counts.upper.isna().any():
        raise NotEstimableError(counts.attrs["note"])
    return counts


def _premise(estimate: Estimate, test: LifeTest) -> str:
    law = f"the {capitalised(estimate.family)}"
    limits = "allow for the other laws too" if estimate.choice else "rest on that law"
    cover = " Only returns under cover count." * (test.cover < np.inf)
    return (
        f"These are the returns among the units shipped so far, with the periods numbered from the "
        f"table's first column.{cover} The expected numbers are from {law}, and the limits "
        f"{limits}. To add shipments still to come, pass sales= to forecast."
    )


def _cells(row: pd.Series) -> tuple[str, str]:
    digits = int(row.estimate < 10)
    return f"{row.estimate:,.{digits}f}", f"{row.lower:,.0f} to {row.upper:,.0f}"


def _earlier_forecasts(
    table: Warranty, cover: float, estimator: Estimator, prob: float, count: int
) -> pd.DataFrame:
    """Forecast each of the last periods from those before it, with the batch then being shipped."""
    rows = {}
    for passed in range(max(table.periods - count, 1), table.periods):
        known = table.up_to(passed)
        if not known.returns.any():
            continue
        sales = table.shipped[passed : passed + 1].tolist()
        try:
            with warnings.catch_warnings(action="ignore"):  # they are about data of the past
                estimate = estimator(LifeTest.of_warranty(known, cover))
                row = _forecast(estimate, prob, periods=1, sales=sales).iloc[0]
        except NotEstimableError:
            continue
        rows[passed + 1] = [*row, table.returns[:, passed].sum()]
    return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper", "actual"])


def _write_earlier(draft: Draft, earlier: pd.DataFrame, header: list[str]) -> None:
    draft.start("How the forecast would have done")
    if earlier.empty:
        draft.add("The earlier periods hold too few returns for a forecast, so it cannot be tried.")
        return
    draft.add(
        "Each row is the same forecast, made from the earlier periods alone and with the batch "
        "that was then shipped. A period is left out if those before it gave no forecast."
    )
    is_within = earlier.actual.between(earlier.lower, earlier.upper)
    rows = [
        (str(period), *_cells(row), f"{row.actual:,.0f}", "yes" if is_within[period] else "no")
        for period, row in earlier.iterrows()
    ]
    draft.add(Table([*header, "came back", "within"], rows))
    draft.summary.append(
        f"Made a period ahead from the earlier periods, its limits would have held in "
        f"{is_within.sum()} of {len(earlier)}."
    )


def _plot(
    table: Warranty, coming: pd.DataFrame, earlier: pd.DataFrame, asked: Questions, ax: Axes
) -> None:
    ax.bar(1 + np.arange(table.periods), table.returns.sum(axis=0), color="0.8", label="came back")
    for rows, colour, label in (
        (coming, "C0", f"forecast, with {asked.level} limits"),
        (earlier, "C1", "forecast made a period before"),
    ):
        if not rows.empty:
            ax.vlines(rows.index, rows.lower, rows.upper, color=colour)
            ax.plot(rows.index, rows.estimate, "o", color=colour, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="period", ylabel="returns")
    ax.legend(frameon=False)
