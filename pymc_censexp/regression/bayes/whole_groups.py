"""The likelihood of whole groups, with their own effects integrated out.

A group that is left out tells nothing of its effects, so it must be scored under their prior. In
each draw of the other parameters, that integral is taken by adaptive Gauss-Hermite quadrature about
its peak (Merkle, Furr and Rabe-Hesketh, 2019). Beyond three effects the nodes are Sobol' points.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.data.records import Records
from pymc_censexp.engine.rows import row_terms
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.columns import check_paired
from pymc_censexp.inputs.levels import read_labels
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.differences import stencil
from pymc_censexp.regression.bayes.posterior import RegressionPosterior
from pymc_censexp.regression.rows.coded import Coded, Coefficients
from pymc_censexp.regression.rows.observations import Observations, equal_rows, one_row_of_each
from pymc_censexp.types import Column, Flags, Floats, Indices

_NODES_AN_AXIS = {1: 15, 2: 8, 3: 6}  # by the number of effects
_SOBOL_POINTS = 2**8
_MOST_STEPS = 40  # of Newton's method, from the drawn effects
_NEAR_THE_PEAK = 0.01  # the fall in the log of the integrand
_LONGEST_STEP = 2.0  # in sds of the effects
_VALUES = 2**19  # nodes times draws times records, at a time


def log_likelihood_by(posterior: RegressionPosterior, by: Column) -> tuple[Floats, pd.Index]:
    """Return that of each group in each draw, and the groups' labels."""
    data = posterior.data
    if not data.rule.is_known or data.steps:
        raise ValueError(
            "loo with by= needs a known loc, and no cumulative exposure. Refit without each group "
            "to score it."
        )
    level, labels = _read_levels(data, by)
    coded = data.coded()
    is_inner = np.array([_lies_within(x.factor.codes, level) for x in data.groups], bool)
    cell = equal_rows(np.column_stack([level, posterior.cells.of_row]))
    example = one_row_of_each(cell)
    records, of_record = data.records.merged_within(cell)
    if data.family.is_memoryless:
        records, of_record = data.records.collapsed(data.loc, cell)
    row = example[of_record]

    terms = np.empty((posterior.size, len(labels)))
    for at, own in pd.Series(row).groupby(level[row]).indices.items():
        group = _Group(data, records[own], coded[row[own]], is_inner)
        for chunk in chunks(posterior.size, _VALUES // (len(own) * group.nodes)):
            terms[chunk, at] = group.log_likelihood(posterior.coefficients[chunk])
    return terms, labels


def _read_levels(data: Observations, by: Column) -> tuple[Indices, pd.Index]:
    frame = data.source.frame
    if isinstance(by, str):
        if factor := next((x.factor for x in data.groups if x.factor.name == by), None):
            return factor.codes, pd.Index(list(map(str, factor.levels)))
        if by not in frame.columns:
            raise ValueError(
                f"The regression does not read a column {by!r}. Pass its values, as in "
                f"by=data[{by!r}]."
            )
        by = frame[by]
    check_paired(data=frame.index.to_series(), by=by)
    level, labels = pd.factorize(read_labels("by", by).to_numpy()[data.source_row], sort=True)
    return level, pd.Index(list(map(str, labels)))


def _lies_within(codes: Indices, level: Indices) -> bool:
    """Tell whether each group of a factor has rows in only one of the levels."""
    return bool(np.all(level[one_row_of_each(codes)][codes] == level))


@dataclass(frozen=True)
class _Group:
    """The records of one group. `is_inner` marks the varying terms that no other group shares."""

    data: Observations
    records: Records
    coded: Coded
    is_inner: Flags

    @property
    def nodes(self) -> int:
        """The number of points at which its likelihood is worked out."""
        return len(_rule(len(np.unique(self.coded.group[:, self.is_inner])))[1])

    def log_likelihood(self, at: Coefficients) -> Floats:
        """Return it for each draw."""
        coded = self.coded
        law = self.data.law_in_piece(replace(coded, varying=coded.varying * ~self.is_inner), at)
        if not self.is_inner.any():
            return self._terms(law, np.zeros(1)).sum(axis=-1)
        if at.effects is None or at.group_sds is None:
            raise ValueError("loo with by= needs the sds of the effects. Pass the whole result.")
        places = np.unique(coded.group[:, self.is_inner])
        design = np.sum((coded.group[..., None] == places) * coded.varying[..., None], axis=1)
        sds = at.group_sds[:, np.searchsorted(self.data.groups.starts, places, "right") - 1]
        design = design * sds[:, None, :]  # from the effects' normal scores to the log scales

        peak, root = self._peak(law, design, at.effects[:, places] / sds)
        nodes, log_weights = _rule(len(places))
        scores = peak + np.einsum("dij,nj->ndi", root, nodes)
        logs = self._terms(law, np.einsum("dri,ndi->ndr", design, scores)).sum(axis=-1)
        logs += (np.sum(nodes**2, axis=1)[:, None] - np.sum(scores**2, axis=2)) / 2
        return scipy.special.logsumexp(logs + log_weights[:, None], 0) + np.linalg.slogdet(root)[1]

    def _terms(self, law: Law, shift: Floats) -> Floats:
        moved = replace(law, scale=law.scale * np.exp(shift))
        return self.records.count * row_terms(self.records, moved)

    def _peak(self, law: Law, design: Floats, scores: Floats) -> tuple[Floats, Floats]:
        """Return where the integrand peaks, and a root of the covariance that it has there."""
        points = stencil(1)
        for _ in range(_MOST_STEPS):
            shift = np.einsum("dri,di->dr", design, scores)
            terms = self._terms(law, np.add.outer(points.steps[0], shift))
            slope = np.einsum("dri,dr->di", design, points.first(terms)[0]) - scores
            weights = np.maximum(-points.second(terms)[0, 0], 0.0)
            information = np.einsum("dri,dr,drj->dij", design, weights, design)
            covariance = np.linalg.inv(information + np.eye(scores.shape[1]))
            step = np.einsum("dij,dj->di", covariance, slope)
            scores = scores + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            if np.sum(step * slope, axis=1).max() / 2 < _NEAR_THE_PEAK:
                break
        return scores, np.linalg.cholesky(covariance)


@cache
def _rule(size: int) -> tuple[Floats, Floats]:
    """Return the nodes and log weights of a mean over so many standard normal variables."""
    if not size:
        return np.zeros((1, 0)), np.zeros(1)
    if size not in _NODES_AN_AXIS:
        uniform = scipy.stats.qmc.Sobol(size, seed=0).random(_SOBOL_POINTS)
        return scipy.special.ndtri(uniform), np.full(_SOBOL_POINTS, -np.log(_SOBOL_POINTS))
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES_AN_AXIS[size])
    chosen = np.array(list(itertools.product(range(len(nodes)), repeat=size)))
    return nodes[chosen], np.log(weights / weights.sum())[chosen].sum(axis=1)
