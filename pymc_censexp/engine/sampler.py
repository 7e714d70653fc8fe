"""Draws from a NumPy log density, by emcee (Foreman-Mackey and others, 2013).

PyMC would spend seconds compiling what takes a fraction of one to draw. Two of emcee's moves
alternate. Differential evolution works in any dimension. Independent proposals from a Student t,
fitted to the walkers' earlier places, reach the tails at once when the parameters are few. A run is
doubled until ArviZ's R-hat and effective sample size pass, or until it has cost too much.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_censexp.compat import worst_diagnostics
from pymc_censexp.types import Floats

_DEGREES = 5  # of the Student t
_SHARE_INDEPENDENT = 0.7  # of the moves, when the parameters are few
_FEW_PARAMETERS = 6
_WARM_UPS = (20, 20, 40)  # steps between fits of the proposal
_FIRST_RUN = 300  # steps
_RUNS = 4
_KEPT_STEPS = 100  # of each run, evenly spaced
_RHAT_GOAL = 1.05
_RHAT_LIMIT = 1.1
_ESS_A_WALKER_GOAL = 30
_ESS_LIMIT = 400


@dataclass(frozen=True)
class Sample:
    """Draws along the rows, with the worst R-hat and bulk ESS of any coordinate."""

    draws: Floats
    rhat: float
    ess: float

    @property
    def has_converged(self) -> bool:
        """Whether the draws can be trusted."""
        return self.rhat <= _RHAT_LIMIT and self.ess >= _ESS_LIMIT


def sample(log_density: Callable[[Floats], Floats], start: Floats, seed: int) -> Sample:
    """Run one walker from each row of `start`.

    `log_density` takes many rows at once, and gives -inf, never NaN, where there is no density.
    """
    import emcee

    class Ensemble(emcee.EnsembleSampler):
        def compute_log_prob(self, coords: Floats) -> tuple[Floats, None]:
            return log_density(coords), None  # emcee's own unpacks the walkers one by one

    walkers, size = start.shape
    state = emcee.State(start, random_state=np.random.RandomState(seed).get_state())
    slowness = max(size // _FEW_PARAMETERS, 1)
    places = start[None]

    def run(steps: int, kept: int) -> tuple[emcee.State, Floats]:
        moves = [
            (
                emcee.moves.MHMove(_student_proposal(places.reshape(-1, size))),
                _SHARE_INDEPENDENT / slowness,
            ),
            (emcee.moves.DEMove(sigma=0.3), 1 - _SHARE_INDEPENDENT / slowness),
        ]
        sampler = Ensemble(walkers, size, log_density, moves=moves)
        last = sampler.run_mcmc(state, kept, thin_by=steps // kept, skip_initial_state_check=True)
        return last, sampler.get_chain()

    for steps in _WARM_UPS:
        state, places = run(slowness * steps, steps)
        places = places[steps // 2 :]
    for doublings in range(_RUNS):
        state, places = run(slowness * _FIRST_RUN * 2**doublings, _KEPT_STEPS)
        rhat, ess = worst_diagnostics(places.swapaxes(0, 1))
        if rhat <= _RHAT_GOAL and ess >= _ESS_A_WALKER_GOAL * walkers:
            break
    return Sample(places.reshape(-1, size), rhat, ess)


def _student_proposal(places: Floats) -> Callable[[Floats, Any], tuple[Floats, Floats]]:
    """Return what gives emcee its trials, with the log of Hastings' ratio for each."""
    centre = places.mean(axis=0)
    root = np.linalg.qr(places - centre, mode="r") / np.sqrt(len(places))
    to_standard = np.linalg.inv(root)

    def log_density(standard: Floats) -> Floats:
        return -(_DEGREES + len(centre)) / 2 * np.log1p(np.sum(standard**2, axis=1) / _DEGREES)

    def propose(walkers: Floats, rng: Any) -> tuple[Floats, Floats]:
        divisor = np.sqrt(rng.chisquare(_DEGREES, (len(walkers), 1)) / _DEGREES)
        trials = rng.normal(size=walkers.shape) / divisor
        log_ratio = log_density((walkers - centre) @ to_standard) - log_density(trials)
        return centre + trials @ root, log_ratio

    return propose
