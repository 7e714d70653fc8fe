"""Put one wrong formula at a time into a copy of the package, and see whether a test fails."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
RATIO, PREDICTION = "classical/test_likelihood_ratio.py", "regression/test_prediction.py"
MOVING, FEW = "regression/test_moving_limits.py", "regression/test_few_failures.py"
COUNTED = "classical/test_counted_limits.py"
# The file, the right text, the wrong text, and the tests that should notice.
FAULTS = [
    (
        "classical/limits/exponential/likelihood_ratio.py",
        "likelihood.timed - 1",
        "likelihood.timed",
        RATIO,
    ),
    (
        "classical/limits/exponential/likelihood_ratio.py",
        "-math.sqrt(-2 * math.log(p))",
        "scipy.special.ndtri(p / 2)",
        RATIO,
    ),
    (
        "regression/classical/estimate.py",
        "self.failures - len(self.coef)",
        "self.failures",
        PREDICTION,
    ),
    (
        "regression/prediction.py",
        "draws[0], of_loc[chunk]",
        "0 * draws[0] + estimate.loc, of_loc[chunk]",
        PREDICTION,
    ),
    ("regression/prediction.py", '["group_sd"])', '["group_sd"]) ** 2', PREDICTION),
    (
        "classical/limits/exponential/likelihood_ratio.py",
        "math.sqrt(2 * max(",
        "math.sqrt(max(",
        RATIO,
    ),
    (
        "classical/point/linear.py",
        "1 - 1 / rows.units()",
        "1 - 1 / (rows.units() + 1)",
        "papers/test_hamelin.py",
    ),
    ("classical/point/linear.py", "1.0) ** -2", "1.0) ** -1", "classical/test_estimators.py"),
    (
        "classical/point/linear.py",
        "[1] / len(rows)",
        "[1] / (len(rows) - 1)",
        "classical/test_estimators.py",
    ),
    (
        "classical/checks/exponentiality.py",
        "terms / 12",
        "terms / 11",
        "classical/test_exponentiality.py",
    ),
    (
        "classical/checks/exponentiality.py",
        "ndtr(-abs(statistic))",
        "ndtr(-1.01 * abs(statistic))",
        "classical/test_exponentiality.py",
    ),
    (
        "classical/limits/exponential/choice.py",
        "failures - 1, likelihood.later_exposure",
        "failures, likelihood.later_exposure",
        "classical/test_intervals.py",
    ),
    (
        "classical/limits/interface.py",
        "exposure / -math.log(p)",
        "exposure / -math.log(p / 2)",
        "inputs/test_awkward_data.py",
    ),
    (
        "classical/limits/exponential/pivotal.py",
        "pivots.spacings + 1",
        "pivots.spacings",
        "bayes/test_compare.py",
    ),
    ("classical/checks/product_limit.py", "/ at_risk)", "/ (at_risk + 1))", "test_plots.py"),
    (
        "bayes/routes/exact.py",
        "standard_gamma(likelihood.timed,",
        "standard_gamma(likelihood.timed + 1,",
        "bayes/test_compare.py",
    ),
    ("bayes/routes/exact.py", "likelihood.timed - 1", "likelihood.timed", "bayes/test_compare.py"),
    (
        "engine/exponential/propriety.py",
        "scale_power + 2",
        "scale_power + 1",
        "bayes/test_fit.py -k refusals",
    ),
    ("designs/draws.py", "n - r + 1, size", "n - r + 2, size", "test_designs.py"),
    ("engine/rows.py", "terms[..., late] -=", "terms[..., late] +=", "test_likelihood_layer.py"),
    ("engine/symbolic.py", "(n - r) * pt", "(n - r + 1) * pt", "test_likelihood_layer.py"),
    (
        "regression/classical/fitting.py",
        "records.lower >= common",
        "records.lower > common",
        PREDICTION,
    ),
    (
        "regression/classical/grouped.py",
        "(leverage @ self.columns) / 2",
        "(leverage @ self.columns)",
        "papers/test_ali.py",
    ),
    (
        "theory/laws/linear.py",
        "divisor + first_weight * typical",
        "divisor + first_weight",
        "papers/test_haines.py",
    ),
    (
        "theory/laws/pivots.py",
        "self.spacings) / self.first.n",
        "self.spacings) / (self.first.n - 1)",
        PREDICTION,
    ),
    ("theory/laws/replicates.py", "/ (2 * self.slope)", "/ self.slope", "papers/test_zacks.py"),
    ("study/tally.py", "fourth - 3", "fourth", "test_study.py -k shape"),
    ("theory/laws/ties.py", "withdrawn - unseen, 0", "withdrawn, 0", "test_rounded.py -k chance"),
    (
        "engine/rows.py",
        "tie.failed + 1).logcdf",
        "tie.failed + 2).logcdf",
        "test_rounded.py -k chance",
    ),
    ("data/rounding.py", '"up": 1.0', '"up": 0.5', "test_rounded.py -k windows"),
    ("engine/exponential/posterior.py", "+ np.log(scale)", "", "classical/test_conditional.py"),
    (
        "classical/limits/exponential/choice.py",
        "failures, failures + 1",
        "failures, failures",
        "test_answers.py -k totals",
    ),
    ("theory/laws/linear.py", "(spacings - 1) / spacings", "1.0", "test_answers.py -k unbiased"),
    ("bayes/units/future.py", "np.maximum(loc - age, 0.0)", "0 * loc", "test_forecast.py -k age"),
    ("classical/prediction.py", "past.spacings + 1", "past.spacings", "test_forecast.py -k totals"),
    (
        "classical/contrasts/signed_root.py",
        "root + correction",
        "root",
        "regression/test_real_rows.py -k calibrated",
    ),
    (
        "engine/exponential/log_scale.py",
        "(z + share - 1)",
        "(z + share)",
        "regression/test_real_rows.py -k survreg",
    ),
    ("classical/contrasts/simulated.py", "logs += theta", "logs += 0 * theta", MOVING),
    ("engine/sampler.py", "(at_new - at_old)", "(at_old - at_new)", MOVING),
    (
        "classical/contrasts/curvature.py",
        "2 - np.exp(tangent - departure)",
        "np.exp(departure - tangent)",
        MOVING,
    ),
    (
        "classical/limits/exponential/first_failure.py",
        "(later, later + 1) if",
        "(later, later) if",
        COUNTED,
    ),
    (
        "classical/limits/exponential/first_failure.py",
        "-curve(k * scale - ahead)",
        "-curve.at_risk[0] * (k * scale - ahead)",
        COUNTED,
    ),
    (
        "classical/limits/exponential/binomial.py",
        "failures, survivors + 1",
        "failures, survivors",
        COUNTED,
    ),
    (
        "classical/limits/exponential/conditional.py",
        "-hazard - log1mexp(hazard)",
        "-log1mexp(hazard)",
        COUNTED,
    ),
    (
        "classical/limits/exponential/conditional.py",
        "Likelihood(_run_to_window_ends(test))",
        "likelihood",
        COUNTED,
    ),
    ("classical/limits/exponential/late_entry.py", " + np.log(x))", ")", COUNTED),
    ("classical/limits/exponential/floor.py", "_SHARE_OF_TAIL * p", "p", COUNTED),
    ("regression/classical/anova.py", "cubes / 6", "cubes / 4", FEW),
    ("regression/classical/anova.py", "1 - 1 / count[tied].sum()", "1", FEW),
    (
        "regression/classical/anova.py",
        "shrinkage, 2 * df",
        "shrinkage, df",
        "test_coverage.py -k anova",
    ),
    ("classical/contrasts/wald.py", "(z**2 - 1) / 6", "(z**2 - 1) / 60", FEW),
    ("classical/contrasts/signed_root.py", "terms.timed + self.added_failures", "terms.timed", FEW),
    (
        "classical/contrasts/simulated.py",
        "logs += self._log_watched",
        "logs += 0 * self._log_watched",
        FEW,
    ),
    ("regression/bayes/threshold_model.py", "typical *= widening", "pass", FEW),
    (
        "classical/checks/product_limit.py",
        "times) - withdrawn",
        "times)",
        "regression/test_residuals.py",
    ),
    ("distributions/rows/laws.py", "+ steps +", "+", "distributions/test_many_and_any.py -k gamma"),
]

survivors = 0
with tempfile.TemporaryDirectory() as folder:
    for name in ("pymc_censexp", "tests", "scripts"):
        shutil.copytree(
            ROOT / name, Path(folder, name), ignore=shutil.ignore_patterns("__pycache__")
        )
    shutil.copy(ROOT / "pyproject.toml", folder)
    for name, right, wrong, tests in FAULTS[int(sys.argv[1]) if sys.argv[1:] else 0 :]:
        path = Path(folder, "pymc_censexp", name)
        source = path.read_text()
        if right not in source:
            sys.exit(f"{name} no longer holds {right!r}.")
        path.write_text(source.replace(right, wrong))
        command = [sys.executable, "-B", "-m", "pytest", "-xq", *f"tests/{tests}".split()]
        caught = subprocess.run(command, cwd=folder, capture_output=True).returncode == 1
        path.write_text(source)
        survivors += not caught
        print(f"{'caught' if caught else 'SURVIVED':8} {name}: {wrong}", flush=True)
sys.exit(f"{survivors} of {len(FAULTS)} faults survived." if survivors else 0)
