"""The functions and operators of a formula, where they must differ from Python's own."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from pymc_censexp.inputs.scalars import is_number

_BOLTZMANN = 8.617333262e-5  # electron volts per kelvin
# For each scale of temperature: absolute zero, and the kelvins in one degree.
_TEMPERATURES = {"C": (-273.15, 1.0), "K": (0.0, 1.0), "F": (-459.67, 5 / 9)}


def _arrhenius(temperature: Any, unit: str = "C") -> Any:
    """Return ``1 / (k T)``, whose coefficient in ``log(scale)`` is the activation energy in eV."""
    if str(unit).upper() not in _TEMPERATURES:
        raise ValueError(f"the unit of arrhenius must be 'C', 'K' or 'F', not {unit!r}")
    zero, degree = _TEMPERATURES[unit.upper()]
    if np.any(temperature <= zero):
        raise ValueError(
            f"the temperature {np.min(temperature):g} {unit} is at or below absolute zero. Check "
            "the values, and their unit, as in arrhenius(t, 'F')"
        )
    return 1 / (_BOLTZMANN * degree * (temperature - zero))


def _log(values: Any, base: float | None = None) -> Any:
    """Take a logarithm. NumPy reads a second argument as the place for the result."""
    return np.log(values) if base is None else np.log(values) / np.log(base)


def _factor(values: Any, *args: Any, levels: Iterable[Any] | None = None, **kwargs: Any) -> Any:
    """Mark values as levels. Formulaic would code those outside `levels` as the baseline."""
    if levels is not None:
        levels = list(levels)
        if unlisted := [x for x in pd.Series(values).dropna().unique().tolist() if x not in levels]:
            raise ValueError(f"levels= leaves out {unlisted[:5]}, which the data hold")
    return TRANSFORMS["C"](values, *args, levels=levels, **kwargs)


@stateful_transform
def _b_spline(
    values: Any, df: int | None = None, knots: Any = None, *args: Any, _state: Any, **kwargs: Any
) -> Any:
    """Build a B-spline basis. Formulaic takes the knots to be in order."""
    ordered = None if knots is None else sorted(knots)
    return TRANSFORMS["bs"](values, df, ordered, *args, _state=_state, **kwargs)


FUNCTIONS = {
    **TRANSFORMS,
    **{name: getattr(np, name) for name in ("sqrt", "log1p", "mean", "median")},
    "arrhenius": _arrhenius,
    "C": _factor,
    "factor": _factor,
    "offset": TRANSFORMS["I"],
    "bs": _b_spline,
    "log": _log,
    "exp10": lambda values: np.power(10.0, values),  # formulaic's is values**10
    "sd": lambda values: np.std(values, ddof=1),
    "pd": pd,
    "TRUE": True,
    "FALSE": False,
}


def _is_flag(values: Any) -> bool:
    return bool(np.all((values == 0) | (values == 1)))


def _is_boolean(values: Any) -> bool:
    return np.asarray(values).dtype.kind == "b"


def _is_text(values: Any) -> bool:
    return isinstance(_first(values), str)


def _first(values: Any) -> Any:
    return next(iter(np.ravel(values)[:1]), None)


def _truth(values: Any) -> Any:
    if _is_text(values):
        raise ValueError("text is neither true nor false, so compare it, as in status == 'failed'")
    return values != 0


def _logical(combine: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Return ``&`` or ``|`` of conditions; a column with a single number is a bit mask."""

    def logical(left: Any, right: Any) -> Any:
        operands = left, right
        has_constant = any(np.ndim(x) == 0 for x in operands)
        has_condition = any(map(_is_boolean, operands))
        if has_constant and has_condition:
            raise ValueError(
                "& and | join conditions, and one side is a constant. Write each comparison "
                "out, as in mode == 1 | mode == 2, and put a bit mask in brackets"
            )
        if has_constant:
            return combine(left, right)
        if not (has_condition or all(map(_is_flag, operands))):
            raise ValueError(
                "& and | of two columns of codes could mean their bits or their truth. Write each "
                "comparison out, as in mode > 0 & confirmed > 0"
            )
        return combine(_truth(left), _truth(right))

    return logical


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Return ``==`` or ``!=``, which refuses to set text against numbers."""

    def comparison(left: Any, right: Any) -> Any:
        for one, other in ((left, right), (right, left)):
            if _is_text(one) and (is_number(_first(other)) or _is_boolean(other)):
                raise ValueError(
                    "it compares text with a number, and those are never equal. Add or remove "
                    "the quotes"
                )
        return compare(left, right)

    return comparison


def _counted(values: Any) -> Any:
    """Let truth values add up as 1 and 0. In NumPy their sum is their logical or."""
    return 1 * values if _is_boolean(values) else values


def _is_in(values: Any, chosen: Any) -> Any:
    return pd.Series(values).isin(chosen) if np.ndim(values) else values in chosen


# By the name of the operator's node in Python's syntax tree.
OPERATORS: dict[str, Callable[..., Any]] = {
    "BitAnd": _logical(operator.and_),
    "BitOr": _logical(operator.or_),
    "And": _logical(operator.and_),
    "Or": _logical(operator.or_),
    "Invert": lambda values: np.logical_not(_truth(values)),
    "Not": lambda values: np.logical_not(_truth(values)),
    "Eq": _comparison(operator.eq),
    "NotEq": _comparison(operator.ne),
    "In": _is_in,
    "NotIn": lambda values, chosen: np.logical_not(_is_in(values, chosen)),
    "Add": lambda left, right: _counted(left) + _counted(right),
    "Sub": lambda left, right: _counted(left) - _counted(right),
    "USub": lambda values: -_counted(values),
}
