"""Numbers and tables for people to read. Every cell is escaped, so that users' labels stay text."""

import math
from collections.abc import Iterable, Sequence
from html import escape

_DIGITS = 4  # significant ones, and more where a number has that many before its point
_PLAIN = 1e-4, 1e10  # the sizes between which a number is written without an exponent


def written(value: object) -> str:
    """Write a number to a few digits, a missing one as a dash, and anything else as it is."""
    if not isinstance(value, float):
        return f"{value:,}" if type(value) is int else str(value)
    if math.isnan(value):
        return "-"
    if not _PLAIN[0] <= abs(value) < _PLAIN[1]:
        return f"{value:.{_DIGITS}g}".replace("inf", "infinity")
    if 0.99 < value < 1:  # a reliability, whose nines say nothing
        return f"{value:.{2 - math.floor(math.log10(1 - value))}f}".rstrip("0")
    return f"{value:,.0f}" if abs(value) >= 10 ** (_DIGITS - 1) else f"{value:.{_DIGITS}g}"


def html_table(header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = "") -> str:
    """Return a table that scrolls by itself on a narrow screen."""

    def line(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(written(x))}</{tag}>" for x in cells) + "</tr>"

    title = f"<p>{escape(caption)}</p>" if caption else ""
    body = "".join(line("td", row) for row in rows)
    head = f"<thead>{line('th', header)}</thead>" if any(header) else ""
    table = f"<table>{head}<tbody>{body}</tbody></table>"
    # The classes keep a notebook from reading dollar signs as mathematics.
    classes = "tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}" style="overflow-x: auto">{title}{table}</div>'
