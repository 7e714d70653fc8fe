"""The posterior of one life test."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_censexp.bayes.memory import check_memory
from pymc_censexp.bayes.results.groups import PRIOR_ROUTE, Groups, data_groups, unit_groups
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.results.reading import read_one_law
from pymc_censexp.bayes.routes.ensemble import draw_by_ensemble
from pymc_censexp.bayes.routes.exact import draw_exactly, has_exact_posterior
from pymc_censexp.bayes.routes.problem import Problem, read_all_priors
from pymc_censexp.bayes.routes.quadrature import draw_by_quadrature, has_quadrature
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.bayes.units.evidence import first_failure_elpd, sole_first_failure
from pymc_censexp.bayes.units.replay import replay_test
from pymc_censexp.classical.checks.rejection import warn_if_rejected
from pymc_censexp.classical.checks.resolution import warn_of_unstated_rounding
from pymc_censexp.compat import build_result
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.general.cure import warn_of_short_follow_up
from pymc_censexp.engine.general.existence import maximum_of_test
from pymc_censexp.engine.general.priors import FADING_SPREAD
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.families.cured import CURE
from pymc_censexp.inputs.scalars import one_of, real
from pymc_censexp.quantities import unknown_parameters
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Loc, Result, Seed, ShapeLike

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

_NOTABLE_SHARE = 0.05
_FADES_FROM = 0.6  # of `FADING_SPREAD`; the prior has then lost a tenth


@one_at_a_time()
def fit(
    test: LifeTest,
    *,
    loc: Loc = "auto",
    loc_prior: TensorVariable | None = None,
    scale_prior: TensorVariable | None = None,
    min_loc: float | None = None,
    draws: int = 1000,
    chains: int = 4,
    random_seed: Seed = None,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
    log_prior: bool = False,
    route: str = "auto",
    family: str | None = None,
    shape: ShapeLike = None,
    shape_prior: TensorVariable | Mapping[str, TensorVariable] | None = None,
    priors: Mapping[str, TensorVariable] | None = None,
    prior_only: bool = False,
    cure: bool = False,
    **sample_kwargs: Any,
) -> Result:
    """Draw from the posterior of `loc`, `scale` and any `shape`.

    The default prior is ``1 / scale``, flat in `loc`. With d failures and total time on test
    ``T(loc)``, `loc` then has density proportional to ``T(loc)**-d``, and `scale` given `loc` is
    ``T(loc) / Gamma(d)``. These draws are exact and need no PyMC. Other priors, inspections,
    rounded times and order statistics use NUTS, unless `route` says otherwise.

    For the other families the default prior is flat in ``log(scale)`` and ``log(shape)``, and fades
    out where the spread of log lifetimes nears 20. With `loc` known they are drawn independently by
    quadrature, under any priors. An unknown `loc` is uniform between 0, or `min_loc`, and the first
    failure, and takes NUTS. So does the generalised gamma, whose ``Q`` is ``Normal(0, 1.5)``.

    Parameters
    ----------
    test : LifeTest
        The data.
    loc : float, None or "auto"
        The threshold, if known; it is then stored in ``constant_data``. None is an unknown one.
        ``"auto"`` is unknown for the exponential or with a `loc_prior`, and otherwise 0.
    loc_prior, scale_prior, shape_prior : distribution, optional
        Priors in the units of the data: PyMC distributions made with ``.dist()``, PreliZ
        distributions, pymc-extras ``Prior`` objects, or frozen SciPy distributions. The generalised
        gamma's `shape_prior` is a dict, with ``"sigma"``, ``"Q"`` or both.
    min_loc : float, optional
        The least possible threshold, usually 0; the prior of `loc` is cut off there. Without it a
        flat prior reaches below zero, and a posterior that goes there is warned of. ``-np.inf``
        says that this is meant.
    draws, chains : int
        The draws in each chain, and the number of chains.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    log_likelihood : bool, default False
        Add each unit's log-likelihood, survivors included.
    posterior_predictive : bool, default False
        Add reruns of the test: the recorded times in ``posterior_predictive``, and the
        uncensored lifetimes behind them in ``predictions``. ArviZ's Kaplan-Meier curve ignores
        late entry, so check such data with `plot_reliability`.
    log_prior : bool, default False
        Add the log prior density of each parameter, for ArviZ's prior sensitivity.
    route : {"auto", "exact", "quadrature", "nuts"}
        ``"exact"`` refuses where there are no exact draws. ``"quadrature"`` draws independently
        from an adaptive grid, under any priors and for any data. ``"nuts"`` runs the sampler even
        where exact draws exist.
    family : {"exponential", "weibull", "lognormal", "loglogistic", "gamma", "gengamma"}, optional
        The law of the lifetimes. By default it is the exponential, with a warning if the data
        clearly reject that. The result records it.
    shape : float or dict, optional
        The shape of another family, if known; see `mle`. It is then stored in ``constant_data``.
    priors : dict, optional
        Priors by name: on ``"loc"``, on each shape, and on either ``"scale"`` or one life or
        reliability, such as ``"B10"``, ``"mean"`` or ``"R(500)"``. They are independent, and the
        result holds the draws of that quantity too.
    prior_only : bool, default False
        Draw from the priors, which must all be proper. The draws stand in ``posterior`` as well as
        in ``prior``, so that `compare`, `forecast` and the plots show what the priors imply.
    cure : bool, default False
        Let a share ``cure`` never fail; see `mle`. By default its logit is ``Normal(0, 3)``.
    **sample_kwargs
        Passed to `pymc.sample`. Sampler settings such as `tune` have no effect on exact draws.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData
        What the installed PyMC returns. ``posterior.attrs["route"]`` is the route taken.

    Raises
    ------
    NotEstimableError
        If the posterior is improper, or the quadrature cannot resolve it.

    Examples
    --------
    >>> idata = cx.fit(cx.datasets.hamelin(), min_loc=0, random_seed=1)
    >>> idata["posterior"].attrs["route"]
    'exact'
    """
    check_test(test)
    one_of("route", route, ("auto", "exact", "quadrature", "nuts"))
    law_family = family_named(family, shape, cure=cure)
    given = read_all_priors(law_family, test.unit, priors, loc_prior, scale_prior, shape_prior)
    loc_prior = given["loc_prior"]
    loc = test.known_loc(loc, law_family.default_loc if loc_prior is None else None)
    run = Run.of(
        draws, chains, random_seed, (log_likelihood, posterior_predictive, log_prior), sample_kwargs
    )
    run.check_keeps(unknown_parameters(loc, law_family))
    if run.arrays:
        test.scheme.require_units("A value for each unit")
    check_memory(math.prod(run.size), test.records.units(), run.arrays)
    floor = -np.inf if min_loc is None else real("min_loc", min_loc, infinite=True)
    problem = Problem(Likelihood(test), loc, min_loc=floor, family=law_family, **given)
    if prior_only:
        from pymc_censexp.bayes.routes.prior_only import draw_from_priors  # which imports PyMC

        problem.check_names()
        return _completed(draw_from_priors(problem, run), problem, run)
    problem.check()
    if law_family.is_memoryless:
        warn_of_unstated_rounding(problem.likelihood, loc)
    elif loc is None and loc_prior is None and floor == min_loc == -np.inf:
        raise NotEstimableError(
            f"Under a flat prior without end, the threshold of the {law_family.name} has no "
            "posterior. Give a finite min_loc, or a loc_prior."
        )

    groups = _choose(route, problem)(problem, run)
    _warn_of_default_priors(problem, groups["posterior"], has_floor=min_loc is not None)
    if family is None and not cure:
        warn_if_rejected(test, loc)
    return _completed(groups, problem, run)


def fit_without_compiling(
    test: LifeTest,
    family: Family,
    loc: float | None,
    draws: int,
    random_seed: Seed,
    min_loc: float = -math.inf,
) -> Result:
    """Draw one chain under the default priors: from a grid if one will do, or else by emcee."""
    problem = Problem(Likelihood(test), loc, min_loc=min_loc, family=family)
    if has_quadrature(problem) or loc is None:
        options = {"loc": loc, "draws": draws, "random_seed": random_seed, **family.arguments}
        floor = min_loc if min_loc > -math.inf else None
        return fit(test, min_loc=floor, chains=1, route="quadrature", **options)
    problem.check()
    run = Run.of(draws, 1, random_seed, (False, False, False), {})
    return _completed(draw_by_ensemble(problem, run), problem, run)


def _completed(groups: Groups, problem: Problem, run: Run) -> Result:
    """Add to the draws all else that a result holds."""
    groups["posterior"] = _labelled(groups["posterior"], problem, run)
    if run.log_prior:
        groups["log_prior"] = _log_prior(groups["posterior"], problem)
    groups |= _data_and_units(groups["posterior"], problem, run)
    if known := dict(problem.family.known):
        groups["constant_data"] = groups["constant_data"].assign(known)
    if groups["posterior"].attrs["route"] == PRIOR_ROUTE:
        groups["prior"] = groups["posterior"]
    return build_result(groups)


def _choose(route: str, problem: Problem) -> Callable[[Problem, Run], Groups]:
    if route in ("auto", "exact") and has_exact_posterior(problem):
        return draw_exactly
    if route == "exact":
        raise NotEstimableError(
            "Exact draws need the exponential, the default priors, and timed failures of single "
            "units. Pass route='quadrature', whose draws are independent too."
        )
    has_point_masses = any(prior.parts for prior in problem.densities)
    if route == "nuts" and has_point_masses:
        raise ValueError("NUTS never lands on a prior's point mass. Pass route='quadrature'.")
    if route == "quadrature" and not has_quadrature(problem):
        unknown = unknown_parameters(problem.loc, problem.family)
        cause = "loc unknown" if problem.loc is None else f"{' and '.join(unknown[1:])} unknown"
        raise NotEstimableError(
            f"With {cause}, the {problem.family.name} has no quadrature. Pass route='nuts'."
        )
    prefers_grid = bool(problem.family.shapes or problem.life) and has_quadrature(problem)
    if route == "quadrature" or has_point_masses or (route == "auto" and prefers_grid):
        return draw_by_quadrature
    from pymc_censexp.bayes.routes.nuts import draw_by_nuts  # which imports PyMC

    return draw_by_nuts


def _warn_of_default_priors(problem: Problem, posterior: xr.Dataset, *, has_floor: bool) -> None:
    if problem.loc is None and problem.loc_prior is None and not has_floor:
        _warn_of_negative_loc(problem.likelihood.test, posterior)
    if CURE in problem.family.unknown and CURE.name not in problem.shape_priors:
        with contextlib.suppress(NotEstimableError):
            warn_of_short_follow_up(problem.rough_model, maximum_of_test(problem.rough_model))
    if problem.has_flat_shape:
        _warn_of_fading(problem.family, posterior)


def _warn_of_negative_loc(test: LifeTest, posterior: xr.Dataset) -> None:
    share = float(np.mean(posterior["loc"].to_numpy() < 0))
    if share > _NOTABLE_SHARE and test.written_records.time.min() >= 0:
        warn(
            f"No time is negative, but the posterior gives {share:.0%} to a negative loc, under "
            "which units fail before time 0. Pass min_loc=0, or fix loc=0. If time 0 is not the "
            "start of life, pass min_loc=-np.inf."
        )


def _warn_of_fading(family: Family, posterior: xr.Dataset) -> None:
    spreads = family.spread_of_first(posterior[family.names[0]].to_numpy())
    share = float(np.mean(spreads > _FADES_FROM * FADING_SPREAD))
    if share > _NOTABLE_SHARE:
        warn(
            f"These data hardly bound the spread of the lifetimes: {share:.0%} of the posterior "
            "lies where only the default prior ends it. Give a shape_prior, or fix shape."
        )


def _labelled(posterior: xr.Dataset, problem: Problem, run: Run) -> xr.Dataset:
    """Note on a posterior what its readers must know of how it came about."""
    test = problem.likelihood.test
    posterior = posterior.assign_attrs(
        family=problem.family.name,
        priors="default" if problem.has_default_priors else "custom",
        design=str(test.design or test.totals or "records"),
        rank=list(test.rank or (1, 1)),
    )
    if test.unit:
        posterior.attrs["time_unit"] = test.unit
    if problem.min_loc > -np.inf:
        posterior.attrs["min_loc"] = problem.min_loc
    posterior.attrs.update({f"known_{name}": value for name, value in problem.family.known})
    is_unknown = problem.loc is None and problem.family.is_memoryless
    is_bounded = is_unknown and sole_first_failure(test.histories) is not None
    if run.log_likelihood and is_bounded and not (problem.has_default_priors or problem.life):
        # `loo` will need the priors for this one term, and a result cannot hold them.
        with contextlib.suppress(NotEstimableError):
            posterior.attrs["first_failure_elpd"] = first_failure_elpd(test, *problem.densities)
    return posterior


def _data_and_units(posterior: xr.Dataset, problem: Problem, run: Run) -> Groups:
    """Return the data, and the groups with a value for each unit that were asked for."""
    test = problem.likelihood.test
    if not run.arrays:
        return data_groups(test.records, "row", problem.loc, test.recorded_times())
    reading = Reading(loc=problem.loc, check_data=False)
    pointwise = read_one_law({"posterior": posterior}, test, reading).pointwise()
    replay = replay_test(test) if run.posterior_predictive else None
    times = np.repeat(test.recorded_times(), test.records.count)
    groups = pointwise.groups(posterior, run.log_likelihood, replay, run.rng)
    return groups | unit_groups(pointwise.units, problem.loc, times)


def _log_prior(posterior: xr.Dataset, problem: Problem) -> xr.Dataset:
    of_loc, of_scale = problem.densities
    stated = problem.life.name if problem.life else "scale"
    priors = {"loc": of_loc, stated: of_scale, **problem.shape_densities}
    names = [stated if x == "scale" else x for x in problem.unknown]
    return xr.Dataset(
        {x: posterior[x].copy(data=priors[x].at(posterior[x].to_numpy())) for x in names}
    )
