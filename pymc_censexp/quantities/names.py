"""The names by which users ask for quantities. A new name is one entry in a table here."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.inputs.columns import read_mission_times, read_numbers
from pymc_censexp.inputs.durations import NO_UNIT, count_one_in
from pymc_censexp.quantities.definitions import (
    LOC,
    MEAN,
    AverageHazard,
    Hazard,
    Life,
    Quantity,
    Rate,
    Reliability,
    RestrictedMean,
    Scale,
    Shape,
    Unreliability,
)
from pymc_censexp.types import Column

Names = str | Sequence[str] | None

_NAMED: dict[str, Quantity] = {
    "loc": LOC,
    "scale": Scale(),
    "mean": MEAN,
    "MTTF": MEAN,
    "MTBF": MEAN,
    "median": Life.by_which(0.5),
}
# Those of a time t, from t and the unit of the data.
OF_A_TIME: dict[str, Callable[[float, str | None], Quantity]] = {
    "R": lambda t, unit: Reliability(t),
    "F": lambda t, unit: Unreliability(t),
    "hazard": lambda t, unit: Hazard(t),
    "rmst": lambda t, unit: RestrictedMean(_positive("rmst", t)),
    "FIT": lambda t, unit: AverageHazard(_positive("FIT", t), _billion_hours(unit)),
}
_NUMBER = r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)"
_PERCENTILE = re.compile(f"b{_NUMBER}")
_WITH_TIME = re.compile(rf"([a-z]+)\(\s*{_NUMBER}\s*\)")


def read_quantities(
    names: Names,
    times: Column = (),
    *,
    first: Sequence[str] = (),
    unit: str | None = None,
    family: Family = EXPONENTIAL,
    given: Any = None,
) -> dict[str, Quantity]:
    """Map each row's label to its quantity: those in `first`, those named, then R(t) at `times`."""
    if names is None:
        names = []
    elif isinstance(names, str) or not np.iterable(names):
        names = [cast(str, names)]
    wanted = {name: read_quantity(name, family, unit) for name in [*first, *names]}
    wanted |= {label: Reliability(t) for label, t in read_mission_times(times, unit).items()}
    age = read_age(given, unit)
    return {label: x.given(age) for label, x in wanted.items()} if age else wanted


def read_age(given: Any, unit: str | None) -> float:
    """Return the age that a unit has reached; 0 is a new one."""
    if given is None:
        return 0.0
    ages = read_numbers("given", given, unit=unit or NO_UNIT, any_shape=True)
    if ages.size != 1 or ages.item() < 0:
        raise ValueError(f"given must be one age of at least 0, got {given!r}.")
    return float(ages.item())


def read_quantity(name: object, family: Family = EXPONENTIAL, unit: str | None = None) -> Quantity:
    """Return the quantity of this name, in any letter case."""
    word = str(name).lower()
    known = _NAMED | {x.name: Shape(x) for x in family.unknown}
    for title, quantity in known.items():
        if word == title.lower():
            return quantity
    if word in ("rate", "fit"):
        return _constant_hazard(word, family, unit)
    for title, value in family.known:
        if word == title.lower():
            raise ValueError(f"quantities has {title!r}, which is known to be {value:g}.")
    of_a_time = {title.lower(): x for title, x in OF_A_TIME.items()}
    if (found := _WITH_TIME.fullmatch(word)) and found[1] in of_a_time:
        if not math.isfinite(t := float(found[2])):
            raise ValueError(f"In {name!r}, the time must be finite.")
        return of_a_time[found[1]](t, unit)
    if not (found := _PERCENTILE.fullmatch(word)):
        listed = [*known, *["rate", "FIT"] * family.is_memoryless]
        raise ValueError(
            f"quantities has {name!r}, which is unknown for the {family.name}. There are "
            f"{', '.join(map(repr, listed))} and percentiles such as 'B10', and with any time "
            f"{', '.join(repr(f'{x}(50)') for x in OF_A_TIME)}; or, for R(t), pass times=."
        )
    if not 0 < float(found[1]) < 100:
        raise ValueError(
            f"In {name!r}, the percentage that fail must lie strictly between 0 and 100."
        )
    return Life.by_which(float(found[1]) / 100)


def _constant_hazard(word: str, family: Family, unit: str | None) -> Rate:
    title, instead = ("rate", "hazard(50)") if word == "rate" else ("FIT", "FIT(87600)")
    if not family.is_memoryless:
        raise NotEstimableError(
            f"{title!r} is the exponential's constant hazard, and that of the {family.name} "
            f"changes with age. Ask for it with a time, as in {instead!r}, for 'mean', or for a "
            "percentile such as 'B10'."
        )
    return Rate() if word == "rate" else Rate(_billion_hours(unit))


def _billion_hours(unit: str | None) -> float:
    """Return the time in which FIT counts failures. Times without a unit are taken as hours."""
    return 1e9 * count_one_in("FIT", np.timedelta64(1, "h"), unit or "hours")


def _positive(name: str, t: float) -> float:
    if t <= 0:
        raise ValueError(f"{name}(t) covers the ages up to t, which must be positive; got {t:g}.")
    return t


def unknown_parameters(loc: float | None, family: Family) -> list[str]:
    """Return the names of the parameters that are estimated."""
    return ["loc"] * (loc is None) + ["scale"] + [x.name for x in family.unknown]
