"""The anchor of `engine.general.anchor` in PyTensor, and the variables of the shapes.

A quantile need have no formula that PyTensor can differentiate. But a sampler's coordinates change
no posterior, so any smooth likeness of it will do. That here is Chebyshev's interpolant in the
links of the unknown shapes. For a log-location-scale family it is a constant, and exact.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.polynomial import chebyshev
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.priors.reparametrised import add_within
from pymc_censexp.engine.general.anchor import Anchor
from pymc_censexp.engine.symbolic import TENSORS
from pymc_censexp.families.parameters import IDENTITY, LOG, LOGIT, ShapeParameter, Shapes
from pymc_censexp.numerics.differences import STEP
from pymc_censexp.types import Floats

_REACH = 5.0  # of the interpolant in each link, beyond which it is held constant
_DEGREES = 40
_NEGLIGIBLE = 1e-7  # a coefficient
_INSIDE = 1 - 1e-9  # the arc cosine has no gradient at 1


class SmoothAnchor:
    """An `anchor` as a function of tensors, near the fitted `links` of the unknown shapes."""

    def __init__(self, anchor: Anchor, links: Floats) -> None:
        self.family = family = anchor.family
        self._anchor = anchor
        self._links = links
        nodes = chebyshev.chebpts1(_DEGREES)
        axes = np.meshgrid(*(link + _REACH * nodes for link in links), indexing="ij")
        values = {x.name: x.unlinked(axis) for x, axis in zip(family.unknown, axes, strict=True)}
        shapes = family.shapes_from(values)
        log_life, spread, _ = np.broadcast_arrays(*anchor.at(shapes), sum(axes))
        unit = family.spread_of_first(shapes[0])
        self._of_life = _coefficients(log_life / unit, nodes)
        self._of_spread = _coefficients(np.log(spread / unit), nodes)

    def at(self, shapes: Shapes) -> tuple[TensorVariable, TensorVariable]:
        """Return about the anchor's log life over the scale, and the spread there."""
        by_name = dict(zip(self.family.names, shapes, strict=True))
        links = (x.linked(by_name[x.name], TENSORS) for x in self.family.unknown)
        places = [(x - fitted) / _REACH for x, fitted in zip(links, self._links, strict=True)]
        unit = self.family.spread_of_first(shapes[0])
        return unit * _series(self._of_life, places), unit * pt.exp(
            _series(self._of_spread, places)
        )

    def first_link_for(self, spread: Any, further: Mapping[str, TensorVariable]) -> TensorVariable:
        """Return about the link of the first shape that gives this spread at the anchor."""
        family = self.family
        first = family.shapes[0]
        fitted = {x.name: x.unlinked(y) for x, y in zip(family.unknown, self._links, strict=True)}
        nearby = fitted | {first.name: first.unlinked(self._links[0] + STEP)}
        here, there = (self._anchor.at(family.shapes_from(x))[1] for x in (fitted, nearby))
        slope = np.log(there / here) / STEP  # of the log spread in that link
        _, unchanged = self.at(family.shapes_from(fitted | dict(further)))
        return self._links[0] + pt.log(spread / unchanged) / slope


def _coefficients(values: Floats, nodes: Floats) -> Floats:
    """Interpolate along each axis, and leave out the degrees that add nothing."""
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
    for _ in range(np.ndim(values)):
        series = np.tensordot(to_series, values, 1)
        needed = np.flatnonzero(np.abs(series).reshape(len(nodes), -1).max(axis=1) > _NEGLIGIBLE)
        values = np.moveaxis(series[: needed.max(initial=0) + 1], 0, -1)
    return values


def _series(coefficients: Floats, places: Sequence[TensorVariable]) -> TensorVariable:
    total = pt.as_tensor(coefficients)
    for place, degrees in zip(places[::-1], np.shape(coefficients)[::-1], strict=True):
        angle = pt.arccos(pt.clip(place, -_INSIDE, _INSIDE))
        total = (total * pt.cos(np.arange(degrees) * angle) if degrees > 1 else total).sum(axis=-1)
    return total


def add_shape(
    shape: ShapeParameter, prior: TensorVariable | None, typical: float
) -> TensorVariable:
    """Add a shape to the model in context."""
    prior = default_prior(shape) if prior is None else prior
    return add_within(shape.name, prior, typical, *shape.link.space)


def default_prior(shape: ShapeParameter) -> TensorVariable:
    """Return the prior under which its link is normal about 0."""
    kinds = {LOG: pm.LogNormal, LOGIT: pm.LogitNormal, IDENTITY: pm.Normal}
    return kinds[shape.link].dist(0.0, shape.prior_sd)
