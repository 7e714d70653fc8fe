"""What the plots share."""

import re
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

# Each method keeps its colour and marker in every plot.
METHOD_STYLES = {
    "posterior": ("C0", "o"),
    "mle": ("C1", "s"),
    "ml": ("C1", "s"),
    "umvue": ("C2", "^"),
    "wls": ("C2", "^"),
    "blue": ("C3", "v"),
    "swls": ("C3", "v"),
    "amle": ("C4", "D"),
    "bias_reduced": ("C4", "D"),
    "mee": ("C5", "P"),
    "confint": ("C7", "o"),
}


_UNLABELLED = re.compile(r"_child\d+$|_nolegend_$")  # Matplotlib's own names
_MARKERS = "os^vDP<>Xph*"
_DASHES = ("-", "--", "-.", ":")


def group_style(number: int) -> tuple[str, str]:
    """Return the colour and the marker of one of several groups."""
    return f"C{number % 10}", _MARKERS[number % len(_MARKERS)]


def use_style(number: int) -> dict[str, Any]:
    """Return the style of the line of a condition of use."""
    return {"color": "k", "linestyle": _DASHES[number % len(_DASHES)]}


def plain_legend(ax: Axes, *, beside: bool = False, loc: str = "best") -> None:
    """Add a legend in which the user's labels stay plain text, also if they start with "_"."""
    drawn = [x for x in ax.get_children() if x in (*ax.collections, *ax.lines, *ax.patches)]
    artists = [x for x in drawn if not _UNLABELLED.match(str(x.get_label()))]
    place: dict[str, Any] = {"loc": loc}
    if beside:
        place = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "fontsize": "small"}
    legend = ax.legend(artists, [""] * len(artists), frameon=False, **place)
    for text, artist in zip(legend.get_texts(), artists, strict=True):
        text.set(text=artist.get_label(), parse_math=False, usetex=False)


def axes_or_new(ax: Any, figsize: tuple[float, float]) -> Axes:
    """Return the user's axes, or those of a new figure."""
    if ax is None:
        return plt.subplots(figsize=figsize, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}.")
    return ax


def time_label(unit: str | None, name: str = "time") -> str:
    """Return the label of an axis of time, with its unit if that is known."""
    return name if unit is None else f"{name} ({unit})"


def method_label(method: str) -> str:
    """Return a method's name as it is written in prose."""
    is_word = method in ("posterior", "bias_reduced", "confint")
    return method.replace("_", "-") if is_word else method.upper()
