"""From a formula and a table to a design matrix, with new rows coded as the fitted ones were."""

import re
from collections.abc import Mapping
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from pymc_censexp.errors import warn
from pymc_censexp.inputs.columns import read_numbers, refuse_rows
from pymc_censexp.inputs.levels import (
    FILL_IN,
    check_spelling,
    level_codes,
    refuse_missing,
    spells_numbers,
)
from pymc_censexp.regression.formula import FUNCTIONS, calls_in, columns_in, parse_terms, to_python
from pymc_censexp.regression.table import column
from pymc_censexp.types import Floats, Reals

Context = Mapping[str, object]

_SUMMARIES = re.compile(
    r"(nan)?(mean|median|std|sd|var|min|max|sum|len|quantile|percentile|average)"
)
_AS_LEVELS = ("C(", "factor(")
_PROBES = 8  # fitted rows that go along with new ones


class Covariates:
    """The terms of a formula, evaluated on the fitted rows and ready for new ones."""

    def __init__(self, text: str, frame: pd.DataFrame, context: Context | None) -> None:
        terms = parse_terms(text)
        factors = {factor.expr: factor for term in terms for factor in term.factors}
        computed = [name for name, x in factors.items() if x.eval_method.value == "python"]
        needs = {name: {name} & set(frame.columns) for name in factors}
        needs |= {name: columns_in(name, frame) for name in computed}
        self.columns = sorted(set().union(*needs.values()))
        # Outside C(), text that spells numbers is numbers.
        numeric = {x for name in needs for x in needs[name] if not name.startswith(_AS_LEVELS)}
        table = _table(
            {x: _read(frame[x], x in numeric, x in needs) for x in self.columns}, len(frame)
        )
        self._context = {**FUNCTIONS, **(context or {})}
        originals = self._freeze_summaries(terms, computed, table)
        spec = formulaic.ModelSpec(terms, output="pandas", na_action="ignore")
        full, self._spec = self._evaluate(spec, table, frame)

        def restore(name: object) -> str:
            return re.sub(r"_fitted_\d+_", lambda key: originals.get(key[0], key[0]), str(name))

        self._all_names = list(map(restore, self._spec.column_names))
        self._check_finite(full, frame.index)
        offsets = [
            x for x in self._spec.terms if any(y.expr.startswith("offset(") for y in x.factors)
        ]
        if any(len(term.factors) > 1 for term in offsets):
            raise ValueError(
                "An offset has no coefficient, so it cannot be part of an interaction."
            )
        self._offsets = [at for term in offsets for at in self._spec.term_indices[term]]
        kept = [at for at in range(full.shape[1]) if at not in self._offsets]
        self.names = [self._all_names[at] for at in kept]
        self.matrix, self.offset = self._split(full)
        if not self.names:
            raise ValueError("The formula has no terms; 'time ~ 1' is the model with one mean.")
        fitted = {x: at for x, at in self._spec.term_indices.items() if x not in offsets}
        self.term_columns = {restore(x): list(map(kept.index, at)) for x, at in fitted.items()}
        self.term_factors = {restore(x): {y.expr for y in x.factors} - {"1"} for x in fitted}
        self._values = {x: table[x].copy() for x in self.columns if x not in self.names}
        self.levels = {
            name: state["categories"]
            for expression, (_, state) in self._spec.encoder_state.items()
            for name in needs.get(expression, ())
            if "categories" in state
            and re.fullmatch(rf"((C|factor)\()?`?{re.escape(name)}`?(\)|,.*)?", expression)
        }
        self._text = {x: table[x].unique() for x in self.columns if table[x].dtype.kind == "O"}
        probes = np.linspace(len(table) - 1, 0, _PROBES, endpoint=False, dtype=int).tolist()
        for name in set().union(*(needs[x] for x in computed)) - self._text.keys():
            probes += [table[name].argmin(), table[name].argmax()]
        self._probes = table.iloc[list(dict.fromkeys(probes))[: max(len(table) - 1, 1)]].copy()
        self._probed = full[self._probes.index]

    def _split(self, full: Floats) -> tuple[Floats, Reals]:
        if not self._offsets:
            return full, 0.0
        return np.delete(full, self._offsets, axis=1), full[:, self._offsets].sum(axis=1)

    def values(self, name: str) -> pd.Series:
        """Return the fitted values of a column that the formula reads."""
        return (
            self._values[name]
            if name in self._values
            else pd.Series(self.matrix[:, self.names.index(name)])
        )

    def _freeze_summaries(
        self, terms: formulaic.SimpleFormula, computed: list[str], table: pd.DataFrame
    ) -> dict[str, str]:
        """Replace each ``v.mean()`` by its fitted value; return the text that each replaced."""
        keys: dict[str, str] = {}
        for call in {call for name in computed for call in calls_in(name, _SUMMARIES)}:
            if (
                columns_in(call, table)
                and np.ndim(value := _value(call, table, self._context)) == 0
            ):
                keys[call] = f"_fitted_{len(keys)}_"
                self._context[keys[call]] = value
        for index, term in enumerate(terms if keys else ()):
            for factor in term.factors:
                for call in sorted(keys, key=len, reverse=True):
                    factor.expr = re.sub(rf"(?<![\w.]){re.escape(call)}", keys[call], factor.expr)
            terms[index] = type(term)(term.factors)
        return {key: call for call, key in keys.items()}

    def matrix_of(self, frame: pd.DataFrame) -> tuple[Floats, Reals]:
        """Return the design matrix and the offset of new rows."""
        new = {name: self._as_fitted(column(frame, name, "The formula")) for name in self.columns}
        if not len(frame):
            return self.matrix[:0], 0.0
        # A term that looks at other rows gives itself away by changing these fitted ones.
        known, table = len(self._probes), _table(new, len(frame))
        table = pd.concat([self._probes, table], ignore_index=True)
        matrix = self._evaluate(self._spec, table, frame)[0]
        self._check_finite(matrix[known:], frame.index)
        fitted = self._probed
        same = np.abs(matrix[:known] - fitted) <= 1e-9 * np.abs(fitted).max(axis=0) + 1e-12
        if not same.all():
            raise ValueError(
                f"The term {self._all_names[same.all(axis=0).argmin()]!r} depends on the other "
                f"rows, so "
                "new rows would be coded differently from the fitted ones. Use center() or "
                "scale(), or compute it as a column before fitting."
            )
        return self._split(matrix[known:])

    def _as_fitted(self, values: pd.Series) -> pd.Series:
        """Return a new column in the type, and with the levels, of the fitted one."""
        name, dtype = values.name, self._probes[values.name].dtype
        levels = self.levels.get(name, [False, True] if dtype.kind == "b" else None)
        if levels is None and name in self._text:
            refuse_missing(values)
            if not isinstance(dtype, pd.CategoricalDtype):
                return values.astype(object)
            levels = dtype.categories
        if levels is not None:
            chosen = pd.Series(list(levels), dtype=object).iloc[level_codes(values, levels)]
            return chosen.astype(dtype)
        refuse_missing(values)
        flags = values.dtype.kind == "b"
        numbers = read_numbers(f"Column {name!r}", values.astype(float) if flags else values)
        whole = dtype.kind == "i" and np.all(numbers % 1 == 0) and np.all(np.abs(numbers) < 2**62)
        return pd.Series(numbers.astype(np.int64) if whole else numbers)

    def _evaluate(
        self, spec: formulaic.ModelSpec, table: pd.DataFrame, frame: pd.DataFrame
    ) -> tuple[Floats, formulaic.ModelSpec]:
        try:
            with np.errstate(all="ignore"):
                _refuse_new_levels(spec, table, self._context)
                result = spec.get_model_matrix(table, context=self._context)
        except FormulaicError as error:
            raise ValueError(
                f"The formula cannot be evaluated on the columns {list(frame.columns)}: {error}\n"
                "Pass your own functions and constants as context=."
            ) from error
        return result.to_numpy(np.float64, copy=True), result.model_spec

    def _check_finite(self, matrix: Floats, index: pd.Index) -> None:
        if not np.isfinite(matrix.sum()):
            for name, values in zip(self._all_names, matrix.T, strict=True):
                problem = f"The term {name!r} is missing or infinite"
                refuse_rows(pd.Series(values, index), ~np.isfinite(values), problem, FILL_IN)


