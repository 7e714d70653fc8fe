"""How long until a mouse responds? The posterior beside the classical estimates.

Hamelin (1970) watched 15 mice and stopped at the tenth positive myeloma protein count.
"""

import pymc_censexp as cx

test = cx.LifeTest([6, 6, 7, 8, 8, 8, 8, 9, 10, 12], cx.TypeII(n=15, r=10))
idata = cx.fit(test, random_seed=1)

print(test)
print(cx.compare(idata, test, times=[10]).round(3))
