"""A normal approximation of the posterior of the coefficients and the groups' effects.

It gives the sampler its coordinates, and changes no posterior. Each cell's failures are taken as a
Poisson count. Newton's method then finds the mode for given sds, and the sds are updated from it in
turn, much as in Schall (1991). The unknowns come in blocks: first the coefficients, and then the
effects of each varying term.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import sparse

from pymc_censexp.regression.bayes.rough_fit import RoughFit
from pymc_censexp.types import Floats

_ROUNDS = 12
_LONGEST_STEP = 1.5  # of a cell's log scale in one round, in spreads of log lifetimes
_EXPECTED = 1e-12, 1e12  # the least and the most failures in a cell
_NO_INFORMATION = 1e-8  # of a level, in units of its prior's


class Conditional(NamedTuple):
    """The log-likelihood ``score @ x - x @ information @ x / 2`` of one block.

    Its score falls by ``coupling @ earlier``, for the values of all the earlier blocks.
    """

    score: Floats
    information: Any
    coupling: Any


@dataclass(frozen=True)
class Approximation:
    """The log-likelihood ``score @ x - x @ information @ x / 2`` of all the `blocks`.

    It includes the prior of the coefficients. `sds` has a typical sd for each later block, and
    `mode` is the peak under those.
    """

    blocks: list[slice]
    score: Floats
    information: sparse.csc_array
    sds: Floats
    mode: Floats

    @classmethod
    def fit(
        cls,
        rough: RoughFit,
        designs: Sequence[Any],
        start: Floats,
        prior: tuple[Floats, Floats],
        sds: Floats,
    ) -> Approximation:
        """Fit it, from the `designs` of the cells, a start for the coefficients, and wide `sds`."""
        blocks = [slice(*x) for x in pairwise(np.cumsum([0, *(x.shape[1] for x in designs)]))]
        sizes = [x.stop - x.start for x in blocks[1:]]
        design = sparse.hstack([sparse.csc_array(x) for x in designs], "csc")
        centre, precision = prior
        of_prior = sparse.block_diag([precision, sparse.csc_array((sum(sizes),) * 2)], "csc")
        pull = np.pad(precision @ centre, (0, sum(sizes)))
        mode = np.pad(start, (0, sum(sizes)))
        widest = sds
        for _ in range(_ROUNDS):
            expected = np.clip(rough.expected_failures(design @ mode), *_EXPECTED)
            of_cells = design.T @ sparse.diags_array(expected / rough.spread**2) @ design
            score = design.T @ (expected - rough.cells.failures) / rough.spread
            score += of_cells @ mode + pull
            information = sparse.csc_array(of_cells + of_prior)
            penalty = np.repeat([0, *sds**-2], [len(start), *sizes])
            step = _solved(information, penalty, score) - mode
            mode = mode + step / max(np.abs(design @ step).max() / rough.spread / _LONGEST_STEP, 1)
            variances = 1 / (information.diagonal() + penalty)
            fitted = [np.mean(mode[x] ** 2 + variances[x]) for x in blocks[1:]]
            # Where the data allow an sd of 0, a typical one is that at which they begin to tell it.
            told = [1 / np.mean(information.diagonal()[x]) for x in blocks[1:]]
            sds = np.sqrt(np.maximum(fitted, np.minimum(told, widest**2)))
        return cls(blocks, score, information, sds, mode)

    def conditional(self, at: int, unknown: Sequence[int]) -> Conditional:
        """Return that of a block, with these later ones integrated out and the others at 0."""
        block = self.blocks[at]
        score = self.score[block]
        rows = self.information[block, :]
        if not unknown:
            return Conditional(score, rows[:, block], rows[:, : block.start])
        places = [np.arange(self.blocks[x].start, self.blocks[x].stop) for x in unknown]
        later = np.concatenate(places)
        penalty = np.repeat(self.sds[np.subtract(unknown, 1)] ** -2, list(map(len, places)))
        of_later = self.information[later, :]
        weights = _solved(of_later[:, later], penalty, of_later[:, block].toarray()).T
        reduced = rows[:, : block.stop].toarray() - weights @ of_later[:, : block.stop]
        return Conditional(
            score - weights @ self.score[later], reduced[:, block], reduced[:, : block.start]
        )

    def variances(self, at: int, axes: Floats) -> tuple[Floats, Floats]:
        """Return the variance that the data leave a block along each of some axes.

        The first part is that with all later effects known. The second has a column for each later
        block, which is what it adds for each unit of its own variance.
        """

        def along(unknown: list[int]) -> Floats:
            information = self.conditional(at, unknown).information
            return 1 / self.informed(at, np.sum(axes * (information @ axes), axis=0))

        own = along([])
        later = range(at + 1, len(self.blocks))
        added = [np.maximum(along([x]) - own, 0.0) / self.sds[x - 1] ** 2 for x in later]
        return own, np.reshape(added, (len(later), len(own))).T

    def informed(self, at: int, information: Floats) -> Floats:
        """Keep the information of a block's effects above 0."""
        return np.maximum(information, _NO_INFORMATION / self.sds[at - 1] ** 2 if at else 0.0)


def _solved(information: Any, penalty: Floats, right: Floats) -> Floats:
    matrix = sparse.csc_array(information + sparse.diags_array(penalty))
    return scipy.sparse.linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A").solve(right)
