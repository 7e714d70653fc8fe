"""The PyMC model behind `fit`, for a family with a shape.

Under the default priors the sampler moves w, and its slope in time, at the anchor: the time whose
reliability the data know best. Those two depend little on each other or on the threshold.
"""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.bayes.sampling import CAREFUL_ACCEPTANCE, Run
from pymc_censexp.distributions.machinery.arguments import as_time
from pymc_censexp.distributions.priors.reparametrised import add_positive
from pymc_censexp.distributions.rows.family_rows import add_family_threshold
from pymc_censexp.engine.log_lifetimes.posterior import log_fading
from pymc_censexp.engine.log_lifetimes.rough_fit import RoughFit
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.symbolic import OfFamily, Ranked, row_terms, tie_terms

_BEYOND_FIRST_FAILURE = 1.2  # the least age of the anchor, over that of the first failure
_SLOPE = "slope_at_anchor"
_LEVEL = "w_at_anchor"


def draw_with_shape(problem: Problem, run: Run) -> Groups:
    """Sample the model."""
    rough = problem.rough_model
    anchored = _Anchored(problem)
    with pm.Model(model=None) as model:
        loc = as_time("loc", rough.known_loc)
        if problem.loc is None:
            loc = add_family_threshold(rough.records, problem.loc_prior, problem.min_loc)
        shape = anchored.add_shape(loc)
        life = OfFamily(problem.family, loc, anchored.add_log_scale(loc, shape), shape)
        pm.Potential("life", _log_likelihood(rough, life))
    groups = run.sample(model, CAREFUL_ACCEPTANCE)
    groups["posterior"] = groups["posterior"].drop_vars([_SLOPE, _LEVEL], errors="ignore")
    return groups


class _Anchored:
    """The sampler's coordinates, in standard errors from a fit at a rough threshold."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        rough = problem.rough_model
        self.fit = RoughFit.of(rough, problem.maximum, problem.shape_density)
        self.age = self.fit.scale * math.exp(self.fit.likelihood.unit * self.fit.anchor)
        if problem.loc is None:  # the anchor must lie beyond every threshold
            first_age = rough.records.bound - rough.known_loc
            self.age = max(self.age, _BEYOND_FIRST_FAILURE * first_age)
        self.time = np.float64(rough.known_loc + self.age)

    def add_shape(self, loc: TensorVariable) -> TensorVariable:
        family = self.problem.family
        if not family.has_shape:
            return as_time("shape", family.known_shape)
        if self.problem.shape_prior is not None:
            return add_positive("shape", self.problem.shape_prior, self.fit.shape)
        at_this_loc = self.fit.likelihood.unit * self.age / (self.time - loc)
        sigma = at_this_loc * pt.exp(self.fit.log_shape_error * pm.Flat(_SLOPE))
        pm.Potential("prior of shape", log_fading(sigma))
        return pm.Deterministic("shape", family.shape(sigma))

    def add_log_scale(self, loc: TensorVariable, shape: TensorVariable) -> TensorVariable:
        if self.problem.scale_prior is not None:
            return pt.log(add_positive("scale", self.problem.scale_prior, self.fit.scale))
        sigma = self.problem.family.sigma(shape)
        w = math.log(self.age / self.fit.scale) / self.fit.likelihood.unit
        log_scale = pt.log(self.time - loc) - sigma * (w + self.fit.w_error * pm.Flat(_LEVEL))
        pm.Potential("prior of scale", pt.log(sigma))  # which is flat in log(scale)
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