def evaluate(text: str, frame: pd.DataFrame, context: Context | None, role: str) -> pd.Series:
    """Return a column, or an expression in the columns such as ``status == 2``."""
    if text in frame.columns or re.fullmatch(r"[\w. ]+|`[^`]*`", text):
        return column(frame, text.strip("`"), role)
    expression = to_python(re.sub(r"^\{(.*)\}$", r"\1", text), frame)
    compares_text = bool(re.search("[\"']", expression))
    used = {x: _read(frame[x], not compares_text, False) for x in columns_in(expression, frame)}
    values = np.asarray(
        _value(expression, _table(used, len(frame)), {**FUNCTIONS, **(context or {})})
    )
    if values.shape != (len(frame),):
        raise ValueError(f"{role} must give one value for each row, and {text!r} does not.")
    return pd.Series(values, frame.index, name=text)


def _value(
    expression: str, table: pd.DataFrame, context: Context, state: Context | None = None
) -> Any:
    names = {**TRANSFORMS, **context, **dict(table.items())}
    names["Q"] = table.__getitem__
    try:
        return stateful_eval(expression, names, {}, dict(state or {}), None)
    except (NameError, SyntaxError, TypeError, AttributeError, KeyError) as error:
        raise ValueError(f"{expression!r} cannot be evaluated on the data: {error}") from error


