"""From a formula and a table to a design matrix, with no row dropped."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from pymc_censexp.inputs.columns import check_same_index, read_numbers, refuse_rows
from pymc_censexp.inputs.scalars import Floats

_SETTINGS = {"output": "pandas", "na_action": "ignore"}
_LOOKS_NUMERIC = r"[+-]?(?=\.?\d)[\d,]*\.?[\d,]*([eE][+-]?\d+)?"
_KEEP = "No row is dropped for you: correct or remove those rows."


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas view of a pandas, Polars or xarray table, or of a dict of columns."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif hasattr(data, "to_dataframe"):
        frame = data.to_dataframe().reset_index()
    elif hasattr(data, "get_columns"):
        frame = pd.DataFrame({column.name: column.to_numpy() for column in data.get_columns()})
    elif isinstance(data, Mapping):
        check_same_index(data)
        frame = pd.DataFrame(dict(data))
    else:
        raise TypeError(
            f"data must be a DataFrame or a dict of columns, got {type(data).__name__}."
        )
    if frame.columns.has_duplicates:
        repeated = list(frame.columns[frame.columns.duplicated()])
        raise ValueError(f"data has more than one column named {repeated}.")
    return frame


def column(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """Return a column by name, or say which there are."""
    if not isinstance(name, str):
        raise TypeError(f"{role} must be the name of a column, got {type(name).__name__}.")
    if name not in frame.columns:
        raise ValueError(
            f"{role} names {name!r}, but the columns of data are {list(frame.columns)}."
        )
    return frame[name]


def refuse_missing(values: pd.Series) -> None:
    """Refuse a column with missing values."""
    refuse_rows(
        values, values.isna().to_numpy(), f"Column {values.name!r} has missing values", _KEEP
    )


def refuse_unknown(values: pd.Series, levels: Iterable[Any]) -> None:
    """Refuse levels that the fit has not seen."""
    known = list(levels)
    problem = f"Column {values.name!r} has levels that were not in the fitted data"
    refuse_rows(
        values, ~values.isin(known).to_numpy(), problem, f"The known ones are {known[:20]}."
    )


def parse(formula: str) -> tuple[Any, Any]:
    """Return the two sides of a formula; the left is None if there is none."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'time ~ log(voltage)', got {formula!r}.")
    try:
        parsed = formulaic.Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula {formula!r} cannot be read: {error}") from error
    left, right = (parsed.lhs, parsed.rhs) if hasattr(parsed, "lhs") else (None, parsed)
    if not isinstance(right, formulaic.SimpleFormula):
        raise ValueError("The formula must have one part; for a varying intercept use group=.")
    return left, right


class Covariates:
    """The terms of a formula, evaluated on the fitted rows and ready for new ones."""

    def __init__(self, terms: Any, frame: pd.DataFrame, context: Mapping[str, Any] | None) -> None:
        self._context = dict(context or {})
        factors = [factor for term in terms for factor in term.factors]
        needs = {factor.expr: _columns_of(factor, frame) for factor in factors}
        self.columns = sorted(set().union(*needs.values()))
        # Columns that the formula reads outside C(), where text that spells numbers is numbers.
        self._numeric = {
            name for text, names in needs.items() for name in names if not text.startswith("C(")
        }
        self._bare = needs.keys() & self._numeric
        self.matrix, self._spec = self._evaluate(formulaic.ModelSpec(terms, **_SETTINGS), frame)
        self.names: list[str] = list(self._spec.column_names)
        if not self.names:
            raise ValueError("The formula has no terms; 'time ~ 1' is the model with one mean.")
        self.term_columns = {str(term): list(at) for term, at in self._spec.term_indices.items()}
        self.levels = {
            name: state["categories"]
            for expression, (_, state) in self._spec.encoder_state.items()
            for name in needs.get(expression, ())
            if "categories" in state
            and re.fullmatch(rf"(C\()?`?{re.escape(name)}`?(\)|,.*)?", expression)
        }
        self._numeric -= self._bare & self.levels.keys()

    def matrix_of(self, frame: pd.DataFrame) -> Floats:
        """Return the design matrix of new rows."""
        for name, levels in self.levels.items():
            refuse_missing(column(frame, name, "The formula"))
            refuse_unknown(frame[name], levels)
        return self._evaluate(self._spec, frame)[0] if len(frame) else self.matrix[:0]

    def _evaluate(self, spec: Any, frame: pd.DataFrame) -> tuple[Floats, Any]:
        used = {name: self._clean(column(frame, name, "The formula")) for name in self.columns}
        table = pd.DataFrame(used, index=pd.RangeIndex(len(frame)), copy=False)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                result = spec.get_model_matrix(table, context=self._context)
        except (FormulaicError, DataMismatchWarning) as error:
            raise ValueError(
                f"The formula cannot be evaluated on the columns {list(frame.columns)}: {error}"
            ) from error
        matrix = result.to_numpy(np.float64, copy=True)
        if not np.isfinite(matrix.sum()):
            for name, values in zip(result.model_spec.column_names, matrix.T, strict=True):
                problem = f"The term {name!r} is missing or infinite"
                refuse_rows(pd.Series(values, frame.index), ~np.isfinite(values), problem, _KEEP)
        return matrix, result.model_spec

    def _clean(self, values: pd.Series) -> Any:
        """Return a column in a type that formulaic reads as the user means it."""
        refuse_missing(values)
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.array
        array = values.infer_objects().to_numpy()
        if array.dtype.kind in "mM":
            raise ValueError(
                f"Column {values.name!r} holds dates or timedeltas; convert it to numbers."
            )
        if array.dtype.kind in "iuf":  # narrow types would overflow or lose digits in transforms
            return array.astype(np.float64 if array.dtype.kind == "f" else np.int64, copy=False)
        return self._read_text(values) if array.dtype.kind == "O" else array

    def _read_text(self, values: pd.Series) -> Any:
        name, array = f"Column {values.name!r}", values.to_numpy(dtype=object)
        texts = pd.Series(pd.unique(array)).astype(str).str.strip()
        if values.name in self._numeric and texts.str.fullmatch(_LOOKS_NUMERIC).all():
            numbers = read_numbers(name, values)
            if values.name in self._bare:
                warnings.warn(
                    f"{name} holds numbers as text, and is read as numbers. For levels, put it "
                    "inside C() in the formula.",
                    stacklevel=2,
                )
            return numbers
        if (repeated := texts[texts.duplicated()]).size:
            raise ValueError(
                f"{name} spells the level {repeated.iloc[0]!r} in more than one way. Strip its "
                "spaces, or convert it to numbers."
            )
        return pd.Series(array, dtype=object)


def _columns_of(factor: Any, frame: pd.DataFrame) -> set[str]:
    """Return the columns that a factor reads."""
    if factor.eval_method.value != "python":
        return {factor.expr} & set(frame.columns) if factor.eval_method.value == "lookup" else set()
    # Formulaic's own list leaves out columns that share a name with one of its transforms.
    quoted = re.findall(r"`([^`]*)`|Q\([\"']([^\"']*)[\"']\)", factor.expr)
    plain = re.sub(r"`[^`]*`|\"[^\"]*\"|'[^']*'", "", factor.expr)
    words = re.findall(r"(?<![\w.])([^\W\d]\w*)\b(?!\s*\(|\s*=[^=])", plain)
    return {*words, *(name for pair in quoted for name in pair)} & set(frame.columns)
