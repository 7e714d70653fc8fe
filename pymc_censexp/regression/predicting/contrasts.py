"""Two conditions of one regression, compared: ratios and differences of any quantity."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.classical.limits.interface import Request
from pymc_censexp.families.parameters import LOG
from pymc_censexp.quantities import LOC, POSITIVE, Life, Quantity, Rate, Scale, Shape
from pymc_censexp.regression.formulas.table import as_frame
from pymc_censexp.regression.predicting.interface import Answer, Predictor
from pymc_censexp.regression.predicting.measures import Difference, Ratio
from pymc_censexp.regression.predicting.populations import Population, counts_in, fitted_units
from pymc_censexp.regression.rows.conditions import read_conditions
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, Table

Condition = Mapping[str, object]
COLUMNS = ("estimate", "lower", "upper")
_SAME = 1e-10  # the share of a column's size within which two of its values are equal


@dataclass(frozen=True)
class TwoConditions:
    """One population under the conditions `a` and `b`.

    `shift` is the mean change of each column of the design matrix from b to a, and then that of
    the offset. It `is_parallel` if that change is the same in every row, and nothing else changes.
    """

    a: Population
    b: Population
    shift: Floats
    is_parallel: bool
    changed_shapes: list[str]
    changes_effects: bool  # those of the groups

    @classmethod
    def read(
        cls, data: Observations, a: Condition, b: Condition, over: Table | None
    ) -> TwoConditions:
        """Put each condition into the rows of `over`, or into those of the fitted units."""
        if over is None:
            rows, count = fitted_units(data)
        else:
            rows = as_frame(over)
            count = counts_in(data, rows)
        frames = [rows.assign(**_values(data, name, x)) for name, x in (("a", a), ("b", b))]
        under_a, under_b = (Population.of(data, x, count) for x in frames)
        of_a, of_b = map(data.coded, frames)
        changes = of_a.of_scale - of_b.of_scale
        changes[np.abs(changes) <= _SAME * np.abs(of_a.of_scale)] = 0.0
        shapes = [x for x, y in of_a.shape_matrices.items() if np.any(y != of_b.shape_matrices[x])]
        changes_effects = bool(np.any(of_a.of_groups != of_b.of_groups))
        is_even = np.allclose(changes, changes[0], _SAME, 0) and not changes_effects
        is_parallel = bool(is_even and not shapes and data.loc == 0 and not data.pieces)
        return cls(
            under_a, under_b, count @ changes / count.sum(), is_parallel, shapes, changes_effects
        )

    def answers(self, predictor: Predictor, request: Request, method: str) -> dict[str, Answer]:
        """Return the answer for each row of the table."""
        self.a.check(request.quantities)
        self.b.check(request.quantities)
        scale_ratio = self.scale_ratio(predictor, request, method)
        answers = {"scale_ratio": scale_ratio}

        def compared(kind: type[Ratio | Difference], quantity: Quantity) -> Answer:
            return predictor.answer(kind(self.a, self.b, quantity), request, method)

        for shape in (x for x in predictor.data.family.unknown if x.name in self.changed_shapes):
            label, kind = ("ratio", Ratio) if shape.link is LOG else ("difference", Difference)
            if predictor.has_one_law:
                answers[f"{shape.name}_{label}"] = compared(kind, Shape(shape))
        for name, quantity in request.quantities.items():
            is_life = isinstance(quantity, Life) and quantity != LOC
            if isinstance(quantity, Scale) or (
                is_life and self.is_parallel and predictor.has_one_law
            ):
                answers[f"{name}_ratio"] = scale_ratio
            elif isinstance(quantity, Rate):
                answers[f"{name}_ratio"] = _reciprocal(scale_ratio)
            else:
                answers[f"{name}_ratio"] = compared(Ratio, quantity)
            answers[f"{name}_difference"] = compared(Difference, quantity)
        return answers

    def scale_ratio(self, predictor: Predictor, request: Request, method: str) -> Answer:
        """Return the ratio of the geometric means of the scales."""
        if self.changes_effects:
            return predictor.answer(Ratio(self.a, self.b, Scale()), request, method)
        of_terms, of_offset = self.shift[:-1], self.shift[-1]
        logs = predictor.log_scale_contrast(of_terms, request, method)

        @np.errstate(over="ignore")
        def to_ratio(log_ratio: Floats) -> Floats:
            return np.exp(log_ratio + of_offset)

        limits = logs.limits.mapped(to_ratio, POSITIVE)
        draws = None if logs.draws is None else to_ratio(logs.draws)
        score = logs.score
        if of_offset and of_terms.any() and draws is None:
            score = predictor.answer(Ratio(self.a, self.b, Scale()), request, method).score
        return Answer(to_ratio(logs.estimate), limits, draws, score)


def _reciprocal(ratio: Answer) -> Answer:
    draws = None if ratio.draws is None else 1 / ratio.draws
    limits = ratio.limits.mirrored(np.reciprocal, POSITIVE)
    return Answer(1 / ratio.estimate, limits, draws, lambda: -ratio.score())


def _values(data: Observations, name: str, condition: Condition) -> dict[str, object]:
    """Check one condition."""
    frame = read_conditions(name, condition)
    if len(frame) > 1:
        raise ValueError(f"{name} must be one condition, with one value for each covariate.")
    known = {x for formula in data.formulas for x in formula.columns} | set(data.groups.columns)
    stray = [x for x in frame.columns if x not in known]
    if stray and (isinstance(condition, Mapping) or len(stray) == frame.shape[1]):
        raise ValueError(
            f"{name} names {stray[0]!r}, but the covariates are {sorted(map(str, known))}."
        )
    return {x: frame[x].iloc[0] for x in frame.columns if x in known}


def tabulate_contrasts(answers: Mapping[str, Answer], request: Request) -> pd.DataFrame:
    """Lay the answers out as `contrast` does."""
    rows = {}
    for label, (estimate, limits, draws, score) in answers.items():
        ends = limits.interval(request.prob, request.side)
        if draws is None:
            z = score()
            tested = {"lower": z, "upper": -z}.get(request.side, abs(z))
            evidence = {"p": scipy.special.ndtr(-tested) * (1 + (request.side == "two-sided"))}
        else:
            greater = np.mean(draws > label.endswith("_ratio"))
            evidence = {"prob_greater": np.nan if np.isnan(draws).any() else greater}
        figures = {
            x: np.asarray(y, float).item() for x, y in zip(COLUMNS, (estimate, *ends), strict=True)
        }
        name = limits.method if draws is None else "posterior"
        rows[label] = figures | evidence | {"method": name, "exact": limits.exact}
    return pd.DataFrame.from_dict(rows, "index")
