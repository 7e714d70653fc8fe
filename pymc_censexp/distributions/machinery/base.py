"""The base classes of the distributions and their random ops, with the draws they share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, DistributionMeta, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.model import modelcontext
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import GammaRV
from pytensor.tensor.random.utils import normalize_size_param

from pymc_censexp.compat import draw_with_rng
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.distributions.machinery.arguments import (
    as_time,
    current_value,
    in_working_precision,
    refuse_reordered,
)
from pymc_censexp.distributions.machinery.bounds import Watch
from pymc_censexp.distributions.machinery.caveat import with_caveat
from pymc_censexp.distributions.machinery.recording import record_law
from pymc_censexp.families.record import EXPONENTIAL_NAME
from pymc_censexp.inputs.columns import (
    as_array,
    read_numbers,
    read_times_up_to,
    refuse_rows,
    warn_of_negative_times,
)
from pymc_censexp.inputs.labels import check_same_index, shared_index
from pymc_censexp.types import Column, Floats, TensorLike

Keywords = Mapping[str, Any]

_GAMMA = GammaRV()


class LifeRV(SymbolicRandomVariable):
    """A random op defined by its `draw` method."""

    watch: Watch | None = None
    caveat = ""  # a warning for whoever asks for its draws

    def __init_subclass__(cls) -> None:
        title = cls.__name__.removesuffix("RV")
        cls.name = title
        cls._print_name = (title, f"\\operatorname{{{title}}}")

    @staticmethod
    def draw(*arguments: TensorVariable) -> tuple[Variable, TensorVariable]:
        """Turn ``(rng, size, *parameters)`` into the next generator state and the draws."""
        raise NotImplementedError

    @classmethod
    def rv_op(
        cls,
        *parameters: TensorVariable,
        size: TensorLike | None = None,
        rng: Variable | None = None,
    ) -> TensorVariable:
        """Build the random variable."""
        outer = [normalize_rng_param(rng), normalize_size_param(size)]
        outer += map(pt.as_tensor, parameters)
        # Fresh inputs, so that one variable can be passed for two parameters.
        inner = [x.type() for x in outer]
        inner_rng, inner_size, *inner_parameters = inner
        if rv_size_is_none(outer[1]):
            inner_size = implicit_size_from_params(*inner_parameters, ndims_params=cls.ndims_params)
        next_rng, draws = cls.draw(inner_rng, tuple(inner_size), *inner_parameters)
        draws = pt.cast(draws, pytensor.config.floatX)
        if cls.caveat:
            draws = with_caveat(draws, cls.caveat)
        return cls(inputs=inner, outputs=[next_rng, draws])(*outer)


class Watching(DistributionMeta):
    """Let a variable's `Watch` look at its data before each logp is built."""

    def __init__(cls, name: str, bases: tuple[type, ...], members: dict[str, Any]) -> None:
        super().__init__(name, bases, members)
        if "logp" not in members:
            return
        plain_logp = _logprob.dispatch(members["rv_type"])

        @_logprob.register(members["rv_type"])
        def logp(op: LifeRV, values: list[TensorVariable], *inputs: Any, **kwargs: Any) -> Any:
            if op.watch is not None:
                op.watch.check(values[0], inputs)
            return plain_logp(op, values, *inputs, **kwargs)


def start_watching(variable: TensorVariable, *, pin: bool) -> None:
    """Give an observed variable of the model in context its `Watch`."""
    value = modelcontext(None).rvs_to_values.get(variable)
    if value is not None:
        variable.owner.op.watch = Watch.of(variable, value, pin=pin)


