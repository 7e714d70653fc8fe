"""Draws from the priors of a regression."""

import math
import warnings

import numpy as np
import pymc as pm
import xarray as xr

from pymc_censexp.bayes.results.groups import PRIOR_ROUTE, Groups
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.regression.rows.observations import Observations


def draw_from_priors(model: pm.Model, data: Observations, run: Run) -> Groups:
    """Draw all but the observed variable, in as many chains as were asked for."""
    run.check_needs_no_sampler()
    names = [x.name for x in (*model.free_RVs, *model.deterministics)]
    try:
        # The one potential that a model can have serves the likelihood of tied failures.
        with warnings.catch_warnings(action="ignore"):
            drawn = pm.sample_prior_predictive(math.prod(run.size), model, names, run.rng)
    except NotImplementedError:
        raise NotEstimableError(
            "One of the priors is improper, or PyMC cannot draw from it. Give a proper one."
        ) from None
    except ValueError:
        raise _outside("an sd") from None
    prior = xr.Dataset({name: drawn["prior"][name] for name in names})
    spaces = {x.name: x.link.space for x in data.family.unknown}
    spaces |= dict.fromkeys([*(x.sd for x in data.groups), "change_sd"], (0.0, math.inf))
    for name in spaces.keys() & set(names):
        if np.any((prior[name] < spaces[name][0]) | (prior[name] > spaces[name][1])):
            raise _outside(name)

    chains = {x: (y.dims, y.to_numpy().reshape(*run.size, *y.shape[2:])) for x, y in prior.items()}
    coords = dict(prior.coords) | {"chain": range(run.size[0]), "draw": range(run.size[1])}
    posterior = xr.Dataset(chains, coords, {"route": PRIOR_ROUTE})
    return {"posterior": posterior}


def _outside(name: str) -> ValueError:
    return ValueError(
        f"The prior of {name} reaches values that it cannot have. To draw from it, cut it off with "
        "pymc.Truncated."
    )
