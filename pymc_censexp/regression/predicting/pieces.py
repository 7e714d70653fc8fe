"""The limits of an exponential whose hazard changes: at breaks, or along a schedule of stresses.

The delta method turns the errors of the pieces into that of one factor on all their mean lives,
weighting each piece by its effect on the quantity. A log factor with the variance v is known as
well as from ``1 / v`` failures. Each limit is the wider of Wald's and of the chi-square limit for
so many, after Fay and Feuer (1997).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.families.law import Law
from pymc_censexp.families.piecewise import Piecewise
from pymc_censexp.inputs.scalars import one_of
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.roots import bisect_positive
from pymc_censexp.numerics.special import TINY
from pymc_censexp.quantities import (
    LOC,
    MEAN,
    Life,
    Quantity,
    Rate,
    Reliability,
    Scale,
    Unreliability,
)
from pymc_censexp.regression.predicting.interface import Answer, Prediction
from pymc_censexp.regression.predicting.of_estimate import FromEstimate
from pymc_censexp.regression.predicting.schedules import Schedule
from pymc_censexp.regression.rows.coded import Coefficients
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.regression.rows.pieces import Pieces
from pymc_censexp.types import Flags, Floats, Reals

_ROWS = 2**18  # at a time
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

    def __post_init__(self) -> None:
        vars(self)["rises_with_scale"] = self.quantity.rises_with_scale

    def __call__(self, law: Law) -> Floats:
        return self.quantity(cast(Piecewise, law).in_piece(self.piece))


def along_pieces(
    predictor: FromEstimate,
    frame: pd.DataFrame,
    schedules: Sequence[Schedule] | None,
    method: str,
) -> Iterator[Prediction]:
    """Yield an estimate's predictions for new rows or, if there are any, for each schedule."""
    one_of("method", method, ("auto", "wald", "calibrated"))
    data = predictor.data
    at = predictor.coefficients
    if schedules is None:
        paths = _of_rows(data, frame, at)
    else:
        paths = (_of_schedule(x, data, at) for x in schedules)
    return (_of_estimate(path, predictor.fit.cov_root, method) for path in paths)


def by_piece(wanted: dict[str, Quantity], pieces: Pieces) -> dict[str, Quantity]:
    """Give `scale` and the rate a row for each piece."""
    rows: dict[str, Quantity] = {}
    for name, quantity in wanted.items():
        if isinstance(quantity, Scale | Rate):
            rows |= {f"{name}({x})": _InPiece(quantity, at) for at, x in enumerate(pieces.labels)}
        else:
            rows[name] = quantity
    return rows


def _of_rows(data: Observations, frame: pd.DataFrame, at: Coefficients) -> Iterator[Path]:
    assert data.pieces
    coded = data.coded(frame)  # as in the first piece
    width = coded.matrix.shape[1] - len(data.pieces.breaks)
    changes = np.pad(data.pieces.columns(np.arange(len(data.pieces))), [(0, 0), (width, 0)])
    for chunk in chunks(len(frame), _ROWS):
        rows = coded[chunk]
        yield cast(Piecewise, data.law(rows, at)), _plus(rows.matrix, changes)


def _plus(matrix: Floats, changes: Floats) -> Callable[[int], Floats]:
    return lambda piece: matrix + changes[piece]


def _of_schedule(schedule: Schedule, data: Observations, at: Coefficients) -> Path:
    rows, starts = schedule.cut_at_breaks(data)
    factors = np.asarray(data.law_in_piece(rows, at).scale).T[..., None]
    law = Piecewise(data.start, 1.0, starts=starts - data.start, factors=factors)
    return law, _plus(np.zeros_like(rows.matrix[:1]), rows.matrix)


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

    def prediction(quantity: Quantity) -> Answer:
        name = "Wald" if method == "wald" else "delta method, for few failures"
        limits = Limits(name, False, quantity.space, partial(quantile, quantity))
        return Answer(quantity(law)[0], limits)

    return prediction


def _hazards(law: Piecewise, t: Reals) -> Floats:
    return np.concatenate(list(law.hazards_by_piece(-np.inf, t)))


def _effects(law: Piecewise, quantity: Quantity) -> Floats:
    """Return how much each piece moves a quantity, for each row and up to a factor."""
    if isinstance(quantity, Reliability | Unreliability):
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
