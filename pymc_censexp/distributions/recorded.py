"""The observed variable of any `Layout`, under any law of a lifetime."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from pymc_censexp.compat import is_drawing, run_in_python
from pymc_censexp.distributions.laws import laws_of
from pymc_censexp.distributions.layout import Layout
from pymc_censexp.distributions.shifted import ShiftedExponentialRV
from pymc_censexp.inputs.scalars import check_listable
from pymc_censexp.loglik.symbolic import Ranked, row_terms, tie_terms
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
        outputs[0][0] = np.ascontiguousarray(self.layout.rerun(inputs[0]), inputs[0].dtype)

    def infer_shape(self, *_: object) -> list[tuple[TensorVariable]]:
        """Return the shape, without drawing."""
        return [(pt.as_tensor(len(self.layout.observed), dtype="int64"),)]


class RecordedRV(SymbolicRandomVariable):
    """The random op. Its inputs are the law of each column, and the lifetimes of a rerun."""

    name = "life test"
    _print_name = ("LifeTest", "\\operatorname{LifeTest}")
    layout: Layout
    columns: int

    def dist_params(self, node: Apply) -> tuple[TensorVariable, ...]:
        """Return what a printed model shows."""
        return (node.inputs[0],)

    def update(self, node: Apply) -> dict[Variable, Variable]:
        """Prepare for drawing, which is when PyMC asks."""
        if is_drawing():
            check_listable(self.layout.lives * self.columns, "lifetimes")
        run_in_python(Rerun)
        return {}


def observe_layout(
    name: str, layout: Layout, dist: TensorVariable, columns: int, **kwargs: Any
) -> TensorVariable:
    """Add the variable to the model in context; `dist` has one element, or one for each column."""
    size = (layout.lives, columns)
    lives = change_dist_size(dist, size)
    if layout.entry is not None:
        lives = pm.Truncated.dist(lives, lower=layout.entry.astype(dist.dtype), size=size)
    inner = [dist.type(), lives.type()]
    op = RecordedRV(inputs=inner, outputs=[Rerun(layout)(inner[1])], ndim_supp=int(layout.joint))
    op.layout, op.columns = layout, columns
    variable = op(change_dist_size(dist, (), expand=True), lives)
    observed = layout.observed.astype(pytensor.config.floatX)
    return pm.modelcontext(None).register_rv(variable, name, observed=observed, **kwargs)


@_logprob.register(RecordedRV)
def _logp(
    op: RecordedRV, values: list[TensorVariable], dist: TensorVariable, *_: object, **__: object
) -> TensorVariable:
    layout, laws = op.layout, laws_of(dist)
    rows, terms = layout.rows, pt.as_tensor(layout.constants)
    for ranked in (False, True):
        for kind in (rows.exact, rows.survived, rows.inspected):
            chosen = kind & (rows.count > 0) & ((layout.ranks[:, 0] > 1) == ranked)
            if not chosen.any():
                continue
            part, life = rows[chosen], laws(layout.column[chosen])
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
            terms[layout.tie_term], tie_terms(layout.ties, laws(layout.tie_column))
        )
    if layout.repeat is not None:
        terms = (
            terms / np.maximum(np.bincount(layout.repeat, minlength=len(layout.constants)), 1)
        )[layout.repeat]
    if isinstance(dist.owner.op, ShiftedExponentialRV):
        terms = check_parameters(terms, dist.owner.inputs[-1] > 0, msg="scale > 0")
    is_own = pt.all(pt.eq(values[0], layout.observed.astype(values[0].dtype)))
    return pt.cast(_OWN_DATA(terms[0] if layout.joint else terms, is_own), values[0].dtype)


@_support_point.register(RecordedRV)
def _typical(op: RecordedRV, rv: TensorVariable, *_: TensorVariable) -> TensorVariable:
    return pt.as_tensor(op.layout.observed.astype(rv.dtype))
