"""Should we accept this lot? A hybrid test from plan to decision to estimate.

A mean life of 3,000 hours is good and one of 1,000 is bad. The lab has 1,000 hours, and each
risk must be at most 10%. The failure times are simulated, with a true mean life of 2,500.
"""

import pymc_censexp as cx

plan = cx.plan_hybrid(3000, 1000, alpha=0.1, beta=0.1, t_max=1000)
print(f"Test {plan.n} units, and reject the lot if {plan.r} fail within {plan.t_max:g} hours.")
print(cx.theory.operating_characteristic(plan, [1000, 2000, 3000]).round(3))

test = plan.simulate(scale=2500, random_seed=1)
decision = "reject" if len(test.failures) == plan.r else "accept"
print(f"\nFailures at {test.failures.round()} hours: {decision}.")

print(cx.compare(cx.fit(test, loc=0, random_seed=1), test, prob=0.9, times=[500]).round(2))
bound = cx.confint(test, 0.9, loc=0, side="lower").lower["scale"]
bias = cx.theory.sampling_moments(plan, "mle", scale=2500, known="loc").bias["scale"]
print(f"\nWith 90% confidence the mean life is above {bound:.0f} hours.")
print(f"Under this plan the MLE of a mean life of 2,500 is {bias:.0f} hours too high on average.")
