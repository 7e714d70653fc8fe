"""The maximum likelihood estimator."""

import math
from typing import cast

import numpy as np

from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.limits.cautions import warn_of_unwatched_loc
from pymc_censexp.classical.lots.table import estimates, for_each_lot
from pymc_censexp.classical.point.common import Given, exponential_estimate
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.maximum import best_gap_and_scale, covariance_at
from pymc_censexp.engine.general.cure import has_no_cure, warn_of_short_follow_up
from pymc_censexp.engine.general.existence import maximum_of_test, model_of_test
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.families.base import family_named
from pymc_censexp.families.candidates import Families, read_candidates
from pymc_censexp.families.cured import CURE
from pymc_censexp.families.law import Law
from pymc_censexp.types import Loc, ShapeLike


@for_each_lot(estimates)
def mle(
    test: LifeTest,
    *,
    loc: Loc = "auto",
    scale: float | None = None,
    family: Families = None,
    shape: ShapeLike = None,
    cure: bool = False,
) -> Estimate:
    """Estimate by maximum likelihood, for any design or records.

    For right-censored data with d failures, `loc` is the first failure and `scale` is the total
    time on test beyond `loc`, over d. Untimed failures and censored order statistics have no
    such formula, and the likelihood equations are solved by bracketing. The other families are
    fitted by Newton's method. With ``loc=None`` their likelihood is unbounded, and the estimate is
    its interior maximum.

    Parameters
    ----------
    test : LifeTest, or list, Series or dict of LifeTest
        The data.
        Many tests give one DataFrame, whose ``note`` says why a lot has no answer.
    loc : float, None or "auto"
        A known threshold, or None for an unknown one. ``"auto"`` is unknown for the exponential,
        and 0 for the other families. ``loc=0`` is the one-parameter exponential.
    scale : float, optional
        The exponential's scale, if known.
    family : {"exponential", "weibull", "lognormal", "loglogistic", "gamma", "gengamma"}, optional
        The law of the lifetimes. `loc`, `scale` and `shape` are those of SciPy's ``weibull_min``,
        ``lognorm``, ``fisk`` and ``gamma``. The generalised gamma has the ``sigma`` and ``Q`` of
        Prentice (1974), with `scale` for ``exp(mu)``. With ``"auto"`` or a list of laws, it is the
        one that fits best, and the estimate's ``predict`` and ``forecast`` allow for the others as
        `confint` does. Its ``summary`` is of that law's own parameters, and rests on it.
    shape : float or dict, optional
        The shape of another family, if known. Those of the generalised gamma go by name, as in
        ``{"Q": 0.5}``.
    cure : bool, default False
        Let a share ``cure`` of the units never fail: ``R(t) = cure + (1 - cure) * R0(t)``, where
        the family gives R0 (Meeker, 1987). It warns if the follow-up is too short to tell it.

    Returns
    -------
    Estimate
        Standard errors come from the observed information. When the estimate of `loc` is the
        first failure, its standard error is `scale` over the number of units then at risk;
        at the start of the first window, that is added in quadrature.

    Raises
    ------
    NotEstimableError
        If the likelihood has no maximum, as when nothing failed.

    References
    ----------
    Hamelin (1970), chapter III; Fairbanks (1979), section II; Zacks (1984), section 3.

    Examples
    --------
    >>> cx.mle(cx.datasets.hamelin())
    Estimate(mle: loc=6 (se 0.3467), scale=5.2 (se 1.644))
    """
    if candidates := read_candidates(family, cure=cure):
        from pymc_censexp.classical.any_law.of_test import best_estimate  # which fits each by mle

        if scale is not None or shape is not None:
            raise ValueError("scale and shape belong to one law, so they need one family=.")
        return best_estimate(check_test(test), candidates, loc)
    law_family = family_named(cast(str | None, family), shape, cure=cure)
    if not law_family.is_memoryless:
        if scale is not None:
            raise ValueError(
                "A known scale is for the exponential alone. Fix loc or shape instead."
            )
        known = check_test(test).known_loc(loc, law_family.default_loc)
        return _by_the_engine(test, model_of_test(test, known, law_family))
    given = Given.read(test, loc, scale)
    likelihood = Likelihood(test)
    gap, best_scale = best_gap_and_scale(likelihood, *given)
    if given.loc is None:
        warn_of_unwatched_loc(likelihood)
    law = Law(likelihood.origin - gap if given.loc is None else given.loc, best_scale)
    covariance = covariance_at(likelihood, gap, best_scale, given.known)
    return exponential_estimate("mle", likelihood, given, law, covariance)


def _by_the_engine(test: LifeTest, model: LifeModel) -> Estimate:
    """Maximise over the links, and carry their errors over by the delta method."""
    best = maximum_of_test(model)
    warn_of_short_follow_up(model, best)
    family = model.family
    law = model.law(best.theta, best.coef)
    values = {name: np.asarray(x).item() for name, x in law.parameters.items()}
    loc = values.pop("loc")
    scale = values.pop("scale")

    is_unknown = [True, *(x in family.unknown for x in family.shapes), not model.rule.is_known]
    covariance = np.zeros((len(is_unknown), len(is_unknown)))
    covariance[np.ix_(is_unknown, is_unknown)] = best.whole_covariance
    of_log_scale, *of_links, of_loc = np.sqrt(np.diag(covariance)).tolist()
    errors = {"loc": of_loc, "scale": scale * of_log_scale}
    for shape, of_link in zip(family.shapes, of_links, strict=True):
        errors[shape.name] = float(shape.link.slope(values[shape.name]) * of_link)
    note = "the mean life is infinite" * family.has_cure
    if has_no_cure(model, best):
        values[CURE.name], errors[CURE.name], note = 0.0, math.nan, ""
    return Estimate(
        "mle",
        loc,
        scale,
        errors,
        "loc" if model.rule.is_known else None,
        note=note,
        loglik=best.loglik,
        family=family.name,
        shape=values.get("shape"),
        shapes=values,
        _log_covariance=covariance.tolist(),
        _test=test,
    )
