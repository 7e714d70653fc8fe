"""The text of a formula: quoted names, and R's operators written as Python's."""

import re
from collections.abc import Callable

import pandas as pd

QUOTED = r"(`[^`]*`|\"[^\"]*\"|'[^']*')"
_COMPARISON = re.compile(r"==|!=|(?<![<>])[<>](?![<>])|\bin\b")
_ARGUMENT_BREAK = r",|(?<![=!<>])=(?!=)|:|\b(?:if|else|and|or|not)\b"


def to_python(text: str, frame: pd.DataFrame) -> str:
    """Quote the names that hold dots or spaces, and write R's powers and factors as Python's."""
    names = [x for x in frame.columns if isinstance(x, str) and not x.isidentifier()]
    for name in sorted(names, key=len, reverse=True):
        if re.fullmatch(r"[^\W\d][\w. ]*\w\.?", name):
            text = outside_quotes(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", f"`{name}`", text)
    text = outside_quotes(r"(?<![\w.])as\.factor\(", "factor(", text)
    return _with_powers(text, frame) if "^" in text else text


def _with_powers(text: str, frame: pd.DataFrame) -> str:
    """Write R's ``^`` as Python's ``**``."""
    flags = [re.escape(str(name)) for name in frame.columns[frame.dtypes.astype(str) == "bool"]]
    truth = "|".join([r"\([^()]*[<>=][^()]*\)", *(rf"`?\b{name}\b`?" for name in flags)])
    # Between truth values, Python's exclusive or is what was meant.
    exclusive = {x.end() - 1 for x in re.finditer(rf"({truth})\s*\^(?=\s*({truth}))", text)}
    for caret in reversed(list(re.finditer(r"\^(\s*-\s*1(?![\w.]))?", _without_quotes(text)))):
        if caret.start() not in exclusive:
            power = "**-1.0" if caret[1] else "**"  # as stored results name this term
            text = text[: caret.start()] + power + text[caret.end() :]
    return text


def bracket_comparisons(code: str) -> str:
    """Give ``&``, ``|`` and ``!`` the precedence that they have in R and in `pandas.eval`.

    Python reads ``mode == 2 | confirmed`` as ``mode == (2 | confirmed)``. This returns
    ``(mode == 2) | (confirmed)``.
    """
    code = outside_quotes(r"\|\|", "|", outside_quotes("&&", "&", code))
    code = _replace_spans(code, _bracketed(code), bracket_comparisons)
    return _replace_spans(code, _pieces(code, _ARGUMENT_BREAK), _bracket_operands)


def _bracket_operands(code: str) -> str:
    def bracketed(operand: str) -> str:
        operand = operand.strip()
        negated = operand.startswith("!")
        return f" ~({bracketed(operand[1:])}) " if negated else f" ({operand}) "

    operands = _pieces(code, "[&|]")
    outermost = _outermost(code)
    compares = len(operands) > 1 and _COMPARISON.search(outermost)
    negates = re.search("!(?!=)", outermost)
    return _replace_spans(code, operands, bracketed) if compares or negates else code


def in_calls(text: str, rewrite: Callable[[str], str]) -> str:
    """Rewrite the Python code of a formula, which stands inside its calls and braces."""
    masked = blank_out(text)
    for start, stop in reversed(_bracketed(text)):
        inside = text[start:stop]
        is_code = masked[start - 1] == "_"
        rewritten = rewrite(inside) if is_code else in_calls(inside, rewrite)
        text = text[:start] + rewritten + text[stop:]
    return text


def _bracketed(text: str) -> list[tuple[int, int]]:
    """Return the span inside each outermost pair of brackets."""
    spans = []
    opened = []
    for bracket in re.finditer(r"[(\[{)\]}]", _without_quotes(text)):
        if bracket[0] in "([{":
            opened.append(bracket.end())
        elif opened:
            start = opened.pop()
            if not opened:
                spans.append((start, bracket.start()))
    return spans


def inside_brackets(text: str) -> str | None:
    """Return what one pair of brackets holds; None unless they enclose the whole text."""
    return text[1:-1] if _bracketed(text) == [(1, len(text) - 1)] else None


def _outermost(code: str) -> str:
    """Replace what is quoted or in brackets by underscores."""
    masked = _without_quotes(code)
    return _replace_spans(masked, _bracketed(code), lambda inside: "_" * len(inside))


def _pieces(code: str, separator: str) -> list[tuple[int, int]]:
    """Return the spans between the separators that stand outside all brackets."""
    breaks = [x.span() for x in re.finditer(separator, _outermost(code))]
    starts = [0, *(stop for _, stop in breaks)]
    stops = [*(start for start, _ in breaks), len(code)]
    return list(zip(starts, stops, strict=True))


def split(text: str, separator: str) -> list[str]:
    """Split at the separators that stand outside all brackets and quotes."""
    return [text[start:stop] for start, stop in _pieces(text, separator)]


def _replace_spans(text: str, spans: list[tuple[int, int]], rewrite: Callable[[str], str]) -> str:
    for start, stop in reversed(spans):
        text = text[:start] + rewrite(text[start:stop]) + text[stop:]
    return text


def _without_quotes(text: str) -> str:
    return re.sub(QUOTED, lambda part: "_" * len(part[0]), text)


def outside_quotes(pattern: str, replacement: str, text: str) -> str:
    """Replace a pattern wherever it is not quoted."""
    parts = re.split(QUOTED, text)
    parts[::2] = [re.sub(pattern, lambda _: replacement, part) for part in parts[::2]]
    return "".join(parts)


def blank_out(text: str) -> str:
    """Replace what is quoted or inside a call by underscores, leaving the formula's operators."""
    masked = list(_without_quotes(text))
    opened = [False]
    for position, letter in enumerate(masked):
        if letter in "([{":
            called = re.search(r"\w\s*$", "".join(masked[:position]))
            opened.append(opened[-1] or letter != "(" or bool(called))
        if opened[-1]:
            masked[position] = "_"
        if letter in ")]}" and len(opened) > 1:
            opened.pop()
    return "".join(masked)


def without_backticks(text: str) -> tuple[str, dict[str, str]]:
    """Put an identifier in place of each backticked name; return the name of each too.

    Formulaic's own stand-ins confuse names such as ``V+`` and ``V-``.
    """
    parts = re.split(QUOTED, text)
    quoted = dict.fromkeys(x for x in parts[1::2] if x.startswith("`"))
    stand_ins = {name: f"_quoted_{number}_" for number, name in enumerate(quoted)}
    names = {stand_in: name[1:-1] for name, stand_in in stand_ins.items()}
    return "".join(stand_ins.get(part, part) for part in parts), names


def names_in(expression: str) -> set[str]:
    """Return the names that an expression reads, apart from those of functions."""
    # Formulaic's own list leaves out columns that share a name with one of its transforms.
    quoted = re.findall(r"`([^`]*)`|Q\([\"']([^\"']*)[\"']\)", expression)
    plain = re.sub(QUOTED, "", expression)
    words = re.findall(r"(?<![\w.])([^\W\d]\w*)\b(?!\s*\(|\s*=[^=])", plain)
    return {*words, *(name for pair in quoted for name in pair if name)}


def columns_in(expression: str, frame: pd.DataFrame) -> set[str]:
    """Return the columns that an expression reads."""
    if expression in frame.columns:
        return {expression}
    return names_in(to_python(expression, frame)) & set(frame.columns)
