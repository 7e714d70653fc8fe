"""The picture and the table that sum up the measured cells."""

import numpy as np
from coverage_cells import ON_REQUEST
from doc_tables import DOCS
from matplotlib.figure import Figure

CELLS = DOCS / "coverage.csv"
TAIL, SIZE = 2.5, 5.0  # in percent, of a limit and of a test
MOST = {TAIL: 5.0, SIZE: 7.0}  # beyond which a figure is listed
TICKS = (0, TAIL, MOST[TAIL], 10, 20)


def of_defaults(figures):
    """Keep what a user gets without naming a method."""
    is_asked_for = figures.figure.str.startswith("Wald's") | (figures.table == ON_REQUEST)
    return figures[~is_asked_for]


def draw(figures):
    """Draw a dot for each 95% limit, with a line of dots for each table."""
    limits = of_defaults(figures).query("nominal == @TAIL")
    tables = sorted(limits.table.unique(), key=str.lower)
    figure = Figure(figsize=(8, 0.27 * len(tables) + 1), layout="constrained")
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    rng = np.random.default_rng(0)
    for ax, side, words in zip(axes, ("lower", "upper"), ("too high", "too low"), strict=True):
        cells = limits[limits.figure == f"{side} limit"]
        height = cells.table.map(tables.index) + rng.uniform(-0.2, 0.2, len(cells))
        colours = np.where(cells.measured > MOST[TAIL], "C3", "C0")
        ax.scatter(cells.measured, height, 9, colours, alpha=0.7, linewidths=0)
        ax.axvline(TAIL, color="k", lw=0.8)
        ax.axvline(MOST[TAIL], color="k", lw=0.8, ls=":")
        ax.grid(axis="y", color="0.92")
        ax.set(title=f"{side} limit {words}", xlabel="percent of runs", axisbelow=True)
    # Even up to the goal, and logarithmic beyond, so that a far dot does not crowd the others.
    axes[0].set_xscale("symlog", linthresh=MOST[TAIL])
    axes[0].set_xticks(TICKS, [f"{x:g}" for x in TICKS])
    axes[0].minorticks_off()
    axes[0].set_xlim(left=-0.3)
    axes[0].set_yticks(range(len(tables)), tables, fontsize=8)
    axes[0].set_ylim(len(tables) - 0.4, -0.6)
    return figure


def beyond_the_goal(figures):
    """Return the header and the rows of a table, with the worst of each table that is beyond."""
    figures = of_defaults(figures)
    held = figures[figures.nominal.isin(MOST)]
    rows = []
    for (table, nominal), cells in held.groupby(["table", "nominal"], sort=False):
        if beyond := int((cells.measured > MOST[nominal]).sum()):
            worst = cells.loc[cells.measured.idxmax()]
            share = f"{worst.measured:g}% for {nominal:g}%, in {worst.runs} runs"
            rows.append((table, f"{beyond} of {len(cells)}", share))
    return ["table", "figures beyond", "the worst"], rows
