"""What the plots share."""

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
