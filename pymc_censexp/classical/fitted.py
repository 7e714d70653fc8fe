"""What the estimate of a test and that of a regression have in common."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import Law
from pymc_censexp.storage import Stored
from pymc_censexp.types import Floats, Reals


class ClassicalFit(Stored, ABC):
    """A point estimate by some `method`, with its log-likelihood and standard errors `se`."""

    method: str
    family: str
    shape: float | None
    loglik: float

    @property
    @abstractmethod
    def _free_parameters(self) -> int:
        """The number of parameters that were estimated."""

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 * loglik + 2 * parameters``, counting those of the threshold."""
        return -2 * self.loglik + 2 * self._free_parameters

    def law(self, loc: Reals, scale: Reals) -> Law:
        """Return the law with the estimated shape, and this threshold and scale."""
        return Law(loc, scale, self.shape or 1.0, family_named(self.family))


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
