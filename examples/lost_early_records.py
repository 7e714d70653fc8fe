"""The first 30 failure times of 50 were lost. What do the last 20 still tell?

This is the left-censored test of Haines (2014). The data are simulated, with a guarantee time
of 100 hours and a mean life of 400 hours beyond it.
"""

import pymc_censexp as cx

design = cx.TypeII(n=50, skip=30)
test = design.simulate(loc=100, scale=400, random_seed=1)

print("With the guarantee time unknown:")
print(cx.compare(cx.fit(test, random_seed=1), test).round(1))
print("\nWith the guarantee time known:")
print(cx.compare(cx.fit(test, loc=100, random_seed=1), test).round(1))

kept = cx.theory.fisher_information(design) / cx.theory.fisher_information(cx.TypeII(50))
print(f"\nKnowing it cuts the BLUE's variance to {cx.theory.variance_ratio(design):.0%},")
print(f"and the 20 records then hold {kept:.0%} of the information in all 50.")
