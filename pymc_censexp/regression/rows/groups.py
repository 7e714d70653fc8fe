"""The groups of a regression, and the effects on ``log(scale)`` that vary between them.

``(1 + dose | site)`` gives each site an intercept and a slope. As in Bambi, each is normal about 0
with an sd of its own, and they are independent. ``group="site"`` is ``(1 | site)``.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pymc_censexp.inputs.columns import refuse_rows
from pymc_censexp.inputs.levels import level_codes, read_labels
from pymc_censexp.regression.formulas.covariates import Covariates
from pymc_censexp.regression.formulas.expression import Context
from pymc_censexp.regression.formulas.formula import Bar
from pymc_censexp.regression.formulas.table import column
from pymc_censexp.types import Floats, Indices

ANY_SD = "group_sd"  # the key of a prior for every sd that has none of its own
_INTERCEPT = "Intercept"
_OUR_NAMES = re.compile(
    r"chain|draw|sample|row|record|cell|unit|axis|life|time|failed|count|start|entry|offset|X"
    r"|beta|theta|gamma|loc|shape|sigma|Q|cure|units|failures|exposure|covariates|(.*_)?term"
)


@dataclass(frozen=True, eq=False)
class Factor:
    """The groups that some `columns` make together.

    Attributes
    ----------
    values : list of list
        The distinct values of each column.
    combinations : ndarray
        For each group, the number of its value in each column.
    codes : ndarray
        The group of each fitted row.
    """

    columns: tuple[str, ...]
    values: list[list[object]]
    combinations: Indices
    codes: Indices

    @classmethod
    def read(cls, columns: tuple[str, ...], frame: pd.DataFrame) -> Factor:
        """Put the groups in the order of their labels."""
        labels = (read_labels("group", column(frame, x, "group")) for x in columns)
        numbers, values = zip(*(pd.factorize(x, sort=True) for x in labels), strict=True)
        combinations, codes = np.unique(np.column_stack(numbers), axis=0, return_inverse=True)
        return cls(columns, list(map(list, values)), combinations, codes.ravel())

    @property
    def name(self) -> str:
        """As in ``"site:clinic"``."""
        return ":".join(map(str, self.columns))

    @cached_property
    def levels(self) -> list[object]:
        """The label of each group."""
        if len(self.columns) == 1:
            return self.values[0]
        labels = (zip(self.values, numbers, strict=True) for numbers in self.combinations)
        return [":".join(str(values[at]) for values, at in pairs) for pairs in labels]

    def fitted_columns(self) -> dict[str, np.ndarray]:
        """Return the labels of the fitted rows."""
        each = zip(self.columns, self.values, self.combinations[self.codes].T, strict=True)
        return {name: np.array(values, object)[numbers] for name, values, numbers in each}

    def codes_of(self, frame: pd.DataFrame) -> Indices:
        """Return the group of each new row. Without the columns, all are of one more group."""
        if not set(self.columns) <= set(frame.columns):
            return np.full(len(frame), len(self.levels))
        pairs = zip(self.columns, self.values, strict=True)
        numbers = pd.MultiIndex.from_arrays([level_codes(frame[x], known) for x, known in pairs])
        codes: Indices = pd.MultiIndex.from_arrays(self.combinations.T).get_indexer(numbers)
        last = self.columns[-1]
        problem = f"No fitted row had these labels of {self.name} together"
        refuse_rows(frame[last], codes < 0, problem, f"For a new group, leave out {last!r}.")
        return codes


@dataclass(frozen=True, eq=False)
class Varying:
    """One coefficient that varies between the groups of a `factor`.

    It multiplies the column `at` of the `terms`, or else 1. A model holds it as the `variable`
    along `dim`, with its `sd`.
    """

    factor: Factor
    terms: Covariates | None
    at: int
    variable: str
    sd: str
    dim: str

    @classmethod
    def of(cls, factor: Factor, terms: Covariates | None = None, at: int = 0) -> Varying:
        """Name it as Bambi does, as in ``"1|site"`` and ``"dose|site"``."""
        dim = _as_name(factor.name)
        variable = f"{_as_name(terms.names[at]) if terms else 1}|{dim}"
        dim += "_level" * bool(_OUR_NAMES.fullmatch(dim))
        return cls(factor, terms, at, variable, f"{variable}_sd", dim)

    @property
    def size(self) -> int:
        """The number of groups."""
        return len(self.factor.levels)

    def multiplies(self, frame: pd.DataFrame | None) -> Floats:
        """Return its covariate in new rows, or in the fitted ones."""
        if self.terms is None:
            return np.ones(len(self.factor.codes if frame is None else frame))
        matrix = self.terms.matrix if frame is None else self.terms.matrix_of(frame)[0]
        return matrix[:, self.at]


def _as_name(text: str) -> str:
    """Replace what PyMC or a saved result does not take in a name."""
    return re.sub(r"/|:(?=:)", "_", text)


class GroupEffects(tuple[Varying, ...]):
    """All that varies. Their effects stand in one vector, each with a last one for a new group."""

    @classmethod
    def read(cls, bars: Sequence[Bar], frame: pd.DataFrame, context: Context) -> GroupEffects:
        """Evaluate the bars of a formula on the fitted rows."""
        factors = {x.columns: Factor.read(x.columns, frame) for x in bars}
        found = []
        for bar in bars:
            factor = factors[bar.columns]
            if bar.terms.strip() == "1":
                found.append(Varying.of(factor))
                continue
            terms = Covariates(bar.terms, frame, context)
            if terms.has_offset:
                raise ValueError(f"An offset has no coefficient that could vary by {factor.name}.")
            for at, name in enumerate(terms.names):
                found.append(Varying.of(factor, None if name == _INTERCEPT else terms, at))
        _check_distinct(found)
        if len(found) == 1 and found[0].terms is None:
            found = [replace(found[0], variable="group_effect", sd=ANY_SD, dim="group")]
        return cls(found)

    @property
    def is_one_intercept(self) -> bool:
        """Whether that is all, as with ``group=``."""
        return len(self) == 1 and self[0].terms is None

    @property
    def columns(self) -> list[str]:
        """The columns that hold the labels."""
        return list(dict.fromkeys(name for x in self for name in x.factor.columns))

    @property
    def formulas(self) -> list[Covariates]:
        """The terms whose slopes vary."""
        return list(dict.fromkeys(x.terms for x in self if x.terms))

    @property
    def variables(self) -> list[str]:
        """The names that a model gives to the sds and to the effects."""
        return [name for x in self for name in (x.sd, x.variable)]

    @property
    def starts(self) -> Indices:
        """Where the effects of each begin in the vector of all."""
        return np.cumsum([0, *(x.size + 1 for x in self)], dtype=np.intp)[:-1]

    def coded(self, frame: pd.DataFrame | None, rows: int) -> tuple[Indices, Floats]:
        """Return the places of each row's effects in that vector, and what they multiply."""
        codes = [x.factor.codes if frame is None else x.factor.codes_of(frame) for x in self]
        values = [x.multiplies(frame) for x in self]
        shape = len(self), rows
        return np.reshape(codes, shape).T.astype(np.intp) + self.starts, np.reshape(values, shape).T

    def for_rows(self, rows: Indices) -> GroupEffects:
        """Return the same for some of the fitted rows."""
        factors = {x.factor: replace(x.factor, codes=x.factor.codes[rows]) for x in self}
        terms = {x: x.for_rows(rows) for x in self.formulas}
        return GroupEffects(
            replace(x, factor=factors[x.factor], terms=x.terms and terms[x.terms]) for x in self
        )


def _check_distinct(found: Sequence[Varying]) -> None:
    """Refuse two effects that the data could never tell apart."""
    for one, other in itertools.combinations(found, 2):
        pairs = np.unique(one.factor.codes * other.size + other.factor.codes)
        has_same_groups = len(pairs) == one.size == other.size
        if has_same_groups and np.array_equal(one.multiplies(None), other.multiplies(None)):
            raise ValueError(
                f"The effects {one.variable} and {other.variable} vary between the same groups. "
                "Leave one out. A slope without its intercept is written (0 + dose | site)."
            )
