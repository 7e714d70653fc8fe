"""How a result records the law of each observed variable.

A model holds a constant such as ``life_is_exponential`` or ``life_is_Weibull``, which every
sampler copies into ``constant_data``.
"""

from collections.abc import Iterable

EXPONENTIAL_NAME = "exponential"
CUSTOM = "custom"  # a `pymc.CustomDist`, which may or may not be exponential


def law_constant(variable: str, law: str) -> str:
    """Return the name of the constant that says that `variable` has this law."""
    return f"{variable}_is_{law}"


def recorded_law(variable: str, constants: Iterable[object]) -> str | None:
    """Return the law that one of the constants gives to `variable`; None if none does."""
    prefix = law_constant(variable, "")
    return next((str(x).removeprefix(prefix) for x in constants if str(x).startswith(prefix)), None)
