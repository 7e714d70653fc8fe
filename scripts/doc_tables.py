"""Put a measured table into the manual, in place of the one that stands there."""

import re
from pathlib import Path

COVERAGE = Path(__file__).parents[1] / "docs" / "coverage.md"


def printed(header, rows):
    """Print a Markdown table as its rows arrive, and return it."""
    lines = [f"| {' | '.join(header)} |", "|---" * len(header) + "|"]
    print(*lines, sep="\n")
    for row in rows:
        lines.append(f"| {' | '.join(map(str, row))} |")
        print(lines[-1], flush=True)
    return "\n".join(lines) + "\n"


def write(heading, table):
    """Replace the first table of the section with this heading."""
    text = COVERAGE.read_text()
    section = rf"^## {re.escape(heading)}\n(?:(?![|#]).*\n)*((?:\|.*\n)+)"
    if not (found := re.search(section, text, re.MULTILINE)):
        raise ValueError(f"{COVERAGE.name} has no table under {heading!r}.")
    COVERAGE.write_text(text[: found.start(1)] + table + text[found.end(1) :])
