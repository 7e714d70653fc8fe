"""A family with values for its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pymc_censexp.families.base import Family, family_named
from pymc_censexp.families.parameters import Shapes
from pymc_censexp.inputs.scalars import positive, real
from pymc_censexp.numerics.means import mean, restricted_mean
from pymc_censexp.types import Flags, Floats, Indices, Reals, ShapeLike

EXPONENTIAL = family_named("exponential")


@dataclass(frozen=True, eq=False)
class Law:
    """The law of ``loc + scale * Z``.

    The parameters may be arrays, with draws along the leading axes and rows along the last.
    """

    loc: Reals
    scale: Reals
    shapes: Shapes = ()
    family: Family = EXPONENTIAL

    @classmethod
    def read(cls, loc: float, scale: float, family: str | None, shape: ShapeLike) -> Law:
        """Check the parameters of one law."""
        known = family_named(family, shape)
        if known.has_shape:
            missing = " and ".join(x.name for x in known.unknown)
            raise ValueError(f"The {known.name} needs its {missing}: pass shape=.")
        shapes = known.shapes_from({})
        return cls(real("loc", loc), positive("scale", scale), shapes, family_named(family))

    @classmethod
    def named(cls, family: Family, values: Mapping[str, Reals]) -> Law:
        """Take the parameters by name. The shapes that the family knows need not be among them."""
        return cls(values["loc"], values["scale"], family.shapes_from(values), family)

    @property
    def parameters(self) -> dict[str, Reals]:
        """The parameters, by name."""
        shapes = dict(zip(self.family.names, self.shapes, strict=True))
        return {"loc": self.loc, "scale": self.scale, **shapes}

    @property
    def shape(self) -> Reals:
        """The first shape; the exponential's is that of the Weibull which it equals."""
        return self.shapes[0] if self.shapes else 1.0

    @property
    def failing(self) -> Law:
        """The law of the units that ever fail."""
        if not self.family.has_cure:
            return self
        family = self.family.failing
        return Law(self.loc, self.scale, self.shapes[: len(family.shapes)], family)

    def standardised(self, t: Reals) -> Floats:
        """Return ``(t - loc) / scale``, or 0 before the threshold."""
        return np.maximum(t - self.loc, 0.0) / self.scale

    @np.errstate(all="ignore")  # a formula may take the logarithm of z = 0, or overflow to infinity
    def log_density(self, t: Floats) -> Floats:
        """Return the log density."""
        density = self.family.log_density(self.standardised(t), self.shapes) - np.log(self.scale)
        return np.where((t >= self.loc) & ~np.isnan(density), density, -np.inf)

    @np.errstate(divide="ignore", over="ignore")
    def log_survival(self, t: Reals) -> Floats:
        """Return the log chance of outliving `t`."""
        return self.family.log_survival(self.standardised(t), self.shapes)

    @np.errstate(divide="ignore", over="ignore")
    def cumulative_hazard(self, start: Reals, stop: Reals) -> Floats:
        """Return the hazard that accumulates between two times."""
        width = np.maximum(stop - np.maximum(start, self.loc), 0.0) / self.scale
        return self.family.cumulative_hazard(self.standardised(start), width, self.shapes)

    def reliability(self, t: Reals) -> Floats:
        """Return R(t), the chance of outliving `t`."""
        return np.exp(self.log_survival(t))

    @np.errstate(divide="ignore", over="ignore")
    def life_at(self, cumulative_hazard: Reals) -> Floats:
        """Return the time at which so much hazard has accumulated."""
        return np.asarray(
            self.loc + self.scale * self.family.life_at(cumulative_hazard, self.shapes)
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
        return np.asarray(self.loc + self.scale * self.family.mean(self.shapes))

    def hazard(self, t: Reals) -> Floats:
        """Return the rate at which units of the age `t` fail."""
        hazard = self.family.hazard(self.standardised(t), self.shapes) / self.scale
        return np.where(t >= self.loc, hazard, 0.0)

    def restricted_mean(self, t: float) -> Floats:
        """Return the mean of the smaller of a lifetime and `t`."""
        if not self.family.is_memoryless:
            return restricted_mean(self.life_at, -self.log_survival(t), t)
        return np.minimum(self.loc, t) - self.scale * np.expm1(self.log_survival(t))

    def given(self, age: float) -> Law:
        """Return the law of the remaining life of a unit that has reached `age`."""
        if self.family.is_memoryless:
            return replace(self, loc=np.maximum(self.loc - age, 0.0))
        return Remaining.at(self, age)

    def select(self, rows: Flags | Indices) -> Law:
        """Return the law of some of the rows."""
        parameters = np.atleast_1d(self.loc, self.scale, *self.shapes)
        loc, scale, *shapes = (x if x.shape[-1] == 1 else x[..., rows] for x in parameters)
        return replace(self, loc=loc, scale=scale, shapes=tuple(shapes))

    def of_draws(self, chosen: slice | Indices) -> Law:
        """Return a law of flat draws as one with a row for each of the chosen."""
        parameters = np.broadcast_arrays(*np.atleast_1d(self.loc, self.scale, *self.shapes))
        loc, scale, *shapes = (x[chosen, None] for x in parameters)
        return replace(self, loc=loc, scale=scale, shapes=tuple(shapes))


@dataclass(frozen=True, eq=False)
class Remaining(Law):
    """The life that a unit under the `whole` law has left at `age`. It serves the quantities."""

    whole: Law = field(kw_only=True)
    age: float = field(kw_only=True)

    @classmethod
    def at(cls, whole: Law, age: float) -> Remaining:
        """Count time from `age`."""
        return cls(whole.loc - age, whole.scale, whole.shapes, whole.family, whole=whole, age=age)

    def log_survival(self, t: Reals) -> Floats:
        """Return the log chance of running so much longer."""
        return -self.whole.cumulative_hazard(self.age, self.age + np.maximum(t, 0.0))

    def hazard(self, t: Reals) -> Floats:
        """Return the hazard so much later."""
        return self.whole.hazard(self.age + t) * (t >= 0)

    def life_at(self, cumulative_hazard: Reals) -> Floats:
        """Return the further time in which so much hazard accumulates."""
        life = self.whole.life_beyond(self.age, cumulative_hazard) - self.age
        # In a draw that gives no unit a chance to reach the age, none has any life left.
        return np.where(self.whole.log_survival(self.age) > -np.inf, np.maximum(life, 0.0), 0.0)

    def restricted_mean(self, t: float) -> Floats:
        """Return the mean of the smaller of the remaining life and `t`."""
        return restricted_mean(self.life_at, -self.log_survival(t), t)

    @property
    def mean(self) -> Floats:
        """The mean residual life."""
        return mean(self.life_at, np.shape(self.whole.log_survival(self.age)))
