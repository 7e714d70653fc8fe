"""What the estimate of a test and that of a regression have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

import pymc_censexp
from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import Law
from pymc_censexp.storage import Stored
from pymc_censexp.types import Column, Floats, Reals, Seed

if TYPE_CHECKING:
    import pandas as pd


class ClassicalFit(Stored, ABC):
    """A point estimate by some `method`, with its log-likelihood and standard errors `se`."""

    method: str
    family: str
    shapes: dict[str, float]
    loglik: float

    @property
    @abstractmethod
    def parameters(self) -> pd.Series:
        """The estimates, by name. A parameter that was known is left out."""

    @property
    @abstractmethod
    def data(self) -> Any:
        """The test or the regression that was fitted."""

    def forecast(
        self,
        *,
        within: Column = (),
        periods: Column = (),
        new: int | None = None,
        prob: float = 0.95,
        random_seed: Seed = 0,
        sales: Column = (),
    ) -> pd.DataFrame:
        """Forecast the failures among the units that were still running, or among new ones.

        Parameters
        ----------
        within, periods, new, prob, random_seed, sales
            As in `pymc_censexp.forecast`.

        Returns
        -------
        pandas.DataFrame
            The count that this estimate expects, with limits that allow for its error.
        """
        # The verbs lie above the estimates, so this goes through the package's public name.
        table: pd.DataFrame = pymc_censexp.forecast(
            self,
            self.data,
            within=within,
            periods=periods,
            new=new,
            prob=prob,
            random_seed=random_seed,
            sales=sales,
        )
        return table

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 * loglik + 2 * parameters``, counting those of the threshold."""
        return -2 * self.loglik + 2 * len(self.parameters)

    def law(self, loc: Reals, scale: Reals) -> Law:
        """Return the law with the estimated shapes, and this threshold and scale."""
        return Law(loc, scale, tuple(self.shapes.values()), family_named(self.family))

    def __post_init__(self) -> None:
        """Give each shape by its own name too, as in ``estimate.Q``."""
        if not self.shapes and (shape := vars(self)["shape"]) is not None:
            vars(self)["shapes"] = {"shape": shape}  # as an earlier release stored it
        vars(self).update(self.shapes)


class StandardErrors(dict[str, float]):
    """A dict that can be read like a regression's Series, as in ``se.scale`` or ``se.index``."""

    def _series(self) -> Any:
        import pandas as pd

        return pd.Series(dict(self), name="se")

    @property
    def shape(self) -> Any:
        """The standard error of the shape, if there is one."""
        return self["shape"] if "shape" in self else (len(self),)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._series(), name)

    def __getitem__(self, key: Any) -> Any:
        return self._series()[key] if isinstance(key, list) else super().__getitem__(key)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(list(self.values()), dtype)
