"""Where a prior has mass.

A default transform does not say: it may be missing, or wider than the density. So the ends come
from the structure of a distribution where that is known, and otherwise from its logp.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.censored import CensoredRV
from pymc.distributions.continuous import WaldRV
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pymc.distributions.distribution import DiracDeltaRV, SymbolicRandomVariable
from pymc.distributions.mixture import MixtureRV
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform
from pymc.distributions.truncated import TruncatedRV
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from pymc.util import check_dist_not_registered
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.shape import Shape, Shape_i

from pymc_censexp.distributions.machinery.arguments import (
    PYTHON_MODE,
    as_time,
    current_value,
    is_constant,
)
from pymc_censexp.errors import warn
from pymc_censexp.types import Floats

Holes = tuple[tuple[float, float], ...]

_PROBES = np.geomspace(1e-12, 1e12, 241)
_OVERFLOWING = -1e8  # a logp
_HALVINGS = 70
_AS_GOOD_AS_ZERO = 1e-25


@dataclass(frozen=True)
class Support:
    """The ends of a prior's support, and the stretches between them that have no mass."""

    lower: TensorVariable
    upper: TensorVariable
    holes: Holes = ()


def is_random(variable: TensorVariable) -> bool:
    """Tell whether a tensor is the output of a distribution."""
    op = getattr(getattr(variable, "owner", None), "op", None)
    return isinstance(op, RandomVariable | SymbolicRandomVariable)


def is_custom(dist: TensorVariable) -> bool:
    """Tell whether a distribution is the user's own `pymc.CustomDist`."""
    return isinstance(dist.owner.op, CustomDistRV | CustomSymbolicDistRV)


def check_prior(
    name: str, dist: TensorVariable, *, scalar: bool = False, point_masses: bool = False
) -> None:
    """Refuse anything but an unnamed PyMC distribution of one number, continuous by default."""
    if not is_random(dist):
        raise TypeError(
            f"{name} must be a PyMC distribution such as pm.Normal.dist(0, 1), got {dist!r}."
        )
    check_dist_not_registered(dist)
    if dist.owner.op.ndim_supp or (scalar and dist.ndim) or not _is_continuous_or_dirac(dist):
        raise ValueError(
            f"{name} must be a continuous distribution of one number, got {dist.owner.op}."
        )
    if has_point_masses(dist) and not point_masses:
        raise ValueError(
            f"{name} must be continuous here, since no sampler that follows a gradient lands on a "
            "point mass. For one test, fit takes such a prior as loc_prior or scale_prior."
        )


def _is_continuous_or_dirac(dist: TensorVariable) -> bool:
    op = dist.owner.op
    if components(dist):
        return all(map(_is_continuous_or_dirac, components(dist)))
    is_censored = isinstance(op, CensoredRV) or "Hurdle" in type(op).__name__
    return isinstance(op, DiracDeltaRV) or (dist.dtype.startswith("float") and not is_censored)


def has_point_masses(dist: TensorVariable) -> bool:
    """Tell whether this is a `pymc.DiracDelta`, or a mixture that holds one."""
    return isinstance(dist.owner.op, DiracDeltaRV) or any(map(has_point_masses, components(dist)))


def components(dist: TensorVariable) -> list[TensorVariable]:
    """Return the components of a mixture; none for any other distribution."""
    return list(dist.owner.inputs[2:]) if isinstance(dist.owner.op, MixtureRV) else []


def hyperparameters(dist: TensorVariable) -> list[TensorVariable]:
    """Return the random variables on which the density of a prior depends."""
    parts = components(dist)
    inputs = [x for x in dist.owner.inputs if isinstance(x, TensorVariable) and x not in parts]
    inputs = [x for x in inputs if not is_constant(x)]
    random = [x for x in ancestors(inputs) if isinstance(x, TensorVariable) and is_random(x)]
    shapes = [x for x in ancestors(inputs) if x.owner and isinstance(x.owner.op, Shape | Shape_i)]
    direct = [x for x in ancestors(inputs, blockers=random + shapes) if x in random]
    return list(dict.fromkeys(direct + [x for part in parts for x in hyperparameters(part)]))


def log_density(dist: TensorVariable) -> Callable[..., Floats]:
    """Return the logp as a NumPy function of a vector of points, then of the hyperparameters."""
    points = pt.dvector("points")
    given = {x: x.type() for x in hyperparameters(dist)}
    logp = pm.logp(dist, pt.shape_padright(points, dist.ndim), warn_rvs=False)
    logp = graph_replace(logp, given, strict=False) if given else logp
    inputs = [points, *given.values()]
    return pytensor.function(inputs, logp, mode=PYTHON_MODE, on_unused_input="ignore")


def sample_of(dist: TensorVariable, size: int) -> Floats:
    """Return repeatable draws of a prior; none if it cannot be drawn from."""
    try:
        return np.ravel(
            pm.draw(change_dist_size(dist, size, True), random_seed=0, mode=PYTHON_MODE)
        )
    except NotImplementedError:
        return np.empty(0)


