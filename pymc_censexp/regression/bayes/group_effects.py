"""The groups' effects in a regression's PyMC model.

Centred effects have a funnel where the data are weak, and non-centred ones where they are strong.
So the sampler moves each block of unknowns in standard errors from its approximate mean, given the
sds and the blocks before it. The coefficients come first, and then the effects, from the fewest
groups to the most. A block is turned to the axes along which the later ones blur it independently:
with crossed groups, for one, only the mean of the effects is in doubt.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.tensor import TensorVariable
from scipy import sparse

from pymc_censexp.distributions.priors.combined import add_combined
from pymc_censexp.distributions.priors.reparametrised import Reparametrised, inside
from pymc_censexp.distributions.priors.support import support
from pymc_censexp.engine.newton import Optimum
from pymc_censexp.regression.bayes.coefficients import Linear, Ridge, RidgeOf, shrunk_normal
from pymc_censexp.regression.bayes.group_geometry import Approximation
from pymc_censexp.regression.bayes.rough_fit import RoughFit
from pymc_censexp.regression.rows.groups import ANY_SD, GroupEffects, Varying
from pymc_censexp.types import Floats, Indices

_MOST_TURNED = 600  # groups, beyond which turning their effects costs more than it gains
_SPARSE = 0.05  # the share of a matrix that is filled, below which its zeros are skipped


class GroupModel:
    """Adds the sds to the model in context, and after the coefficients the effects."""

    def __init__(
        self, groups: GroupEffects, priors: Mapping[str, TensorVariable], rough: RoughFit
    ) -> None:
        self.rough = rough
        coded = rough.cells.coded
        order = np.argsort([x.size for x in groups], kind="stable")
        self.terms = [groups[at] for at in order]
        self.codes = (coded.group - groups.starts).T[order]
        self.covariates = coded.varying.T[order]
        self.default_sds = np.array(list(map(default_sd, self.terms)))
        self.sds = [
            _add_sd(x.sd, priors.get(x.sd, priors.get(ANY_SD)), sd)
            for x, sd in zip(self.terms, self.default_sds, strict=True)
        ]

    def ridge(self, ridge_of: RidgeOf, columns: Floats, centre: Floats, precision: Floats) -> Ridge:
        """Return the ridge of the coefficients, which the effects widen."""
        plain = self._plain = ridge_of(columns, centre, precision)
        cells = np.arange(len(columns))
        designs = [
            sparse.csc_array((values, (cells, codes)), (len(cells), x.size))
            for x, codes, values in zip(self.terms, self.codes, self.covariates, strict=True)
        ]
        fit = self._fit = Approximation.fit(
            self.rough, [columns, *designs], plain.mode.theta, (centre, precision), self.default_sds
        )
        theta = fit.mode[fit.blocks[0]]
        information = fit.conditional(0, range(1, len(fit.blocks))).information

        def along(axes: Floats) -> tuple[Any, Any]:
            start, stretch = plain.along(axes)
            own, added = fit.variances(0, axes)
            variance = own * stretch**2 + added @ pt.stack(self.sds) ** 2
            widening = pt.sqrt(variance / (own + added @ fit.sds**2))
            return start + (theta - plain.mode.theta) @ axes, widening

        mode = Optimum(theta, information, plain.mode.loglik)
        return Ridge(mode, along, (*plain.guides, *self.sds))

    def add_effects(self, coefficients: Linear) -> None:
        """Add the effects of each varying term."""
        model = pm.modelcontext(None)
        # The coefficients follow the shapes so as to keep the lives, which moves no effect.
        followed, stretch = self._plain.along(np.eye(len(self._plain.mode.theta)))
        earlier = [coefficients.theta - (followed - self._plain.mode.theta)]
        guides = (model["beta"], *self._plain.guides, *self.sds)
        for at, varying in enumerate(self.terms, 1):
            if varying.dim not in model.coords:
                model.add_coord(varying.dim, list(map(str, varying.factor.levels)))
            effects = self._add_block(at, pt.concatenate(earlier), pt.mean(stretch), guides)
            earlier.append(effects)
            guides = effects, *guides

    def _add_block(
        self, at: int, earlier: TensorVariable, stretch: Any, guides: tuple[TensorVariable, ...]
    ) -> TensorVariable:
        fit = self._fit
        varying = self.terms[at - 1]
        sd = self.sds[at - 1]
        later = list(range(at + 1, len(fit.blocks))) if varying.size <= _MOST_TURNED else []
        score, information, coupling = fit.conditional(at, later)
        if not later:
            noise = 1 / fit.informed(at, information.diagonal())
            estimate = noise * (score - _product(coupling, earlier))
            effects = shrunk_normal(sd, estimate, noise * stretch**2)
            return pm.modelcontext(None).register_rv(effects, varying.variable, dims=(varying.dim,))
        precisions, axes = np.linalg.eigh(information)
        to_estimate = axes.T / fit.informed(at, precisions)[:, None]
        estimate = to_estimate @ score - (to_estimate @ coupling) @ earlier
        own, added = fit.variances(at, axes)
        noise = own * stretch**2 + added @ pt.stack(self.sds[at:]) ** 2
        parts = {
            "turned": shrunk_normal(sd, estimate, noise)
        }  # whose prior is the same on any axes
        return add_combined(varying.variable, axes, parts, varying.dim, guides)

    def effects_in(self, cells: Indices | slice) -> TensorVariable:
        """Return what the groups add to the log scale of these cells."""
        model = pm.modelcontext(None)
        each = [
            model[x.variable][codes[cells]] * (values[cells] if x.terms else 1)
            for x, codes, values in zip(self.terms, self.codes, self.covariates, strict=True)
        ]
        return sum(each[1:], each[0])


def default_sd(varying: Varying) -> float:
    """Return the scale of the default prior of an sd, at which it moves a typical row by 1."""
    return 1 / (float(np.sqrt(np.mean(varying.multiplies(None) ** 2))) or 1.0)


def _add_sd(name: str, prior: TensorVariable | None, default: float) -> TensorVariable:
    prior = pm.HalfNormal.dist(default) if prior is None else prior
    ends = support(prior)
    lower = pt.maximum(ends.lower, 0.0)
    start = inside(lower, ends.upper, support_point(prior), default / 2)
    return Reparametrised(name, prior, lower=lower, upper=ends.upper, start=start)


def _product(matrix: sparse.csc_array, vector: TensorVariable) -> TensorVariable:
    if matrix.nnz > _SPARSE * np.prod(matrix.shape):
        return matrix.toarray() @ vector
    entries = matrix.tocoo()
    terms = entries.data * vector[entries.col]
    return pt.inc_subtensor(pt.zeros(matrix.shape[0], terms.dtype)[entries.row], terms)
