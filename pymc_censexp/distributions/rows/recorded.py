"""The observed variable of any `Layout`, under any law of a lifetime."""

from collections.abc import Iterator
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
from pymc_censexp.distributions.machinery.recording import record_law
from pymc_censexp.distributions.rows.laws import (
    Laws,
    centre_of,
    is_exponential,
    left_truncated,
    name_of_law,
    parameters_of_law,
    parts_of,
)
from pymc_censexp.distributions.rows.layout import Layout
from pymc_censexp.distributions.rows.reruns import Reruns
from pymc_censexp.distributions.shifted import ShiftedExponential
from pymc_censexp.engine.symbolic import Ranked, row_terms, tie_terms
from pymc_censexp.families.blended import role_in_part
from pymc_censexp.inputs.scalars import MAX_LISTED, check_listable
from pymc_censexp.types import Flags, Floats

_ENTRY_ROUNDING = 1e-6  # relative; single precision can round a lifetime to before its entry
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
        reruns = self.layout.reruns
        (lives,) = inputs
        check_listable(reruns.lives * reruns.columns, "lifetimes")
        if reruns.entry is not None:
            earliest = reruns.entry - _ENTRY_ROUNDING * np.abs(reruns.entry)
            if not np.all((lives >= earliest) & np.isfinite(lives)):
                raise ValueError(
                    "PyMC cannot draw this law beyond the ages at which units entered, so these "
                    "data have no predictive draws. The logp is not affected."
                )
        outputs[0][0] = np.ascontiguousarray(reruns.record(lives), lives.dtype)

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
    model = pm.modelcontext(None)
    dims = convert_dims(kwargs.pop("dims", None))
    labels = model.coords.get(dims[-1]) if dims else None
    if labels is not None and len(labels) != len(layout.observed):
        raise ValueError(
            f"{dims[-1]!r} has {len(labels)} coordinates, and {name!r} has {len(layout.observed)} "
            "values."
        )
    variable = _random_variable(layout, dist, shift)
    observed = layout.observed.astype(pytensor.config.floatX)
    variable = model.register_rv(variable, name, observed=observed, dims=dims, **kwargs)
    varies = not all((*dist.type.broadcastable, *shift.type.broadcastable))
    parameters = parameters_of_law(dist, shift)
    if parts := parts_of(dist):
        parameters = {"loc": shift, "scale": pt.ones(())}
        for at, part in enumerate(parts):
            parameters |= {role_in_part(name, at): x for name, x in part.parameters.items()}
    names = [x.family.name for x in parts]
    record_law(
        variable, name_of_law(dist), parameters, varies=varies, joint=layout.joint, parts=names
    )
    return variable


def _random_variable(layout: Layout, dist: TensorVariable, shift: TensorVariable) -> TensorVariable:
    run_in_python(Rerun)
    times = np.quantile(layout.rows.time, [0.5, 1, 0])
    ages = [pt.cast(age, dist.dtype) for age in (*(x - shift.max() for x in times), times[0])]
    lives = _lifetimes(layout.reruns, dist, shift)
    outer = [change_dist_size(dist, (), expand=True), shift, centre_of(dist, ages), lives]
    if (poisson_time := layout.reruns.poisson_time) is not None:
        _, scale = dist.owner.op.dist_params(dist.owner)
        outer.append(pm.Poisson.dist(poisson_time / scale))

    inner = [x.type() for x in outer]
    _, inner_shift, _, inner_lives, *counts = inner
    recorded = Rerun(layout)(pt.cast(inner_shift + inner_lives, pytensor.config.floatX))
    if poisson_time is not None:
        recorded = pt.switch(poisson_time > 0, pt.cast(counts[0], recorded.dtype), recorded)
    op = RecordedRV(inputs=inner, outputs=[recorded], ndim_supp=int(layout.joint))
    op.layout = layout
    return op(*outer)


def _lifetimes(reruns: Reruns, dist: TensorVariable, shift: TensorVariable) -> TensorVariable:
    """Return the lifetimes of a rerun less `shift`, each beyond its unit's entry."""
    # Too many lifetimes are never drawn: `Rerun` refuses them.
    size = (reruns.lives if reruns.lives * reruns.columns <= MAX_LISTED else 1, reruns.columns)
    lives = change_dist_size(dist, size)
    if (entry := reruns.entry) is None:
        return lives
    if is_exponential(dist):  # which lacks memory
        loc, scale = dist.owner.op.dist_params(dist.owner)
        return ShiftedExponential.dist(pt.maximum(loc, entry - shift), scale, size=size)
    late = entry > -np.inf
    lower = pt.cast(np.where(late, entry, entry[late].min()) - shift, dist.dtype)
    try:
        return pt.switch(late, left_truncated(lives, lower, size), lives)
    except NotImplementedError:  # then `Rerun` refuses, and logp still works
        return lives


@_logprob.register(RecordedRV)
def _logp(
    op: RecordedRV, values: list[TensorVariable], *inputs: TensorVariable, **_: object
) -> TensorVariable:
    layout = op.layout
    dist, shift, centre = inputs[:3]
    laws = Laws(dist, shift, centre, layout.reruns.columns)
    terms = pt.as_tensor(layout.constants)
    for chosen in _rows_of_one_kind(layout):
        each = _terms_of_rows(layout, laws, chosen)
        terms = pt.inc_subtensor(terms[layout.of_rows.term[chosen]], each)
    if layout.ties and layout.of_ties:
        each = tie_terms(layout.ties, laws.of(layout.of_ties.column))
        terms = pt.inc_subtensor(terms[layout.of_ties.term], each)
    if layout.repeat is not None:
        sharing = np.bincount(layout.repeat, minlength=len(layout.constants))
        terms = (terms / np.maximum(sharing, 1))[layout.repeat]
    terms = laws.checked(terms)
    is_own = pt.all(pt.eq(values[0], layout.observed.astype(values[0].dtype)))
    return pt.cast(_OWN_DATA(terms[0] if layout.joint else terms, is_own), values[0].dtype)


def _rows_of_one_kind(layout: Layout) -> Iterator[Flags]:
    """Yield the rows of each kind, so that no row pays for the formulas of another."""
    rows = layout.rows
    is_ranked = layout.ranks[:, 0] > 1
    for of_rank in (~is_ranked, is_ranked):
        for of_ending in (rows.exact, rows.survived, rows.inspected):
            if (chosen := of_rank & of_ending & (rows.count > 0)).any():
                yield chosen


def _terms_of_rows(layout: Layout, laws: Laws, chosen: Flags) -> TensorVariable:
    rows = layout.rows[chosen]
    life = laws.of(layout.of_rows.column[chosen])
    n, r = layout.ranks[chosen].T
    if n.max() > 1:
        life = Ranked(life, pt.as_tensor(n), pt.as_tensor(r))
    return rows.count * row_terms(
        life,
        pt.as_tensor(rows.lower),
        pt.as_tensor(rows.upper),
        pt.as_tensor(rows.entry) if rows.has_late_entry else None,
        timed=bool(rows.exact.any()),
        windows=bool(rows.inspected.any()),
    )


@_support_point.register(RecordedRV)
def _typical(op: RecordedRV, rv: TensorVariable, *_: TensorVariable) -> TensorVariable:
    return pt.as_tensor(op.layout.observed.astype(rv.dtype))
