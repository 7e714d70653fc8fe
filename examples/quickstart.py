"""How long until a mouse responds? The posterior beside the classical estimates.

Hamelin (1970) watched 15 mice and stopped at the tenth positive myeloma protein count.
"""

import pymc_censexp as cx

test = cx.datasets.hamelin()  # the times taken as exact, as he took them
idata = cx.fit(test, random_seed=1)

print(test)
print(cx.compare(idata, test, times=[10]).round(3))

rounded = cx.LifeTest(test.failures, test.design, resolution=1)
print("\nThe times are whole numbers, and intervals that allow for that are wider for loc:")
print(cx.confint(rounded, times=[10]).round(3))

print("\nTen responses cannot rule out other laws, and the report allows for those too:")
print(cx.report(rounded).summary)
