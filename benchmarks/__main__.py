"""Time this package beside its peers, and write the tables of the manual's performance page.

With names, as in `python -m benchmarks gradient`, it runs those alone and writes nothing.
"""

import logging
import os
import platform
import sys
from importlib.metadata import version

from benchmarks import bayesian, classical, continuous, families, groups, lots, releases
from scripts.doc_tables import printed, write

RACE = ["work", "against", "theirs", "ours", "ratio"]
# Under each heading of the page: the header of its table, and what yields the rows.
TABLES = {
    "Bayesian models": (
        RACE,
        [
            bayesian.gradient,
            bayesian.exact_posterior,
            bayesian.custom_priors,
            bayesian.quadrature,
            bayesian.bayesian_regression,
            continuous.against_bambi,
            groups.crossed_groups,
            groups.smoothed_pieces,
            continuous.regression_gradient,
            continuous.own_exponential,
            families.small_weibull,
            lots.many_lots,
        ],
    ),
    "Classical methods": (
        RACE,
        [
            classical.records_mle,
            classical.ml_regression,
            classical.interval_regression,
            families.weibull_mle,
            families.weibull_regression,
            families.shape_formula,
            families.gengamma_regression,
            lots.limits_of_lots,
            classical.studies,
            classical.first_answer,
        ],
    ),
    "Earlier releases": (RACE, [releases.against_releases]),
    "Growth": (["work", "time", "peak memory"], [classical.growth]),
}
PACKAGES = ("pymc", "nutpie", "scipy", "pandas", "statsmodels", "bambi", "surpyval", "lifelines")


def setting():
    yield "machine", f"{os.cpu_count()} cores, {platform.machine()}"
    yield "Python", platform.python_version()
    yield "packages", ", ".join(f"{name} {version(name)}" for name in PACKAGES)


def main(names):
    known = [x.__name__ for _, benchmarks in TABLES.values() for x in benchmarks]
    if unknown := set(names) - set(known):
        sys.exit(f"There is no benchmark {sorted(unknown)}; there are {known}.")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    tables = {"Method": printed(["setting", "value"], setting())}
    for heading, (header, benchmarks) in TABLES.items():
        if chosen := [x for x in benchmarks if x.__name__ in (names or known)]:
            tables[heading] = printed(header, (row for x in chosen for row in x()))
    if not names:
        for heading, table in tables.items():
            write("performance.md", heading, table)


main(sys.argv[1:])
