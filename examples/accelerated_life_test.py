"""How long will the insulation last at 20 kV, when it was tested at 26 to 38 kV?

Nelson's (1972) insulating fluid, with the inverse power law: log(mean life) is linear in
log(voltage). The intervals take that law on trust all the way down to the use level.
"""

import pymc_censexp as cx

regression = cx.Regression("time ~ log(voltage)", cx.datasets.insulating_fluid())
ml = regression.estimate()
idata = regression.fit(random_seed=1, progressbar=False)
print(cx.compare(idata, regression).round(2))

week = 7 * 24 * 60
for name, result in {"Maximum likelihood": ml, "Posterior": idata}.items():
    print(f"\n{name}: mean life in minutes at 20 kV, and the chance to last a week")
    print(regression.predict(result, {"voltage": [20]}, times=[week]).round(3))
