"""The observed variable of any `Layout`, under any law of a lifetime."""

import contextlib
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import change_dist_size, convert_dims
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from pymc_censexp.compat import run_in_python
from pymc_censexp.distributions.machinery.arguments import record_law
from pymc_censexp.distributions.rows.laws import (
    Laws,
    beyond,
    centre_of,
    is_exponential,
    name_of_law,
)
from pymc_censexp.distributions.rows.layout import Layout
from pymc_censexp.distributions.shifted import ShiftedExponential
from pymc_censexp.engine.symbolic import Ranked, row_terms, tie_terms
from pymc_censexp.inputs.scalars import MAX_LISTED, check_listable
from pymc_censexp.types import Floats

_OWN_DATA = CheckAndRaise(
    ValueError, "This variable holds its tests; call likelihood again for others."
)


class Rerun(Op):
    """From a matrix of lifetimes to what the tests would have recorded."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def make_node(self, lives: TensorVariable) -> Apply:
        """Return the node."""
        return Apply(
            self, [lives], [pt.tensor(dtype=lives.dtype, shape=self.layout.observed.shape)]
        )

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[list[Floats]]) -> None:
        """Run the tests."""
        check_listable(self.layout.lives * self.layout.columns, "lifetimes")
        entry = self.layout.entry
        if entry is not None and not np.all(
            (inputs[0] >= entry - 1e-6 * np.abs(entry)) & np.isfinite(inputs[0])
        ):
            raise ValueError(
                "PyMC cannot draw this law beyond the ages at which units entered, so these data "
                "have no predictive draws. The logp is not affected."
            )
        outputs[0][0] = np.ascontiguousarray(self.layout.rerun(inputs[0]), inputs[0].dtype)

    def infer_shape(self, *_: object) -> list[tuple[TensorVariable]]:
        """Return the shape, without drawing."""
        return [(pt.as_tensor(len(self.layout.observed), dtype="int64"),)]


class RecordedRV(SymbolicRandomVariable):
    """The random op. Its inputs are those of `Laws`, and the lifetimes of a rerun."""

    name = "life test"
    _print_name = ("LifeTest", "\\operatorname{LifeTest}")
    layout: Layout

    def dist_params(self, node: Apply) -> tuple[TensorVariable, ...]:
        """Return what a printed model shows."""
        return (node.inputs[0],)


def observe_layout(
    name: str, layout: Layout, dist: TensorVariable, shift: TensorVariable, **kwargs: Any
) -> TensorVariable:
    """Add the variable to the model in context, for lifetimes ``shift + dist``."""
    model, dims = pm.modelcontext(None), convert_dims(kwargs.pop("dims", None))
    if (
        dims
        and (labels := model.coords.get(dims[-1])) is not None
        and len(labels) != len(layout.observed)
    ):
        raise ValueError(
            f"{dims[-1]!r} has {len(labels)} coordinates, and {name!r} has {len(layout.observed)} "
            f"values."
        )
    run_in_python(Rerun)
    # Too many lifetimes are never drawn: `Rerun` refuses them.
    size = (layout.lives if layout.lives * layout.columns <= MAX_LISTED else 1, layout.columns)
    lives = change_dist_size(dist, size)
    if layout.entry is not None and is_exponential(dist):
        loc, scale = dist.owner.op.dist_params(dist.owner)
        lives = ShiftedExponential.dist(pt.maximum(loc, layout.entry - shift), scale, size=size)
    elif layout.entry is not None:
        with contextlib.suppress(NotImplementedError):  # then `Rerun` refuses, and logp still works
            late = layout.entry > -np.inf
            lower = pt.cast(
                np.where(late, layout.entry, layout.entry[late].min()) - shift, dist.dtype
            )
            lives = pt.switch(late, beyond(lives, lower, size), lives)
    times = np.quantile(layout.rows.time, [0.5, 1, 0])
    ages = [pt.cast(age, dist.dtype) for age in (*(x - shift.max() for x in times), times[0])]
    outer = [change_dist_size(dist, (), expand=True), shift, centre_of(dist, ages), lives]
    inner = [x.type() for x in outer]
    recorded = Rerun(layout)(pt.cast(inner[1] + inner[3], pytensor.config.floatX))
    op = RecordedRV(inputs=inner, outputs=[recorded], ndim_supp=int(layout.joint))
    op.layout, observed = layout, layout.observed.astype(pytensor.config.floatX)
    record_law(name, name_of_law(dist))
    return model.register_rv(op(*outer), name, observed=observed, dims=dims, **kwargs)


@_logprob.register(RecordedRV)
def _logp(
    op: RecordedRV, values: list[TensorVariable], *inputs: TensorVariable, **_: object
) -> TensorVariable:
    layout, laws = op.layout, Laws(inputs[0], inputs[1], inputs[2], op.layout.columns)
    rows, terms = layout.rows, pt.as_tensor(layout.constants)
    for ranked in (False, True):
        for kind in (rows.exact, rows.survived, rows.inspected):
            chosen = kind & (rows.count > 0) & ((layout.ranks[:, 0] > 1) == ranked)
            if not chosen.any():
                continue
            part, life = rows[chosen], laws.of(layout.column[chosen])
            life = Ranked(life, *map(pt.as_tensor, layout.ranks[chosen].T)) if ranked else life
            entry = pt.as_tensor(part.entry) if part.entry.max() > -np.inf else None
            each = row_terms(
                life,
                pt.as_tensor(part.lower),
                pt.as_tensor(part.upper),
                entry,
                timed=kind is rows.exact,
                windows=kind is rows.inspected,
            )
            terms = pt.inc_subtensor(terms[layout.term[chosen]], part.count * each)
    if layout.ties:
        terms = pt.inc_subtensor(
            terms[layout.tie_term], tie_terms(layout.ties, laws.of(layout.tie_column))
        )
    if layout.repeat is not None:
        terms = (
            terms / np.maximum(np.bincount(layout.repeat, minlength=len(layout.constants)), 1)
        )[layout.repeat]
    terms = laws.checked(terms)
    is_own = pt.all(pt.eq(values[0], layout.observed.astype(values[0].dtype)))
    return pt.cast(_OWN_DATA(terms[0] if layout.joint else terms, is_own), values[0].dtype)


@_support_point.register(RecordedRV)
def _typical(op: RecordedRV, rv: TensorVariable, *_: TensorVariable) -> TensorVariable:
    return pt.as_tensor(op.layout.observed.astype(rv.dtype))
