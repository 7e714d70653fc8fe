"""A PyMC distribution as the `Lifetime` of chosen rows."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import TruncatedNormalRV, WeibullBetaRV
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import support_point
from pymc.distributions.truncated import TruncatedRV
from pymc.logprob.abstract import _logccdf
from pytensor.gradient import disconnected_grad
from pytensor.graph.replace import graph_replace
from pytensor.scalar.basic import Add
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.basic import ExponentialRV, GammaRV, LogNormalRV

from pymc_censexp.compat import mend_custom_logcdf
from pymc_censexp.distributions.machinery.arguments import as_time, current_value, is_constant
from pymc_censexp.distributions.priors.support import (
    check_prior,
    components,
    hyperparameters,
    is_custom,
    is_random,
)
from pymc_censexp.distributions.rows.truncated_normal import TruncatedNormal
from pymc_censexp.distributions.shifted import ShiftedExponentialRV
from pymc_censexp.engine.symbolic import (
    Exponential,
    Lifetime,
    Mixed,
    OfFamily,
    log_failure,
    log_sum,
)
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.families.record import CUSTOM, EXPONENTIAL_NAME
from pymc_censexp.types import Indices, TensorLike

_OF_A_FAMILY = WeibullBetaRV | LogNormalRV | GammaRV
_DEEP = -1e-6  # a log cdf above which the survival has lost too many digits
_LOWEST_CENTRE = -30.0  # a log cdf below which a point is at the edge of its law
_DIFFERENCE = 1e-5  # relative
_LEAST_DECAY = 0.1
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(10)


def read_law(dist: TensorVariable, loc: TensorLike) -> tuple[TensorVariable, TensorVariable]:
    """Return a checked distribution and its shift; ``loc + dist`` is taken apart."""
    shift = as_time("loc", loc)
    op = getattr(getattr(dist, "owner", None), "op", None)
    if isinstance(getattr(op, "scalar_op", None), Add):
        terms = [
            x.owner.inputs[0] if x.owner and isinstance(x.owner.op, DimShuffle) else x
            for x in dist.owner.inputs
        ]
        unnamed = [x for x in terms if is_random(x) and x.name is None]
        if len(unnamed) == 1:
            dist = unnamed[0]
            shift = shift + sum(x for x in terms if x is not unnamed[0])
    check_prior("dist", dist)
    for part in (dist, *components(dist)):
        mend_custom_logcdf(part.owner.op)
    stand_ins = {x: x.type() for x in hyperparameters(dist)}
    plain = graph_replace(dist, stand_ins, strict=False) if stand_ins else dist
    try:
        pm.logcdf(plain, plain.type(), warn_rvs=False)
    except NotImplementedError:
        raise ValueError(
            f"dist needs a logcdf, which gives the terms of survivors, and {dist.owner.op} has "
            "none. Choose another law, or give pm.CustomDist.dist a logcdf."
        ) from None
    return dist, shift


def centre_of(dist: TensorVariable, ages: Sequence[TensorVariable]) -> TensorVariable:
    """Return a point well within the law: PyMC's own, or the first of `ages` that is.

    PyMC has no such point for a `CustomDist`, or takes 0 for it.
    """
    if not any(map(is_custom, [dist, *components(dist)])):
        return support_point(dist)
    # PyMC would take the model's variables for parts of the law, so plain ones stand in for them.
    stand_ins = {x: x.type() for x in hyperparameters(dist)}
    plain = graph_replace(dist, stand_ins, strict=False) if stand_ins else dist
    centre = pt.ones((1,) * dist.ndim, dtype=dist.dtype)
    with contextlib.suppress(TypeError, NotImplementedError):
        centre = support_point(plain)
    for age in ages:
        chance = pm.logcdf(plain, centre, warn_rvs=False)
        is_within = (chance > _LOWEST_CENTRE) & (chance < _DEEP)
        centre = pt.switch(is_within, centre, age)
    if stand_ins:
        centre = graph_replace(centre, {y: x for x, y in stand_ins.items()}, strict=False)
    return disconnected_grad(centre)


def left_truncated(
    dist: TensorVariable, lower: TensorVariable, size: tuple[int, int]
) -> TensorVariable:
    """Return the law given that a lifetime exceeds `lower`; raise if PyMC cannot draw that."""
    op = dist.owner.op
    inputs = dist.owner.inputs
    upper = None
    if isinstance(op, TruncatedRV):
        dist = op.base_rv_op.make_node(*inputs[:-2]).default_output()
        lower = pt.maximum(lower, inputs[-2])
        upper = inputs[-1]
    return pm.Truncated.dist(dist, lower=lower, upper=upper, size=size)


def is_exponential(dist: TensorVariable) -> bool:
    """Tell whether this is the package's own law, whose rows can be added up."""
    return isinstance(dist.owner.op, ShiftedExponentialRV)


