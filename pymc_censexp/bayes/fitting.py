"""The posterior of one life test."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_censexp.bayes.memory import check_memory
from pymc_censexp.bayes.results.groups import Groups, data_groups, unit_groups
from pymc_censexp.bayes.results.of_test import LifeTestPosterior
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.routes.exact import draw_exactly, has_exact_posterior
from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.bayes.routes.quadrature import draw_by_quadrature
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.bayes.units.evidence import first_failure_elpd, sole_first_failure
from pymc_censexp.bayes.units.replay import replay_test
from pymc_censexp.classical.checks.resolution import warn_of_unstated_rounding
from pymc_censexp.compat import build_result
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.priors import DEFAULT_SCALE_PRIOR
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import family_named
from pymc_censexp.inputs.scalars import one_of, real
from pymc_censexp.quantities import unknown_parameters
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Result, Seed

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

_NEGATIVE_SHARE = 0.05


@one_at_a_time()
def fit(
    test: LifeTest,
    *,
    loc: float | None = None,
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
    **sample_kwargs: Any,
) -> Result:
    """Draw from the posterior of `loc` and `scale`.

    The default prior is ``1 / scale``, flat in `loc`. With d failures and total time on test
    ``T(loc)``, `loc` then has density proportional to ``T(loc)**-d``, and `scale` given `loc` is
    ``T(loc) / Gamma(d)``. These draws are exact and need no PyMC. Other priors, inspections,
    rounded times and order statistics use NUTS, unless `route` says otherwise.

    Parameters
    ----------
    test : LifeTest
        The data.
    loc : float, optional
        The threshold, if known. It is then stored in ``constant_data``.
    loc_prior, scale_prior : unnamed PyMC distribution, optional
        Priors made with ``.dist()``, in the units of the data.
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
        uncensored lifetimes behind them in ``predictions``.
    log_prior : bool, default False
        Add the log prior density of each parameter, for ArviZ's prior sensitivity.
    route : {"auto", "exact", "quadrature", "nuts"}
        ``"exact"`` refuses where there are no exact draws. ``"quadrature"`` draws independently
        from an adaptive grid, under any priors and for any data. ``"nuts"`` runs the sampler even
        where exact draws exist.
    family : str, default "exponential"
        The law of the lifetimes.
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
    loc = test.known_loc(loc)
    law_family = family_named(family)
    run = Run.of(
        draws, chains, random_seed, (log_likelihood, posterior_predictive, log_prior), sample_kwargs
    )
    run.check_keeps(unknown_parameters(loc, law_family))
    if run.arrays:
        test.plan.require_units("A value for each unit")
    check_memory(math.prod(run.size), test.records.units(), run.arrays)
    floor = -np.inf if min_loc is None else real("min_loc", min_loc, infinite=True)
    problem = Problem(Likelihood(test), loc, loc_prior, scale_prior, floor, law_family)
    problem.check()
    warn_of_unstated_rounding(problem.likelihood, loc)

    groups = _choose(route, problem)(problem, run)
    if loc is None and loc_prior is None and min_loc is None:
        _warn_of_negative_loc(test, groups["posterior"])
    groups["posterior"] = _labelled(groups["posterior"], problem, run)
    if run.log_prior:
        groups["log_prior"] = _log_prior(groups["posterior"], problem)
    return build_result(groups | _data_and_units(groups["posterior"], problem, run))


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
    is_other_family = route == "auto" and not problem.family.is_memoryless
    if route == "quadrature" or has_point_masses or is_other_family:
        return draw_by_quadrature
    from pymc_censexp.bayes.routes.nuts import draw_by_nuts  # which imports PyMC

    return draw_by_nuts


def _warn_of_negative_loc(test: LifeTest, posterior: xr.Dataset) -> None:
    share = float(np.mean(posterior["loc"].to_numpy() < 0))
    if share > _NEGATIVE_SHARE and test.recorded.time.min() >= 0:
        warn(
            f"No time is negative, but the posterior gives {share:.0%} to a negative loc, under "
            "which units fail before time 0. Pass min_loc=0, or fix loc=0. If time 0 is not the "
            "start of life, pass min_loc=-np.inf."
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
    if problem.min_loc > -np.inf:
        posterior.attrs["min_loc"] = problem.min_loc
    is_bounded = problem.loc is None and sole_first_failure(test.histories) is not None
    if run.log_likelihood and is_bounded and not problem.has_default_priors:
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
    pointwise = LifeTestPosterior.read({"posterior": posterior}, test, reading).pointwise()
    replay = replay_test(test) if run.posterior_predictive else None
    times = np.repeat(test.recorded_times(), test.records.count)
    groups = pointwise.groups(posterior, run.log_likelihood, replay, run.rng)
    return groups | unit_groups(pointwise.units, problem.loc, times)


def _log_prior(posterior: xr.Dataset, problem: Problem) -> xr.Dataset:
    of_loc, of_scale = problem.densities
    priors = {"loc": of_loc, "scale": of_scale, "shape": DEFAULT_SCALE_PRIOR}
    names = unknown_parameters(problem.loc, problem.family)
    return xr.Dataset(
        {x: posterior[x].copy(data=priors[x].at(posterior[x].to_numpy())) for x in names}
    )
