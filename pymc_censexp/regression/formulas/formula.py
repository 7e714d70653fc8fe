"""Reading a formula, with R's habits either understood or refused with what to write."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import formulaic
import pandas as pd
from formulaic.errors import FormulaicError

from pymc_censexp.errors import warn
from pymc_censexp.regression.formulas.syntax import (
    QUOTED,
    blank_out,
    bracket_comparisons,
    columns_in,
    in_calls,
    inside_brackets,
    outside_quotes,
    split,
    to_python,
    without_backticks,
)

_NUMBER = r"(?<![\w.])\d+\.?\d*(?![\w.])"
_BAR = r"\|\|?"
_GROUP = "For an intercept that varies by level, add (1 | lot) to the formula."
_SURV = {
    **{(kind, 1): ("time",) for kind in ("", "right")},
    **{(kind, 2): ("time", "status") for kind in ("", "right")},
    **{(kind, 3): ("entry", "time", "status") for kind in ("", "counting")},
    ("interval2", 2): ("time", "upper"),
}
_NOT_OFFERED = {
    "strata": "Write it as a term by itself, as in 'time ~ voltage + strata(lot)'.",
    "cluster": _GROUP,
    "frailty": _GROUP,
    "relevel": "Write C(lot, contr.treatment(base='a')).",
    "ns": "Write cr(x, df=3, constraints='center') for a natural spline.",
}


class Bar(NamedTuple):
    """A term such as ``(1 + dose | site)``: what varies, and the `columns` that make its groups."""

    terms: str
    columns: tuple[str, ...]


@dataclass(frozen=True)
class Formula:
    """The parts of a formula, as text: the right side, and the roles that the left side names.

    `strata` are the arguments of any ``strata()`` terms. `terms` holds neither those nor
    the `bars`.
    """

    left: dict[str, str]
    terms: str
    strata: list[str]
    bars: list[Bar]

    @classmethod
    def read(cls, formula: str, frame: pd.DataFrame, taken: Collection[object] = ()) -> "Formula":
        """Split a formula; `taken` are the columns or expressions that a ``.`` leaves out."""
        if not isinstance(formula, str):
            raise TypeError(f"formula must be text such as 'time ~ log(voltage)', got {formula!r}.")
        *left, right = split(to_python(formula, frame), "~")
        if len(left) > 1:
            raise ValueError(f"The formula {formula!r} has more than one '~'.")
        time = left[0].strip() if left else ""
        roles = {"time": time} if time else {}
        if time and (call := re.fullmatch(r"(?:survival::)?Surv\((.*)\)", time, re.DOTALL)):
            roles = _surv_arguments(call[1])
        elif len(split(time, r"\+")) > 1:
            raise ValueError(
                f"The formula needs one time column on its left, as in 'time ~ voltage'. For a "
                f"sum, write I({time})."
            )
        right, stratified = _without_terms(right, r"(?:survival::)?strata(\(.*\))")
        strata = [x.strip() for arguments in stratified for x in split(arguments, ",")]
        right, barred = _without_terms(right, r"(\(.*\))", _has_bar)
        bars = [bar for text in barred for bar in _read_bar(text, frame)]
        _check_terms(right, frame)
        labels = [name for bar in bars for name in bar.columns]
        others = [
            text for text in (*roles.values(), *taken, *strata, *labels) if isinstance(text, str)
        ]
        used = set().union(*(columns_in(text, frame) for text in others))
        rest = " + ".join(_quote(name) for name in frame.columns if name not in used) or "1"
        right = outside_quotes(r"(?<![\w.)\]])\.(?![\w.])", f"({rest})", right)
        terms = _with_subtractions_read(in_calls(right, bracket_comparisons))
        return cls(roles, terms, strata, bars)


def _has_bar(text: str) -> bool:
    return len(split(text, _BAR)) == 2


def _read_bar(text: str, frame: pd.DataFrame) -> list[Bar]:
    """Read ``terms | groups``. As in R, ``a / b`` stands for the groups of a, and of b within a."""
    terms, groups = split(text, _BAR)
    _check_terms(terms, frame)
    terms = in_calls(terms, bracket_comparisons)
    columns: list[str] = []
    bars = []
    for nested in split(groups, "/"):
        for part in split(nested, ":"):
            name = re.sub(r"^(?:C|factor)\((.*)\)$", r"\1", part.strip()).strip("`")
            if name not in frame.columns:
                raise ValueError(
                    f"After the bar of ({text}) comes a column of labels, or several as in "
                    f"site / clinic. The data have no column {name!r}."
                )
            columns.append(name)
        bars.append(Bar(terms, tuple(columns)))
    return bars


def _without_terms(
    text: str, pattern: str, is_wanted: Callable[[str], bool] = bool
) -> tuple[str, list[str]]:
    """Take out the added terms that match; return the rest, and what each had in its brackets."""
    kept: list[str] = []
    taken = []
    for part in split(text, r"\+"):
        term, *subtracted = split(part, "-")
        found = re.fullmatch(pattern, term.strip(), re.DOTALL)
        if found and (inside := inside_brackets(found[1])) is not None and is_wanted(inside):
            taken.append(inside)
            kept += ["-".join(["1" * (not kept), *subtracted])] * bool(subtracted)
        else:
            kept.append(part)
    return "+".join(kept) or "1", taken


def parse_terms(text: str) -> formulaic.SimpleFormula:
    """Return formulaic's terms of one side of a formula."""
    plain, quoted = without_backticks(text)
    try:
        terms = formulaic.Formula(plain)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"The formula cannot be read at {text.strip()!r}: {error}\nPut arithmetic inside I(), "
            "and a name with unusual characters inside `backticks`."
        ) from error
    factors = {id(factor): factor for term in terms for factor in term.factors}
    for factor in factors.values():
        in_code = re.sub(r"_quoted_\d+_", lambda key: f"`{quoted[key[0]]}`", factor.expr)
        factor.expr = quoted.get(factor.expr, in_code)
    for index, term in enumerate(terms):  # a term is known by the names that it was built with
        terms[index] = type(term)(term.factors)
    return terms


