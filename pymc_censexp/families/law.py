"""A family with values for its parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pymc_censexp.families.base import Family, family_named
from pymc_censexp.inputs.scalars import positive, real
from pymc_censexp.types import Flags, Floats, Indices, Reals

EXPONENTIAL = family_named("exponential")


@dataclass(frozen=True, eq=False)
class Law:
    """The law of ``loc + scale * Z``.

    The parameters may be arrays, with draws along the leading axes and rows along the last.
    """

    loc: Reals
    scale: Reals
    shape: Reals = 1.0
    family: Family = EXPONENTIAL

    @classmethod
    def read(cls, loc: float, scale: float, family: str | None, shape: float | None) -> Law:
        """Check the parameters of one law."""
        known = family_named(family, shape)
        if known.known_shape is None:
            raise ValueError(f"The {known.name} needs its shape: pass shape=.")
        return cls(
            real("loc", loc), positive("scale", scale), known.known_shape, family_named(family)
        )

    def standardised(self, t: Reals) -> Floats:
        """Return ``(t - loc) / scale``, or 0 before the threshold."""
        return np.maximum(t - self.loc, 0.0) / self.scale

    @np.errstate(all="ignore")  # a formula may take the logarithm of z = 0, or overflow to infinity
    def log_density(self, t: Floats) -> Floats:
        """Return the log density."""
        density = self.family.log_density(self.standardised(t), self.shape) - np.log(self.scale)
        return np.where((t >= self.loc) & ~np.isnan(density), density, -np.inf)

    @np.errstate(divide="ignore", over="ignore")
    def log_survival(self, t: Reals) -> Floats:
        """Return the log chance of outliving `t`."""
        return self.family.log_survival(self.standardised(t), self.shape)

    @np.errstate(divide="ignore", over="ignore")
    def cumulative_hazard(self, start: Reals, stop: Reals) -> Floats:
        """Return the hazard that accumulates between two times."""
        width = np.maximum(stop - np.maximum(start, self.loc), 0.0) / self.scale
        return self.family.cumulative_hazard(self.standardised(start), width, self.shape)

    def reliability(self, t: Reals) -> Floats:
        """Return R(t), the chance of outliving `t`."""
        return np.exp(self.log_survival(t))

    @np.errstate(divide="ignore", over="ignore")
    def life_at(self, cumulative_hazard: Reals) -> Floats:
        """Return the time at which so much hazard has accumulated."""
        return np.asarray(
            self.loc + self.scale * self.family.life_at(cumulative_hazard, self.shape)
        )

    def life_beyond(self, age: Reals, cumulative_hazard: Reals) -> Floats:
        """Return the time at which so much more hazard has accumulated after `age`.

        For a standard exponential amount, that is the lifetime of a unit that has reached `age`.
        """
        return self.life_at(cumulative_hazard - self.log_survival(age))

    @property
    @np.errstate(over="ignore")
    def mean(self) -> Floats:
        """The mean life."""
        return np.asarray(self.loc + self.scale * self.family.mean(self.shape))

    def select(self, rows: Flags | Indices) -> Law:
        """Return the law of some of the rows."""
        parameters = np.atleast_1d(self.loc, self.scale, self.shape)
        loc, scale, shape = (x if x.shape[-1] == 1 else x[..., rows] for x in parameters)
        return replace(self, loc=loc, scale=scale, shape=shape)

    def of_draws(self, chosen: slice | Indices) -> Law:
        """Return a law of flat draws as one with a row for each of the chosen."""
        parameters = np.broadcast_arrays(*np.atleast_1d(self.loc, self.scale, self.shape))
        loc, scale, shape = (x[chosen, None] for x in parameters)
        return replace(self, loc=loc, scale=scale, shape=shape)
