"""The base classes of the distributions and their random ops, with the draws they share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import GammaRV
from pytensor.tensor.random.utils import normalize_size_param

from pymc_censexp.compat import draw_with_rng
from pymc_censexp.distributions.arguments import as_time, current_value
from pymc_censexp.inputs.columns import (
    check_same_index,
    read_numbers,
    read_times_up_to,
    refuse_rows,
)
from pymc_censexp.lifetest import LifeTest
from pymc_censexp.types import Floats

_GAMMA = GammaRV()


class LifeRV(SymbolicRandomVariable):
    """A random op defined by its `draw` method."""

    def __init_subclass__(cls) -> None:
        title = cls.__name__.removesuffix("RV")
        cls.name, cls._print_name = title, (title, f"\\operatorname{{{title}}}")

    @staticmethod
    def draw(*arguments: Any) -> tuple[Any, TensorVariable]:
        """Turn ``(rng, size, *parameters)`` into the next generator state and the draws."""
        raise NotImplementedError

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> TensorVariable:
        """Build the random variable."""
        outer = [normalize_rng_param(rng), normalize_size_param(size)]
        outer += map(pt.as_tensor, parameters)
        # Fresh inputs, so that one variable can be passed for two parameters.
        inner = inner_rng, inner_size, *inner_parameters = [x.type() for x in outer]
        if rv_size_is_none(outer[1]):
            inner_size = implicit_size_from_params(*inner_parameters, ndims_params=cls.ndims_params)
        outputs = cls.draw(inner_rng, tuple(inner_size), *inner_parameters)
        return cls(inputs=list(inner), outputs=list(outputs))(*outer)


class LifeDistribution(Continuous):
    """A distribution whose `observed` goes through the package's input layer."""

    def __new__(
        cls, name: str, *args: Any, observed: Any = None, unit: str | None = None, **kwargs: Any
    ) -> TensorVariable:
        """Add the variable to the model in context."""
        if isinstance(observed, LifeTest):
            raise TypeError("For a whole LifeTest use likelihood(name, test, loc=..., scale=...).")
        if "t_max" in kwargs and unit is not None and not isinstance(kwargs["t_max"], Variable):
            check_same_index({"observed": observed, "t_max": kwargs["t_max"]})
            kwargs["t_max"] = read_numbers(
                "t_max", kwargs["t_max"], unit=unit, infinite=True, any_shape=True
            )
        if observed is not None and not isinstance(observed, Variable):
            check_same_index({"observed": observed, **kwargs})
            t_max = current_value(as_time("t_max", kwargs.get("t_max", np.inf)))
            limit = np.inf if t_max is None else cls.align(t_max)
            times = read_times_up_to("observed", observed, limit, unit=unit, any_shape=True)
            if kwargs.get("stop") != "last":
                beyond = times > np.broadcast_to(limit, times.shape)
                refuse_rows(observed, beyond, "observed is beyond t_max", "Survivors hold t_max.")
            observed = cls.arrange(times, kwargs)
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def align(cls, parameter: Floats) -> Floats:
        """Shape a parameter to broadcast against the values."""
        return parameter[..., None] if cls.rv_type.ndim_supp else parameter

    @classmethod
    def arrange(cls, times: Floats, keywords: Mapping[str, Any]) -> Floats:
        """Turn recorded times into a value; the failures of a test may come in any order."""
        if not cls.rv_type.ndim_supp:
            return times
        if not times.ndim:
            raise ValueError(f"observed must be a vector of failure times, got {times}.")
        return np.sort(times, axis=-1)


def exponentials(rng: Any, size: tuple[Any, ...]) -> tuple[Any, TensorVariable]:
    """Draw standard exponentials."""
    return draw_with_rng(pt.random.exponential, 1.0, size=size, rng=rng)


def order_statistics(rng: Any, size: tuple[Any, ...], n: Any, r: Any) -> tuple[Any, TensorVariable]:
    """Draw the r-th smallest of n standard exponentials."""
    rng, failed = draw_with_rng(_GAMMA, r, 1.0, size=size, rng=rng)
    rng, running = draw_with_rng(_GAMMA, n - r + 1, 1.0, size=size, rng=rng)
    return rng, pt.log1p(failed / running)


def resized(point: TensorVariable, size: Any, *support: Any) -> TensorVariable:
    """Broadcast a support point to `size`, followed by the shape of one value."""
    return point if rv_size_is_none(size) else pt.full((*size, *support), point)
