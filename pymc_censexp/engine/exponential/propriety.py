"""Whether improper priors still give a proper posterior."""

from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import NotEstimableError


def tail_shape(likelihood: Likelihood, *, flat_loc: bool) -> int:
    """Return k such that the likelihood, integrated over `loc`, falls like ``scale**-k``."""
    units = likelihood.units
    if flat_loc:  # a failure with no lower end is then explained by an early loc
        return units.units(~units.survived & (units.lower > -float("inf"))) - 1
    return units.failed_units


def why_improper(
    likelihood: Likelihood,
    loc: float | None,
    *,
    flat_loc: bool,
    scale_power: float | None,
    from_first_entry: bool = False,
) -> str | None:
    """Return what makes the posterior improper, or None if it is proper.

    `scale_power` is the exponent of an improper prior ``scale**power``, or None for a proper one.
    `from_first_entry` says that the flat prior of `loc` starts at the earliest entry.
    """
    shape = tail_shape(likelihood, flat_loc=flat_loc)
    if scale_power is not None and shape < scale_power + 2:
        return f"there are too few failures ({likelihood.failures}) for an improper prior"
    if flat_loc and not likelihood.failures:
        return "no failure limits loc from above"
    if flat_loc and likelihood.early_exposure.levels_off and not from_first_entry:
        return "no unit was watched from the start, so the data cannot identify loc"
    if scale_power is not None:
        start = likelihood.origin if loc is None else loc
        rows = likelihood.test.records
        # If some failed just before a window's edge and others passed it, loc is squeezed too.
        squeezed = loc is None and not likelihood.timed and rows.lower.max() == start
        if rows.exposure(start) == 0 and not squeezed:
            return "no unit is known to have run beyond the first failure"
    return None


def check_proper(
    likelihood: Likelihood, loc: float | None, *, flat_loc: bool, scale_power: float | None
) -> None:
    """Refuse an improper posterior."""
    if reason := why_improper(likelihood, loc, flat_loc=flat_loc, scale_power=scale_power):
        way_out = "loc_prior and scale_prior, or fix loc" if flat_loc else "scale_prior"
        raise NotEstimableError(
            f"The posterior is improper: {reason}. Give proper priors through {way_out}."
        )
