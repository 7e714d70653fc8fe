"""The profile method that suits a fit with a shape."""

from dataclasses import replace
from typing import Any

from pymc_censexp.classical.coefficients.general import General
from pymc_censexp.classical.coefficients.interface import FittedModel
from pymc_censexp.classical.coefficients.log_lives import LogLives
from pymc_censexp.classical.coefficients.profiled import Profiled
from pymc_censexp.engine.general.cure import has_no_cure
from pymc_censexp.engine.general.maximum import finite_maximum
from pymc_censexp.engine.shortcuts import Way, way_of


def profiled(fitted: FittedModel, name: str) -> Profiled[Any]:
    """Return Wald's method, or that of the likelihood ratio."""
    if has_no_cure(fitted.model, fitted.best):  # where the likelihood has no curvature
        near = replace(fitted, best=finite_maximum(fitted.model))
        return replace(General.under_the_prior(near), name=name)
    method = General if way_of(fitted.model) is Way.GENERAL else LogLives
    return method.plain(fitted, name)
