"""The failures of a test stopped by a failure or by the clock."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.transforms import _default_transform
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.designs import Hybrid
from pymc_censexp.distributions.machinery.arguments import (
    as_count,
    as_time,
    check_length,
    check_rank,
    current_value,
    in_working_precision,
    is_constant,
)
from pymc_censexp.distributions.machinery.base import Keywords, LifeDistribution, LifeRV, resized
from pymc_censexp.distributions.machinery.latent import Latent
from pymc_censexp.distributions.machinery.spacings import (
    draw_spacings,
    failure_times,
    is_ordered,
    slot_numbers,
    units_at_risk,
)
from pymc_censexp.inputs.scalars import check_listable, one_of
from pymc_censexp.theory.laws.time_limited import StoppingRule
from pymc_censexp.types import Floats, TensorLike


def _stop_time(
    times: TensorVariable, slots: TensorVariable, t_max: TensorVariable, fewest: TensorVariable
) -> TensorVariable:
    """Return the later of `t_max` and failure number `fewest`, with a trailing axis."""
    required = pt.sum(pt.switch(pt.eq(slots + 1, fewest[..., None]), times, 0.0), axis=-1)
    return pt.switch(fewest > 0, pt.maximum(t_max, required), t_max)[..., None]


class HybridExponentialRV(LifeRV):
    """The random op of `HybridExponential`.

    One op serves both rules: the test sees at least `fewest` failures and at most one a slot.
    """

    extended_signature = "[rng],[size],(),(),(),(),(),(k)->[rng],(k)"

    @staticmethod
    def draw(
        rng: Variable,
        size: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        n: TensorVariable,
        t_max: TensorVariable,
        fewest: TensorVariable,
        slots: TensorVariable,
    ) -> tuple[Variable, TensorVariable]:
        """Draw ordered failures, and cut them off where the test stops."""
        rng, waits = draw_spacings(rng, size, units_at_risk(n, slots))
        times = failure_times(loc, scale, waits)
        return rng, pt.minimum(times, _stop_time(times, slots, t_max, fewest))


class HybridExponential(LifeDistribution):
    r"""The joint distribution of the failures of a hybrid test.

    A value holds the ordered failures, and the time at which the test stopped in each slot that
    no failure reached. It has `r` slots if ``stop="first"`` and `n` if ``stop="last"``. With
    :math:`d` failures and the test stopped at :math:`c`,

    .. math::

        f(x) = \frac{n!}{(n - d)!} \sigma^{-d} e^{-T / \sigma}

        T = \sum_{i=1}^d (x_i - \mu) + (n - d) \max(c - \mu, 0)

    Parameters
    ----------
    loc : tensor_like of float, default 0
        The threshold :math:`\mu`.
    scale : tensor_like of float
        The mean life :math:`\sigma > 0` beyond it.
    n, r : tensor_like of int
        Units on test, and the failure that can stop it.
    t_max : tensor_like of float
        The time that can stop it.
    stop : {"first", "last"}
        Whether the earlier or the later of the two stops it.

    Notes
    -----
    `observed` may be the plain list of failures. In a list that fills every slot, and in
    `pm.Data`, an entry equal to `t_max` is an unreached slot. `likelihood` has no such ambiguity.

    References
    ----------
    Fairbanks (1979), section II.1.

    Examples
    --------
    >>> life = cx.HybridExponential.dist(scale=400, n=20, r=3, t_max=100)
    >>> round(float(pm.logp(life, [12, 40, 100]).eval(mode="FAST_COMPILE")), 3)
    -10.673
    """

    rv_type = HybridExponentialRV
    rv_op = HybridExponentialRV.rv_op

    @classmethod
    def dist(
        cls,
        loc: TensorLike = 0.0,
        scale: TensorLike | None = None,
        *,
        n: TensorLike,
        r: TensorLike,
        t_max: TensorLike,
        stop: str = "first",
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        one_of("stop", stop, ("first", "last"))
        n = as_count("n", n)
        r = as_count("r", r)
        check_rank(n, r)
        fewest, length = (as_count("r", 0), r) if stop == "first" else (r, n)
        if length.ndim:
            raise ValueError(f"The tests of a batch must share one {'rn'[stop == 'last']}.")
        check_length(kwargs.get("shape"), length, "design", or_fewer=True)
        times = [as_time("loc", loc), as_time("scale", scale), n, as_time("t_max", t_max)]
        return super().dist([*times, fewest, slot_numbers(length)], **kwargs)

    @classmethod
    def arrange(cls, times: Floats, keywords: Keywords) -> Floats:
        """Fill the slots that a plain list of failures leaves open."""
        times = super().arrange(times, keywords)
        stop = keywords.get("stop", "first")
        if missing := {"n", "r", "t_max"} - keywords.keys():
            raise TypeError(f"HybridExponential needs {' and '.join(sorted(missing))}.")
        n, r = (current_value(as_count(name, keywords[name])) for name in "nr")
        t_max = current_value(as_time("t_max", keywords["t_max"]))
        slots = r if stop == "first" else n
        if t_max is None or slots is None or times.shape[-1] == np.max(slots):
            return times
        if times.ndim > 1:
            check_length(times.shape, pt.as_tensor(np.max(slots)), "design, in a batch,")
        test = LifeTest(times, Hybrid(n, r, t_max, stop))
        fixed = all(is_constant(as_time(name, keywords[name])) for name in ("n", "r", "t_max"))
        # Filling the open slots would freeze today's design into the value.
        return cls.value_of(test) if fixed else cls.value_of(test)[: len(times)]

    @classmethod
    def value_of(cls, test: LifeTest) -> Floats:
        """Return the failures, then the time at which the test stopped in each unreached slot."""
        t_max = test.scheme.time_limit
        # t_max itself marks an unreached slot, so a failure there is put one float earlier.
        failures = np.where(test.failures == t_max, np.nextafter(t_max, -np.inf), test.failures)
        unreached = StoppingRule.of(test.scheme).most - len(failures)
        check_listable(unreached, "unreached slots")
        value = np.append(failures, np.full(unreached, test.records.time.max()))
        return in_working_precision(value, t_max)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        n: TensorVariable,
        t_max: TensorVariable,
        fewest: TensorVariable,
        slots: TensorVariable,
    ) -> TensorVariable:
        """Return the expected failure times, cut off where such a test would stop."""
        times = failure_times(loc, scale, 1 / units_at_risk(n, slots))
        point = pt.minimum(times, _stop_time(times, slots, t_max, fewest))
        return resized(point, size, slots.shape[-1])

    def logp(
        value: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        n: TensorVariable,
        t_max: TensorVariable,
        fewest: TensorVariable,
        slots: TensorVariable,
    ) -> TensorVariable:
        """Return the log density. Slots missing from the end of `value` are unreached."""
        most = slots.shape[-1]
        given = pt.arange(value.shape[-1])
        stop = _stop_time(value, given, t_max, fewest)
        failed = (value < t_max[..., None]) | (given < fewest[..., None])
        failures = pt.sum(failed, axis=-1)
        # Sums of at most one term, because the value may be empty.
        first = pt.switch(failures > 0, pt.sum(value[..., :1], axis=-1), t_max)
        end = pt.switch(pt.eq(failures, most), pt.sum(value[..., -1:], axis=-1), stop[..., 0])
        later_exposure = pt.sum(pt.switch(failed, value - first[..., None], 0.0), axis=-1)
        later_exposure += (n - failures) * (end - first)
        orders = pt.sum(pt.switch(failed, pt.log(units_at_risk(n, given)), 0.0), axis=-1)
        started = first >= loc
        exposure = later_exposure + n * pt.switch(started, first - loc, 0.0)
        possible = is_ordered(value) & pt.all(failed | pt.eq(value, stop), axis=-1)
        possible &= (failures >= fewest) & (value.shape[-1] <= most)
        density = orders - failures * pt.log(scale) - exposure / scale
        return check_parameters(
            pt.switch(possible & (started | pt.eq(failures, 0)), density, -np.inf),
            scale > 0,
            (most >= 1) & (most <= n) & (fewest <= n),
            msg="scale > 0, 1 <= r <= n",
        )


class LatentWaits(Latent):
    """The waits between the failures of a test that nothing stopped."""

    name = "waits"
    ndim_supp = 1

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the log normalised spacings; those that the value does not show are typical."""
        _, _, loc, scale, n, t_max, _, slots = inputs
        ages = (value - loc[..., None]) / scale[..., None]
        waits = pt.concatenate([ages[..., :1], pt.diff(ages, axis=-1)], axis=-1)
        unseen = (waits <= 0) | pt.eq(value, t_max[..., None])
        return pt.log(pt.maximum(waits * units_at_risk(n, slots), 0) + unseen)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the recorded times."""
        _, _, loc, scale, n, t_max, fewest, slots = inputs
        times = failure_times(loc, scale, pt.exp(value) / units_at_risk(n, slots))
        return pt.minimum(times, _stop_time(times, slots, t_max, fewest))

    def log_density(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the density of the logarithms of standard exponentials."""
        return pt.sum(value - pt.exp(value), axis=-1)


_default_transform.register(HybridExponentialRV, lambda op, rv: LatentWaits(HybridExponential.logp))
