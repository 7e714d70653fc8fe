"""Put one wrong formula at a time into a copy of the package, and see whether a test fails.

With arguments, it tries only the faults in files whose paths hold one of them.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
LIMITS = "classical/limits/exponential/"
CHECK = "classical/test_exponentiality.py"
COMPARE = "bayes/test_compare.py"
COUNTED = "classical/test_counted_limits.py"
FEW = "regression/test_few_failures.py"
MOVING = "regression/test_moving_limits.py"
PREDICTION = "regression/test_prediction.py"
RATIO = "classical/test_likelihood_ratio.py"
ROWS = "test_likelihood_layer.py"
LOGS = "engine/log_lifetimes/"
ESTIMATES = "families/test_estimates.py"
SHAPED = "families/test_limits.py"
CONTRAST = "comparing/test_contrast.py"
PLANS = "comparing/test_plans.py"
MODES = "field/test_modes.py"
PIECES = "field/test_pieces.py"
# The file, the right text, the wrong text, and the tests that should notice.
FAULTS = [
    (LIMITS + "likelihood_ratio.py", "likelihood.timed - 1", "likelihood.timed", RATIO),
    (
        LIMITS + "likelihood_ratio.py",
        "-math.sqrt(-2 * math.log(p))",
        "scipy.special.ndtri(p / 2)",
        RATIO,
    ),
    (LIMITS + "likelihood_ratio.py", "math.sqrt(2 * max(", "math.sqrt(max(", RATIO),
    (
        "regression/classical/estimate.py",
        "self.failures - len(self.coef)",
        "self.failures",
        PREDICTION,
    ),
    (
        "regression/prediction.py",
        "locs(self.draws.coef,",
        "locs(0 * self.draws.coef + self.data.start,",
        PREDICTION,
    ),
    ("regression/prediction.py", '["group_sd"])', '["group_sd"]) ** 2', PREDICTION),
    ("classical/estimate.py", "1 - 1 / units", "1 - 1 / (units + 1)", "papers/test_hamelin.py"),
    ("classical/estimate.py", "- (self.known is None)", "", "test_answers.py -k unbiased"),
    ("classical/fitted.py", "2 * self._free", "self._free", "test_one_way.py -k aic"),
    ("engine/exponential/maximum.py", "1.0) ** -2", "1.0) ** -1", "classical/test_estimators.py"),
    (
        "classical/point/moment.py",
        "/ len(rows)",
        "/ (len(rows) - 1)",
        "classical/test_estimators.py",
    ),
    ("classical/checks/exponentiality.py", "terms / 12", "terms / 11", CHECK),
    (
        "classical/checks/exponentiality.py",
        "-abs(self.statistic)",
        "-1.01 * abs(self.statistic)",
        CHECK,
    ),
    (LIMITS + "time_limited.py", "failures - 1,", "failures,", "classical/test_intervals.py"),
    (LIMITS + "base.py", "-math.log(p)", "-math.log(p / 2)", "inputs/test_awkward_data.py"),
    (LIMITS + "pivotal.py", "pivots.spacings + 1", "pivots.spacings", COMPARE),
    ("classical/checks/product_limit.py", "/ at_risk)", "/ (at_risk + 1))", "test_plots.py"),
    ("bayes/routes/exact.py", "gamma(likelihood.timed,", "gamma(likelihood.timed + 1,", COMPARE),
    ("bayes/routes/exact.py", "likelihood.timed - 1", "likelihood.timed", COMPARE),
    (
        "engine/exponential/propriety.py",
        "scale_power + 2",
        "scale_power + 1",
        "bayes/test_fit.py -k refusals",
    ),
    ("designs/draws.py", "n - r + 1, size", "n - r + 2, size", "test_designs.py"),
    ("engine/rows.py", "terms[..., late] -=", "terms[..., late] +=", ROWS),
    ("engine/symbolic.py", "(n - r) * pt", "(n - r + 1) * pt", ROWS),
    ("data/records.py", "self.lower >= t", "self.lower > t", PREDICTION),
    ("regression/classical/grouped.py", "self.columns) / 2", "self.columns)", "papers/test_ali.py"),
    ("theory/laws/linear.py", "first_weight * typical", "first_weight", "papers/test_haines.py"),
    (
        "theory/laws/pivots.py",
        "spacings) / self.first.n",
        "spacings) / (self.first.n - 1)",
        PREDICTION,
    ),
    ("theory/laws/replicates.py", "/ (2 * self.slope)", "/ self.slope", "papers/test_zacks.py"),
    ("study/tally.py", "fourth - 3", "fourth", "test_study.py -k shape"),
    ("theory/laws/ties.py", "withdrawn - unseen, 0", "withdrawn, 0", "test_rounded.py -k chance"),
    ("engine/rows.py", "tie.failed + 1)", "tie.failed + 2)", "test_rounded.py -k chance"),
    ("data/rounding.py", '"up": 1.0', '"up": 0.5', "test_rounded.py -k windows"),
    ("engine/exponential/posterior.py", "+ np.log(scale)", "", "classical/test_conditional.py"),
    (
        LIMITS + "choice.py",
        "failures, failures + 1",
        "failures, failures",
        "test_answers.py -k totals",
    ),
    (
        LIMITS + "choice.py",
        "failures, failures + 1",
        "failures / 9, 9 * failures",
        "test_coverage.py -k default",
    ),
    ("theory/laws/linear.py", "(spacings - 1) / spacings", "1.0", "test_answers.py -k unbiased"),
    ("bayes/units/future.py", "law.loc - age", "0 * law.loc * age", "test_forecast.py -k age"),
    ("classical/prediction.py", "past.spacings + 1", "past.spacings", "test_forecast.py -k totals"),
    ("engine/profile.py", "r + correction", "r", "regression/test_real_rows.py -k calibrated"),
    (
        "engine/exponential/log_scale.py",
        "(z + share - 1)",
        "(z + share)",
        "regression/test_real_rows.py -k survreg",
    ),
    ("classical/contrasts/simulated.py", "logs += theta", "logs += 0 * theta", MOVING),
    ("engine/sampler.py", "root, log_ratio", "root, -log_ratio", MOVING),
    ("engine/sampler.py", "self.rhat <= _RHAT_LIMIT and self.ess >= _ESS_LIMIT", "True", MOVING),
    (
        "classical/contrasts/curvature.py",
        "2 - np.exp(tangent - departure)",
        "np.exp(departure - tangent)",
        MOVING,
    ),
    (LIMITS + "first_failure.py", "(later, later + 1) if", "(later, later) if", COUNTED),
    (LIMITS + "first_failure.py", "-curve(k * scale", "-curve.at_risk[0] * (k * scale", COUNTED),
    (LIMITS + "binomial.py", "failures, survivors + 1", "failures, survivors", COUNTED),
    (LIMITS + "conditional.py", "-z - log1mexp(z)", "-log1mexp(z)", COUNTED),
    (LIMITS + "conditional.py", "Likelihood(_run_to_window_ends(test))", "likelihood", COUNTED),
    (LIMITS + "late_entry.py", " + np.log(x))", ")", COUNTED),
    (LIMITS + "floor.py", "_SHARE_OF_TAIL * p", "p", COUNTED),
    ("regression/classical/anova.py", "cubes / 6", "cubes / 4", FEW),
    ("regression/classical/anova.py", "1 - 1 / count[tied].sum()", "1", FEW),
    (
        "regression/classical/anova.py",
        "shrinkage, 2 * df",
        "shrinkage, df",
        "test_coverage.py -k anova",
    ),
    ("classical/contrasts/wald.py", "(z**2 - 1) / 6\n", "(z**2 - 1) / 60\n", FEW),
    ("classical/contrasts/signed_root.py", "terms.timed + added", "terms.timed", FEW),
    ("classical/contrasts/simulated.py", "logs += np.linalg", "logs += 0 * np.linalg", FEW),
    ("regression/bayes/threshold_model.py", "prior_width(data, mean_life)", "mean_life", FEW),
    (
        "classical/checks/product_limit.py",
        "times) - withdrawn",
        "times)",
        "regression/test_residuals.py",
    ),
    ("distributions/rows/laws.py", "+ steps +", "+", "distributions/test_many_and_any.py -k gamma"),
    ("families/lognormal.py", "sigma**2 / 2", "sigma**2", ESTIMATES + " -k scipys"),
    (
        LOGS + "terms.py",
        "by_ab = -by_aa * y",
        "by_ab = -0.99 * by_aa * y",
        ESTIMATES + " -k survreg",
    ),
    (LOGS + "terms.py", "by_bb - by_b**2", "by_bb", "families/test_limits.py -k covariance"),
    (LOGS + "likelihood.py", "-count[late]", "count[late]", ESTIMATES + " -k every_kind"),
    (
        LOGS + "threshold.py",
        "joint = np.pad(best.covariance, (0, 1)) + variance",
        "joint = np.pad(best.covariance, (0, 1)) + 2 * variance",
        ESTIMATES + " -k interior",
    ),
    (
        LOGS + "posterior.py",
        "logs += np.log(self.likelihood.unit / b)",
        "pass",
        SHAPED + " -k students",
    ),
    (LOGS + "posterior.py", "+ np.log(scale)", "", "families/test_posteriors.py -k ones_own"),
    (
        "classical/limits/log_lifetimes/conditional.py",
        "-1 - share_clocked *",
        "-1 - 0 *",
        SHAPED + " -k without_covariates",
    ),
    (
        "classical/limits/log_lifetimes/conditional.py",
        "with_more_failures(share_clocked)",
        "with_more_failures(0)",
        SHAPED + " -k adds_a_failure",
    ),
    (
        "classical/contrasts/log_lives.py",
        "* model.width - 1",
        "* model.width",
        SHAPED + " -k f_test",
    ),
    (
        "regression/classical/anova.py",
        "left = rows.failed_units - taken",
        "left = rows.failed_units",
        SHAPED + " -k f_test",
    ),
    ("engine/symbolic.py", "jacobian = log_age +", "jacobian = ", "test_new_family.py -k pymc"),
    (
        "bayes/routes/nuts_with_shape.py",
        "pt.log(sigma))",
        "-9 * pt.log(sigma))",
        "families/test_posteriors.py -k nuts",
    ),
    (
        "bayes/units/row_scores.py",
        "whole - log_evidence",
        "whole - 1 - log_evidence",
        "families/test_choosing.py -k refitting",
    ),
    (
        "families/law.py",
        "cumulative_hazard - self.log_survival(age)",
        "cumulative_hazard",
        "families/test_posteriors.py -k age",
    ),
    (
        "data/totals.py",
        "math.lgamma(power + 1)",
        "math.lgamma(power + 2)",
        "test_one_way.py -k totals",
    ),
    ("comparison/two_tests/pivots.py", "b.failures + b.is_clocked", "b.failures", CONTRAST),
    ("comparison/two_tests/pivots.py", "positive = b.n /", "positive = a.n /", CONTRAST),
    (
        "comparison/two_tests/combined.py",
        "_quantile(upper_a, lower_b",
        "_quantile(upper_a, upper_b",
        CONTRAST,
    ),
    (
        "bayes/results/draws.py",
        "rng.permutation(np.resize(rng.permutation(count), size))",
        "np.resize(np.arange(count), size)",
        CONTRAST,
    ),
    ("comparison/homogeneity.py", "(6 * df)", "(3 * df)", CONTRAST),
    ("comparison/homogeneity.py", "firsts = failed - 1", "firsts = failed", CONTRAST),
    ("planning/failures.py", "factor**2 * scipy", "factor * scipy", PLANS),
    ("planning/demonstration.py", "** (1 / shape)", "** shape", PLANS),
    (
        "distributions/priors/foreign.py",
        "dist(a, 1 / scale)",
        "dist(a, scale)",
        "comparing/test_foreign_priors.py",
    ),
    ("inputs/dates.py", "local - offsets", "local", "field/test_dates.py"),
    ("inputs/dates.py", "length(x) // 2", "0 * length(x)", "field/test_dates.py"),
    ("inputs/warranty.py", "sizes - returned,", "sizes,", "field/test_warranty.py"),
    ("bayes/units/future.py", "if not start:", "if True:", "field/test_warranty.py -k period"),
    ("families/competing.py", "/ (power - 1)", "/ power", MODES),
    ("families/competing.py", "/ len(self.modes)", "", MODES),
    ("modes/draws.py", "limits.for_lower.draw", "limits.posterior.draw", MODES),
    ("families/piecewise.py", "t > self.loc + start", "t < self.loc + start", PIECES),
    ("regression/rows/pieces.py", "rows.time)", 'rows.time, "right")', PIECES),
    ("regression/piecewise_prediction.py", "(failures, p)", "(failures + 1, p)", PIECES),
    ("regression/bayes/model.py", "dist(0.0, spread)", "dist(0.0, 1.0)", PIECES),
    ("migration.py", "plan.timed", "plan.timed + 1", "test_release.py -k stored"),
]


def is_caught(folder, name, right, wrong, tests):
    path = Path(folder, "pymc_censexp", name)
    source = path.read_text()
    path.write_text(source.replace(right, wrong))
    command = [sys.executable, "-B", "-m", "pytest", "-xq", *f"tests/{tests}".split()]
    status = subprocess.run(command, cwd=folder, capture_output=True).returncode
    path.write_text(source)
    return status == 1  # any other is no failed test, but an error in running them


def main(words):
    faults = [x for x in FAULTS if any(word in x[0] for word in words or [""])]
    survivors = 0
    with tempfile.TemporaryDirectory() as folder:
        ignored = shutil.ignore_patterns("__pycache__")
        for name in ("pymc_censexp", "tests", "scripts"):
            shutil.copytree(ROOT / name, Path(folder, name), ignore=ignored)
        shutil.copy(ROOT / "pyproject.toml", folder)
        for name, right, wrong, tests in faults:
            caught = is_caught(folder, name, right, wrong, tests)
            survivors += not caught
            print(f"{'caught' if caught else 'SURVIVED':8} {name}: {wrong!r}", flush=True)
    sys.exit(f"{survivors} of {len(faults)} faults survived." if survivors else 0)


if __name__ == "__main__":
    main(sys.argv[1:])
