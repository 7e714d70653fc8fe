"""The coefficients `beta` of ``log(scale)``, or of a shape, in a regression's PyMC model.

Some coefficients have a prior of the user's own. The others share the default prior, which is
normal with one spread in every direction of the predictors that their terms can give.

NUTS would mix badly in `beta` itself, because terms such as ``log(voltage)`` are nearly collinear
with the intercept. So `beta` is built in three steps, none of which changes the model.

1. The design matrix is made orthonormal, with the default coefficients first. The coordinates in
   that basis are `theta`. The change of basis is triangular, so the last coordinates alone give the
   coefficients that have priors of their own, and the first ones have the default prior.
2. A normal approximation of the posterior is found, with a normal in place of each own prior.
3. Each part is handed to the sampler in units of that approximation: the default coordinates along
   its principal axes, and each own coefficient given the ones before it. The changes of a random
   walk come last, as one vector.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import current_value
from pymc_censexp.distributions.priors.combined import add_combined
from pymc_censexp.distributions.priors.reparametrised import Reparametrised, inside
from pymc_censexp.distributions.priors.support import sample_of, support
from pymc_censexp.engine.basis import Basis
from pymc_censexp.engine.newton import Optimum
from pymc_censexp.regression.bayes.default_prior import (
    design_weights,
)
from pymc_censexp.regression.formulas.covariates import Covariates
from pymc_censexp.types import Floats

UNBOUNDED = {"lower": -np.inf, "upper": np.inf}
_QUARTILE_RANGE = 1.349  # of a standard normal
_LEAST_PRECISION = 1e-6  # of the normal that stands in for a flat prior


class Walk(NamedTuple):
    """Some `columns` whose coefficients are normal about 0, with one `sd` near `typical`."""

    columns: list[int]
    sd: TensorVariable
    typical: float


@dataclass(frozen=True, kw_only=True)
class Terms:
    """The terms of one formula, whose coefficients become the variable `name` along `dim`.

    Attributes
    ----------
    matrix : ndarray
        The design matrix of the cells.
    priors : dict
        The user's own, by column.
    walk : Walk or None
        The columns whose coefficients are the changes of a random walk.
    centres, row_sd
        The default prior gives each cell's predictor about this centre, and at most this sd.
    """

    name: str
    dim: str
    covariates: Covariates
    matrix: Floats
    priors: dict[int, TensorVariable]
    centres: Floats
    row_sd: float
    walk: Walk | None = None


class Ridge(NamedTuple):
    """The `mode` of some coefficients, and how it follows the variables that are sampled first.

    Given some axes, `along` returns where the mode lies on each at the present values of the
    `guides`, and how much wider the posterior is there.
    """

    mode: Optimum
    along: Callable[[Floats], tuple[Any, Any]]
    guides: tuple[TensorVariable, ...] = ()

    @classmethod
    def fixed(cls, mode: Optimum) -> "Ridge":
        """Return one that follows nothing."""
        return cls(mode, lambda axes: (mode.theta @ axes, 1.0))


# From the columns of the cells, and the centre and precision of a normal prior.
RidgeOf = Callable[[Floats, Floats, Floats], Ridge]


class Linear(NamedTuple):
    """``columns @ theta`` is each cell's predictor less its offset, and is about `at_mode`.

    The default prior lies along the first `default_width` columns.
    """

    columns: Floats
    theta: TensorVariable
    at_mode: Floats
    default_width: int


@dataclass(frozen=True)
class _Coordinates:
    """The orthonormal `basis` of the terms in this `order`, and the `own` priors of the last.

    The changes of a `walk` come after those, and count among them.
    """

    basis: Basis
    order: list[int]
    own: dict[int, TensorVariable]
    walk: list[int]

    @classmethod
    def of(cls, terms: Terms, weights: Floats) -> "_Coordinates":
        names = terms.covariates.names
        priors = terms.priors
        walk = [x for x in terms.walk.columns if x not in priors] if terms.walk else []
        default = [index for index in range(len(names)) if index not in (*priors, *walk)]
        # Bounded priors come first, so that the unbounded ones can follow them along a ridge.
        own = sorted(priors, key=lambda index: (_is_unbounded(priors[index]), index))
        order = [*default, *own, *walk]
        basis = Basis.of(terms.matrix[:, order], [names[index] for index in order], weights)
        return cls(basis, order, {index: priors[index] for index in own}, walk)

    @property
    def of_default(self) -> slice:
        """The coordinates that have the default prior."""
        return slice(len(self.order) - len(self.own) - len(self.walk))

    @property
    def of_own(self) -> slice:
        """The others."""
        return slice(self.of_default.stop, None)

    @property
    def to_own(self) -> Floats:
        """The matrix from those others to the coefficients with priors of their own."""
        return self.basis.to_coef[self.of_own, self.of_own]


def add_coefficients(terms: Terms, ridge_of: RidgeOf) -> Linear:
    """Add the coefficients to the model in context."""
    weights, default_sd = design_weights(Basis.of(terms.matrix, terms.covariates.names).columns)
    default_sd *= terms.row_sd
    coordinates = _Coordinates.of(terms, weights)
    basis = coordinates.basis
    of_default = coordinates.of_default
    default_centre = (weights * terms.centres) @ basis.columns[:, of_default] / weights.sum()
    typical_change = terms.walk.typical if terms.walk else 1.0
    prior = _normal_prior(coordinates, default_centre, default_sd, typical_change)
    mode, along, guides = ridge_of(basis.columns, *prior)
    covariance = np.linalg.inv(mode.information)

    parts = {}
    to_theta = np.zeros_like(covariance)  # from the parts, one after another
    if len(default_centre):
        variances, axes = np.linalg.eigh(covariance[of_default, of_default])
        to_theta[of_default, of_default] = axes
        start, stretch = along(to_theta[:, of_default])
        normal = pm.Normal.dist(default_centre @ axes, default_sd)  # the same along any axes
        step = stretch * np.sqrt(variances)
        parts["theta"] = Reparametrised.dist(normal, **UNBOUNDED, start=start, step=step)
    to_theta[coordinates.of_own, coordinates.of_own] = np.linalg.inv(coordinates.to_own)
    if coordinates.own:
        parts |= _own_coefficients(coordinates, mode.theta, covariance)
    turn = np.eye(len(to_theta))  # from the parts to the same with the changes themselves
    if terms.walk and (size := len(coordinates.walk)):
        parts["walk"], turn[-size:, -size:] = _changes(terms.walk, size, mode, to_theta, parts)
        guides = *guides, terms.walk.sd

    theta = _add_beta(terms, coordinates, parts, (to_theta, turn), guides)
    return Linear(basis.columns, theta, basis.columns @ mode.theta, len(default_centre))


def _add_beta(
    terms: Terms,
    coordinates: _Coordinates,
    parts: dict[str, TensorVariable],
    matrices: tuple[Floats, Floats],
    guides: tuple[TensorVariable, ...],
) -> TensorVariable:
    """Add `beta` in the order of the formula, and return `theta` as a function of it."""
    to_theta, turn = matrices
    to_coef = coordinates.basis.to_coef
    identity = np.eye(len(to_coef))
    formula_order = np.argsort(coordinates.order)
    # A coefficient with its own prior is its part itself, to the last digit.
    to_beta = np.vstack([to_coef[coordinates.of_default] @ to_theta, identity[coordinates.of_own]])
    pm.modelcontext(None).add_coord(terms.dim, terms.covariates.names)
    beta = add_combined(terms.name, to_beta[formula_order] @ turn, parts, terms.dim, guides)
    from_beta = scipy.linalg.solve_triangular(to_coef, identity)
    return from_beta[:, formula_order] @ beta


def _normal_prior(
    coordinates: _Coordinates, default_centre: Floats, default_sd: float, change_sd: float
) -> tuple[Floats, Floats]:
    """Return the mean and the precision of a normal that is about the prior of `theta`."""
    to_own = coordinates.to_own
    rough = [_rough_normal(prior) for prior in coordinates.own.values()]
    rough += [(0.0, change_sd**-2)] * len(coordinates.walk)
    own_means, own_precisions = np.reshape(rough, (-1, 2)).T
    mean = np.append(default_centre, np.linalg.solve(to_own, own_means))
    precision = scipy.linalg.block_diag(
        np.eye(len(default_centre)) / default_sd**2,
        (to_own.T * own_precisions) @ to_own + _LEAST_PRECISION * np.eye(len(to_own)),
    )
    return mean, precision


def _rough_normal(prior: TensorVariable) -> tuple[float, float]:
    """Return the centre and precision of a normal with about the prior's quartiles."""
    if not len(draws := sample_of(prior, 1000)):
        return 0.0, 0.0
    low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75])
    return middle, (_QUARTILE_RANGE / (high - low)) ** 2


