"""The maximum likelihood estimator."""

import numpy as np

from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.limits.cautions import warn_of_unwatched_loc
from pymc_censexp.classical.point.common import Given, exponential_estimate
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.maximum import best_gap_and_scale, covariance_at
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.posterior import maximum_of_test
from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import Law


def mle(
    test: LifeTest,
    *,
    loc: float | None = None,
    scale: float | None = None,
    family: str | None = None,
) -> Estimate:
    """Estimate by maximum likelihood, for any design or records.

    For right-censored data with d failures, `loc` is the first failure and `scale` is the total
    time on test beyond `loc`, over d. Untimed failures and censored order statistics have no
    such formula, and the likelihood equations are solved by bracketing.

    Parameters
    ----------
    test : LifeTest
        The data.
    loc, scale : float, optional
        A known value; None means unknown. ``loc=0`` is the one-parameter exponential.
    family : str, default "exponential"
        The law of the lifetimes.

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
    given = Given.read(test, loc, scale)
    law_family = family_named(family)
    if not law_family.is_memoryless:
        return _by_the_engine(LifeModel.of_test(test, given.loc, law_family))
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
    values = dict(zip(("scale", "shape"), np.exp(best.theta).tolist(), strict=False))
    errors = np.exp(best.theta) * np.sqrt(np.diag(best.covariance))
    return Estimate(
        "mle",
        np.asarray(model.law(best.theta, best.coef).loc).item(),
        values["scale"],
        {"loc": 0.0, **dict(zip(values, errors.tolist(), strict=True))},
        "loc",
        loglik=best.loglik,
        family=model.family.name,
        shape=values.get("shape"),
    )
