"""The table of families. A family is one file, which one line here imports."""

from pymc_censexp.families import exponential  # noqa: F401