def _with_subtractions_read(text: str) -> str:
    """Subtract an offset that follows a minus, and warn of a minus that removes nothing."""
    first, *subtracted = split(text, "-")
    for part in subtracted:
        term = split(part, r"\+")[0].strip()
        rest = part.strip().removeprefix(term)
        if re.fullmatch("offset_+", blank_out(term)) and term.endswith(")"):
            first += f"{' + ' * bool(first.strip())}offset(-{term.removeprefix('offset')}){rest}"
            continue
        if re.search(r"(?<![\w.])offset\(", term):
            raise ValueError(f"To subtract an offset write it by itself, not within {term!r}.")
        is_name = re.match(r"[^\W\d]|`", term)
        if is_name and first.strip() and parse_terms(first) == parse_terms(f"{first} - {term}"):
            warn(
                f"In a formula '- {term}' removes that term, and this formula does not hold it. "
                "To subtract, put the difference inside I()."
            )
        first += f"-{part}"
    return first


def _quote(name: object) -> str:
    return str(name) if str(name).isidentifier() else f"`{name}`"


def _surv_arguments(text: str) -> dict[str, str]:
    """Return the arguments of R's ``Surv``, by the names that they have here."""
    pairs = [
        re.fullmatch(r"\s*(?:(\w+)\s*=(?!=))?\s*(.*?)\s*", x, re.DOTALL) for x in split(text, ",")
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
        if re.search(rf"(?<![\w.]){function}\(", re.sub(QUOTED, "", text)):
            raise ValueError(f"{function}() is not offered here. {advice}")
    masked = blank_out(text)
    if "|" in masked:
        raise ValueError(
            "A bar stands in brackets, as a term by itself: 'time ~ dose + (1 | lot)'."
        )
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
        name = text[slice(*found.span(1))].strip("`")
        part = text[slice(*found.span())]
        if name in frame.columns and frame[name].dtype.kind in "iuf":
            warn(f"In a formula {part!r} nests one term in the other. To divide, write I({part}).")
