"""The one maximiser: Newton's method, with steps that are capped, and halved until they gain."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_censexp.types import Flags, Floats

_MAX_STEPS = 200

_SINGULAR = 1e13  # a condition number of the information

# A likelihood's canonical parameter at each `theta`, with its derivatives there.
Canonical = Callable[[Floats], tuple[Floats, Floats]]


class Expansion(NamedTuple):
    """A log-likelihood at a point, with its gradient and minus its Hessian there."""

    value: Floats
    score: Floats
    information: Floats


class Objective(ABC):
    """A log-likelihood in `theta`, which may have leading axes for a batch of problems.

    The length of a step is the most that it changes the log of any row's parameter.
    """

    tolerance: float  # the length of a step after which the maximum counts as found
    safe_step: float  # a length up to which a step is taken on trust
    longest_step = 4.0
    has_maximum = False  # whether that is certain, so that a flat direction is no sign of none
    curves_down = True

    @abstractmethod
    def expand(self, theta: Floats) -> Expansion:
        """Return the expansion; its information is positive definite if `curves_down`."""

    def has_run_off(self, theta: Floats) -> Flags:
        """Tell whether each search has gone so far that it will find no maximum."""
        return np.zeros(theta.shape[:-1], bool)

    @abstractmethod
    def changes(self, step: Floats) -> Floats:
        """Return how a step changes the log of each row's parameters, along the last axis."""

    def length(self, step: Floats) -> Floats:
        """Return the length of a step."""
        changes = self.changes(step)
        return np.maximum(changes.max(axis=-1), -changes.min(axis=-1))

    def length_from(self, theta: Floats, step: Floats) -> Floats:
        """Return the length of a step, which may count for more near an edge of the space."""
        return self.length(step)


class Penalised(Objective):
    """An objective plus the log density of a normal prior."""

    has_maximum = True

    def __init__(self, objective: Objective, centre: Floats, precision: Floats) -> None:
        self.objective = objective
        self.centre = centre
        self.precision = precision
        self.tolerance = objective.tolerance
        self.safe_step = objective.safe_step
        self.longest_step = objective.longest_step
        self.curves_down = objective.curves_down

    def expand(self, theta: Floats) -> Expansion:
        value, score, information = self.objective.expand(theta)
        pull = (theta - self.centre) @ self.precision
        penalty = np.sum(pull * (theta - self.centre), axis=-1) / 2
        return Expansion(value - penalty, score - pull, information + self.precision)

    def changes(self, step: Floats) -> Floats:
        return self.objective.changes(step)


class UnboundedError(Exception):
    """There is no maximum; `drift` is how the last step changed each row's parameters."""

    def __init__(self, drift: Floats) -> None:
        self.drift = drift


@dataclass(frozen=True)
class Maximum:
    """The MLE of a model, with the covariance of `theta` at the estimated threshold.

    Where the likelihood is smooth in a threshold, `joint_covariance` is that of `theta` and `coef`.
    """

    theta: Floats
    coef: Floats
    covariance: Floats
    loglik: float
    joint_covariance: Floats | None = None

    @property
    def whole_covariance(self) -> Floats:
        """The joint covariance if there is one, and otherwise that of `theta`."""
        return self.covariance if self.joint_covariance is None else self.joint_covariance


@dataclass(frozen=True)
class Optimum:
    """The maximum, with the observed information there."""

    theta: Floats
    information: Floats
    loglik: Floats


def maximise(objective: Objective, start: Floats, tolerance: float = 0.0) -> Optimum:
    """Climb from `start` to the maximum, or raise `UnboundedError`.

    A `tolerance` takes the place of the objective's own, if it is wider.
    """
    theta = start
    here = objective.expand(theta)
    step = np.zeros_like(theta)
    for _ in range(_MAX_STEPS):
        if not objective.has_maximum and _is_singular(here.information):
            break
        if objective.has_run_off(theta).any():
            break
        if not objective.curves_down:
            here = here._replace(information=positive_definite(here.information))
        try:
            step = np.linalg.solve(here.information, here.score[..., None])[..., 0]
        except np.linalg.LinAlgError:
            break
        length = objective.length(step)
        if length.max() < max(objective.tolerance, tolerance):
            last_gain = np.sum(here.score * step, axis=-1) / 2
            return Optimum(theta + step, here.information, here.value + last_gain)
        theta, here = _line_search(objective, theta, here.value, step, length)
    raise UnboundedError(objective.changes(step))


def positive_definite(information: Floats) -> Floats:
    """Turn any upward curvature round, so that Newton's step climbs; a maximum has none."""
    with contextlib.suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(information)  # which is far cheaper, and usually succeeds
        return information
    is_finite = np.isfinite(information).all(axis=(-2, -1), keepdims=True)
    curvatures, axes = np.linalg.eigh(np.where(is_finite, information, 0.0))
    turned = axes * np.abs(curvatures)[..., None, :] @ axes.swapaxes(-1, -2)
    return np.where(is_finite, turned, information)


def _is_singular(information: Floats) -> bool:
    return not np.isfinite(information).all() or bool(
        np.any(np.linalg.cond(information) > _SINGULAR)
    )


def _line_search(
    objective: Objective, theta: Floats, value: Floats, step: Floats, length: Floats
) -> tuple[Floats, Expansion]:
    """Take as much of each step as raises the objective."""
    share = 1 / np.maximum(length / objective.longest_step, 1)
    while True:
        trial = theta + share[..., None] * step
        there = objective.expand(trial)
        too_long = ~(there.value >= value) & (share * length > objective.safe_step)
        if not too_long.any():
            return trial, there
        share = np.where(too_long, share / 2, share)