def name_of_law(dist: TensorVariable) -> str:
    """Return the name under which a result records this law."""
    op = dist.owner.op
    if is_custom(dist):
        return CUSTOM
    if is_exponential(dist) or isinstance(op, ExponentialRV) or _has_unit_shape(dist):
        return EXPONENTIAL_NAME
    return "Weibull" if isinstance(op, WeibullBetaRV) else type(op).__name__.removesuffix("RV")


def _has_unit_shape(dist: TensorVariable) -> bool:
    """Tell whether this is a Weibull or a gamma whose shape is always 1."""
    if not isinstance(dist.owner.op, WeibullBetaRV | GammaRV):
        return False
    shape = dist.owner.op.dist_params(dist.owner)[0]
    return is_constant(shape) and bool(np.all(current_value(shape) == 1))


def parameters_of_law(dist: TensorVariable, shift: TensorLike) -> dict[str, TensorVariable]:
    """Return the parameters of ``shift + dist`` as its family has them, if it is of one."""
    op = dist.owner.op
    if name_of_law(dist) != EXPONENTIAL_NAME and not isinstance(op, _OF_A_FAMILY):
        return {}
    parameters = op.dist_params(dist.owner)
    # PyTensor keeps a whole number as a small integer, whose logarithm has few digits.
    first, last = as_time("dist", parameters[0]), as_time("dist", parameters[-1])
    if is_exponential(dist):
        return {"loc": shift + first, "scale": last}
    if name_of_law(dist) == EXPONENTIAL_NAME:
        return {"loc": shift, "scale": last}
    if isinstance(op, LogNormalRV):
        return {"loc": shift, "scale": pt.exp(first), "shape": last}
    return {"loc": shift, "scale": last, "shape": first}


class Part(NamedTuple):
    """A component of a mixture: its family, and its ``weight``, ``scale`` and any ``shape``."""

    family: Family
    parameters: dict[str, TensorVariable]


def parts_of(dist: TensorVariable) -> list[Part]:
    """Return the components of a mixture; none unless each is of one of the families."""
    mixed = components(dist)
    if not mixed or not all(isinstance(x.owner.op, _OF_A_FAMILY | ExponentialRV) for x in mixed):
        return []
    weights = dist.owner.inputs[1]
    each = [(family_named(name_of_law(x).lower()), parameters_of_law(x, 0.0)) for x in mixed]
    if len(mixed) == 1:  # one distribution, with the components along its last axis
        family, stacked = each[0]
        del stacked["loc"]
        if (size := weights.type.shape[-1]) is None:
            return []
        each = [
            (family, {x: _of_component(y, at) for x, y in stacked.items()}) for at in range(size)
        ]
    return [
        Part(family, {"weight": weights[..., at], **{x: own[x] for x in ("scale", *family.names)}})
        for at, (family, own) in enumerate(each)
    ]


def _of_component(parameter: TensorVariable, at: int) -> TensorVariable:
    return (
        parameter[..., 0 if parameter.type.broadcastable[-1] else at]
        if parameter.ndim
        else parameter
    )


def _has_power_hazard(dist: TensorVariable) -> bool:
    """Tell whether this is PyMC's own Weibull or exponential, whatever another is called."""
    return isinstance(dist.owner.op, WeibullBetaRV | ExponentialRV)