def support(dist: TensorVariable, *, quiet: bool = False) -> Support:
    """Return the support of a prior."""
    op = dist.owner.op
    inputs = dist.owner.inputs
    if isinstance(op, TruncatedRV):
        base = support(op.base_rv_op.make_node(*inputs[:-2]).default_output(), quiet=True)
        ends = pt.maximum(base.lower, inputs[-2]), pt.minimum(base.upper, inputs[-1])
        return _between(*ends, base.holes)
    if isinstance(op, MixtureRV):
        return _union([support(part, quiet=quiet) for part in components(dist)])
    if isinstance(op, WaldRV):
        return _between(inputs[-1], np.inf)
    transform = _default_transform(op, dist)
    if isinstance(transform, IntervalTransform):
        return _between(*transform.get_a_and_b(inputs)[:2])
    if isinstance(transform, LogTransform | LogOddsTransform):
        return _between(0.0, np.inf if isinstance(transform, LogTransform) else 1.0)
    if transform is not None:
        raise ValueError(f"The support of {op} is not an interval of the real line.")
    if is_custom(dist) or not type(op).__module__.startswith(("pymc.", "pytensor.")):
        return _probed(dist, quiet)
    return _between(-np.inf, np.inf)


def _between(lower: TensorVariable, upper: TensorVariable, holes: Holes = ()) -> Support:
    return Support(as_time("lower", lower), as_time("upper", upper), holes)


def _union(parts: list[Support]) -> Support:
    ends = [x for part in parts for x in (part.lower, part.upper)]
    if len(parts) == 1:  # one distribution, with the components along its last axis
        lowers, uppers = map(pt.atleast_1d, pt.broadcast_arrays(*ends))
    else:
        stacked = pt.stack(pt.broadcast_arrays(*ends), axis=-1)
        lowers = stacked[..., ::2]
        uppers = stacked[..., 1::2]
    holes: Holes = ()
    if is_constant(lowers) and is_constant(uppers) and lowers.ndim == 1:
        starts = current_value(lowers)
        stops = current_value(uppers)
        order = np.argsort(starts)
        pairs = zip(np.maximum.accumulate(stops[order]), starts[order][1:], strict=False)
        holes = tuple((float(a), float(b)) for a, b in pairs if a < b)
    return _between(lowers.min(axis=-1), uppers.max(axis=-1), holes)


def _probed(dist: TensorVariable, quiet: bool) -> Support:
    """Find where the logp is finite, under two draws of any hyperparameters."""
    logp = log_density(dist)
    random = hyperparameters(dist)
    seen = sample_of(dist, 50) if not dist.ndim else np.empty(0)
    points = np.unique(np.concatenate([-_PROBES, _PROBES, seen]))
    settings = (
        [pm.draw(random, random_seed=x, mode=PYTHON_MODE) for x in (1, 2)] if random else [[]]
    )
    found = [_ends_of_support(logp, points, setting) for setting in settings]
    if not all(np.array_equal(ends_found, found[0]) for ends_found in found):
        if not quiet:
            warn(
                f"The support of {dist.owner.op} moves with its parameters, and the sampler may "
                "diverge at its ends. State them with pm.Truncated.dist(prior, lower=, upper=)."
            )
        return _between(-np.inf, np.inf)
    ends_found = found[0]
    holes = tuple(zip(ends_found[1:-1:2].tolist(), ends_found[2::2].tolist(), strict=True))
    return _between(ends_found[0], ends_found[-1], holes)


def _ends_of_support(logp: Callable[..., Floats], points: Floats, setting: list[Floats]) -> Floats:
    """Return the ends of the stretches on which the logp is finite, by bisection."""

    def height(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = logp(x, *setting).reshape(len(x), -1)
        return np.where(np.isnan(values), -np.inf, values).max(axis=1)

    heights = height(points)
    has_mass = heights > -np.inf
    if not has_mass.any():
        return np.array([-np.inf, np.inf])
    turns = np.flatnonzero(has_mass[:-1] != has_mass[1:])
    inner = points[turns + has_mass[turns + 1]]
    outer = points[turns + has_mass[turns]]
    for _ in range(_HALVINGS if len(turns) else 0):
        middle = (inner + outer) / 2
        within = height(middle) > -np.inf
        inner = np.where(within, middle, inner)
        outer = np.where(within, outer, middle)
    inner[np.abs(inner) < _AS_GOOD_AS_ZERO] = 0.0
    ends_found = np.concatenate([[-np.inf] * int(has_mass[0]), inner, [np.inf] * int(has_mass[-1])])
    for side in (0, -1):
        # Far out, a logp can overflow to -inf although the support goes on.
        if not has_mass[side] and heights[has_mass][side] < _OVERFLOWING:
            ends_found[side] = np.inf if side else -np.inf
    return ends_found
