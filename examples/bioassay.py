"""How does the dose shorten survival? A dose-response model of Zacks' (1984) bioassay.

Each tank holds 30 larvae and records only when the 27th dies, or that 90 minutes passed first.
The data are simulated, with log(mean life) = log(35) - 0.4 * log(dose).
"""

import arviz as az
import numpy as np
import pymc as pm

import pymc_censexp as cx

design, rng = cx.OrderStatistic(n=30, r=27, t_max=90), np.random.default_rng(1)
doses = np.array([0.5, 1, 2, 4])
tests = [design.simulate(scale=35 * dose**-0.4, size=20, random_seed=rng) for dose in doses]
times = np.column_stack([test.records.time for test in tests])

with pm.Model(coords={"tank": range(20), "dose": doses}):
    life_at_unit_dose = pm.LogNormal("life_at_unit_dose", np.log(40), 1)
    slope = pm.Normal("slope", 0, 1)
    scale = pm.Deterministic("scale", life_at_unit_dose * doses**slope, dims="dose")
    cx.OrderStatisticExponential(
        "time", scale=scale, n=30, r=27, t_max=90, observed=times, dims=("tank", "dose")
    )
    idata = pm.sample(random_seed=1, progressbar=False)

print(az.summary(idata, var_names=["life_at_unit_dose", "slope"], kind="stats"))
print("\ndose  censored tanks  pooled posterior   MLE   MEE")
pooled = idata["posterior"]["scale"].mean(["chain", "draw"]).to_numpy()
for dose, test, posterior in zip(doses, tests, pooled, strict=True):
    mle, mee = cx.mle(test, loc=0).scale, cx.mee(test, loc=0).scale
    print(f"{dose:4g}  {20 - len(test.failures):14}  {posterior:16.1f}  {mle:4.1f}  {mee:4.1f}")
