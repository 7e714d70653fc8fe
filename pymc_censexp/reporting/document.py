"""A report's paragraphs, tables and pictures, as text and as HTML."""

from __future__ import annotations

import base64
import io
import os
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from pymc_censexp.display import html_table, written

_WIDTH = 88  # of text
_DOTS_AN_INCH = 130
# The colours are inherited, so that a dark notebook stays dark.
_STYLE = """<style>
.censexp-report { max-width: 50rem; margin: auto; font: 16px/1.5 system-ui, sans-serif; }
.censexp-report :is(h1, p, li) { overflow-wrap: anywhere; }
.censexp-report h1 { font-size: 1.6rem; line-height: 1.25; }
.censexp-report h2 { font-size: 1.2rem; margin: 1.8rem 0 0.4rem; }
.censexp-report table { border-collapse: collapse; font-size: 0.9rem; margin: 0.6rem 0; }
.censexp-report :is(th, td) { padding: 0.25rem 0.6rem; border-bottom: 1px solid #8885; }
.censexp-report :is(th, td) { text-align: right; font-variant-numeric: tabular-nums; }
.censexp-report :is(th, td):first-child { text-align: left; padding-left: 0; }
.censexp-report img { display: block; width: 100%; max-width: 38rem; margin: 0.8rem 0; }
@media (max-width: 30rem) {
  .censexp-report table { font-size: 0.75rem; }
  .censexp-report :is(th, td) { padding: 0.2rem 0.25rem; }
}
</style>"""


@dataclass(frozen=True)
class Paragraph:
    """Plain sentences."""

    words: str

    def text(self) -> str:
        """Return them wrapped."""
        return textwrap.fill(self.words, _WIDTH, break_on_hyphens=False)

    def html(self) -> str:
        """Return them escaped."""
        return f"<p>{escape(self.words)}</p>"


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    items: Sequence[str]

    def text(self) -> str:
        """Return them wrapped."""
        wrapper = textwrap.TextWrapper(_WIDTH, initial_indent="- ", subsequent_indent="  ")
        return "\n".join(map(wrapper.fill, self.items))

    def html(self) -> str:
        """Return them escaped."""
        return "<ul>" + "".join(f"<li>{escape(x)}</li>" for x in self.items) + "</ul>"


@dataclass(frozen=True)
class Table:
    """Rows of numbers and text, of which the first column names each."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    def text(self) -> str:
        """Return aligned columns."""
        lines = [[written(cell) for cell in row] for row in (self.header, *self.rows)]
        first, *others = (max(map(len, column)) for column in zip(*lines, strict=True))
        return "\n".join(
            "  ".join([name.ljust(first), *map(str.rjust, cells, others)]).rstrip()
            for name, *cells in lines
        ).lstrip("\n")

    def html(self) -> str:
        """Return it escaped."""
        return html_table(self.header, self.rows)


@dataclass(frozen=True)
class Picture:
    """A PNG image, and what it shows."""

    description: str
    png: bytes

    @classmethod
    def of(cls, figure: Figure, description: str) -> Picture:
        """Render a figure."""
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=_DOTS_AN_INCH, metadata={"Software": None})
        return cls(description, buffer.getvalue())

    def text(self) -> str:
        """Say where it can be seen."""
        return f"[{self.description}: see to_html]"

    def html(self) -> str:
        """Return it within the page itself."""
        data = base64.b64encode(self.png).decode()
        return f'<img alt="{escape(self.description)}" src="data:image/png;base64,{data}">'


Block = Paragraph | Bullets | Table | Picture


@dataclass(frozen=True, repr=False)
class Report:
    """The result of `report`. It prints as text, and shows in a notebook.

    `answers` holds the leading figures, by quantity.
    """

    title: str
    sections: dict[str, list[Block]] = field(default_factory=dict)
    answers: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)

    @property
    def summary(self) -> str:
        """The opening sentences."""
        return self.sections["Summary"][0].text()

    def __repr__(self) -> str:
        parts = [f"{self.title}\n{'=' * len(self.title)}"]
        for heading, blocks in self.sections.items():
            parts += [f"{heading}\n{'-' * len(heading)}", *(x.text() for x in blocks)]
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [f"<h1>{escape(self.title)}</h1>"]
        for heading, blocks in self.sections.items():
            parts += [f"<h2>{escape(heading)}</h2>", *(x.html() for x in blocks)]
        body = "\n".join(parts)
        return (
            f'{_STYLE}\n<div class="censexp-report tex2jax_ignore mathjax_ignore">\n{body}\n</div>'
        )

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write one file that needs no other and no network; without `path`, return its text."""
        page = (
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{escape(self.title)}</title>\n</head>\n"
            f'<body style="margin: 1rem">\n{self._repr_html_()}\n</body>\n</html>\n'
        )
        if path is None:
            return page
        Path(path).write_text(page, encoding="utf-8")
        return None
