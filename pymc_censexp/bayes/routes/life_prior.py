"""A prior on one life or reliability, which stands in the place of that of `scale`.

An engineer knows B10 and the shape, and can take those as independent. The scale depends on both
(Meeker and Escobar, 1998, chapter 14). So the routes move that quantity, and work the scale out.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_censexp.engine.priors import Density
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import (
    LOC,
    Life,
    Quantity,
    Rate,
    Reliability,
    Scale,
    Unreliability,
    read_quantity,
)
from pymc_censexp.types import Floats, Reals


@dataclass(frozen=True)
class StatedLife:
    """The `quantity` that has a prior, under the user's `name`.

    Its `size` is positive and has no upper end: a chance is measured by its cumulative hazard.
    """

    name: str
    quantity: Life | Rate | Reliability | Unreliability

    @property
    def is_chance(self) -> bool:
        """Whether it lies between 0 and 1."""
        return isinstance(self.quantity, Reliability | Unreliability)

    @np.errstate(all="ignore")
    def scale(self, value: Reals, law: Law) -> Floats:
        """Return the scale at which a law has this value; NaN if there is none."""
        standard = replace(law, loc=0.0, scale=1.0)
        if isinstance(self.quantity, Rate):
            scale = self.quantity.per / np.asarray(value)
        elif isinstance(self.quantity, Life):
            scale = (value - law.loc) / self.quantity(standard)
        else:
            scale = (self.quantity.t - law.loc) / standard.life_at(self.size(value))
        return np.where((scale > 0) & (scale < np.inf), scale, np.nan)

    @np.errstate(divide="ignore")
    def size(self, value: Reals) -> Floats:
        """Return the size of a value."""
        if not self.is_chance:
            return np.asarray(value)
        chance = np.clip(value, 0, 1)
        return -(np.log(chance) if isinstance(self.quantity, Reliability) else np.log1p(-chance))

    def value(self, size: Floats) -> Floats:
        """Undo `size`."""
        if not self.is_chance:
            return size
        return np.exp(-size) if isinstance(self.quantity, Reliability) else -np.expm1(-size)

    def of_size(self, prior: Density) -> Density:
        """Return the prior of the size."""
        if not self.is_chance:
            return prior
        lower, upper = np.sort(self.size(np.array([prior.lower, prior.upper])))
        return Density(
            lambda size: prior.logpdf(self.value(size)) - size,
            lower,
            upper,
            landmarks=lambda: self.size(prior.landmarks()),
        )


def sort_priors(
    priors: Mapping[str, Any] | None, family: Family, unit: str | None, named: Mapping[str, Any]
) -> tuple[dict[str, Any], StatedLife | None]:
    """Join `priors` to those that were `named` by parameter. That of a life goes under "scale"."""
    if not isinstance(priors, Mapping | None):
        raise TypeError("priors must be a dict, as in priors={'B10': pm.LogNormal.dist(8, 0.5)}.")
    found = {name: x for name, x in named.items() if x is not None}
    labels = {name: f"{name}_prior" for name in found}
    life = None
    for name, prior in (priors or {}).items():
        quantity = None if name in family.names else read_quantity(name, family, unit)
        parameter = _parameter_of(name, quantity)
        if parameter in found:
            raise ValueError(
                f"{labels[parameter]} and priors[{name!r}] both set the {parameter}, so there are "
                "more priors than parameters. Give one life or reliability, and the shape."
            )
        found[parameter] = prior
        labels[parameter] = f"priors[{name!r}]"
        if parameter == "scale" and isinstance(quantity, Life | Rate | Reliability | Unreliability):
            life = StatedLife(name, quantity)
    if life and family.has_cure:
        raise ValueError(
            f"With a cure share, {life.name} does not set the scale by itself. Put the prior "
            "on 'scale', which is that of the units that fail."
        )
    return found, life


def _parameter_of(name: str, quantity: Quantity | None) -> str:
    if quantity is None:
        return name
    if quantity == LOC:
        return "loc"
    if not isinstance(quantity, Scale | Life | Rate | Reliability | Unreliability):
        raise ValueError(
            f"priors takes a parameter, or a life or reliability such as 'B10', 'mean' or "
            f"'R(500)'; got {name!r}."
        )
    return "scale"
