"""The warning that data reject the exponential."""

import family_coverage
import numpy as np
import pytest
from coverage_cells import Cell
from support import fans

import pymc_censexp as cx

pytestmark = pytest.mark.filterwarnings("error:These data reject")
BEARINGS = cx.datasets.ball_bearings()
CAPACITORS = "time ~ log(voltage)", cx.datasets.capacitors()


@pytest.mark.parametrize(
    "ask",
    [
        lambda **x: cx.confint(BEARINGS, loc=0, **x),
        lambda **x: cx.contrast(fans(), BEARINGS, loc=0, **x),
        lambda **x: cx.homogeneity_test([BEARINGS, BEARINGS], loc=0, **x),
        lambda **x: cx.compare(cx.fit(BEARINGS, loc=0, random_seed=1, **x), BEARINGS),
        lambda **x: cx.Regression(*CAPACITORS, event="status", **x).estimate().summary(),
        lambda **x: cx.confint(
            cx.LifeTest.from_intervals([0, 1, 2, 3], [1, 2, 3, 4], count=[1, 9, 30, 9]), loc=0, **x
        ),
    ],
)
def test_it_comes_once_unless_the_family_was_chosen(ask):
    with pytest.warns(UserWarning, match="rises with age.*rank_families") as said:
        ask()
    assert len(said) == 1
    ask(family="exponential")


def test_it_has_the_p_value_of_the_test():
    with pytest.warns(UserWarning, match="p = 0.0004"):
        cx.confint(BEARINGS, loc=0)
    cx.confint(fans(), loc=0)


@pytest.mark.parametrize("loc", [0, None])
def test_many_rows(loc):
    rng = np.random.default_rng(2)
    life, age = rng.standard_exponential(50_000), rng.uniform(0, 3, 50_000)
    x = rng.normal(size=50_000)

    def both(power):
        time = np.minimum(life, age) ** power
        yield lambda: cx.confint(cx.LifeTest.from_records(time, life < age), loc=loc)
        yield lambda: cx.Regression(
            "t ~ x", {"t": time * np.exp(x), "x": x}, event=life < age, loc=loc
        )

    for ask in both(1):
        ask()
    for ask in both(1.05):
        with pytest.warns(UserWarning, match="falls with age"):
            ask()
    test = cx.LifeTest.from_records(np.minimum(life, age) ** 1.02, life < age)
    with pytest.warns(UserWarning, match=f"p = {cx.exponentiality_test(test, loc=loc).pvalue:.1g}"):
        cx.confint(test, loc=loc)


@pytest.mark.slow
@pytest.mark.classical
def test_false_alarms_are_rare():
    result = Cell(family_coverage.false_alarm, ("regression", 40, 16)).measure(250, seed=1)
    assert result.misses["rejected"] <= 7  # 1% would give 2.5, and 5% would seldom pass
