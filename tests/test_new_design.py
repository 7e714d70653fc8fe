"""A design that the package has never heard of, written as docs/architecture.md says."""

import math
import pickle
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from support import assert_mean, log_likelihood

import pymc_censexp as cx
from pymc_censexp.compat import loo_fields
from pymc_censexp.data.records import Records
from pymc_censexp.designs import Design


@dataclass(frozen=True)
class TwoLimits(Design):
    """One unit is taken off at time 5 and the others at time 9; its threshold lies beyond 5."""

    n: int

    def records(self, times):
        survivors = Records.of([5.0, 9.0], np.inf, [1, self.n - 1 - len(times)])
        return Records.join(Records.of(times, times), survivors)

    def cut(self, lives):
        return np.minimum(lives, [5] + [9] * (self.n - 1))

    def log_orderings(self, timed):
        return math.log(math.perm(self.n - 1, timed))


DESIGN = TwoLimits(12)
TEST = DESIGN.simulate(6, 3, random_seed=1)
ROWS = cx.LifeTest.from_intervals(TEST.records.lower, TEST.records.upper, count=TEST.records.count)


def test_it_simulates_and_pickles():
    counts = [len(DESIGN.simulate(6, 3, random_seed=x).failures) for x in range(500)]
    assert_mean(counts, 11 * -np.expm1(-1))
    assert pickle.loads(pickle.dumps(TEST)) == TEST


def test_it_gets_the_answers_of_its_rows():
    ours, theirs = (cx.fit(x, posterior_predictive=True, random_seed=1) for x in (TEST, ROWS))
    assert cx.compare(ours, TEST).equals(cx.compare(theirs, ROWS))
    assert cx.forecast(ours, TEST).equals(cx.forecast(theirs, ROWS))
    assert ours["posterior_predictive"]["life"].max("draw")[0].values.tolist() == [5] + [9] * 11
    elpd = loo_fields()[0]
    np.testing.assert_allclose(cx.loo(ours, TEST)[elpd], cx.loo(theirs, ROWS)[elpd])
    assert cx.plot_reliability(ours, TEST).lines
    plt.close("all")


def test_it_is_a_pymc_variable_with_its_own_constant():
    with pm.Model() as model:
        life = cx.likelihood("life", TEST, loc=6, scale=3)
    orderings = math.log(math.perm(11, len(TEST.failures)))
    assert model.observedlogp.eval() == pytest.approx(log_likelihood(TEST, 6, 3) + orderings)
    failures = np.sum(pm.draw(life, 300, random_seed=1)[:, 1:] < 9, axis=1)
    assert_mean(failures, 11 * -np.expm1(-1))


@pytest.mark.classical
def test_it_can_be_studied_but_claims_no_theory():
    row = cx.simulate_study(DESIGN, loc=6, scale=3, replicates=200, prob=None, random_seed=1)
    assert abs(row.bias["loc", "mle"] - 3 / 11) < 4 * row.bias_se["loc", "mle"]
    for ask in (cx.theory.fisher_information, cx.theory.no_estimate_probability):
        with pytest.raises(cx.NotEstimableError, match="no sampling theory"):
            ask(DESIGN)


def test_a_design_must_count_its_orderings():
    forgetful = type("Forgetful", (Design,), {"records": TwoLimits.records, "cut": TwoLimits.cut})
    with pytest.raises(TypeError, match="log_orderings"):
        forgetful()
