"""The formulas of docs/formulas.md, read from the page, give what the package gives."""

import re

import numpy as np
import pytest
from latex import evaluate
from scipy import stats
from support import ROOT

import pymc_censexp as cx

pytestmark = pytest.mark.classical

PAGE = (ROOT / "docs" / "formulas.md").read_text()
TIMES, UNITS = np.array([3.0, 4, 7, 12, 13]), 12
SYMBOLS = {"x_i": TIMES, "x_1": TIMES[0], "x_d": TIMES[-1], "n": UNITS, "d": len(TIMES)}


def formulas(heading):
    """Return the formulas of a section, in their order."""
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    parts = re.split(r"\$+", section)[1::2]
    return [x.strip(" ,.\n") for part in parts for x in part.split(r"\qquad")]


def starting(heading, start):
    (formula,) = (x for x in formulas(heading) if x.startswith(start))
    return formula


def solved(heading, names, symbols):
    """Return the symbols, with the values that the section's equations give to these names."""
    for name in names:
        right_side = starting(heading, f"{name} =").split("=", 1)[1]
        symbols = symbols | {name: evaluate(right_side, symbols)}
    return symbols


def beyond_the_first(skip):
    return np.sum(TIMES - TIMES[0]) + (UNITS - skip - len(TIMES)) * (TIMES[-1] - TIMES[0])


ROWS = {"t_i": np.array([3.0, 4, 7, 12, 13, 2, 20]), "e_i": np.array([0, 1, 5, 0, 9, 0, 6])}
REMOVALS = np.array([2, 0, 1, 0, 4])


@pytest.mark.parametrize(
    ("row", "test"),
    [
        ("type II", cx.LifeTest(TIMES, cx.TypeII(UNITS, 5))),
        ("type I, hybrid", cx.LifeTest(TIMES, cx.TypeI(UNITS, 15))),
        ("type I, hybrid", cx.LifeTest(TIMES, cx.Hybrid(UNITS, 8, 15))),
        ("progressive", cx.LifeTest(TIMES, cx.Progressive(REMOVALS))),
        ("records", cx.LifeTest.from_records(ROWS["t_i"], np.arange(7) < 5, entry=ROWS["e_i"])),
    ],
)
def test_the_time_on_test_gives_the_mle_and_the_likelihood(row, test):
    (formula,) = re.findall(rf"^\| {row}[,; ].*\$(.*)\$ \|$", PAGE, re.MULTILINE)
    symbols = SYMBOLS | ROWS | {"c": 15, "m_i": REMOVALS}
    symbols["T"] = lambda loc: evaluate(formula, symbols | {r"\mu": loc})
    ours = solved("The likelihood", [r"\hat\mu", r"\hat\theta"], symbols)
    mle = cx.mle(test)
    assert (ours[r"\hat\mu"], ours[r"\hat\theta"]) == pytest.approx((mle.loc, mle.scale))

    known = cx.mle(test, loc=1)
    likelihood = starting("The likelihood", "L(").split("=")[1]
    value = evaluate(likelihood, symbols | {r"\mu": 1, r"\theta": known.scale})
    assert np.log(value) == pytest.approx(known.loglik)


def test_the_umvue_and_the_limits_of_a_type_two_test():
    heading = "Type II and progressive tests"
    test = cx.LifeTest(TIMES, cx.TypeII(UNITS, 5), resolution=0)
    symbols = SYMBOLS | {"V": beyond_the_first(0), r"\alpha": 0.05, r"\chi": stats.chi2.ppf}
    ours = solved(heading, [r"\tilde\theta", r"\tilde\mu"], symbols)
    umvue = cx.umvue(test)
    assert (ours[r"\tilde\mu"], ours[r"\tilde\theta"]) == pytest.approx((umvue.loc, umvue.scale))

    for name, start in {"scale": r"\theta^2", "loc": r"d\theta^2"}.items():
        variance = evaluate(starting(heading, start), symbols | {r"\theta": umvue.scale})
        assert variance == pytest.approx(umvue.se[name] ** 2)

    table = cx.confint(test, min_loc=-np.inf)
    for name, symbol in {"scale": r"\theta", "loc": r"\mu"}.items():
        (limits,) = (x for x in formulas(heading) if rf"\le {symbol} \le" in x)
        lower, _, upper = limits.split(r" \le ")
        ends = [evaluate(x, symbols) for x in (lower, upper)]
        assert ends == pytest.approx([table.lower[name], table.upper[name]])


def test_the_estimates_when_the_first_failures_were_not_timed():
    test = cx.LifeTest(TIMES, cx.TypeII(UNITS, 7, skip=2), resolution=0)
    names = [r"\hat\theta", r"\hat\mu", r"\tilde\theta", r"\tilde\mu"]
    symbols = SYMBOLS | {"V": beyond_the_first(2), "s": 2}
    ours = solved("The first failures not timed", names, symbols)
    mle, umvue = cx.mle(test), cx.umvue(test)
    assert [ours[x] for x in names] == pytest.approx([mle.scale, mle.loc, umvue.scale, umvue.loc])


def test_the_factor_of_an_order_statistic():
    fit = cx.mle(cx.LifeTest(TIMES, cx.OrderStatistic(UNITS, 4)), loc=0)
    life = stats.expon(scale=fit.scale)
    symbols = {"x": TIMES, "n": UNITS, "r": 4, "R": life.sf, "f": life.pdf}
    factors = evaluate(starting("Order statistics", r"r \binom"), symbols)
    assert np.log(factors).sum() == pytest.approx(fit.loglik)


def test_the_log_likelihood_of_a_regression():
    data = cx.datasets.capacitors()
    fit = cx.Regression("time ~ 0 + voltage", data, event="status").estimate()
    rows = {"d_i": data.status, "T_i": data.time, "z_i'": data.voltage, r"\beta": fit.coef.item()}
    formula = starting("The posterior, and regression", r"-\sum")
    assert evaluate(formula, rows) == pytest.approx(fit.loglik)
