"""The contrast of two independent posteriors."""

from __future__ import annotations

from typing import cast

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results.draws import in_random_order, scalar_draws
from pymc_censexp.bayes.results.family import family_of
from pymc_censexp.bayes.results.parameters import under_names
from pymc_censexp.bayes.results.recorded import recorded_laws
from pymc_censexp.compat import groups_of
from pymc_censexp.families.law import Law
from pymc_censexp.types import Reals, Result

_PAIRS = 2**16
_NAMES = {"loc": "loc", "scale": "scale", "shape": "shape"}


def paired_laws(a: Result, b: Result, family: str | None) -> tuple[Law, Law]:
    """Return draws of both laws, paired at random."""
    rng = np.random.default_rng(0)
    return _shuffled(a, family, rng), _shuffled(b, family, rng)


def _shuffled(idata: Result, stated: str | None, rng: np.random.Generator) -> Law:
    groups = groups_of(idata)
    family = family_of(groups, stated, _NAMES.values())
    groups = under_names(groups, recorded_laws(groups), _NAMES, stated=())
    posterior = groups["posterior"]
    constants = groups.get("constant_data", xr.Dataset())
    if "scale" not in posterior.data_vars:
        raise ValueError(
            "contrast reads the variables scale, loc and shape of one test each, as fit gives "
            f"them, and this posterior has {list(posterior.data_vars)}."
        )
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    chosen = in_random_order(size, _PAIRS, rng)

    def values(name: str, default: float | None) -> Reals:
        if name in posterior.data_vars or (default is None and name not in constants):
            return scalar_draws(groups, name, name)[chosen]
        return constants[name].item() if name in constants else cast(float, default)

    shapes = family.shapes_from({x.name: values(x.name, None) for x in family.unknown})
    return Law(values("loc", 0.0), values("scale", None), shapes, family)


def unit_of(idata: Result) -> str | None:
    """Return the unit of time that `fit` recorded, if the test had one."""
    unit: str | None = groups_of(idata)["posterior"].attrs.get("time_unit")
    return unit
