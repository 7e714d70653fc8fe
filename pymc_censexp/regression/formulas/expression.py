"""An expression in the columns of a table, evaluated on new rows as it was on the fitted ones."""

import ast
import contextlib
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.utils.stateful_transforms import stateful_eval

from pymc_censexp.regression.formulas.functions import FUNCTIONS, OPERATORS
from pymc_censexp.regression.formulas.syntax import names_in, without_backticks

Context = Mapping[str, Any]

_SUMMARIES = re.compile(
    r"(nan)?(mean|median|std|sd|var|min|max|sum|len|quantile|percentile|average)"
)
# Where 2 and 2.0 differ: in the names of levels, in text, and as an index.
_NEEDS_WHOLE_NUMBERS = re.compile(r"^(C|factor|hashed)\(|\b(str|astype|Categorical)\b|[\w`]\[")
_FAULTS = (ArithmeticError, AttributeError, FormulaicError, LookupError, NameError, TypeError)


class Expression:
    """Python code in which backticks quote a column, such as ``log(`temp.K`) - x.mean()``.

    The first evaluation fixes what depends on the rows: a summary such as ``x.mean()``, the state
    of a transform such as ``scale(x)``, and whether whole numbers are read as floats.
    """

    def __init__(self, text: str, context: Context | None) -> None:
        self.text = text
        self._names: dict[str, Any] = {**FUNCTIONS, **(context or {})}
        self._columns: dict[str, str] = {}  # by the name that stands for each in the code
        self._state: dict[str, Any] = {}
        self._code = ""
        self._as_floats = False

    def fit(self, table: pd.DataFrame) -> Any:
        """Return the values on the fitted rows."""
        with self._explained(table):
            # Powers and products of whole numbers overflow without a word.
            has_whole = any(table[x].dtype.kind in "ib" for x in names_in(self.text) & set(table))
            if has_whole and not _NEEDS_WHOLE_NUMBERS.search(self.text):
                with contextlib.suppress(*_FAULTS):  # as for a bit mask, which floats do not have
                    return self._fit(table, as_floats=True)
            return self._fit(table, as_floats=False)

    def _fit(self, table: pd.DataFrame, *, as_floats: bool) -> Any:
        self._as_floats = as_floats
        self._state = {}
        code, quoted = without_backticks(self.text)
        tree = _Rewriter(self._stand_in_maker(table, quoted)).visit(
            ast.parse(code.strip(), mode="eval")
        )
        self._code = ast.unparse(_Freezer(lambda call: self._frozen(call, table)).visit(tree))
        return self._evaluate(self._code, table, self._state)

    def _stand_in_maker(self, table: pd.DataFrame, quoted: dict[str, str]) -> Callable[[str], str]:
        """Return what renames a column, so that one called ``I`` or ``scale`` hides no function."""

        def stand_in(name: str) -> str:
            name = quoted.get(name, name)
            if name not in table.columns:
                if not name.isidentifier():
                    raise NameError(f"there is no column {name!r}")
                return name
            key = f"_column_{table.columns.get_loc(name)}_"
            self._columns[key] = name
            return key

        return stand_in

    def _frozen(self, call: ast.Call, table: pd.DataFrame) -> ast.expr | None:
        """Return a name for the fitted value of a summary; None if this call is not one."""
        code = ast.unparse(call)
        if not names_in(code) & self._columns.keys():
            return None
        if np.ndim(value := self._evaluate(code, table, {})):
            return None
        key = f"_fitted_{len(self._names)}_"
        self._names[key] = value
        return ast.Name(key)

    def __call__(self, table: pd.DataFrame) -> Any:
        """Return the values on other rows."""
        with self._explained(table):
            return self._evaluate(self._code, table, self._state)

    def _evaluate(self, code: str, table: pd.DataFrame, state: dict[str, Any]) -> Any:
        names = self._names | {f"_{name}_": function for name, function in OPERATORS.items()}
        for key, name in self._columns.items():
            widen = self._as_floats and table[name].dtype.kind in "ib"
            names[key] = table[name].astype(float) if widen else table[name]
        with np.errstate(all="ignore"):  # what is not finite is refused later, by row
            return stateful_eval(code, names, {}, state, None)

    @contextlib.contextmanager
    def _explained(self, table: pd.DataFrame) -> Iterator[None]:
        try:
            yield
        except (*_FAULTS, SyntaxError, ValueError) as error:
            advice = " Pass your own functions and constants as context=."
            raise ValueError(
                f"{self.text!r} cannot be evaluated on the data: {str(error).rstrip('.')}."
                + advice * isinstance(error, NameError)
            ) from error


class _Rewriter(ast.NodeTransformer):
    """Rename the columns, and call `OPERATORS` in place of Python's own."""

    def __init__(self, stand_in: Callable[[str], str]) -> None:
        self.stand_in = stand_in

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Name(self.stand_in(node.id))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if not isinstance(function := node.func, ast.Name):
            self.generic_visit(node)
        elif function.id == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return ast.Name(self.stand_in(str(node.args[0].value)))
        else:
            self.generic_visit(node)
            node.func = function
        return node

    def visit_Lambda(self, node: ast.Lambda) -> ast.expr:
        return node  # its names are its own

    def visit_comprehension(self, node: ast.comprehension) -> ast.comprehension:
        node.iter = self.visit(node.iter)
        return node

    def visit_ListComp(self, node: ast.ListComp) -> ast.expr:
        node.generators = list(map(self.visit, node.generators))
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return _applied(node.op, node.operand) or node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return _applied(node.op, node.left, node.right) or node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        return _joined(node.op, node.values)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        pairs = zip(node.ops, itertools.pairwise([node.left, *node.comparators]), strict=True)
        links = [_applied(op, a, b) or ast.Compare(a, [op], [b]) for op, (a, b) in pairs]
        return _joined(ast.And(), links)


def _applied(op: ast.AST, *operands: ast.expr) -> ast.expr | None:
    name = type(op).__name__
    return ast.Call(ast.Name(f"_{name}_"), list(operands), []) if name in OPERATORS else None


def _joined(op: ast.boolop, conditions: list[ast.expr]) -> ast.expr:
    function = ast.Name(f"_{type(op).__name__}_")
    return reduce(lambda left, right: ast.Call(function, [left, right], []), conditions)


class _Freezer(ast.NodeTransformer):
    """Put a name in place of each outermost summary."""

    def __init__(self, frozen: Callable[[ast.Call], ast.expr | None]) -> None:
        self.frozen = frozen

    def visit_Call(self, node: ast.Call) -> ast.AST:
        called = getattr(node.func, "attr", getattr(node.func, "id", ""))
        name = self.frozen(node) if _SUMMARIES.fullmatch(called) else None
        return name or self.generic_visit(node)
