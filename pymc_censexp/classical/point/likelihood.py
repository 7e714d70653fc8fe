"""The maximum likelihood estimator."""

import numpy as np

from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.limits.cautions import warn_of_unwatched_loc
from pymc_censexp.classical.lots.table import estimates, for_each_lot
from pymc_censexp.classical.point.common import Given, exponential_estimate
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.maximum import best_gap_and_scale, covariance_at
from pymc_censexp.engine.log_lifetimes.existence import maximum_of_test, model_of_test
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import Law
from pymc_censexp.types import Loc


@for_each_lot(estimates)
def mle(
    test: LifeTest,
    *,
    loc: Loc = "auto",
    scale: float | None = None,
    family: str | None = None,
    shape: float | None = None,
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
    family : {"exponential", "weibull", "lognormal", "loglogistic"}, optional
        The law of the lifetimes. `loc`, `scale` and `shape` are those of SciPy's ``weibull_min``,
        ``lognorm`` and ``fisk``.
    shape : float, optional
        The shape of another family, if known.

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
    law_family = family_named(family, shape)
    if not law_family.is_memoryless:
        if scale is not None:
            raise ValueError(
                "A known scale is for the exponential alone. Fix loc or shape instead."
            )
        known = check_test(test).known_loc(loc, law_family.default_loc)
        return _by_the_engine(model_of_test(test, known, law_family))
    given = Given.read(test, loc, scale)
    likelihood = Likelihood(test)
    gap, best_scale = best_gap_and_scale(likelihood, *given)
    if given.loc is None:
        warn_of_unwatched_loc(likelihood)
    law = Law(likelihood.origin - gap if given.loc is None else given.loc, best_scale)
    covariance = covariance_at(likelihood, gap, best_scale, given.known)
    return exponential_estimate("mle", likelihood, given, law, covariance)


def _by_the_engine(model: LifeModel) -> Estimate:
    """Maximise over the logarithms, and carry their errors over by the delta method."""
    best = maximum_of_test(model)
    law = model.law(best.theta, best.coef)
    loc, scale, shape = (np.asarray(x).item() for x in (law.loc, law.scale, law.shape))
    estimated = np.flatnonzero([True, model.family.has_shape, not model.rule.is_known])
    covariance = np.zeros((3, 3))
    covariance[np.ix_(estimated, estimated)] = best.whole_covariance
    of_log_scale, of_log_shape, of_loc = np.sqrt(np.diag(covariance)).tolist()
    return Estimate(
        "mle",
        loc,
        scale,
        {"loc": of_loc, "scale": scale * of_log_scale, "shape": shape * of_log_shape},
        "loc" if model.rule.is_known else None,
        loglik=best.loglik,
        family=model.family.name,
        shape=shape,
        _shape_is_known=not model.family.has_shape,
        _log_covariance=covariance.tolist(),
    )
