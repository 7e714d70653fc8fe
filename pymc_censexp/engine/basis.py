"""Orthonormal coordinates for a design matrix, whatever the units of its columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from pymc_censexp.types import Floats

BLOCK = 2**12  # rows at a time, so that temporaries stay in the cache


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
        weights = np.full(rows, 1 / rows) if weights is None else weights / weights.sum()
        blocks = [slice(start, start + BLOCK) for start in range(0, rows, BLOCK)]
        # Subtracting the means first keeps the digits of covariates far from zero.
        centre = np.zeros(width)
        if np.all(matrix[:, 0] == 1):
            centre[1:] = (weights @ matrix)[1:]
        columns = np.empty((rows, width), order="F")  # every later pass runs down the columns
        gram = np.zeros((width, width))
        for block in blocks:
            np.subtract(matrix[block], centre, out=columns[block])
            gram += (columns[block].T * weights[block]) @ columns[block]
        sizes = np.sqrt(np.diag(gram))
        if len(blocks) > 1 and sizes.all() and np.linalg.cond(gram / np.outer(sizes, sizes)) < 1e4:
            factor = np.linalg.cholesky(gram).T  # faster than QR, and as good for such columns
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


def _check_rank(factor: Floats, centre: Floats, names: Sequence[str]) -> None:
    spread = np.linalg.norm(factor, axis=0)
    dependent = np.abs(np.diag(factor)) <= 1e-11 * spread + 1e-14 * np.abs(centre)
    if not dependent.any():
        return
    index = int(dependent.argmax())
    partners = []
    if spread[index] > 1e-14 * abs(centre[index]):
        shares = np.linalg.solve(factor[:index, :index], factor[:index, index]) * spread[:index]
        involved = np.abs(shares) > 1e-8 * spread[index]
        partners = list(map(repr, compress(names, involved)))
    cause = f"a combination of {', '.join(partners)}" if partners else "the same in every row"
    raise CollinearError(names[index], cause)