def _is_unbounded(prior: TensorVariable) -> bool:
    ends = support(prior)
    return all(np.isinf(current_value(end)) for end in (ends.lower, ends.upper))


def _own_coefficients(
    coordinates: _Coordinates, mode: Floats, covariance: Floats
) -> dict[str, TensorVariable]:
    """Return them by name, each standardised by its approximate law given the earlier ones."""
    of_own = coordinates.of_own
    means = coordinates.to_own @ mode[of_own]
    any_root = coordinates.to_own @ np.linalg.cholesky(covariance[of_own, of_own])
    # Row i of a triangular root holds the effect of each earlier score, then the sd that is left.
    root = np.linalg.qr(any_root.T, mode="r").T

    coefficients = {}
    scores: list[TensorVariable] = []
    for (index, prior), mean, row in zip(coordinates.own.items(), means, root, strict=False):
        expected = mean + sum(effect * score for effect, score in zip(row, scores, strict=False))
        signed_sd = row[len(scores)]
        step = abs(signed_sd)
        ends = support(prior)
        start = expected if _is_unbounded(prior) else inside(ends.lower, ends.upper, mean, step)
        coefficient = Reparametrised.dist(
            prior, lower=ends.lower, upper=ends.upper, start=start, step=step
        )
        coefficients[f"beta_{index}"] = coefficient
        scores.append((coefficient - expected) / signed_sd)
    return coefficients