@dataclass(frozen=True)
class Laws:
    """``shift + dist`` for each of so many `columns`; `centre` is a point where `dist` has mass."""

    dist: TensorVariable
    shift: TensorVariable
    centre: TensorVariable
    columns: int

    def take(self, parameter: TensorVariable, column: Indices) -> TensorVariable:
        """Return a parameter for rows that read these columns."""
        if all(parameter.type.broadcastable):
            return pt.squeeze(parameter)
        return pt.specify_shape(parameter, (self.columns,))[column]

    def of(self, column: Indices) -> Lifetime:
        """Return the law of rows that read these columns."""
        if isinstance(self.dist.owner.op, TruncatedNormalRV):
            parameters = self.dist.owner.op.dist_params(self.dist.owner)
            return TruncatedNormal(*(self.take(x, column) for x in (self.shift, *parameters)))
        if parts := parts_of(self.dist):
            return Mixed(*zip(*(self._of_part(x, column) for x in parts), strict=True))
        if not is_exponential(self.dist):
            return _AnyLaw(self, column)
        loc, scale = self.dist.owner.op.dist_params(self.dist.owner)
        return Exponential(self.take(loc + self.shift, column), self.take(scale, column))

    def _of_part(self, part: Part, column: Indices) -> tuple[TensorVariable, Lifetime]:
        """Return a component's weight and its law, from the family's own formulas."""
        weight, scale, *shapes = (self.take(x, column) for x in part.parameters.values())
        loc = self.take(self.shift, column)
        if part.family.is_memoryless:
            return weight, Exponential(loc, scale)
        return weight, OfFamily(part.family, loc, pt.log(scale), tuple(shapes))

    def checked(self, terms: TensorVariable) -> TensorVariable:
        """Add the conditions on the parameters that a closed form leaves out."""
        if parts := parts_of(self.dist):
            weights = self.dist.owner.inputs[1]
            positive = [
                y > 0 for x in parts for name, y in x.parameters.items() if name != "weight"
            ]
            adds_up = pt.isclose(weights.sum(axis=-1), 1)
            message = "scales and shapes > 0, and weights that add up to 1"
            return check_parameters(terms, *positive, weights >= 0, adds_up, msg=message)
        if not (is_exponential(self.dist) or _has_power_hazard(self.dist)):
            return terms
        parameters = self.dist.owner.op.dist_params(self.dist.owner)[is_exponential(self.dist) :]
        return check_parameters(terms, *(x > 0 for x in parameters), msg="scale and shape > 0")


