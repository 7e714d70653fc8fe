"""What a regression was built from, kept so that it can be pickled."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from pymc_censexp.inputs.columns import as_array
from pymc_censexp.regression.formulas.syntax import columns_in


@dataclass(frozen=True)
class Source:
    """A formula, a copy of the columns that it reads, and the other arguments of `Regression`."""

    formula: str
    frame: pd.DataFrame
    options: dict[str, Any]

    @classmethod
    def of(
        cls, formula: str, frame: pd.DataFrame, texts: list[str], options: dict[str, Any]
    ) -> "Source":
        """Copy the columns that the `texts` read, and the options that came as values."""
        used = set().union(*(columns_in(text, frame) for text in texts))
        by_value = {name: x for name, x in options.items() if np.ndim(x)}
        copies = {name: as_array(name, x, any_shape=True).copy() for name, x in by_value.items()}
        return cls(formula, frame[[x for x in frame.columns if x in used]], options | copies)

    @property
    def is_plain(self) -> bool:
        """Whether the context holds only modules and data, and nothing that the user defined."""
        kinds = ModuleType | np.ndarray | np.generic | int | float | str
        return all(isinstance(x, kinds) for x in self.options["context"].values())

    def as_state(self) -> dict[str, Any]:
        """Return plain data. A module in the context is kept by its name."""
        context = self.options["context"]
        modules = {x: y.__name__ for x, y in context.items() if isinstance(y, ModuleType)}
        others = {x: y for x, y in context.items() if x not in modules}
        return {
            "formula": self.formula,
            "index": self.frame.index.to_numpy(),
            "columns": {name: _plain(values) for name, values in self.frame.items()},
            "options": self.options | {"context": others},
            "modules": modules,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Source":
        """Undo `as_state`."""
        columns = {name: _restored(*values) for name, values in state["columns"].items()}
        frame = pd.DataFrame(columns).set_axis(pd.Index(list(state["index"])))
        if frame.index.equals(pd.RangeIndex(len(frame))):
            frame = frame.reset_index(drop=True)
        modules = {x: importlib.import_module(y) for x, y in state["modules"].items()}
        context = state["options"]["context"] | modules
        options = state["options"] | {"context": context}
        if np.ndim(options.get("censored")):
            # These values were accepted once, so any code above 1 came in a column of this name.
            options["censored"] = pd.Series(options["censored"], frame.index, name="CNSR")
        return cls(state["formula"], frame, options)


def _plain(values: pd.Series) -> tuple[Any, ...]:
    """Return a column without the classes of pandas, whose pickles differ between versions."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.codes.to_numpy(), values.cat.categories.tolist(), values.cat.ordered
    return (values.to_numpy(),)


def _restored(values: np.ndarray, *levels_and_order: Any) -> Any:
    return pd.Categorical.from_codes(values, *levels_and_order) if levels_and_order else values
