"""The posterior of one life test."""

import contextlib
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pymc_censexp.bayes.evidence import first_failure_elpd, sole_first_failure
from pymc_censexp.bayes.exact import draw_exact, has_exact_posterior
from pymc_censexp.bayes.pointwise import Pointwise, Replay, check_memory
from pymc_censexp.bayes.propriety import check_proper
from pymc_censexp.bayes.replay import replay_records
from pymc_censexp.bayes.results import Groups, data_groups, flat_draws
from pymc_censexp.classical.likelihood import Likelihood
from pymc_censexp.compat import build_result, groups_of
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.scalars import check_listable, one_of, whole
from pymc_censexp.lifetest import LifeTest, check_test
from pymc_censexp.types import Floats, Seed

# They steer a sampler without changing what it draws from, so exact draws have no use for them.
_SAMPLER_SETTINGS = frozenset(
    "backend blas_cores compile_kwargs compute_convergence_checks cores init initvals "  # noqa: SIM905
    "jitter_max_retries mp_ctx nuts nuts_sampler nuts_sampler_kwargs progressbar "
    "progressbar_theme quiet target_accept tune".split()
)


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
    loc, size = test._known_loc(loc), (whole("chains", chains), whole("draws", draws))
    if loc is not None and loc_prior is not None:
        raise ValueError("loc is fixed and also has a loc_prior. Pass one of them.")
    check_listable(size[0] * size[1], "draws")
    arrays = log_likelihood + 2 * posterior_predictive
    check_memory(size[0] * size[1], test.records.units(), arrays)
    likelihood, rng = Likelihood(test), np.random.default_rng(random_seed)
    default = loc_prior is None and scale_prior is None
    if default:
        check_proper(likelihood, loc, flat_loc=loc is None, scale_power=-1)
    if default and route == "auto" and has_exact_posterior(likelihood):
        groups = _exact_groups(likelihood, loc, rng, size, sample_kwargs)
    else:
        from pymc_censexp.bayes import nuts

        model = nuts.build_model(likelihood, loc, loc_prior, scale_prior)
        groups = sample(model, rng, size, sample_kwargs)
        if log_likelihood and loc is None and sole_first_failure(test.records) is not None:
            # `loo` will need the priors for this one term, and a result cannot hold them.
            with contextlib.suppress(NotEstimableError):
                elpd = first_failure_elpd(test, *nuts.densities(loc_prior, scale_prior))
                groups["posterior"].attrs["first_failure_elpd"] = elpd
    posterior = groups["posterior"]
    posterior.attrs.update(
        priors="default" if default else "custom",
        design=str(test.design or "records"),
        rank=list(test._rank),
    )
    if not arrays:
        return build_result(groups | data_groups(test.records, "row", loc))
    scale = flat_draws(posterior["scale"])
    locs = flat_draws(posterior["loc"]) if loc is None else np.full_like(scale, loc)
    pointwise = pointwise_of(test, locs, scale)
    replay = _replay(test, pointwise) if posterior_predictive else None
    groups |= pointwise.groups(posterior, log_likelihood, replay, rng)
    return build_result(groups | data_groups(pointwise.units, "unit", loc))


def sample(model: Any, rng: np.random.Generator, size: tuple[int, int], options: Any) -> Groups:
    """Run `pymc.sample`, and return its groups."""
    import pymc as pm

    if options.get("idata_kwargs", {}).get("log_likelihood"):
        raise ValueError("Pass log_likelihood=True itself, which gives one term for each unit.")
    seed = int(rng.integers(2**30))
    groups = groups_of(pm.sample(size[1], chains=size[0], random_seed=seed, model=model, **options))
    posterior = groups["posterior"]
    unconstrained = [name for name in posterior.data_vars if str(name).endswith("__")]
    groups["posterior"] = posterior.drop_vars(unconstrained).assign_attrs(route="nuts")
    return groups


def _exact_groups(
    likelihood: Likelihood,
    loc: float | None,
    rng: np.random.Generator,
    size: tuple[int, int],
    options: dict[str, Any],
) -> Groups:
    if unknown := sorted(options.keys() - _SAMPLER_SETTINGS):
        raise TypeError(
            f"fit got {', '.join(unknown)}, which exact draws cannot honour. Check the spelling, "
            "or pass route='nuts'."
        )
    variables = draw_exact(likelihood, loc, rng, size)
    posterior = xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in variables.items()},
        coords={"chain": np.arange(size[0]), "draw": np.arange(size[1])},
        attrs={"route": "exact", "inference_library": "pymc_censexp"},
    )
    return {"posterior": posterior}


def pointwise_of(test: LifeTest, loc: Floats, scale: Floats) -> Pointwise:
    """Pair the units of a test with flat draws."""
    units = test.records.one_row_per_unit()
    return Pointwise(units, len(scale), lambda s: (loc[s, None], scale[s, None]), test._rank)


def _replay(test: LifeTest, pointwise: Pointwise) -> Replay:
    if test.design is None:
        return replay_records(pointwise.units)
    return partial(test.design._replay, units=len(pointwise.units))
