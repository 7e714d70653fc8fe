"""How often `exponentiality_test` rejects at 5%, for Weibull lifetimes with median 1."""

import contextlib

import numpy as np
from doc_tables import printed

import pymc_censexp as cx

REPLICATES, SHAPES = 10_000, (1.0, 0.7, 1.5, 2.0)
STOP_TIMES = {
    cx.TypeII(30, 20): lambda lives: lives[19],
    cx.TypeI(30, 1.5): lambda lives: 1.5,
    cx.TypeI(10, 1.0): lambda lives: 1.0,
    cx.Hybrid(30, 20, 1.5): lambda lives: min(lives[19], 1.5),
    cx.Hybrid(30, 20, 1.5, "last"): lambda lives: max(lives[19], 1.5),
}


def rejection_rate(design, shape, rng):
    rejected = []
    for _ in range(REPLICATES):
        lives = np.sort(rng.exponential(1 / np.log(2), design.n) ** (1 / shape))
        test = cx.LifeTest(lives[lives <= STOP_TIMES[design](lives)], design)
        with contextlib.suppress(cx.NotEstimableError):  # too few failures to test
            rejected.append(cx.exponentiality_test(test, loc=0).pvalue < 0.05)
    return np.mean(rejected)


rng = np.random.default_rng(1)
printed(
    ["design", *(f"shape {shape:g}" for shape in SHAPES)],
    (
        [f"`{design}`", *(f"{rejection_rate(design, shape, rng):.3f}" for shape in SHAPES)]
        for design in STOP_TIMES
    ),
)
