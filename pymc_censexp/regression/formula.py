"""Reading a formula, with R's habits either understood or refused with what to write."""

import ast
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS

from pymc_censexp.errors import warn

FUNCTIONS = {
    "factor": TRANSFORMS["C"],
    "offset": TRANSFORMS["I"],
    "sd": lambda values: np.std(values, ddof=1),
    **{name: getattr(np, name) for name in ("sqrt", "log1p", "log2", "mean", "median")},
}
_QUOTED = r"(`[^`]*`|\"[^\"]*\"|'[^']*')"
_NUMBER = r"(?<![\w.])\d+\.?\d*(?![\w.])"
_GROUP = "For an intercept that varies by level, pass group='lot'."
_SURV = {
    **{(kind, 1): ("time",) for kind in ("", "right")},
    **{(kind, 2): ("time", "status") for kind in ("", "right")},
    **{(kind, 3): ("entry", "time", "status") for kind in ("", "counting")},
    ("interval2", 2): ("time", "upper"),
}
_NOT_OFFERED = {
    "strata": "The exponential has no shape to stratify. For one mean a level, write C(lot).",
    "cluster": _GROUP,
    "frailty": _GROUP,
    "relevel": "Write C(lot, contr.treatment(base='a')).",
    "ns": "Write cr(x, df=3) for a natural spline.",
}


@dataclass(frozen=True)
class Formula:
    """The parts of a formula, as text: the right side, and the roles that the left side names."""

    left: dict[str, str]
    terms: str

    @classmethod
    def read(cls, formula: str, frame: pd.DataFrame, taken: Collection[object] = ()) -> "Formula":
        """Split a formula; `taken` are the columns or expressions that a ``.`` leaves out."""
        if not isinstance(formula, str):
            raise TypeError(f"formula must be text such as 'time ~ log(voltage)', got {formula!r}.")
        *left, right = _split(to_python(formula, frame), "~")
        if len(left) > 1:
            raise ValueError(f"The formula {formula!r} has more than one '~'.")
        time = left[0].strip() if left else ""
        roles = {"time": time} if time else {}
        if time and (call := re.fullmatch(r"(?:survival::)?Surv\((.*)\)", time, re.DOTALL)):
            roles = _surv_arguments(call[1])
        _check_terms(right, frame)
        others = [text for text in (*roles.values(), *taken) if isinstance(text, str)]
        used = set(others).union(*(columns_in(to_python(text, frame), frame) for text in others))
        rest = " + ".join(_quote(name) for name in frame.columns if name not in used) or "1"
        return cls(roles, _outside_quotes(r"(?<![\w.)\]])\.(?![\w.])", f"({rest})", right))


def parse_terms(text: str) -> formulaic.SimpleFormula:
    """Return formulaic's terms of one side of a formula."""
    try:
        return formulaic.Formula(text)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"The formula cannot be read at {text.strip()!r}: {error}\nPut arithmetic inside I(), "
            "and a name with unusual characters inside `backticks`."
        ) from error