def _changes(
    walk: Walk, size: int, mode: Optimum, to_theta: Floats, earlier: dict[str, TensorVariable]
) -> tuple[TensorVariable, Floats]:
    """Return the last coefficients, on the axes along which the data tell them independently."""
    information = to_theta.T @ mode.information @ to_theta
    score = information @ np.linalg.solve(to_theta, mode.theta)
    precisions, axes = np.linalg.eigh(information[-size:, -size:])
    noise = 1 / np.maximum(precisions - walk.typical**-2, _LEAST_PRECISION)
    to_estimate = axes.T * noise[:, None]
    estimate = pt.as_tensor(to_estimate @ score[-size:])
    if earlier:
        values = pt.concatenate([pt.atleast_1d(x) for x in earlier.values()])
        estimate -= (to_estimate @ information[-size:, :-size]) @ values
    return shrunk_normal(walk.sd, estimate, noise), axes


def shrunk_normal(sd: TensorVariable, estimate: TensorVariable, noise: Any) -> TensorVariable:
    """Return effects that are normal about 0, to be sampled about their posterior means.

    The data are taken to give an `estimate` of each, with the variance `noise`.
    """
    weight = sd**2 / (sd**2 + noise)
    geometry = {"start": weight * estimate, "step": pt.sqrt(weight * noise)}
    prior = pm.Normal.dist(0.0, sd, shape=estimate.type.shape)
    return Reparametrised.dist(prior, **UNBOUNDED, **geometry, shape=estimate.type.shape)