@dataclass(frozen=True)
class _AnyLaw:
    """The rows are laid out in a matrix, against whose columns the distribution broadcasts.

    PyMC's formulas have NaN gradients outside a support, so there they are evaluated without one.
    """

    laws: Laws
    column: Indices

    @property
    def _centre(self) -> TensorVariable:
        return disconnected_grad(self.laws.centre)

    def _spread(self, t: TensorVariable) -> tuple[TensorVariable, tuple[Indices, Indices]]:
        shared = all(self.laws.dist.type.broadcastable)
        column = np.zeros_like(self.column) if shared else self.column
        order = np.argsort(column, kind="stable")
        slot = np.empty_like(column)
        slot[order] = np.arange(len(column)) - np.searchsorted(column[order], column[order])
        filler = (
            pt.zeros((slot.max() + 1, 1 if shared else self.laws.columns), dtype=t.dtype)
            + self._centre
        )
        ages = t - self.laws.take(self.laws.shift, self.column)
        return pt.set_subtensor(filler[slot, column], ages), (slot, column)

    def _logp(self, x: TensorVariable) -> TensorVariable:
        return pm.logp(self.laws.dist, x, warn_rvs=False)

    def _inside(self, x: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        """Return where the density is positive and finite, and `x` with the centre elsewhere."""
        inside = (pt.abs(disconnected_grad(self._logp(x))) < np.inf) & (pt.abs(x) < np.inf)
        return inside, pt.switch(inside, x, self._centre)

    def log_density(self, t: TensorVariable) -> TensorVariable:
        x, rows = self._spread(t)
        inside, safe = self._inside(x)
        edge = disconnected_grad(self._logp(x))
        return pt.switch(inside, self._logp(safe), pt.switch(pt.isnan(edge), -np.inf, edge))[rows]

    def log_survival(self, t: TensorVariable) -> TensorVariable:
        dist = self.laws.dist
        if len(components(dist)) > 1:
            return self._survival_of_mixture(t)
        x, rows = self._spread(t)
        if _has_power_hazard(dist):
            *shape, scale = dist.owner.op.dist_params(dist.owner)
            inside = (x > 0) & (x < np.inf)
            cumulative_hazard = (pt.switch(inside, x, scale) / scale) ** (shape[0] if shape else 1)
            return pt.switch(inside, -cumulative_hazard, pt.switch(x > 0, -np.inf, 0.0))[rows]
        log_cdf = disconnected_grad(pm.logcdf(dist, x, warn_rvs=False))
        # At the start of a support the density may be finite, but the log cdf has no gradient.
        inside = self._inside(x)[0] & (log_cdf > -np.inf)
        within = self._survival_inside(pt.switch(inside, x, self._centre))
        return pt.switch(inside, within, self._survival_outside(x, log_cdf))[rows]

    def _survival_outside(self, x: TensorVariable, log_cdf: TensorVariable) -> TensorVariable:
        """Return it where there is no density: before the support, in a hole of it, or after it."""
        is_late = x > self._centre
        log_cdf = pt.switch(pt.isnan(log_cdf), pt.switch(is_late, 0.0, -np.inf), log_cdf)
        survival = log_failure(log_cdf)
        if_late = pt.switch(pt.abs(x) < np.inf, survival, -np.inf)
        return pt.switch(is_late, if_late, pt.switch(survival > -np.inf, survival, 0.0))

    def _survival_of_mixture(self, t: TensorVariable) -> TensorVariable:
        """Add the components' chances, each of which has its own support and its own tail."""
        weights = self.laws.dist.owner.inputs[1]
        terms = []
        for index, part in enumerate(components(self.laws.dist)):
            law = replace(self.laws, dist=part, centre=centre_of(part, [self.laws.centre]))
            weight = self.laws.take(weights[..., index], self.column)
            terms.append(pt.log(weight) + law.of(self.column).log_survival(t))
        stacked = pt.stack(terms, axis=-1)
        is_possible = pt.any(stacked > -np.inf, axis=-1, keepdims=True)
        safe = pt.switch(is_possible, stacked, 0.0)
        return pt.switch(is_possible[..., 0], log_sum(safe, safe > -np.inf), -np.inf)

    def _survival_inside(self, x: TensorVariable) -> TensorVariable:
        """Return PyMC's own log survival, or else ``1 - cdf`` until that loses its digits.

        Beyond, the density is integrated by Gauss-Laguerre in ``log(x - centre)``, where the
        integrand falls about exponentially.
        """
        dist = self.laws.dist
        centre = self._centre
        if _logccdf.dispatch(type(dist.owner.op)) is not _logccdf.dispatch(object):
            return pm.logccdf(dist, x, warn_rvs=False)
        distance = pt.switch(x > centre, x - centre, 0.0)
        decay = (self._logp(x) - self._logp(x + _DIFFERENCE * distance)) / _DIFFERENCE - 1
        rate = disconnected_grad(pt.switch((decay > _LEAST_DECAY) & (decay < np.inf), decay, 1.0))
        steps = _NODES[:, None, None] / rate
        inside, points = self._inside(centre + distance * pt.exp(steps))
        log_cdf = disconnected_grad(pm.logcdf(dist, x, warn_rvs=False))
        is_far = (log_cdf > _DEEP) & pt.all(inside, axis=0) & (distance > 0)

        terms = self._logp(points) + steps + (np.log(_WEIGHTS) + _NODES)[:, None, None]
        total = log_sum(terms.dimshuffle(1, 2, 0), pt.as_tensor(np.array(True)))
        integral = total + pt.log(pt.switch(is_far, distance, 1.0) / rate)
        direct = log_failure(pm.logcdf(dist, pt.switch(is_far, centre, x), warn_rvs=False))
        return pt.switch(is_far, integral, direct)
