"""The PyMC model behind `fit`, for a family with a shape.

Under the default priors the sampler moves the life at the anchor, the spread of log lifetimes
there, and any further shapes. Those depend little on each other or on the threshold.
"""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.bayes.routes.life_nuts import add_life
from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.bayes.sampling import Run, target_acceptance
from pymc_censexp.distributions.machinery.arguments import as_time
from pymc_censexp.distributions.priors.anchored import SmoothAnchor, add_shape
from pymc_censexp.distributions.priors.reparametrised import add_positive
from pymc_censexp.distributions.rows.family_rows import add_family_threshold
from pymc_censexp.engine.general.anchor import Anchor
from pymc_censexp.engine.general.likelihood import GeneralLikelihood
from pymc_censexp.engine.general.posterior import typical_theta
from pymc_censexp.engine.general.priors import log_fading
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import positive_definite
from pymc_censexp.engine.symbolic import TENSORS, OfFamily, Ranked, row_terms, tie_terms
from pymc_censexp.families.law import Law
from pymc_censexp.families.parameters import Shapes

_BEYOND_FIRST_FAILURE = 1.2  # the least age of the anchor, over that of the first failure
_SPREAD = "spread_at_anchor"
_LIFE = "life_at_anchor"


def draw_with_shape(problem: Problem, run: Run) -> Groups:
    """Sample the model."""
    rough = problem.rough_model
    anchored = _Anchored(problem)
    with pm.Model(model=None) as model:
        loc = as_time("loc", rough.known_loc)
        if problem.loc is None:
            loc = add_family_threshold(
                rough.family, rough.records, problem.loc_prior, problem.min_loc
            )
        shapes = anchored.add_shapes(loc)
        life = OfFamily(problem.family, loc, anchored.add_log_scale(loc, shapes), shapes)
        pm.Potential("life", _log_likelihood(rough, life))
    groups = run.sample(model, target_acceptance(problem.family, is_hard=True))
    groups["posterior"] = groups["posterior"].drop_vars([_SPREAD, _LIFE], errors="ignore")
    return groups


class _Anchored:
    """The sampler's coordinates, in standard errors from a fit at a rough threshold."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.family = problem.family
        rough = problem.rough_model
        best = problem.maximum
        theta = typical_theta(rough, problem.shape_densities) if best is None else best.theta
        likelihood = GeneralLikelihood(rough, theta, condense=True)
        information = np.eye(len(theta))
        if best is not None:
            information = likelihood.with_prior(0.0).expand(likelihood.origin).information
        # Each is given the later ones, which the coordinates allow for.
        self.errors = 1 / np.diag(np.linalg.cholesky(positive_definite(information)))

        self.scale = math.exp(theta[0])
        self.shapes = tuple(np.asarray(x).item() for x in rough.shapes(theta))
        law = Law(0.0, self.scale, self.shapes, self.family).failing
        self.age = float(law.life_at(likelihood.anchor.cumulative_hazard))
        if problem.loc is None:  # the anchor must lie beyond every threshold
            first_age = rough.records.bound - rough.known_loc
            self.age = max(self.age, _BEYOND_FIRST_FAILURE * first_age)
        self.time = np.float64(rough.known_loc + self.age)
        self.anchor = Anchor(self.family, float(-law.log_survival(self.age)))
        self.smooth = SmoothAnchor(self.anchor, theta[1:])

    def add_shapes(self, loc: TensorVariable) -> Shapes:
        fitted = dict(zip(self.family.names, self.shapes, strict=True))
        shapes = {
            x.name: add_shape(x, self.problem.shape_priors.get(x.name), fitted[x.name])
            for x in self.family.unknown[self.problem.has_flat_shape :]
        }
        if self.problem.has_flat_shape:
            shapes[self.family.names[0]] = self._add_first_shape(loc, shapes)
        return tuple(as_time("shape", x) for x in self.family.shapes_from(shapes))

    def _add_first_shape(
        self, loc: TensorVariable, further: dict[str, TensorVariable]
    ) -> TensorVariable:
        """Let it make up for what the threshold and the further shapes do to the spread."""
        first = self.family.shapes[0]
        at_this_loc = self.anchor.at(self.shapes)[1] * self.age / (self.time - loc)
        link = self.smooth.first_link_for(at_this_loc, further)
        value = first.unlinked(link + self.errors[1] * pm.Flat(_SPREAD), TENSORS)
        pm.Potential("prior of shape", log_fading(self.family.spread_of_first(value)))
        return pm.Deterministic(first.name, value)

    def add_log_scale(self, loc: TensorVariable, shapes: Shapes) -> TensorVariable:
        if self.problem.life:
            typical = Law(self.problem.rough_model.known_loc, self.scale, self.shapes, self.family)
            return add_life(self.problem.life, self.problem.scale_prior, typical, loc, shapes)
        if self.problem.scale_prior is not None:
            return pt.log(add_positive("scale", self.problem.scale_prior, self.scale))
        log_life, spread = self.smooth.at(shapes)
        log_scale = pt.log(self.time - loc) - log_life + spread * self.errors[0] * pm.Flat(_LIFE)
        pm.Potential("prior of scale", pt.log(spread))  # which is flat in log(scale)
        pm.Deterministic("scale", pt.exp(log_scale))
        return log_scale


def _log_likelihood(model: LifeModel, unit: OfFamily) -> TensorVariable:
    rows = model.records.merged()
    life = unit if model.rank is None else Ranked(unit, *map(pt.as_tensor, model.rank))
    terms = row_terms(
        life,
        pt.as_tensor(rows.lower),
        pt.as_tensor(rows.upper),
        pt.as_tensor(rows.entry) if rows.has_late_entry else None,
        timed=bool(rows.exact.any()),
        windows=bool(rows.inspected.any()),
    )
    total = (rows.count * terms).sum()
    return total + tie_terms(model.ties, unit).sum() if model.ties else total
