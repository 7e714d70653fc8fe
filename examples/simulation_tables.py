"""Do the papers' simulations hold? Fairbanks' table 2.1, Zacks' 5.3 and Ali's 3.1 to 3.9.

Each figure is simulated here and set beside its recomputed value in tests/reference. The script
fails if any pair is further apart than Monte Carlo error allows. An argument such as 0.1 scales
the number of replicates.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_censexp as cx

REFERENCE = Path(__file__).parent.parent / "tests" / "reference"
LIMIT = 4.5  # standard errors; 1,100 right figures go beyond it in under 1% of runs


def read(name):
    return pd.read_csv(REFERENCE / f"{name}.csv")


def fairbanks(study):
    """Give the percentage bias of the MLE under each of his 18 plans."""
    for row in read("fairbanks_bias").query("quantity != 'hybrid_sd_pct'").itertuples():
        r = row.r0 if row.quantity.startswith("hybrid") else row.n  # r = n is a type I test
        ours = study(cx.Hybrid(row.n, r, 1 / 3), 4000, known="loc", methods=["mle"]).iloc[0]
        yield (
            f"n={row.n} r={row.r0} {row.quantity}",
            100 * ours.bias,
            100 * ours.bias_se,
            row.recomputed,
            0,
        )


def zacks(study):
    """Give the mean and MSE of the MLE and the moment estimator."""
    design = cx.OrderStatistic(n=30, r=27, t_max=90)
    for (m, theta), rows in read("zacks_table_5_3").groupby(["m", "theta"]):
        table = study(design, 1000, scale=theta, known="loc", size=m, methods=["mle", "mee"])
        table = table.assign(mean=table.truth + table.bias, mean_se=table.bias_se).loc["scale"]
        for row in rows.itertuples():
            method, name = row.quantity.split("_")
            value, error = table.loc[method, [name, f"{name}_se"]]
            yield (
                f"m={m} scale={theta} {row.quantity}",
                value,
                error,
                row.recomputed,
                row.recomputed_se,
            )


RATIOS = {
    "var_ml_over_var_wls": ("variance", "ml", "wls"),
    "var_ml_over_var_swls": ("variance", "ml", "swls"),
    "E10": ("mse", "bias_reduced", "ml"),
    **dict.fromkeys(["E20", "E21"], ("mse", "bias_reduced", "wls")),
    **dict.fromkeys(["E30", "E31"], ("mse", "bias_reduced", "swls")),
}


def ali(study):
    """Give the moments and efficiencies of four regression estimators, for g groups of r."""
    parts = [
        read(f"ali_{method}_moments").assign(method=method) for method in ("ml", "wls", "swls")
    ]
    parts.append(read("ali_efficiency").query("g != 'any'").astype({"g": int}).assign(method=""))
    for (g, r), rows in pd.concat(parts).fillna({"recomputed_se": 0}).groupby(["g", "r"]):
        table = study(cx.TypeIIGroups("~ x", {"x": np.arange(g) - (g - 1) / 2}, r=r), 40_000)
        for row in rows.itertuples():
            term = table.loc["Intercept" if row.coefficient == "beta0" else "x"]
            name = row.quantity.removeprefix("excess_")
            if name in RATIOS:
                statistic, top, bottom = RATIOS[name]
                value = term[statistic][top] / term[statistic][bottom]
                # The reference is the same ratio from 40,000 replicates, so its error gives ours.
                error = row.recomputed_se * np.sqrt(40_000 / term.replicates[top])
            elif name in term:
                value, error = term.loc[row.method, [name, f"{name}_se"]]
            else:  # a formula, not a simulated figure
                continue
            label = f"g={g} r={r} {row.coefficient} {row.method} {name}"
            yield label, value, error, row.recomputed, row.recomputed_se


def main(effort=1.0):
    rng, worst = np.random.default_rng(1), 0
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:

        def study(design, replicates, **options):
            options |= {"prob": None, "executor": pool, "random_seed": rng}
            return cx.simulate_study(design, replicates=round(effort * replicates), **options)

        for paper in (fairbanks, zacks, ali):
            columns = ["figure", "simulated", "error", "recomputed", "its_error"]
            table = pd.DataFrame(paper(study), columns=columns).set_index("figure")
            table["z"] = (table.simulated - table.recomputed) / np.hypot(
                table.error, table.its_error
            )
            largest = table.z.abs().max(skipna=False)
            print(table.round(4).to_string(max_rows=40))
            print(f"{paper.__name__}: {len(table)} figures, largest |z| {largest:.2f}\n")
            worst = np.maximum(worst, largest)
    if not worst < LIMIT:
        sys.exit("A figure is outside Monte Carlo error.")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
