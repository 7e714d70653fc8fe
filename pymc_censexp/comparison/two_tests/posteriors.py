"""The contrast of two independent posteriors."""

from __future__ import annotations

from typing import cast

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results.draws import in_random_order, scalar_draws
from pymc_censexp.bayes.results.family import family_of
from pymc_censexp.compat import groups_of
from pymc_censexp.families.law import Law
from pymc_censexp.types import Reals, Result

_PAIRS = 2**16


def paired_laws(a: Result, b: Result, family: str | None) -> tuple[Law, Law]:
    """Return draws of both laws, paired at random."""
    rng = np.random.default_rng(0)
    return _shuffled(a, family, rng), _shuffled(b, family, rng)


def _shuffled(idata: Result, stated: str | None, rng: np.random.Generator) -> Law:
    groups = groups_of(idata)
    posterior = groups["posterior"]
    constants = groups.get("constant_data", xr.Dataset())
    if "scale" not in posterior.data_vars:
        raise ValueError(
            "contrast reads the variables scale, loc and shape of one test each, as fit gives "
            f"them, and this posterior has {list(posterior.data_vars)}."
        )
    family = family_of(groups, stated, ["loc", "scale"])
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    chosen = in_random_order(size, _PAIRS, rng)

    def values(name: str, default: float | None) -> Reals:
        if name in posterior.data_vars or (default is None and name not in constants):
            return scalar_draws(groups, name, name)[chosen]
        return constants[name].item() if name in constants else cast(float, default)

    shape = values("shape", None) if family.known_shape is None else family.known_shape
    return Law(values("loc", 0.0), values("scale", None), shape, family)