def to_python(text: str, frame: pd.DataFrame) -> str:
    """Quote the names that hold dots or spaces, and write R's powers and factors as Python's."""
    names = [x for x in frame.columns if isinstance(x, str) and not x.isidentifier()]
    for name in sorted(names, key=len, reverse=True):
        if re.fullmatch(r"[^\W\d][\w. ]*\w\.?", name):
            text = _outside_quotes(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", f"`{name}`", text)
    text = _outside_quotes(r"(?<![\w.])as\.factor\(", "factor(", text)
    flags = [re.escape(str(name)) for name in frame.columns[frame.dtypes.astype(str) == "bool"]]
    # Between truth values, Python's exclusive or is what was meant.
    truth = "|".join([r"\([^()]*[<>=][^()]*\)", *(rf"\b{name}\b" for name in flags)])
    if re.search(rf"({truth})\s*\^\s*({truth})", text):
        return text
    text = _outside_quotes(
        r"\^\s*-\s*1(?![\w.])", "**-1.0", text
    )  # whole numbers have no such power
    return _outside_quotes(r"\^", "**", text)


def columns_in(expression: str, frame: pd.DataFrame) -> set[str]:
    """Return the columns that an expression reads."""
    # Formulaic's own list leaves out columns that share a name with one of its transforms.
    quoted = re.findall(r"`([^`]*)`|Q\([\"']([^\"']*)[\"']\)", expression)
    plain = re.sub(_QUOTED, "", expression)
    words = re.findall(r"(?<![\w.])([^\W\d]\w*)\b(?!\s*\(|\s*=[^=])", plain)
    return {*words, *(name for pair in quoted for name in pair)} & set(frame.columns)


def calls_in(expression: str, functions: re.Pattern[str]) -> Iterator[str]:
    """Yield the text of the outermost calls of these functions or methods."""
    masked = re.sub(r"`[^`]*`", lambda name: "_" * len(name[0].encode()), expression)
    pending: list[ast.AST] = [ast.parse(masked, mode="eval")]
    while pending:
        node = pending.pop()
        called = getattr(node, "func", None)
        if isinstance(node, ast.Call) and functions.fullmatch(
            getattr(called, "attr", getattr(called, "id", ""))
        ):
            yield expression.encode()[node.col_offset : node.end_col_offset].decode()
        else:
            pending.extend(ast.iter_child_nodes(node))


def _quote(name: object) -> str:
    return str(name) if str(name).isidentifier() else f"`{name}`"


def _outside_quotes(pattern: str, replacement: str, text: str) -> str:
    parts = re.split(_QUOTED, text)
    parts[::2] = [re.sub(pattern, lambda _: replacement, part) for part in parts[::2]]
    return "".join(parts)


def _blank_out(text: str) -> str:
    """Replace what is quoted or inside a call by underscores, leaving the formula's operators."""
    masked, opened = list(re.sub(_QUOTED, lambda part: "_" * len(part[0]), text)), [False]
    for position, letter in enumerate(masked):
        if letter in "([{":
            called = re.search(r"\w\s*$", "".join(masked[:position]))
            opened.append(opened[-1] or letter != "(" or bool(called))
        if opened[-1]:
            masked[position] = "_"
        if letter in ")]}" and len(opened) > 1:
            opened.pop()
    return "".join(masked)


def _split(text: str, separator: str) -> list[str]:
    cuts = [found.start() for found in re.finditer(separator, _blank_out(text))]
    return [text[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _surv_arguments(text: str) -> dict[str, str]:
    """Return the arguments of R's ``Surv``, by the names that they have here."""
    pairs = [
        re.fullmatch(r"\s*(?:(\w+)\s*=(?!=))?\s*(.*?)\s*", x, re.DOTALL) for x in _split(text, ",")
    ]
    named = {x[1]: x[2] for x in pairs if x and x[1]}
    kind = named.pop("type", "").strip("'\"")
    unnamed = [x[2] for x in pairs if x and not x[1]]
    given = (
        dict(zip((x for x in ("time", "time2", "event") if x not in named), unnamed, strict=False))
        | named
    )
    values = [given[x] for x in ("time", "time2", "event") if x in given]
    roles = _SURV.get((kind, len(values)))
    if roles is None or len(values) != len(named) + len(unnamed):
        raise ValueError(
            "Surv is read as Surv(time, status), Surv(start, stop, status) or Surv(lower, upper, "
            "type='interval2'). Write other rows with upper=, leaving an open end blank."
        )
    return dict(zip(roles, values, strict=True))


def _check_terms(text: str, frame: pd.DataFrame) -> None:
    """Refuse what looks like arithmetic, but would be read as an operator of the formula."""
    for function, advice in _NOT_OFFERED.items():
        if re.search(rf"(?<![\w.]){function}\(", re.sub(_QUOTED, "", text)):
            raise ValueError(f"{function}() is not offered in a formula. {advice}")
    masked = _blank_out(text)
    if "|" in masked:
        raise ValueError(f"A formula cannot hold '|', as in (1|lot). {_GROUP}")
    operand = r"(?:[\w.]+|\([^()]*\))"
    for pattern in (
        rf"{_NUMBER}\s*[/*](?!\*)\s*{operand}",
        rf"{operand}\s*(/|(?<!\*)\*)\s*{_NUMBER}",
        r"[\w.]+\s*\*\*\s*-?[\w.]+",
    ):
        if found := re.search(pattern, masked):
            part = text[found.start() : found.end()]
            raise ValueError(
                f"In a formula {part!r} is an operation on terms, not arithmetic. Write I({part})."
            )
    for found in re.finditer(r"([\w.]+)\s*/\s*[\w.]+", masked):
        name, part = text[slice(*found.span(1))].strip("`"), text[slice(*found.span())]
        if name in frame.columns and frame[name].dtype.kind in "iuf":
            warn(f"In a formula {part!r} nests one term in the other. To divide, write I({part}).")
