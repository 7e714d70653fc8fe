"""Put a measured table into the manual, in place of the one that stands there."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def printed(header, rows):
    """Print a Markdown table as its rows arrive, and return it."""
    lines = [f"| {' | '.join(header)} |", "|---" * len(header) + "|"]
    print(*lines, sep="\n")
    for row in rows:
        lines.append(f"| {' | '.join(map(str, row))} |")
        print(lines[-1], flush=True)
    return "\n".join(lines) + "\n"


def write(page, heading, table):
    """Replace the first table of the page's section with this heading."""
    text = (DOCS / page).read_text()
    section = rf"^## {re.escape(heading)}\n(?:(?![|#]).*\n)*((?:\|.*\n)+)"
    if not (found := re.search(section, text, re.MULTILINE)):
        raise ValueError(f"{page} has no table under {heading!r}.")
    (DOCS / page).write_text(text[: found.start(1)] + table + text[found.end(1) :])
