"""Where a regression finds its times, and reading them from a table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_censexp.inputs.columns import as_array, check_paired, read_counts
from pymc_censexp.inputs.events import read_outcomes
from pymc_censexp.inputs.windows import read_entries, read_windows
from pymc_censexp.records import Records
from pymc_censexp.regression.covariates import Context, evaluate
from pymc_censexp.regression.formula import columns_in
from pymc_censexp.types import Column


@dataclass(frozen=True)
class Outcomes:
    """For each role, a column's name, an expression or the values."""

    roles: dict[str, Column]
    unit: str | None
    context: Context | None

    @classmethod
    def of(
        cls,
        left: dict[str, str],
        given: dict[str, Column | None],
        unit: str | None,
        context: Context | None,
    ) -> "Outcomes":
        """Join the left side of the formula and the arguments, refusing contradictions."""
        time = left.get("time", "")
        if not time or ("+" in time and "(" not in time and "`" not in time):
            raise ValueError(
                "The formula needs one time column on its left, as in 'time ~ voltage'."
            )
        roles = {role: x for role, x in given.items() if x is not None}
        endings = [x for x in (*left, *roles) if x in ("status", "upper", "event", "censored")]
        if len(endings) > 1 or ("entry" in left and "entry" in roles):
            named = " and ".join(endings) if len(endings) > 1 else "Surv and entry"
            raise ValueError(f"{named} say the same thing about each row. Pass only one of them.")
        return cls({**left, **roles}, unit, context)

    def are_in(self, frame: pd.DataFrame) -> bool:
        """Tell whether a table has the times."""
        time = str(self.roles["time"])
        return time in frame.columns or bool(columns_in(time, frame))

    def read(self, frame: pd.DataFrame) -> Records:
        """Return a row for each row of the table."""
        values = {role: self._values(role, frame) for role in self.roles}
        time, status = values["time"], values.get("status")
        if status is not None and status.isin([1, 2]).all() and (status == 2).any():
            status = status == 2  # as R reads it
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
            return evaluate(given, frame, self.context, "The formula" if role == "time" else role)
        check_paired(**{"data": frame.iloc[:, 0], role: given})
        return pd.Series(as_array(role, given), frame.index, name=getattr(given, "name", None))
