"""Ask each question of the test grid's data under each law, and write the manual's table."""

import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from coverage_cells import forecast
from doc_tables import printed, write

import pymc_censexp as cx
from pymc_censexp.bayes.fitting import fit_without_compiling
from pymc_censexp.families.base import FAMILIES, family_named

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from test_grid import DATA, FURTHER_DATA

LAWS = {
    "exponential": {"family": "exponential"},
    "`loc=0`": {"family": "exponential", "loc": 0},
    "known shape": {"family": "weibull", "shape": 2},
    **{name: {"family": name} for name, family in FAMILIES.items() if family.has_shape},
    "auto": {"family": "auto"},
}
QUANTITIES = {"scale": "scale", "B10, R(t)": "B10", "mean": "mean", "hazard": "hazard(55)"}
HEADER = ["data", "law", "`mle`", *QUANTITIES, "`fit`", "`forecast`"]
EXACT, APPROXIMATE, REFUSED = "exact", "yes", "-"


def unless_refused(ask):
    """Return the answer, or None if it is refused. Any other error is a fault."""
    try:
        return ask()
    except cx.NotEstimableError:
        return None
    except ValueError as error:
        if "does not mean the same under every law" not in str(error):
            raise
        return None


def of_limits(test, law):
    """Tell for each quantity whether it has limits that say something, and if they are exact."""
    names = [x for x in QUANTITIES.values() if x != "scale" or law["family"] != "auto"]
    table = unless_refused(lambda: cx.confint(test, quantities=names, **law))
    marks = dict.fromkeys(QUANTITIES.values(), REFUSED)
    for name in names if table is not None else []:
        lower, upper, _, is_exact = table.loc[name]
        assert lower <= upper, (law, name)
        if np.isfinite(upper) or lower > 0:
            marks[name] = EXACT if is_exact else APPROXIMATE
    return list(marks.values())


def posterior(test, law):
    family = family_named(law["family"], law.get("shape"))
    loc = test.known_loc(law.get("loc", "auto"), family.default_loc)
    return fit_without_compiling(test, family, loc, 50, 1)


def answers(test, law):
    estimate = unless_refused(lambda: cx.mle(test, **law))
    is_auto = law["family"] == "auto"
    idata = None if is_auto else unless_refused(lambda: posterior(test, law))
    result = estimate if is_auto else idata
    counts = None
    if result is not None and not (is_auto and test.rank):
        counts = forecast(result, test, within=50, new=5)
    of_counts = REFUSED if counts is None else APPROXIMATE
    if counts is not None and "exact" in counts.index.get_level_values("method"):
        of_counts = EXACT
    exists = [REFUSED if x is None else APPROXIMATE for x in (estimate, idata)]
    return exists[0], *of_limits(test, law), exists[1], of_counts


def in_words(laws):
    """Name a group of laws, briefly if it holds every family."""
    if set(LAWS) - set(laws) == {"auto"}:
        return "any one"
    if set(FAMILIES) - set(laws) == {"exponential"}:
        return "any other"
    return ", ".join(laws)


def rows():
    """Yield the table, in which laws, and then kinds of data, with the same answers share rows."""
    kinds = defaultdict(list)
    for kind, test in (DATA | FURTHER_DATA).items():
        laws = defaultdict(list)
        for name, law in LAWS.items():
            with warnings.catch_warnings(action="ignore"):
                laws[answers(test, law)].append(name)
        kinds[tuple((in_words(names), *x) for x, names in laws.items())].append(kind)
    for block, names in kinds.items():
        answered = [row for row in block if set(row[1:]) != {REFUSED}]
        for at, row in enumerate(answered):
            yield "" if at else ", ".join(names), *row


if __name__ == "__main__":
    write("questions.md", "One test", printed(HEADER, rows()))
