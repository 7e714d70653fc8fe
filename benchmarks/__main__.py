"""Time this package beside its peers. `python -m benchmarks gradient` runs one benchmark."""

import logging
import os
import platform
import sys
from importlib.metadata import version

from benchmarks import bayesian, classical, continuous, families, lots

BENCHMARKS = [
    bayesian.gradient,
    bayesian.exact_posterior,
    bayesian.custom_priors,
    bayesian.quadrature,
    classical.records_mle,
    classical.ml_regression,
    classical.interval_regression,
    bayesian.bayesian_regression,
    continuous.regression_gradient,
    continuous.against_bambi,
    lots.many_lots,
    lots.limits_of_lots,
    families.weibull_mle,
    families.weibull_regression,
    families.small_weibull,
    classical.studies,
    classical.first_answer,
    classical.growth,
]

logging.getLogger("pymc").setLevel(logging.ERROR)
by_name = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
if unknown := set(sys.argv[1:]) - by_name.keys():
    sys.exit(f"There is no benchmark {sorted(unknown)}; there are {list(by_name)}.")
packages = ", ".join(
    f"{name} {version(name)}" for name in ("pymc", "nutpie", "scipy", "statsmodels")
)
print(
    f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}"
)
for name in sys.argv[1:] or by_name:
    print(f"\n{name}: {by_name[name].__doc__}", flush=True)
    by_name[name]()
