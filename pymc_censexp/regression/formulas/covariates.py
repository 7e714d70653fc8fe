"""From a formula and a table to a design matrix, with new rows coded as the fitted ones were."""

import copy
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.materializers import FactorValues
from formulaic.parser.types import Factor, Term

from pymc_censexp.inputs.columns import read_numbers, refuse_rows
from pymc_censexp.inputs.labels import is_default_index
from pymc_censexp.inputs.levels import FILL_IN, level_codes, refuse_missing
from pymc_censexp.regression.formulas.expression import Context, Expression
from pymc_censexp.regression.formulas.formula import parse_terms
from pymc_censexp.regression.formulas.syntax import names_in
from pymc_censexp.regression.formulas.table import check_length, column, read_column, working_table
from pymc_censexp.types import Floats, Indices, Reals

_AS_LEVELS = ("C(", "factor(")
_SAME_SHARE = 1e-9  # of the size of a column, and
_SAME = 1e-12  # absolutely, by which a row may differ when it is coded again
_PROBES = 8  # fitted rows that go along with new ones


class _Coding(NamedTuple):
    """A matrix, the `names` of its columns, the `places` of each term's, and formulaic's state."""

    matrix: Floats
    names: Sequence[str]
    places: Mapping[Term, list[int]]
    spec: formulaic.ModelSpec


