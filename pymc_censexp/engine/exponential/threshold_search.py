"""The MLE of a threshold that moves, or that only inspections bound.

The likelihood has a corner wherever a threshold passes a survivor, an entry or the start of a
window. SLSQP follows it with those corners rounded off, less and less, from several vertices of
the region in which every threshold precedes its failure.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pymc_censexp.engine.model import Joint
from pymc_censexp.engine.newton import maximise
from pymc_censexp.engine.thresholds import Linear, Proportional
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.numerics.special import log1mexp
from pymc_censexp.types import Floats, Indices

_SOFTNESS = (1e-2, 1e-4, 1e-6, 1e-9)  # in units of each row's scale
_WATCHED = 200  # failures whose bounds the optimiser is given at a time
_VERTICES, _MANY_RECORDS = 12, 5000
_SETTLED = (0, 8)  # 8 is a line search that can gain no more, which is how a corner ends
_SHORT_STEP, _SHORT_STEPS = 0.5, 20


def starting_points(joint: Joint) -> list[tuple[Floats, Floats]]:
    """Return feasible (theta, coef), best first, that exist even where the MLE does not."""
    rows, width = joint.records, joint.columns.shape[1]

    def fit_at(loc: Floats) -> Floats:
        terms = joint.terms(loc)
        level = np.log(terms.rough_exposure.sum() / terms.failures.sum())
        centre = np.linalg.lstsq(joint.columns, np.full(len(rows), level))[0]
        return maximise(joint.columns, terms, (centre, 1e-3 * np.eye(width))).theta

    spread = np.ptp(rows.time) or abs(rows.bound) or 1.0
    theta = fit_at(
        np.array(
            0.0 if isinstance(joint.rule, Proportional) else rows.bound - spread / rows.units()
        )
    )
    coefs = [np.zeros(len(joint.rule.names))]
    if isinstance(joint.rule, Linear):
        coefs = _vertices(joint, joint.parameters(theta, coefs[0])[1])
    starts = []
    for coef in coefs:
        coef = joint.lowered(theta, coef, 0.5)
        refitted = fit_at(joint.parameters(theta, coef)[0])
        starts.append((refitted, joint.lowered(refitted, coef, 0.5)))
    return sorted(starts, key=lambda start: -joint(*start))


def _vertices(joint: Joint, scale: Floats) -> list[Floats]:
    """Solve the linear programme that is the MLE at fixed scales, for scales tilted many ways."""
    failed, rng = ~joint.records.survived, np.random.default_rng(0)
    basis, factor = np.linalg.qr(joint.loc_matrix[failed])
    basis, factor = basis * np.sqrt(len(basis)), factor / np.sqrt(len(basis))
    upper, rates = joint.records.upper[failed], (joint.records.count / scale)[failed]
    base = joint.lowered(np.zeros(joint.columns.shape[1]), np.zeros(len(factor)), 0)
    room = upper - joint.loc_matrix[failed] @ base
    unit = float(np.median(room)) or 1.0
    found: list[Floats] = []
    for attempt in range(_VERTICES if len(scale) < _MANY_RECORDS else 1):
        weights = rates * np.exp(basis @ rng.normal(size=len(factor)) * (attempt > 0))
        best = scipy.optimize.linprog(
            -weights @ basis / weights.sum(), basis, room / unit, bounds=(None, None)
        )
        if not best.success:
            raise NotEstimableError(f"The data cannot identify the threshold: {best.message}")
        if not any(np.allclose(best.x, x) for x in found):
            found.append(best.x)
    return [base + np.linalg.solve(factor, unit * x) for x in found]


def maximise_jointly(joint: Joint) -> tuple[Floats, Floats]:
    """Return the best (theta, coef) that any of the best starting points leads to."""
    ends = [_Search.about(joint, *start).run() for start in starting_points(joint)[:4]]
    return max(ends, key=lambda end: joint(*end))


@dataclass(frozen=True)
class _Search:
    """The likelihood in coordinates that are 0 at (`theta`, `coef`), and about unit-free."""

    joint: Joint
    theta: Floats
    coef: Floats
    to_coef: Floats
    scale: Floats

    @classmethod
    def about(cls, joint: Joint, theta: Floats, coef: Floats) -> "_Search":
        scale, count = joint.parameters(theta, coef)[1], joint.records.count
        weighted = joint.directions(scale) * (np.sqrt(count / count.sum()) / scale)[:, None]
        return cls(joint, theta, coef, np.linalg.inv(np.linalg.qr(weighted, mode="r")), scale)

    def point(self, x: Floats) -> tuple[Floats, Floats]:
        return self.theta + x[: len(self.theta)], self.coef + self.to_coef @ x[len(self.theta) :]

    def _slopes_of_loc(self, loc: Floats, scale: Floats) -> Floats:
        follows = isinstance(self.joint.rule, Proportional)
        return np.hstack(
            [
                self.joint.columns * (follows * loc)[:, None],
                self.joint.directions(scale) @ self.to_coef,
            ]
        )

    def _parameters(self, x: Floats) -> tuple[Floats, Floats]:
        loc, scale = np.broadcast_arrays(*self.joint.parameters(*self.point(x)))
        return loc, scale

    def fall(self, x: Floats, softness: float) -> tuple[float, Floats]:
        """Return minus the rounded log-likelihood of a unit, and its gradient."""
        rows, (loc, scale), soft = self.joint.records, self._parameters(x), softness * self.scale

        def beyond(t: Floats) -> tuple[Floats, Floats]:
            return soft * np.logaddexp(0, (t - loc) / soft), scipy.special.expit((t - loc) / soft)

        (ran, leaves), (unseen, enters) = beyond(rows.lower), beyond(rows.entry)
        ran, leaves = np.where(rows.exact, rows.lower - loc, ran), np.where(rows.exact, 1, leaves)
        exposure = (ran - unseen) / scale
        terms, by_eta, by_loc = (
            -exposure - rows.exact * np.log(scale),
            exposure - rows.exact,
            (leaves - enters) / scale,
        )
        if (found := rows.inspected).any():
            z = ((rows.upper - loc - ran) / scale)[found]
            least = np.clip(z, 1e-12, 500)  # a trial point may lie beyond a window's end
            slope = 1 / np.expm1(least)
            terms[found] += log1mexp(least) + slope * np.minimum(z - least, 0)
            by_eta[found] -= slope * z
            by_loc[found] -= slope * ((1 - leaves) / scale)[found]
        share = rows.count / rows.units()
        gradient = (share * by_loc) @ self._slopes_of_loc(loc, scale)
        gradient[: len(self.theta)] += (share * by_eta) @ self.joint.columns
        return -float(share @ terms), -gradient

    def room(self, x: Floats) -> Floats:
        """Return how far each failure lies beyond its threshold."""
        return (self.joint.records.upper - self._parameters(x)[0]) / self.scale

    def _descend(
        self, x: Floats, softness: float, watched: Indices, reach: float = np.inf
    ) -> scipy.optimize.OptimizeResult:
        bounds = {
            "type": "ineq",
            "fun": lambda x: self.room(x)[watched],
            "jac": lambda x: (
                -(self._slopes_of_loc(*self._parameters(x)) / self.scale[:, None])[watched]
            ),
        }
        with np.errstate(all="ignore"):
            options = {"ftol": 1e-13, "maxiter": 1000}
            return scipy.optimize.minimize(
                self.fall,
                x,
                (softness,),
                "SLSQP",
                True,
                bounds=np.clip(x[:, None] + [-reach, reach], -60, 60),
                constraints=bounds,
                options=options,
            )

    def _step(self, x: Floats, softness: float, watched: Indices) -> Floats:
        if (best := self._descend(x, softness, watched)).status in _SETTLED:
            return best.x
        if softness <= _SOFTNESS[2]:
            return x
        # A long step can land beyond a failure, where the likelihood's formula has no maximum.
        for _ in range(_SHORT_STEPS):
            if (best := self._descend(x, softness, watched, _SHORT_STEP)).status not in _SETTLED:
                break
            if np.abs(best.x - x).max() < 0.99 * _SHORT_STEP:
                return best.x
            x = best.x
        raise NotEstimableError(
            "The MLE of the threshold was not found. With few failures there may be none, as a "
            "scale shrinks to 0 at a failure on its threshold. Use fit."
        )

    def run(self) -> tuple[Floats, Floats]:
        x, watched = np.zeros(len(self.theta) + len(self.coef)), np.empty(0, np.intp)
        failures = np.sum(~self.joint.records.survived)
        nearest = np.argsort(self.room(x))[: min(_WATCHED, failures)]
        for softness in _SOFTNESS:
            while True:
                watched = np.union1d(watched, nearest)
                trial = self._step(x, softness, watched)
                nearest = np.argsort(self.room(trial))[: min(_WATCHED, failures)]
                if np.isin(nearest[self.room(trial)[nearest] < 0], watched).all():
                    break
            x = trial
        if np.abs(x[len(self.theta) :]).max() > 59:
            raise NotEstimableError(
                "The data cannot identify the threshold: its MLE runs off without bound. Fix loc."
            )
        theta, coef = self.point(x)
        return theta, self.joint.lowered(theta, coef, 1e-9) if self.room(x).min() < 1e-12 else coef
