"""How a result records the law of each observed variable.

A model holds a constant such as ``life_is_exponential`` or ``life_is_Weibull``, which every
sampler copies into ``constant_data``. Its value is a `LawRecord`, as JSON packed into integers. In
results of format 3 and earlier the value is 1, and only the name says anything.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.numerics.expression import Step

EXPONENTIAL_NAME = "exponential"
CUSTOM = "custom"  # a `pymc.CustomDist`, which may or may not be exponential
_WORD = np.dtype("<u8")  # PyMC would narrow signed integers and floats


@dataclass(frozen=True, kw_only=True)
class LawRecord:
    """How the parameters of an observed variable follow from the model's named variables.

    Attributes
    ----------
    steps : list of Step
        The computation. The setting of a ``"variable"`` step is its name and its dimensions.
    parameters : dict
        The step that gives `loc`, `scale` and any `shape`; empty if they could not be recorded.
    parts : list of str
        The families of a mixture, whose parameters are named as in ``"scale[1]"``.
    obstacle : str
        The operation that could not be recorded, if there was one.
    varies : bool
        Whether the parameters may have more than one value in a draw.
    dim : str or None
        The observed variable's dimension along which they would vary.
    labels : dict
        The coordinates of the dimensions, as text, by which a cut result is put back in place.
    """

    steps: list[Step] = field(default_factory=list)
    parameters: dict[str, int] = field(default_factory=dict)
    parts: list[str] = field(default_factory=list)
    obstacle: str = ""
    varies: bool = False
    dim: str | None = None
    labels: dict[str, list[str]] = field(default_factory=dict)

    def packed(self) -> NDArray[np.uint64]:
        """Return the value of the constant."""
        text = json.dumps(vars(self), separators=(",", ":")).encode()
        return np.frombuffer(text + b" " * (-len(text) % _WORD.itemsize), _WORD).copy()

    @classmethod
    def unpacked(cls, words: NDArray[np.uint64]) -> LawRecord | None:
        """Read the value of the constant; None if it holds no record."""
        if not words.ndim:
            return None
        fields = json.loads(words.astype(_WORD).tobytes())
        return cls(**fields | {"steps": [Step(*step) for step in fields["steps"]]})


def as_text(labels: Iterable[object]) -> list[str]:
    """Write coordinates in the same way whether they come from a model or from its result."""
    import pandas as pd

    return list(map(str, pd.Index(list(labels))))


def law_constant(variable: str, law: str) -> str:
    """Return the name of the constant that says that `variable` has this law."""
    return f"{variable}_is_{law}"


def recorded_law(variable: str, constants: Iterable[object]) -> str | None:
    """Return the law that one of the constants gives to `variable`; None if none does."""
    prefix = law_constant(variable, "")
    return next((str(x).removeprefix(prefix) for x in constants if str(x).startswith(prefix)), None)
