"""The posterior of one life test."""

import contextlib
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pymc_censexp.bayes.evidence import (
    DEFAULT_LOC_PRIOR,
    DEFAULT_SCALE_PRIOR,
    Density,
    first_failure_elpd,
    sole_first_failure,
)
from pymc_censexp.bayes.exact import draw_exact, has_exact_posterior
from pymc_censexp.bayes.memory import check_memory
from pymc_censexp.bayes.pointwise import Pointwise, Replay
from pymc_censexp.bayes.propriety import check_proper
from pymc_censexp.bayes.replay import replay_records
from pymc_censexp.bayes.results import Groups, data_groups, flat_draws
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.classical.likelihood import Likelihood
from pymc_censexp.compat import build_result
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.scalars import one_of
from pymc_censexp.lifetest import LifeTest, check_test
from pymc_censexp.types import Floats, Seed


def fit(
    test: LifeTest,
    *,
    loc: float | None = None,
    loc_prior: Any = None,
    scale_prior: Any = None,
    draws: int = 1000,
    chains: int = 4,
    random_seed: Seed = None,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
    log_prior: bool = False,
    route: str = "auto",
    **sample_kwargs: Any,
) -> Any:
    """Draw from the posterior of `loc` and `scale`.

    The default prior is ``1 / scale``, flat in `loc`. With d failures and total time on test
    ``T(loc)``, `loc` then has density proportional to ``T(loc)**-d``, and `scale` given `loc` is
    ``T(loc) / Gamma(d)``. These draws are exact and need no PyMC. Other priors, inspection data
    and order statistics use NUTS.

    Parameters
    ----------
    test : LifeTest
        The data.
    loc : float, optional
        The threshold, if known. It is then stored in ``constant_data``.
    loc_prior, scale_prior : unnamed PyMC distribution, optional
        Priors made with ``.dist()``, in the units of the data.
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
    route : {"auto", "nuts"}
        ``"nuts"`` runs the sampler even where exact draws exist.
    **sample_kwargs
        Passed to `pymc.sample`. Sampler settings such as `tune` have no effect on exact draws.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData
        What the installed PyMC returns. ``posterior.attrs["route"]`` is ``"exact"`` or ``"nuts"``.

    Raises
    ------
    NotEstimableError
        If the posterior is improper.
    """
    check_test(test)
    one_of("route", route, ("auto", "nuts"))
    loc, wanted = test._known_loc(loc), (log_likelihood, posterior_predictive, log_prior)
    run = Run.of(draws, chains, random_seed, wanted, sample_kwargs)
    run.check_keeps(["scale"] if loc is not None else ["loc", "scale"])
    if loc is not None and loc_prior is not None:
        raise ValueError("loc is fixed and also has a loc_prior. Pass one of them.")
    check_memory(run.size[0] * run.size[1], test.records.units(), run.arrays)
    likelihood, rng, priors = Likelihood(test), run.rng, (DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR)
    default = loc_prior is None and scale_prior is None
    if default:
        check_proper(likelihood, loc, flat_loc=loc is None, scale_power=-1)
    if default and route == "auto" and has_exact_posterior(likelihood):
        groups = _exact_groups(likelihood, loc, run)
    else:
        from pymc_censexp.bayes import nuts

        model = nuts.build_model(likelihood, loc, loc_prior, scale_prior)
        groups = run.sample(model)
        priors = nuts.densities(loc_prior, scale_prior)
        if log_likelihood and loc is None and sole_first_failure(test.records) is not None:
            # `loo` will need the priors for this one term, and a result cannot hold them.
            with contextlib.suppress(NotEstimableError):
                elpd = first_failure_elpd(test, *priors)
                groups["posterior"].attrs["first_failure_elpd"] = elpd
    posterior = groups["posterior"]
    posterior.attrs.update(
        priors="default" if default else "custom",
        design=str(test.design or "records"),
        rank=list(test._rank),
    )
    if run.log_prior:
        groups["log_prior"] = _log_prior(posterior, priors)
    if not run.arrays:
        return build_result(groups | data_groups(test.records, "row", loc))
    scale = flat_draws(posterior["scale"])
    locs = flat_draws(posterior["loc"]) if loc is None else np.full_like(scale, loc)
    pointwise = pointwise_of(test, locs, scale)
    replay = _replay(test, pointwise) if posterior_predictive else None
    groups |= pointwise.groups(posterior, log_likelihood, replay, rng)
    return build_result(groups | data_groups(pointwise.units, "unit", loc))


def _exact_groups(likelihood: Likelihood, loc: float | None, run: Run) -> Groups:
    run.check_needs_no_sampler()
    variables = draw_exact(likelihood, loc, run.rng, run.size)
    posterior = xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in variables.items()},
        coords={"chain": np.arange(run.size[0]), "draw": np.arange(run.size[1])},
        attrs={"route": "exact", "inference_library": "pymc_censexp"},
    )
    return {"posterior": posterior}


def _log_prior(posterior: xr.Dataset, priors: tuple[Density, Density]) -> xr.Dataset:
    return xr.Dataset(
        {
            name: posterior[name].copy(
                data=prior.logpdf(flat_draws(posterior[name])).reshape(posterior[name].shape)
            )
            for name, prior in zip(("loc", "scale"), priors, strict=True)
            if name in posterior
        }
    )


def pointwise_of(test: LifeTest, loc: Floats, scale: Floats) -> Pointwise:
    """Pair the units of a test with flat draws."""
    units = test.records.one_row_per_unit()
    return Pointwise(units, len(scale), lambda s: (loc[s, None], scale[s, None]), test._rank)


def _replay(test: LifeTest, pointwise: Pointwise) -> Replay:
    if test.design is None:
        return replay_records(pointwise.units)
    return partial(test.design._replay, units=len(pointwise.units))
