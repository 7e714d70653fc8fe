"""Where a regression finds its times, and reading them from a table."""

import re

import numpy as np
import pandas as pd

from pymc_censexp.data.records import Records
from pymc_censexp.inputs.columns import as_array, check_paired, read_counts
from pymc_censexp.inputs.events import read_outcomes
from pymc_censexp.inputs.windows import read_entries, read_windows
from pymc_censexp.regression.formulas.expression import Context, Expression
from pymc_censexp.regression.formulas.syntax import bracket_comparisons, columns_in, to_python
from pymc_censexp.regression.formulas.table import check_length, column, read_column, working_table
from pymc_censexp.types import Column

_ENDINGS = ("status", "upper", "event", "censored")
_COLUMN_NAME = r"`[^`]*`|(?!(TRUE|True|FALSE|False)$|.*\b(and|or|not)\b)[^\W\d][\w. ]*"


class Outcomes:
    """For each role, a column's name, an expression or the values.

    `records` are the fitted rows. New rows are read as those were: R's 1/2 coding of a status,
    or a summary such as ``time.max()``, is not worked out afresh.
    """

    def __init__(
        self,
        left: dict[str, str],
        given: dict[str, Column | None],
        frame: pd.DataFrame,
        unit: str | None,
        context: Context | None,
    ) -> None:
        if "time" not in left:
            raise ValueError(
                "The formula needs one time column on its left, as in 'time ~ voltage'."
            )
        roles = {role: x for role, x in given.items() if x is not None}
        endings = [x for x in (*left, *roles) if x in _ENDINGS]
        if len(endings) > 1 or ("entry" in left and "entry" in roles):
            named = " and ".join(endings) if len(endings) > 1 else "Surv and entry"
            raise ValueError(f"{named} say the same thing about each row. Pass only one of them.")
        self.roles: dict[str, Column] = {**left, **roles}
        self.unit = unit
        self._context = context
        self._expressions: dict[str, Expression] = {}
        values = {role: self._values(role, frame) for role in self.roles}
        status = values.get("status")
        self._two_is_failure = bool(  # as R reads it
            status is not None and status.isin([1, 2]).all() and (status == 2).any()
        )
        self._by_value = {x: values[x].copy() for x, y in self.roles.items() if np.ndim(y)}
        self._fitted_times = values["time"].copy() if self._by_value else None
        self.records = self._records(values)

    def are_in(self, frame: pd.DataFrame) -> bool:
        """Tell whether a table has the times."""
        return bool(columns_in(str(self.roles["time"]), frame))

    def read(self, frame: pd.DataFrame) -> Records:
        """Return a row for each row of a new table."""
        values = {x: self._values(x, frame) for x in self.roles if x not in self._by_value}
        fitted = self._fitted_times
        if fitted is not None and not np.array_equal(
            values["time"].astype(str), fitted.astype(str)
        ):
            raise ValueError(
                f"{' and '.join(self._by_value)} came as values, which belong to the fitted rows "
                "and not to these. Build the Regression with the name of a column in their place, "
                "or leave the times out of the new rows."
            )
        return self._records(values | self._by_value)

    def _records(self, values: dict[str, pd.Series]) -> Records:
        time = values["time"]
        status = values.get("status")
        if status is not None and self._two_is_failure:
            if not status.isin([1, 2]).all():
                raise ValueError(
                    f"The fitted rows code {status.name!r} as 1 for a survivor and 2 for a "
                    "failure, and these hold other codes. Code them in the same way."
                )
            status = status == 2
        if "upper" in values:
            lower, upper = read_windows(time, values["upper"], self.unit)
        else:
            flags = values.get("event", status), values.get("censored")
            lower, failed = read_outcomes(
                time, *flags, unit=self.unit, name=f"Column {time.name!r}"
            )
            upper = np.where(failed, lower, np.inf)
        count = (
            read_counts(f"Column {values['count'].name!r}", values["count"])
            if "count" in values
            else 1
        )
        if "entry" not in values:
            return Records.given(lower, upper, count)
        entry = read_entries(values["entry"], lower, upper, self.unit)
        return Records.given(np.maximum(lower, entry), upper, count, entry)

    def _values(self, role: str, frame: pd.DataFrame) -> pd.Series:
        given = self.roles[role]
        if isinstance(given, str):
            return self._evaluate(role, given, frame)
        if role == "entry" and not np.ndim(given):
            return pd.Series(given, frame.index)
        check_paired(**{"data": frame.iloc[:, 0], role: given})
        return pd.Series(as_array(role, given), frame.index, name=getattr(given, "name", None))

    def _evaluate(self, role: str, text: str, frame: pd.DataFrame) -> pd.Series:
        """Return a column, or an expression in the columns such as ``status == 2``."""
        is_constant = text in (self._context or {})
        if text in frame.columns or (re.fullmatch(_COLUMN_NAME, text) and not is_constant):
            return column(frame, text.strip("`"), "The formula" if role == "time" else role)
        code = bracket_comparisons(to_python(re.sub(r"^\{(.*)\}$", r"\1", text), frame))
        compares_text = bool(re.search("[\"']", code))
        open_ends = "upper" in self.roles and role in ("time", "upper")
        used = {
            name: read_column(frame[name], not compares_text, open_ends=open_ends)
            for name in columns_in(code, frame)
        }
        table = working_table(used, frame.index)
        if role in self._expressions:
            values = self._expressions[role](table)
        else:
            self._expressions[role] = Expression(code, self._context)
            values = self._expressions[role].fit(table)
        if not np.ndim(values) and not used:  # the same for all rows, as in Surv(0, time, status)
            return pd.Series(values, frame.index, name=text)
        check_length(text, values, len(frame))
        return pd.Series(as_array(role, values), frame.index, name=text)
