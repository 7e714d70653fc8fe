"""Checks of single arguments."""

import math
from collections.abc import Collection
from decimal import Decimal
from numbers import Real
from typing import SupportsFloat, TypeGuard

import numpy as np

MAX_COUNT = 2**53  # beyond it a float cannot tell neighbouring whole numbers apart
MAX_LISTED = 10**8


def is_number(value: object) -> TypeGuard[SupportsFloat]:
    """Tell a real number from booleans and timedeltas, which Python and NumPy count as such."""
    return isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64)


def real(name: str, value: object, *, infinite: bool = False) -> float:
    """Return a real number, finite unless `infinite`."""
    if getattr(value, "ndim", None) == 0:
        value = np.asarray(value)[()]
    if not is_number(value):
        raise TypeError(f"{name} must be a single number, got {value!r}.")
    number = float(value)
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise ValueError(f"{name} must be a finite number, got {number}.")
    return number


def positive(name: str, value: object, *, infinite: bool = False) -> float:
    """Return a number above zero."""
    number = real(name, value, infinite=infinite)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {show(number)}.")
    return number


def probability(name: str, value: object) -> float:
    """Return a number strictly between 0 and 1."""
    number = real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {show(number)}.")
    return number


def whole(name: str, value: object, *, minimum: int = 1) -> int:
    """Return a whole number; 15.0 passes, 15.5 and True do not."""
    number = real(name, value)
    if not number.is_integer() or number < minimum:
        raise ValueError(f"{name} must be a whole number, {minimum} or more, got {show(number)}.")
    if number >= MAX_COUNT:
        raise ValueError(f"{name} must be below 2**53, got {show(number)}.")
    return int(number)


def one_of(name: str, value: object, choices: Collection[str | None]) -> None:
    """Refuse a value that is not among `choices`."""
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_listable(count: int, what: str) -> None:
    """Refuse, before allocating, an array with one entry for each of too many things."""
    if count > MAX_LISTED:
        raise ValueError(f"Cannot list {count:,} {what} one by one; the limit is {MAX_LISTED:,}.")


def show(number: SupportsFloat) -> str:
    """Write a number as the user would have typed it, with no digit lost."""
    return repr(float(number)).removesuffix(".0")
