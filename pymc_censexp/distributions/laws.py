"""A PyMC distribution as the `Lifetime` of chosen rows."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import WeibullBetaRV
from pymc.distributions.dist_math import check_parameters
from pymc.logprob.abstract import _logccdf
from pytensor.gradient import disconnected_grad
from pytensor.graph.replace import graph_replace
from pytensor.scalar.basic import Add
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.basic import ExponentialRV, GammaRV

from pymc_censexp.distributions.arguments import as_time, current_value
from pymc_censexp.distributions.shifted import ShiftedExponentialRV
from pymc_censexp.distributions.support import check_prior, hyperparameters, is_custom, is_random
from pymc_censexp.law_names import CUSTOM, EXPONENTIAL
from pymc_censexp.loglik.symbolic import Exponential, Lifetime, log_failure, log_sum
from pymc_censexp.types import Indices, TensorLike

_DEEP = -1e-6  # a log cdf above which the survival has lost too many digits
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(10)


def read_law(dist: TensorVariable, loc: TensorLike) -> tuple[TensorVariable, TensorVariable]:
    """Return a checked distribution and its shift; ``loc + dist`` is taken apart."""
    shift = as_time("loc", loc)
    if isinstance(
        getattr(getattr(getattr(dist, "owner", None), "op", None), "scalar_op", None), Add
    ):
        terms = [
            x.owner.inputs[0] if x.owner and isinstance(x.owner.op, DimShuffle) else x
            for x in dist.owner.inputs
        ]
        unnamed = [x for x in terms if is_random(x) and x.name is None]
        if len(unnamed) == 1:
            dist, shift = unnamed[0], shift + sum(x for x in terms if x is not unnamed[0])
    check_prior("dist", dist)
    plain = (
        graph_replace(dist, given, strict=False)
        if (given := {x: x.type() for x in hyperparameters(dist)})
        else dist
    )
    try:
        pm.logcdf(plain, plain.type(), warn_rvs=False)
    except NotImplementedError:
        raise ValueError(
            f"dist needs a logcdf, which gives the terms of survivors, and {dist.owner.op} has "
            f"none. "
            "Choose another law, or give pm.CustomDist.dist a logcdf."
        ) from None
    return dist, shift


def is_exponential(dist: TensorVariable) -> bool:
    """Tell whether this is the package's own law, whose rows can be added up."""
    return isinstance(dist.owner.op, ShiftedExponentialRV)


def name_of_law(dist: TensorVariable) -> str:
    """Return the name under which a result records this law."""
    op = dist.owner.op
    if is_custom(dist):
        return CUSTOM
    has_shape = isinstance(op, WeibullBetaRV | GammaRV)
    shape = current_value(op.dist_params(dist.owner)[0]) if has_shape else None
    if is_exponential(dist) or isinstance(op, ExponentialRV) or np.all(shape == 1):
        return EXPONENTIAL
    return "Weibull" if isinstance(op, WeibullBetaRV) else type(op).__name__.removesuffix("RV")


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
        if not is_exponential(self.dist):
            return _AnyLaw(self, column)
        loc, scale = self.dist.owner.op.dist_params(self.dist.owner)
        return Exponential(self.take(loc + self.shift, column), self.take(scale, column))

    def checked(self, terms: TensorVariable) -> TensorVariable:
        """Add the conditions on the parameters that a closed form leaves out."""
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
        order, slot = np.argsort(column, kind="stable"), np.empty_like(column)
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
        (inside, safe), edge = self._inside(x), disconnected_grad(self._logp(x))
        return pt.switch(inside, self._logp(safe), pt.switch(pt.isnan(edge), -np.inf, edge))[rows]

    def log_survival(self, t: TensorVariable) -> TensorVariable:
        (x, rows), dist = self._spread(t), self.laws.dist
        if _has_power_hazard(dist):
            *shape, scale = dist.owner.op.dist_params(dist.owner)
            inside = (x > 0) & (x < np.inf)
            hazard = (pt.switch(inside, x, scale) / scale) ** (shape[0] if shape else 1)
            return pt.switch(inside, -hazard, pt.switch(x > 0, -np.inf, 0.0))[rows]
        inside, safe = self._inside(x)
        edge = disconnected_grad(log_failure(pm.logcdf(dist, x, warn_rvs=False)))
        edge = pt.switch(
            (pt.abs(x) < np.inf) & (x > self._centre),
            edge,
            pt.switch(x > self._centre, -np.inf, pt.switch(edge > -np.inf, edge, 0.0)),
        )
        return pt.switch(inside, self._survival_inside(safe), edge)[rows]

    def _survival_inside(self, x: TensorVariable) -> TensorVariable:
        dist, centre = self.laws.dist, self._centre
        if _logccdf.dispatch(type(dist.owner.op)) is not _logccdf.dispatch(object):
            return pm.logccdf(dist, x, warn_rvs=False)
        # Far out, the density is integrated instead, by Gauss-Laguerre in log(x - centre).
        reach = pt.switch(x > centre, x - centre, 0.0)
        slope = (self._logp(x) - self._logp(x + 1e-5 * reach)) / 1e-5 - 1
        rate = disconnected_grad(pt.switch((slope > 0.1) & (slope < np.inf), slope, 1.0))
        chance = disconnected_grad(pm.logcdf(dist, x, warn_rvs=False))
        steps = _NODES[:, None, None] / rate
        inside, points = self._inside(centre + reach * pt.exp(steps))
        deep = (chance > _DEEP) & pt.all(inside, axis=0) & (reach > 0)
        terms = self._logp(points) + steps + (np.log(_WEIGHTS) + _NODES)[:, None, None]
        integral = log_sum(terms.dimshuffle(1, 2, 0), pt.as_tensor(np.array(True))) + pt.log(
            pt.switch(deep, reach, 1.0) / rate
        )
        direct = log_failure(pm.logcdf(dist, pt.switch(deep, centre, x), warn_rvs=False))
        return pt.switch(deep, integral, direct)
