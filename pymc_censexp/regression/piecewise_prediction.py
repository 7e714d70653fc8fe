"""Predictions where the hazard changes with age: at breaks, or along a schedule of stresses.

A posterior gives the draws of each quantity. For an estimate, the delta method turns the errors of
the pieces into that of one factor on all their mean lives, weighting each piece by its effect on
the quantity. A log factor with the variance v is known as well as from ``1 / v`` failures. Each
limit is the wider of Wald's and of the chi-square limit for so many, after Fay and Feuer (1997).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.classical.limits.interface import Limits, Request
from pymc_censexp.families.law import Law
from pymc_censexp.families.piecewise import Piecewise
from pymc_censexp.inputs.columns import read_numbers, refuse_rows
from pymc_censexp.inputs.durations import NO_UNIT
from pymc_censexp.inputs.levels import read_labels
from pymc_censexp.inputs.scalars import one_of, show
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.roots import bisect_positive
from pymc_censexp.numerics.special import TINY
from pymc_censexp.quantities import LOC, MEAN, Life, Quantity, Rate, Reliability, Scale
from pymc_censexp.regression.formulas.table import column
from pymc_censexp.regression.prediction import (
    Coefficients,
    Prediction,
    Predictor,
    prediction_of_draws,
)
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.regression.rows.pieces import Pieces
from pymc_censexp.types import Flags, Floats, Indices, Reals

_VALUES = 2**20  # draws times rows at a time
_STRETCH = 1.0001  # of one piece, for a derivative
_FARTHEST = 1e30  # the factor from its estimate within which a limit of a life is looked for
_LEAST_VARIANCE = 1e-30  # that of a quantity on which no piece has any effect

# A law, and the covariates of each of its rows in a piece.
Path = tuple[Piecewise, Callable[[int], Floats]]


@dataclass(frozen=True)
class _InPiece(Quantity):
    """The `scale` or the rate of one piece."""

    quantity: Quantity
    piece: int

    @property
    def rises_with_scale(self) -> bool:  # type: ignore[override]
        return self.quantity.rises_with_scale

    def __call__(self, law: Law) -> Floats:
        return self.quantity(cast(Piecewise, law).in_piece(self.piece))


def along_pieces(
    predictor: Predictor, frame: pd.DataFrame, schedule: str | None, request: Request, method: str
) -> pd.DataFrame:
    """Tabulate each quantity for each new row, or for each schedule."""
    one_of("method", method, ("auto", "wald", "calibrated"))
    data = predictor.data
    if data.loc is None or not data.family.is_memoryless:
        raise ValueError(
            "A schedule needs the exponential with a known loc, under which only the present "
            "stress sets the hazard."
        )
    pieces = data.pieces or Pieces(np.empty(0), data.loc)
    request = replace(request, quantities=_by_piece(request.quantities, pieces, schedule))
    fit = predictor.coefficients(frame)
    if schedule is None:
        paths = _of_rows(data, frame, pieces, fit)
    else:
        steps, ages = _read_schedules(data, frame, schedule)
        paths = _of_schedules(data, frame, pieces, fit, list(steps.values()), ages)
        frame = pd.DataFrame(index=list(steps))
    predictions = (
        prediction_of_draws(path[0])
        if fit.cov_root is None
        else _of_estimate(path, fit.cov_root, method)
        for path in paths
    )
    return predictor.tabulate(predictions, frame, request)


def _by_piece(
    wanted: dict[str, Quantity], pieces: Pieces, schedule: str | None
) -> dict[str, Quantity]:
    """Give `scale` and the rate a row for each piece."""
    rows = {}
    for name, quantity in wanted.items():
        if not isinstance(quantity, Scale | Rate):
            rows[name] = quantity
        elif schedule is None:
            rows |= {f"{name}({x})": _InPiece(quantity, at) for at, x in enumerate(pieces.labels)}
        else:
            raise ValueError(f"{name!r} changes from step to step. Ask for it without schedule.")
    return rows


def _of_rows(
    data: Observations, frame: pd.DataFrame, pieces: Pieces, fit: Coefficients
) -> Iterator[Path]:
    coded = data.coded(frame)  # as in the first piece
    width = coded.matrix.shape[1] - len(pieces.breaks)
    changes = np.pad(pieces.columns(np.arange(len(pieces))), [(0, 0), (width, 0)])
    for chunk in chunks(len(frame), _VALUES // len(fit.beta)):
        rows = coded[chunk]
        scale = np.exp(fit.beta @ rows.matrix.T + fit.effects(chunk) + rows.offset)
        yield pieces.law(scale, fit.beta[:, width:]), _plus(rows.matrix, changes)


def _plus(matrix: Floats, changes: Floats) -> Callable[[int], Floats]:
    return lambda piece: matrix + changes[piece]


def _read_schedules(
    data: Observations, frame: pd.DataFrame, schedule: str
) -> tuple[dict[object, Indices], Floats]:
    """Return the rows of each schedule in their order, and the age at which each row starts."""
    given = column(frame, schedule, "schedule")
    ages = read_numbers("schedule", given, unit=data.outcomes.unit or NO_UNIT)
    name = data.source.options["id"]
    has_ids = isinstance(name, str) and name in frame.columns
    ids = read_labels("id", frame[name]).to_numpy() if has_ids else np.zeros(len(frame), int)
    members = pd.Series(ages).groupby(ids, sort=False).indices
    steps = {label: rows[np.argsort(ages[rows])] for label, rows in members.items()}
    refuse_rows(
        given,
        pd.MultiIndex.from_arrays([ids, ages]).duplicated(),
        "Two steps of one schedule start at the same age",
        "For several schedules, add the column that the regression's id names.",
    )
    firsts = np.isin(np.arange(len(frame)), [rows[0] for rows in steps.values()])
    refuse_rows(
        given,
        firsts & (ages > data.start),
        f"A schedule must start by loc={show(data.start)}",
        "The column holds the age at which each step begins, not that at which it ends.",
    )
    return steps, ages


def _of_schedules(
    data: Observations,
    frame: pd.DataFrame,
    pieces: Pieces,
    fit: Coefficients,
    schedules: list[Indices],
    ages: Floats,
) -> Iterator[Path]:
    """Cut each schedule at its own steps, and at the breaks."""
    coded = data.coded(frame)
    for steps in schedules:
        starts = np.union1d(np.maximum(ages[steps], pieces.loc), pieces.breaks)
        rows = steps[np.searchsorted(ages[steps], starts, "right") - 1]
        matrix = coded.matrix[rows]
        changes = pieces.columns(np.searchsorted(pieces.breaks, starts, "right"))
        matrix[:, matrix.shape[1] - changes.shape[1] :] = changes
        scales = np.exp(fit.beta @ matrix.T + fit.effects(rows) + coded.offset[rows])
        law = Piecewise(pieces.loc, 1.0, starts=starts - pieces.loc, factors=scales.T[..., None])
        yield law, _plus(np.zeros_like(matrix[:1]), matrix)


def _of_estimate(path: Path, cov_root: Floats, method: str) -> Prediction:
    law, covariates = path

    def at_limit(effects: Floats, p: float) -> Piecewise:
        """Return the law with all mean lives at their limit, for a quantity with these effects."""
        weights = effects / np.maximum(effects.sum(axis=0), TINY)
        contrasts = sum(weight[:, None] * covariates(at) for at, weight in enumerate(weights))
        variance = np.maximum(np.sum((contrasts @ cov_root) ** 2, axis=1), _LEAST_VARIANCE)
        return replace(law, scale=law.scale * _factor(variance, p, method))

    def quantile(quantity: Quantity, p: float) -> Floats:
        if not isinstance(quantity, Life) or quantity in (LOC, MEAN):
            level = p if quantity.rises_with_scale else 1 - p
            return quantity(at_limit(_effects(law, quantity), level))[0]

        # A percentile's limit is where that of R(t) crosses its level, since t sets the weights.
        def is_early(age: Floats) -> Flags:
            t = law.loc + age
            return -at_limit(_hazards(law, t), p).log_survival(t) < quantity.k

        estimate = quantity(law) - law.loc
        latest = estimate * _FARTHEST
        limit = bisect_positive(is_early, estimate / _FARTHEST, latest)
        return np.where(limit < latest, law.loc + limit, np.inf)[0]

    def limits(quantity: Quantity) -> Limits:
        name = "Wald" if method == "wald" else "delta method, for few failures"
        return Limits(name, False, quantity.space, partial(quantile, quantity))

    return Prediction(lambda quantity: quantity(law)[0], limits)


def _hazards(law: Piecewise, t: Reals) -> Floats:
    return np.concatenate(list(law.hazards_by_piece(-np.inf, t)))


def _effects(law: Piecewise, quantity: Quantity) -> Floats:
    """Return how much each piece moves a quantity, for each row and up to a factor."""
    if isinstance(quantity, Reliability):
        return _hazards(law, quantity.t)
    stretched = [quantity(law.stretched(at, _STRETCH)) for at in range(len(law.starts))]
    return np.abs(np.concatenate(stretched) - quantity(law))


@np.errstate(divide="ignore", over="ignore")
def _factor(variance: Floats, p: float, method: str) -> Floats:
    """Return the limit, at the level p, for the factor on the mean lives."""
    wald = np.exp(np.sqrt(variance) * scipy.special.ndtri(p))
    if method == "wald":
        return wald
    failures = 1 / variance
    if p < 0.5:
        return np.minimum(wald, failures / scipy.special.gammainccinv(failures + 1, p))
    return np.clip(failures / scipy.special.gammainccinv(failures, p), wald, 1 / TINY)
