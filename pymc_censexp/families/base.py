"""What a family of lifetime laws provides, and the table in which families are looked up.

A lifetime is ``loc + scale * Z``. A family names the further parameters of Z, its `shapes`, and
gives the law of ``y = log(Z)``. All else follows from that here.

A formula that takes `xp` is written once for NumPy and PyTensor: `xp` holds the functions.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from pymc_censexp.families.parameters import ShapeParameter, Shapes
from pymc_censexp.inputs.scalars import one_of
from pymc_censexp.numerics.roots import solve_increasing
from pymc_censexp.numerics.special import ARRAYS, TINY, Functions
from pymc_censexp.types import Floats, Reals, ShapeLike

_NARROW = 1e-3  # a step in y, over the spread


@dataclass(frozen=True)
class Family(ABC):
    """The law of Z. `known` pairs the name of each shape that is fixed with its value."""

    known: tuple[tuple[str, float], ...] = ()

    name: ClassVar[str]
    shapes: ClassVar[tuple[ShapeParameter, ...]] = (ShapeParameter("shape"),)
    is_usual: ClassVar[bool] = True  # whether it is tried where the user names no laws
    fewest_failures: ClassVar[int] = 0  # a coefficient, if the further shapes are unknown
    has_power_hazard: ClassVar[bool] = False  # whether Z**shape is a standard exponential
    has_power_tail: ClassVar[bool] = False  # whether R(t) ends as a power of t, whatever the shapes
    is_memoryless: ClassVar[bool] = False
    starts_abruptly: ClassVar[bool] = False  # whether its density is greatest, and finite, at 0

    @abstractmethod
    def log_density_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return the log density of ``log(Z)``."""

    @abstractmethod
    def log_survival_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return the log chance that ``log(Z)`` exceeds y, which is minus the cumulative hazard."""

    @abstractmethod
    def log_life_at(self, cumulative_hazard: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return the y with this cumulative hazard H: the quantile at ``1 - exp(-H)``."""

    @abstractmethod
    def log_mean(self, shapes: Shapes) -> Reals:
        """Return the logarithm of the mean of Z."""

    @abstractmethod
    def spread(self, shapes: Shapes) -> Any:
        """Return about the sd of ``log(Z)``, by arithmetic that serves tensors too."""

    def log_centre(self, shapes: Shapes) -> Reals:
        """Return about the middle of ``log(Z)``, if that can be many spreads from 0."""
        return 0.0

    def tail_power(self, shapes: Shapes) -> Reals:
        """Return the power of t as which R(t) ends by falling; infinite for a shorter tail."""
        return np.inf

    def hazard_of_log(self, y: Floats, shapes: Shapes) -> Floats:
        """Return the hazard of ``log(Z)``."""
        return np.exp(self.log_density_of_log(y, shapes) - self.log_survival_of_log(y, shapes))

    @property
    def failing(self) -> Family:
        """The family of the units that ever fail, whose shapes come first among these."""
        return self

    @property
    def has_cure(self) -> bool:
        """Whether a share of the units never fail."""
        return self.failing is not self

    # Which shapes are known.

    @property
    def names(self) -> list[str]:
        """The names of the shapes."""
        return [x.name for x in self.shapes]

    @property
    def unknown(self) -> list[ShapeParameter]:
        """The shapes that are to be estimated."""
        return [x for x in self.shapes if x.name not in dict(self.known)]

    @property
    def further(self) -> list[ShapeParameter]:
        """Those of them that come after the first, and do not set the spread."""
        return [x for x in self.unknown if x != self.shapes[0]]

    @property
    def has_shape(self) -> bool:
        """Whether there is a shape to estimate."""
        return len(self.known) < len(self.shapes)

    @property
    def default_loc(self) -> float | None:
        """What ``loc="auto"`` means: unknown for the exponential, and otherwise 0."""
        return None if self.is_memoryless else 0.0

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords by which a public function is given this family."""
        known = dict(self.known)
        return {"family": self.name, "shape": known.get("shape", known or None)}

    def shapes_from(self, values: Mapping[str, Any]) -> Shapes:
        """Return all the shapes in their order: the known ones, and the others from `values`."""
        known = dict(self.known)
        return tuple(known[x] if x in known else values[x] for x in self.names)

    def spread_of_first(self, first: Any) -> Any:
        """Return the spread that a value of the first shape gives, with the further ones at 0."""
        further = {x.name: x.unlinked(0.0) for x in self.further}
        return self.spread(self.shapes_from(further | {self.shapes[0].name: first}))

    def with_spread(
        self, spread_of: Callable[[Shapes], Any], spread: Reals, near: Shapes
    ) -> Shapes:
        """Return the shapes `near`, with the first one changed to give this spread."""
        first = self.shapes[0]

        def excess(link: float) -> float:
            shapes = first.unlinked(link), *near[1:]
            return np.log(spread_of(shapes) / spread).item()

        direction = math.copysign(1.0, excess(1.0) - excess(0.0))
        link = solve_increasing(lambda x: direction * excess(x), 0.0, within=first.farthest)
        return float(first.unlinked(np.clip(link, -first.farthest, first.farthest))), *near[1:]

    def with_shape(self, shape: ShapeLike) -> Self:
        """Return the family with these shapes fixed too; None leaves it as it is."""
        if shape is None:
            return self
        if not self.shapes:
            raise ValueError(
                f"The {self.name} has no shape. For a known Weibull shape, pass family='weibull' "
                "too."
            )
        given = dict(self.known) | self.by_name("shape", shape)
        read = [
            (x.name, x.link.read(x.name, given[x.name])) for x in self.shapes if x.name in given
        ]
        return replace(self, known=tuple(read))

    def at_its_starts(self) -> Self:
        """Return the family with any further shapes fixed, at the first of their starts."""
        return self.with_shape({x.name: x.starts[0] for x in self.further} or None)

    def by_name(self, argument: str, given: Any) -> dict[str, Any]:
        """Read an `argument` that is for the one shape, for each in order, or for some by name."""
        if isinstance(given, Mapping):
            if stray := [x for x in given if x not in self.names]:
                raise ValueError(
                    f"{argument} names {stray[0]!r}, and the {self.name} has {self.names}."
                )
            return dict(given)
        if len(self.shapes) == 1:
            return {self.names[0]: given}
        if not isinstance(given, Sequence) or len(given) != len(self.shapes):
            example = ", ".join(f"{x!r}: ..." for x in self.names)
            raise ValueError(
                f"The {self.name} has the shapes {self.names}, so say which {argument} is for, as "
                f"in {argument}={{{example}}}."
            )
        return dict(zip(self.names, given, strict=True))

    # The law of Z, for z >= 0.

    def log_density(self, z: Floats, shapes: Shapes) -> Floats:
        """Return the log density."""
        y = np.log(z)
        return self.log_density_of_log(y, shapes) - y

    def log_survival(self, z: Floats, shapes: Shapes) -> Floats:
        """Return the log chance of outliving z."""
        return self.log_survival_of_log(np.log(z), shapes)

    @np.errstate(all="ignore")
    def cumulative_hazard(self, start: Floats, width: Floats, shapes: Shapes) -> Floats:
        """Return ``log S(start) - log S(start + width)``; where that cancels, by Simpson's rule."""
        difference = self.log_survival(start, shapes) - self.log_survival(start + width, shapes)
        step = np.log1p(width / start)
        if not np.any(is_narrow := (step > 0) & (step < _NARROW * self.spread(shapes))):
            return difference
        points = (np.log(start) + share * step for share in (0, 0.5, 1))
        first, middle, last = (self.hazard_of_log(y, shapes) for y in points)
        return np.where(is_narrow, step * (first + 4 * middle + last) / 6, difference)

    @np.errstate(all="ignore")
    def hazard(self, z: Floats, shapes: Shapes) -> Floats:
        """Return the hazard; at z = 0, the limit of a power of z."""
        z = np.maximum(z, TINY)
        hazard = self.hazard_of_log(np.log(z), shapes) / z
        at_start = np.select([np.isclose(hazard, 1), hazard > 1], [1.0, np.inf], 0.0)
        return np.where(z > TINY, hazard, at_start)

    def life_at(self, cumulative_hazard: Reals, shapes: Shapes) -> Reals:
        """Return the z with this cumulative hazard."""
        return np.exp(self.log_life_at(cumulative_hazard, shapes))

    def mean(self, shapes: Shapes) -> Reals:
        """Return the mean of Z."""
        return np.exp(self.log_mean(shapes))


FAMILIES: dict[str, Family] = {}
_Family = TypeVar("_Family", bound=type[Family])


def register(family: _Family) -> _Family:
    """Enter a family in the table, under its name."""
    FAMILIES[family.name] = family()
    return family


def family_named(name: str | None, shape: ShapeLike = None, *, cure: bool = False) -> Family:
    """Return a family of the table, with any known `shape`; None is the exponential."""
    from pymc_censexp.families.cured import WITH_CURE, Cured  # which builds on this module

    name = "exponential" if name is None else name
    if not isinstance(cure, bool | np.bool_):
        raise TypeError(f"cure must be True or False, got {cure!r}. A formula is for a Regression.")
    if isinstance(name, str) and name.endswith(WITH_CURE):
        return Cured.of(family_named(name.removesuffix(WITH_CURE))).with_shape(shape)
    one_of("family", name, FAMILIES)
    if cure:
        return Cured.of(FAMILIES[name].with_shape(shape))
    return FAMILIES[name].with_shape(shape)


def usual_families() -> list[str]:
    """Return the names of the families that are tried where the user names none."""
    return [name for name, family in FAMILIES.items() if family.is_usual]
