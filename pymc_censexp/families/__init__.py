"""The table of families. A family is one file, which one line here imports."""

from pymc_censexp.families import exponential as exponential
from pymc_censexp.families import gamma as gamma
from pymc_censexp.families import gengamma as gengamma
from pymc_censexp.families import loglogistic as loglogistic
from pymc_censexp.families import lognormal as lognormal
from pymc_censexp.families import weibull as weibull