class LifeDistribution(Continuous, metaclass=Watching):
    """A distribution whose `observed` goes through the package's input layer."""

    pins_data = False  # whether the bound of a threshold depends on more than the first failure

    def __new__(
        cls,
        name: str,
        *args: TensorLike,
        observed: TensorLike | None = None,
        unit: str | None = None,
        **kwargs: Any,
    ) -> TensorVariable:
        """Add the variable to the model in context."""
        if isinstance(observed, LifeTest):
            raise TypeError("For a whole LifeTest use likelihood(name, test, loc=..., scale=...).")
        given = dict(zip(("loc", "scale"), args, strict=False)) | kwargs
        check_same_index({"observed": observed, **given})
        refuse_reordered(shared_index(observed, *given.values()), kwargs.get("dims"))
        if "t_max" in kwargs and unit is not None and not isinstance(kwargs["t_max"], Variable):
            kwargs["t_max"] = read_numbers(
                "t_max", kwargs["t_max"], unit=unit, infinite=True, any_shape=True
            )
        if isinstance(observed, Variable):
            cls._check_container(observed, given)
        elif observed is not None:
            observed = cls._read_observed(observed, unit, given | kwargs)
        variable = super().__new__(cls, name, *args, observed=observed, **kwargs)
        if observed is not None:
            joint = bool(cls.rv_type.ndim_supp)
            record_law(variable, EXPONENTIAL_NAME, cls.parameters_of(variable), joint=joint)
            start_watching(variable, pin=cls.pins_data)
        return variable

    @classmethod
    def parameters_of(cls, variable: TensorVariable) -> dict[str, TensorVariable]:
        """Return the parameters that a result records."""
        loc, scale, *_ = variable.owner.op.dist_params(variable.owner)
        return {"loc": loc, "scale": scale}

    @classmethod
    def _read_observed(cls, observed: Column, unit: str | None, given: Keywords) -> Floats:
        cls._check_shapes(as_array("observed", observed, any_shape=True).shape, given)
        limit = cls._limit(given)
        times = read_times_up_to("observed", observed, limit, unit=unit, any_shape=True)
        warn_of_negative_times("observed", observed, times, False)
        if isinstance(given.get("t_max"), Variable):  # it is already in working precision
            times = np.where(times.astype(pytensor.config.floatX) == limit, limit, times)
        if given.get("stop") != "last":
            refuse_rows(
                observed, times > limit, "observed is beyond t_max", "Survivors hold t_max."
            )
        return cls.arrange(in_working_precision(times, limit), given)

    @classmethod
    def _check_container(cls, observed: TensorVariable, given: Keywords) -> None:
        if (times := current_value(observed)) is None:
            return
        cls._check_shapes(times.shape, given)
        limit = cls._limit(given)
        refuse_rows(
            times,
            (times == limit.astype(np.float32)) & (times != limit.astype(times.dtype)),
            "observed holds t_max in single precision, so survivors would be read as failures",
            "Set those entries to t_max in double precision.",
        )

    @classmethod
    def _limit(cls, given: Keywords) -> Floats:
        t_max = given.get("t_max", np.inf)
        if not any(
            isinstance(x, Variable) for x in (t_max if isinstance(t_max, list) else [t_max])
        ):
            return cls.align(read_numbers("t_max", t_max, infinite=True, any_shape=True))
        now = current_value(as_time("t_max", t_max))
        return np.array(np.inf) if now is None else cls.align(now.astype(float))

    @classmethod
    def _check_shapes(cls, shape: tuple[int, ...], given: Keywords) -> None:
        """Refuse a parameter that does not have one value for all, or one for each."""
        batch = shape[:-1] if cls.rv_type.ndim_supp else shape
        for name in [x for x in ("loc", "scale", "t_max", "n") if given.get(x) is not None]:
            lengths = as_time(name, given[name]).type.shape
            pairs = zip(lengths[::-1], batch[::-1], strict=False)
            if len(lengths) > len(batch) or any(a not in (None, 1, b) for a, b in pairs):
                advice = (
                    "The units of one test share their parameters. For a value a unit, pass "
                    "LifeTest.from_records(...) to likelihood."
                    if cls.rv_type.ndim_supp
                    else "Give one value, or one for each row."
                )
                raise ValueError(f"{name} has shape {lengths}, but observed has {shape}. {advice}")

    @classmethod
    def value_of(cls, test: LifeTest) -> Floats:
        """Return the value that stands for a test of this distribution's design."""
        return test.failures if cls.rv_type.ndim_supp else test.records.time

    @classmethod
    def align(cls, parameter: TensorVariable) -> TensorVariable:
        """Shape a parameter to broadcast against the values."""
        return parameter[..., None] if cls.rv_type.ndim_supp else parameter

    @classmethod
    def arrange(cls, times: Floats, keywords: Keywords) -> Floats:
        """Turn recorded times into a value; the failures of a test may come in any order."""
        if not cls.rv_type.ndim_supp:
            return times
        if not times.ndim:
            raise ValueError(f"observed must be a vector of failure times, got {times}.")
        return np.sort(times, axis=-1)


def exponentials(rng: Variable, size: TensorVariable) -> tuple[Variable, TensorVariable]:
    """Draw standard exponentials."""
    return draw_with_rng(pt.random.exponential, 1.0, size=size, rng=rng)


def order_statistics(
    rng: Variable, size: TensorVariable, n: TensorVariable, r: TensorVariable
) -> tuple[Variable, TensorVariable]:
    """Draw the r-th smallest of n standard exponentials."""
    rng, failed = draw_with_rng(_GAMMA, r, 1.0, size=size, rng=rng)
    rng, running = draw_with_rng(_GAMMA, n - r + 1, 1.0, size=size, rng=rng)
    return rng, pt.log1p(failed / running)


def resized(
    point: TensorVariable, size: TensorVariable, *support: TensorVariable
) -> TensorVariable:
    """Broadcast a support point to `size`, followed by the shape of one value."""
    point = pt.cast(point, pytensor.config.floatX)
    return point if rv_size_is_none(size) else pt.full((*size, *support), point)
