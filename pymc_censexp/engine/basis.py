"""Orthonormal coordinates for a design matrix, whatever the units of its columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.types import Floats

_BLOCK = 2**12  # rows at a time, so that temporaries stay in the cache
_NARROW = 100  # rows for each pair of columns, from which dot products beat a matrix product
_WELL_CONDITIONED = 1e4  # up to which Cholesky's factor is as good as that of QR, and faster
_DEPENDENT = 1e-11  # the share of a column's spread that it must have to itself
_ROUNDING = 1e-14  # of a column's mean, which centring leaves behind
_INVOLVED = 1e-8  # the share of a dependent column that names another as its partner


class CollinearError(ValueError):
    """The column `name` adds nothing to those before it; `finding` says how."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(name, cause)
        self.name = name
        self.finding = f"{name!r} is {cause}"

    def __str__(self) -> str:
        uncentred = self.name.startswith(("cr(", "cc(", "cs(")) and "constraints" not in self.name
        advice = "Give that spline constraints='center'." if uncentred else "Drop that term."
        return f"The columns are collinear: {self.finding}. {advice}"


@dataclass(frozen=True)
class Basis:
    """`columns` has orthogonal columns of mean square 1, and equals ``matrix @ to_coef``."""

    columns: Floats
    to_coef: Floats

    @classmethod
    def of(cls, matrix: Floats, names: Sequence[str], weights: Floats | None = None) -> "Basis":
        """Orthonormalise under the row `weights`, refusing collinear columns."""
        rows, width = matrix.shape
        is_even = weights is None
        weights = np.full(rows, 1 / rows) if weights is None else weights / weights.sum()
        blocks = _blocks(rows)
        # Subtracting the means first keeps the digits of covariates far from zero.
        centre = np.zeros(width)
        if np.all(matrix[:, 0] == 1):
            centre[1:] = (weights @ matrix)[1:]
        columns = np.empty((rows, width), order="F")  # every later pass runs down the columns
        gram = np.zeros((width, width))
        for block in blocks:
            part = np.subtract(matrix[block], centre, out=columns[block])
            gram += part.T @ part / rows if is_even else (part.T * weights[block]) @ part
        sizes = np.sqrt(np.diag(gram))
        is_large = len(blocks) > 1 and sizes.all()
        if is_large and np.linalg.cond(gram / np.outer(sizes, sizes)) < _WELL_CONDITIONED:
            factor = np.linalg.cholesky(gram).T
        else:
            factors = [
                np.linalg.qr(columns[x] * np.sqrt(weights[x, None]), mode="r") for x in blocks
            ]
            factor = np.linalg.qr(np.vstack([np.zeros((width, width)), *factors]), mode="r")
        _check_rank(factor, centre, names)
        inverse = np.linalg.inv(factor * np.sign(np.diag(factor))[:, None])
        for block in blocks:
            columns.T[:, block] = inverse.T @ columns.T[:, block]
        inverse[0] -= centre @ inverse
        return cls(columns, inverse)


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """Return ``columns.T @ diag(weights) @ columns``, for weights with any leading axes."""
    parts = [(columns[x].T * weights[..., None, x]) @ columns[x] for x in _blocks(len(columns))]
    return np.sum(parts, axis=0)


def weighted_products(left: Floats, right: Floats, weights: Floats) -> Floats:
    """Return ``left.T @ diag(weights) @ right`` for a block of rows; weights may have more axes."""
    weighted = right.T * weights[..., None, :]
    is_narrow = len(left) >= _NARROW * left.shape[1] * right.shape[1]
    if is_narrow and weights.ndim == 1:
        return np.vecdot(left.T[:, None, :], weighted)
    return left.T @ weighted.swapaxes(-1, -2)


def leverages(columns: Floats, weights: Floats) -> Floats:
    """Return each row's share of the coefficients, under these weights; they add up to the rank."""
    variances = np.sum(columns @ np.linalg.pinv(weighted_gram(columns, weights)) * columns, axis=1)
    return weights * variances


def _blocks(rows: int) -> list[slice]:
    return list(chunks(rows, _BLOCK))


def _check_rank(factor: Floats, centre: Floats, names: Sequence[str]) -> None:
    spread = np.linalg.norm(factor, axis=0)
    dependent = np.abs(np.diag(factor)) <= _DEPENDENT * spread + _ROUNDING * np.abs(centre)
    if not dependent.any():
        return
    index = int(dependent.argmax())
    partners = []
    if spread[index] > _ROUNDING * abs(centre[index]):
        shares = np.linalg.solve(factor[:index, :index], factor[:index, index]) * spread[:index]
        involved = np.abs(shares) > _INVOLVED * spread[index]
        partners = list(map(repr, compress(names, involved)))
    cause = f"a combination of {', '.join(partners)}" if partners else "the same in every row"
    raise CollinearError(names[index], cause)
