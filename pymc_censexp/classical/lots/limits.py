"""The limits of many lots. Those that have the same pivots are worked out together, as arrays."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_censexp.classical.checks.rejection import warn_if_lots_reject
from pymc_censexp.classical.checks.resolution import ROUNDING_MATTERS, apparent_step
from pymc_censexp.classical.limits.exponential.base import ExponentialMethod, KnownLoc
from pymc_censexp.classical.limits.exponential.pivotal import Pivotal, gamma_limits
from pymc_censexp.classical.lots.table import Lots
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Records
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.families.candidates import read_candidates
from pymc_censexp.inputs.scalars import real
from pymc_censexp.quantities import lives_among, read_quantities
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.types import Flags

_COLUMNS = ["lower", "upper", "method", "exact"]
_SEARCHED = 2000  # failures, among which a common step of rounding is looked for


def intervals(lots: Lots, confint: Callable[..., pd.DataFrame], **arguments: Any) -> pd.DataFrame:
    """Tabulate each lot's limits, with the index (lot, quantity)."""
    family = arguments.get("family")
    ask = partial(confint, **arguments | {"family": family or "exponential"})
    tables: dict[int, Any] = {}
    if _is_plain(arguments):
        tables = _in_batches(lots, ask, arguments)
    rest = [position for position in range(len(lots.tests)) if position not in tables]
    answers = lots.answers(ask, rest)
    tables |= {at: (x.index.tolist(), x.to_numpy().tolist()) for at, x in answers.items()}
    if family is None and not arguments.get("cure"):
        warn_if_lots_reject(lots.tests, arguments.get("loc", "auto"))

    first_row = "mean" if read_candidates(family) else "scale"
    usual = max((labels for labels, _ in tables.values()), key=len, default=[first_row])
    unanswered = usual, [[math.nan, math.nan, "none", False]] * len(usual)
    each = [tables.get(position, unanswered) for position in range(len(lots.tests))]
    owner = np.repeat(np.arange(len(each)), [len(labels) for labels, _ in each])
    keys = lots.index[owner].to_frame(index=False)
    quantities = [label for labels, _ in each for label in labels]
    keys.insert(keys.shape[1], "quantity", quantities, allow_duplicates=True)
    table = pd.DataFrame([row for _, rows in each for row in rows], _in_order(keys), _COLUMNS)
    return table.assign(note=np.array(lots.finish(), dtype=object)[owner])


def _in_order(keys: pd.DataFrame) -> pd.MultiIndex:
    """Build an index whose levels keep their order, so that pandas sees it sorted."""
    codes, levels = zip(*(pd.factorize(x) for _, x in keys.items()), strict=True)
    return pd.MultiIndex(levels, codes, names=list(keys.columns))


def _is_plain(arguments: Mapping[str, Any]) -> bool:
    """Tell whether the question is one that the pivots answer for arrays."""
    is_default = arguments.get("method", "auto") == "auto" and arguments.get("min_loc") is None
    is_exponential = arguments.get("family") in (None, "exponential") and not arguments.get("cure")
    if not (is_default and is_exponential) or np.size(arguments.get("times", ())):
        return False
    wanted = read_quantities(arguments.get("quantities"))
    needs_unit = any(name.lower() == "fit" for name in wanted)
    is_linear = all(x.is_linear for x in wanted.values()) and arguments.get("given") is None
    return is_linear and not needs_unit


def _batch_of(test: LifeTest, loc_is_known: bool) -> Hashable:
    """Return what lots must share to have the same pivots; None if this one has none."""
    rows = test.records
    if test.rounded_to or test.totals or test.scheme.skip:
        return None
    if test.design is not None:
        return test.scheme.timed and (test.n, test.scheme.timed)
    if rows.inspected.any() or rows.has_late_entry or not rows.failed_units:
        return None
    ends_at_last_failure = np.all(rows.lower[rows.survived] == rows.lower[rows.exact].max())
    if not (loc_is_known or ends_at_last_failure):
        return None
    return "records", 0 if loc_is_known else rows.units(), rows.failed_units


def _in_batches(
    lots: Lots, ask: Callable[[LifeTest], pd.DataFrame], arguments: Mapping[str, Any]
) -> dict[int, Any]:
    """Answer the lots that can raise no warning. One of each batch shows the rows and methods."""
    loc = arguments.get("loc", "auto")
    loc = None if loc in (None, "auto") else real("loc", loc)
    batches = defaultdict(list)
    for position, test in enumerate(lots.tests):
        if (key := _batch_of(test, loc is not None)) and (loc is None or loc < test.records.bound):
            batches[key].append(position)
    step = _common_step([lots.tests[x] for members in batches.values() for x in members])
    tables = {}
    for members in batches.values():
        if len(members) > 1 and (example := Lots(lots.tests, lots.index).answers(ask, members[:1])):
            (model,) = example.values()
            tests = [lots.tests[position] for position in members]
            ends, is_quiet = _ends(tests, loc, model.index.tolist(), step, arguments)
            labels = model.index.tolist()
            methods = model[["method", "exact"]].to_numpy().tolist()
            for position, own in itertools.compress(zip(members, ends, strict=True), is_quiet):
                tables[position] = labels, [x + y for x, y in zip(own, methods, strict=True)]
    return tables


def _common_step(tests: list[LifeTest]) -> float:
    """Return the step to which the times of these lots, taken together, seem to be rounded."""
    unstated = [test.records for test in tests if test.rounded_to is None][:_SEARCHED]
    firsts = [rows.lower[rows.exact][: 1 + _SEARCHED // len(unstated)] for rows in unstated]
    if not firsts:
        return 0.0
    times = np.concatenate(firsts)
    return apparent_step(Likelihood(LifeTest.of_rows(Records.of(times, times))))


def _ends(
    tests: list[LifeTest],
    loc: float | None,
    labels: list[str],
    step: float,
    arguments: Mapping[str, Any],
) -> tuple[list[Any], Flags]:
    """Return the limits by lot, row and end, and which lots need no closer look."""
    first = np.array([test.records.bound for test in tests])
    starts = first if loc is None else np.full(len(tests), loc)
    total = np.array([test.records.exposure(x) for test, x in zip(tests, starts, strict=True)])
    units = np.array([test.n for test in tests])
    failures = tests[0].records.failed_units
    method: ExponentialMethod
    if loc is None:
        method = Pivotal(Pivots(OrderLaw(tests[0].n, 1), failures - 1), first, total)
    else:  # records allow for one more failure below
        one_more = gamma_limits(total, failures + (tests[0].design is None))
        method = KnownLoc(
            loc, replace(gamma_limits(total, failures), lower_quantile=one_more.quantile)
        )
    wanted = read_quantities(labels)
    level = arguments.get("prob", 0.95), arguments.get("side", "two-sided")
    ends = {
        name: np.broadcast_arrays(*method.limits(x).interval(*level), first)[:2]
        for name, x in wanted.items()
    }

    is_quiet = total > 0
    is_unstated = np.array([test.rounded_to is None for test in tests])
    is_quiet &= ~is_unstated | (step * units <= ROUNDING_MATTERS * total / failures)
    for name in lives_among(wanted) if loc is None else ():
        is_quiet &= ends[name][level[1] == "upper"] > 0
    return np.transpose(list(ends.values()), (2, 0, 1)).tolist(), is_quiet