class Covariates:
    """The terms of a formula, evaluated on the fitted rows and ready for new ones.

    Each factor is evaluated and checked here. Formulaic then codes the levels, and multiplies.
    """

    def __init__(self, text: str, frame: pd.DataFrame, context: Context | None) -> None:
        terms = parse_terms(text)
        factors = {x.expr: x.eval_method.value for term in terms for x in term.factors}
        computed = [name for name, method in factors.items() if method == "python"]
        bare = [name for name, method in factors.items() if method == "lookup"]
        for name in bare:
            column(frame, name, "The formula")
        needs = {name: {name} for name in bare}
        needs |= {name: names_in(name) & set(frame.columns) for name in computed}
        self.columns = sorted(set().union(*needs.values()))
        # Outside C(), text that spells numbers is numbers.
        numeric = {x for name in needs for x in needs[name] if not name.startswith(_AS_LEVELS)}
        read = {x: read_column(frame[x], x in numeric, x in bare) for x in self.columns}
        table = working_table(_without_dates(read), frame.index, copy=bool(computed))
        self._expressions = {name: Expression(name, context) for name in computed}
        self._keys = {name: f"_factor_{number}_" for number, name in enumerate(needs)}
        values = {name: table[name] for name in bare}
        values |= {name: x.fit(table) for name, x in self._expressions.items()}
        keyed = formulaic.SimpleFormula(map(self._keyed, terms), _ordering="none")
        self._spec = formulaic.ModelSpec(keyed, output="pandas", na_action="ignore")
        full, names, places, self._spec = self._code(values, frame.index)
        self._all_names = list(map(self._named, names))
        self._check_finite(full, frame.index)
        self._sort_columns({term: places[self._keyed(term)] for term in terms})
        self.matrix, self.offset = self._split(full)
        self._values = {x: table[x].copy() for x in self.columns if x not in self.names}
        self.levels = {
            name: levels
            for factor in needs
            for name in needs[factor]
            if (levels := self._fitted_levels(factor)) is not None
            and re.fullmatch(rf"((C|factor)\()?`?{re.escape(name)}`?(\)|,.*)?", factor)
        }
        self._text = {x for x in self.columns if table[x].dtype.kind == "O"}
        probes = np.linspace(len(table) - 1, 0, _PROBES, endpoint=False, dtype=int).tolist()
        for name in set().union(*(needs[x] for x in computed)) - self._text:
            probes += [table[name].argmin(), table[name].argmax()]
        probes = list(dict.fromkeys(probes))[: max(len(table) - 1, 1)]
        self._probes = table.iloc[probes].copy()
        self._probed = full[probes]

    def _keyed(self, term: Term) -> Term:
        """Return the term with each factor as the name under which formulaic finds its values."""
        return Term(
            Factor(self._keys[x.expr], eval_method="lookup") if x.expr in self._keys else x
            for x in term.factors
        )

    def _named(self, text: str) -> str:
        names = {key: name for name, key in self._keys.items()}
        return re.sub(r"_factor_\d+_", lambda key: names.get(key[0], key[0]), text)

    def _fitted_levels(self, factor: str) -> list[Any] | None:
        return self._spec.encoder_state.get(self._keys[factor], (None, {}))[1].get("categories")

    def _sort_columns(self, places: Mapping[Term, list[int]]) -> None:
        """Tell the offsets from the columns that have coefficients."""
        offsets = [x for x in places if any(y.expr.startswith("offset(") for y in x.factors)]
        if any(len(term.factors) > 1 for term in offsets):
            raise ValueError(
                "An offset has no coefficient, so it cannot be part of an interaction."
            )
        self._offsets = [at for term in offsets for at in places[term]]
        kept = [at for at in range(len(self._all_names)) if at not in self._offsets]
        self.names = [self._all_names[at] for at in kept]
        if not self.names:
            raise ValueError("The formula has no terms; 'time ~ 1' is the model with one mean.")
        fitted = [term for term in places if term not in offsets]
        self.term_columns = {str(x): list(map(kept.index, places[x])) for x in fitted}
        self.term_factors = {str(x): {y.expr for y in x.factors} - {"1"} for x in fitted}

    @property
    def has_offset(self) -> bool:
        """Whether the formula has one."""
        return bool(self._offsets)

    def _split(self, full: Floats) -> tuple[Floats, Reals]:
        if not self._offsets:
            return full, 0.0
        return np.delete(full, self._offsets, axis=1), full[:, self._offsets].sum(axis=1)

    def for_rows(self, rows: Indices) -> "Covariates":
        """Return a copy for some of the rows."""
        other = copy.copy(self)
        vars(other).update(
            matrix=self.matrix[rows],
            offset=np.asarray(self.offset)[rows] if np.ndim(self.offset) else self.offset,
            _values={name: x.iloc[rows] for name, x in self._values.items()},
        )
        return other

    def with_term(
        self, rows: Indices, term: str, names: list[str], columns: Floats
    ) -> "Covariates":
        """Return a copy for some of the rows, with a last term that new rows have at 0."""
        if taken := sorted({term, *names} & {*self.term_columns, *self.names}):
            raise ValueError(f"The formula has a term named {taken[0]!r}. Rename that column.")
        other = self.for_rows(rows)
        vars(other).update(
            matrix=np.hstack([other.matrix, columns]),
            names=self.names + names,
            term_columns=self.term_columns
            | {term: [len(self.names) + x for x in range(len(names))]},
            term_factors=self.term_factors | {term: {term}},
        )
        return other

    def values(self, name: str) -> pd.Series:
        """Return the fitted values of a column that the formula reads."""
        return (
            self._values[name]
            if name in self._values
            else pd.Series(self.matrix[:, self.names.index(name)])
        )

    def matrix_of(self, frame: pd.DataFrame) -> tuple[Floats, Reals]:
        """Return the design matrix and the offset of new rows."""
        new = {name: self._as_fitted(column(frame, name, "The formula")) for name in self.columns}
        if not len(frame):
            return self.matrix[:0], 0.0
        # A term that looks at other rows gives itself away by changing these fitted ones.
        known = len(self._probes)
        table = pd.concat([self._probes, working_table(new, frame.index)], ignore_index=True)
        values = {
            name: self._expressions[name](table) if name in self._expressions else table[name]
            for name in self._keys
        }
        labels = pd.Index(["of the fitted data"] * known + list(frame.index.to_flat_index()))
        matrix = self._code(values, labels).matrix
        self._check_finite(matrix[known:], frame.index)
        fitted = self._probed
        same = np.abs(matrix[:known] - fitted) <= _SAME_SHARE * np.abs(fitted).max(axis=0) + _SAME
        if not same.all():
            raise ValueError(
                f"The term {self._all_names[same.all(axis=0).argmin()]!r} depends on the other "
                "rows, so new rows would be coded differently from the fitted ones. Use center() "
                "or scale(), or compute it as a column before fitting."
            )
        coded, offset = self._split(matrix[known:])
        return np.pad(coded, [(0, 0), (0, len(self.names) - coded.shape[1])]), offset

    def _as_fitted(self, values: pd.Series) -> pd.Series:
        """Return a new column in the type, and with the levels, of the fitted one."""
        name = values.name
        dtype = self._probes[values.name].dtype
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

    def _code(self, values: Mapping[str, Any], index: pd.Index) -> _Coding:
        """Return the matrix of the factors' values, and the coding that gave it."""
        factors = {self._keys[name]: self._checked(name, x, index) for name, x in values.items()}
        if not self._are_own_columns(factors):
            result = self._by_formulaic(factors, len(index))
            spec = result.model_spec
            matrix = result.to_numpy(np.float64, copy=True)
            return _Coding(matrix, spec.column_names, spec.term_indices, spec)
        # Formulaic would only copy these twice, which for many rows is a third of a whole fit.
        places = {term: [at] for at, term in enumerate(self._spec.formula)}
        names = ["Intercept" if x == "1" else x for x in map(str, places)]
        matrix = np.empty((len(index), len(names)), order="F")
        for at, name in enumerate(names):
            matrix[:, at] = 1.0 if name == "Intercept" else factors[name]
        return _Coding(matrix, names, places, self._spec)

    def _are_own_columns(self, factors: Mapping[str, Any]) -> bool:
        """Tell whether each term is the intercept, or one plain column of numbers."""
        are_numbers = (type(x) is pd.Series and x.dtype == np.float64 for x in factors.values())
        return all(are_numbers) and all(len(x.factors) == 1 for x in self._spec.formula)

    def _by_formulaic(self, factors: Mapping[str, Any], rows: int) -> formulaic.ModelMatrix:
        try:
            with np.errstate(all="ignore"):
                table = pd.DataFrame(index=pd.RangeIndex(rows))
                return self._spec.get_model_matrix(table, context=factors)
        except FormulaicError as error:
            raise ValueError(f"The formula cannot be coded: {self._named(str(error))}") from error

    def _checked(self, name: str, factor: Any, index: pd.Index) -> Any:
        """Return a factor's values as floats or as levels, paired with the rows by position."""
        values = getattr(factor, "__wrapped__", factor)
        coding = getattr(factor, "__formulaic_metadata__", None)
        if isinstance(values, dict):  # the columns of a spline
            return factor
        check_length(name, values, len(index))
        if isinstance(values, pd.DataFrame):
            values = values.reset_index(drop=True)
        elif np.ndim(values) == 1:
            values = pd.Series(values, copy=False)
            if not is_default_index(values.index):  # pandas 2 would copy
                values = values.reset_index(drop=True)
            marked = coding is not None and coding.kind is Factor.Kind.CATEGORICAL
            if marked or values.dtype.kind not in "iufb":
                values = self._checked_levels(name, values, index)
            elif values.dtype != np.float64:
                values = values.astype(float)
        return values if coding is None else FactorValues(values, metadata=coding)

    def _checked_levels(self, name: str, values: pd.Series, index: pd.Index) -> pd.Series:
        """Refuse missing and unknown levels, which formulaic would code as the baseline."""
        problem = f"The term {name!r} has no level"
        advice = f"{FILL_IN} The bins of pd.cut must take in every value."
        refuse_rows(values.set_axis(index), values.isna().to_numpy(), problem, advice)
        if (fitted := self._fitted_levels(name)) is not None:
            if unknown := [x for x in values.unique().tolist() if x not in fitted]:
                raise ValueError(
                    f"{name!r} has levels that were not fitted: {unknown[:5]}. A factor whose "
                    "levels depend on the other rows must be computed as a column before fitting."
                )
            return values.astype(object).astype(pd.CategoricalDtype(fitted))
        # As in R, a level that no row has gets no coefficient.
        return values.astype("category").cat.remove_unused_categories()

    def _check_finite(self, matrix: Floats, index: pd.Index) -> None:
        if not np.isfinite(matrix.sum()):
            for name, values in zip(self._all_names, matrix.T, strict=True):
                problem = f"The term {name!r} is missing or infinite"
                refuse_rows(pd.Series(values, index), ~np.isfinite(values), problem, FILL_IN)


def _without_dates(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    for name, values in columns.items():
        if values.dtype.kind in "mM":
            raise ValueError(f"Column {name!r} holds dates or timedeltas; convert it to numbers.")
    return columns
