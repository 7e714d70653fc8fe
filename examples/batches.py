"""Which batch has the shortest guarantee time? A hierarchical model in plain PyMC.

Each of six batches has its own threshold and scale, and 12 of its units run to the 8th failure.
The data are simulated.
"""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_censexp as cx

rng, batches = np.random.default_rng(1), list("ABCDEF")
true_loc, true_scale = rng.normal(200, 30, 6), rng.lognormal(np.log(100), 0.3, 6)
tests = [
    cx.TypeII(n=12, r=8).simulate(loc, scale, random_seed=rng)
    for loc, scale in zip(true_loc, true_scale, strict=True)
]

with pm.Model(coords={"batch": batches, "failure": range(1, 9)}):
    centre = pm.Normal("centre", 200, 100)
    spread = pm.LogNormal("spread", np.log(30), 0.5)
    loc = cx.Threshold("loc", pm.Normal.dist(centre, spread), below=tests, dims="batch")
    typical_scale = pm.LogNormal("typical_scale", np.log(100), 1)
    scale = pm.LogNormal("scale", pm.math.log(typical_scale), 0.3, dims="batch")
    failures = np.array([test.failures for test in tests])
    cx.TypeIIExponential("life", loc, scale, n=12, observed=failures, dims=("batch", "failure"))
    idata = pm.sample(random_seed=1, progressbar=False)

draws = idata["posterior"]["loc"]
table = {
    "true": true_loc,
    "UMVUE": [cx.umvue(test).loc for test in tests],
    "posterior": draws.mean(["chain", "draw"]),
    "P(shortest)": (draws == draws.min("batch")).mean(["chain", "draw"]),
}
print(pd.DataFrame(table, index=batches).round(2))
