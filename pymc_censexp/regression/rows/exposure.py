"""The two readings of a unit whose covariates change."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pymc_censexp.engine.steps import Steps
from pymc_censexp.errors import warn
from pymc_censexp.families.base import Family
from pymc_censexp.types import Flags, Floats

if TYPE_CHECKING:
    from pymc_censexp.regression.rows.observations import Observations

CUMULATIVE = "cumulative"
READINGS = (None, CUMULATIVE, "current")


def readings_differ(family: Family) -> bool:
    """Tell whether the family's hazard changes with age, without which the readings agree."""
    is_weibull_of_one = family.has_power_hazard and family.known == (("shape", 1.0),)
    return not (family.is_memoryless or is_weibull_of_one)


def reading_of(data: Observations) -> str:
    """Return the reading on which the likelihood rests."""
    return CUMULATIVE if data.steps else "current"


def read_steps(data: Observations) -> Steps | None:
    """Return the steps of cumulative exposure; None if each row can be read by itself."""
    if data.reading != CUMULATIVE or not readings_differ(data.family):
        return None
    if data.histories.seem_to_chain():
        raise ValueError(
            "Rows start at the ages at which others stop, and cumulative exposure must know which "
            "of them belong to one unit. Say so with id=."
        )
    if not data.histories.places.any():
        return None
    if (has_gap := data.histories.has_gap).any():
        raise ValueError(
            "Cumulative exposure needs a unit's stress at every age, and there is a gap before "
            f"{data.name_rows(has_gap)}. Add a row for that time or, if the unit was at rest, take "
            "it out of the ages."
        )
    for name, matrix in data.coded().shape_matrices.items():
        check_one_shape(name, _changes(data, matrix))
    return Steps.of(data.histories)


def check_one_shape(name: str, changes: Flags) -> None:
    """Refuse a shape that changes from one step of a unit to the next."""
    if changes.any():
        raise ValueError(
            f"Under cumulative exposure a unit keeps its {name}, and its formula changes it from "
            "step to step. Take the stress out of that formula, or pass exposure='current'."
        )


def _changes(data: Observations, values: Floats) -> Flags:
    return np.any(data.histories.of_row_before(values) != values, axis=1)


def has_changing_covariates(data: Observations) -> bool:
    """Tell whether the rows of some unit differ in their covariates."""
    if data.source.options["id"] is None:
        return False
    return bool(_changes(data, data.coded().side_by_side).any())


def warn_of_unstated_reading(data: Observations) -> None:
    """Warn, for covariates that change, if the user has not said how to read them."""
    if data.reading is None and readings_differ(data.family):
        warn(
            "A unit's covariates change, and unless its hazard is constant that can be read in two "
            "ways. These answers take exposure='current': the hazard is that of the present stress "
            "at the present age. Step-stress tests usually mean exposure='cumulative', in which "
            "each step uses up a share of the life. Pass one of them to the Regression."
        )