def _refuse_new_levels(spec: formulaic.ModelSpec, table: pd.DataFrame, context: Context) -> None:
    """Refuse computed levels that were not fitted, which formulaic would code as the baseline."""
    for expression, (_, state) in spec.encoder_state.items():
        if "categories" in state and expression not in table.columns:
            values = _value(expression, table, context, spec.transform_state)
            levels = pd.Series(np.asarray(getattr(values, "__wrapped__", values), dtype=object))
            if unknown := levels[~levels.isin(state["categories"])].unique().tolist():
                raise ValueError(f"{expression!r} has levels that were not fitted: {unknown[:5]}.")


def _table(columns: Mapping[str, pd.Series], rows: int) -> pd.DataFrame:
    index = pd.RangeIndex(rows)
    return pd.DataFrame(
        {x: values.set_axis(index) for x, values in columns.items()}, index, copy=False
    )


def _read(values: pd.Series, numeric: bool, bare: bool) -> pd.Series:
    """Return a column in a type that formulaic reads as the user means it."""
    refuse_missing(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        if numeric:
            spells_numbers(values)
        check_spelling(values)
        return values
    array = values.infer_objects().to_numpy()
    if array.dtype.kind in "mM":
        raise ValueError(
            f"Column {values.name!r} holds dates or timedeltas; convert it to numbers."
        )
    if array.dtype.kind in "iuf":  # narrow types would overflow or lose digits in transforms
        array = array.astype(np.float64 if array.dtype.kind == "f" else np.int64, copy=False)
    elif array.dtype.kind == "O" and numeric and spells_numbers(values):
        array = read_numbers(f"Column {values.name!r}", values)
        if bare:
            warn(
                f"Column {values.name!r} holds numbers as text, and is read as numbers. For "
                "levels, put it inside C() in the formula."
            )
    elif array.dtype.kind == "O":
        check_spelling(values)
    return pd.Series(array, dtype=array.dtype, copy=False)
