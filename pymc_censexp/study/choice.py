"""The experiment that suits a design."""

from dataclasses import replace

import numpy as np

from pymc_censexp.data.scheme import check_design
from pymc_censexp.designs import Design
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import family_named
from pymc_censexp.inputs.columns import read_numbers
from pymc_censexp.inputs.labels import check_same_index
from pymc_censexp.inputs.scalars import one_of, positive
from pymc_censexp.quantities import read_quantities
from pymc_censexp.regression.classical.groups import TypeIIGroups
from pymc_censexp.study.experiments import (
    Experiment,
    GroupsExperiment,
    Options,
    PivotExperiment,
    StepwiseExperiment,
)
from pymc_censexp.study.families import FamilyExperiment
from pymc_censexp.study.time_limited import TimeLimitedExperiment
from pymc_censexp.theory.moments import Setting
from pymc_censexp.types import Column


def experiment_of(design: Design | TypeIIGroups, scale: Column, options: Options) -> Experiment:
    """Check the arguments, and return the fastest experiment that is right for a design."""
    is_exponential = family_named(options.family, options.shape).is_memoryless
    if isinstance(design, TypeIIGroups):  # a regression, and no censoring scheme
        if not is_exponential:
            raise NotEstimableError(
                "TypeIIGroups is for the exponential alone, whose time on test has a gamma law."
            )
        return _of_groups(design, scale, options)
    if not is_exponential:
        one_of("known", options.known, (None, "loc", "shape"))
        check_design(design)
        if (options.size is None) == bool(design.replicate):
            raise ValueError("size is the number of replicates of an OrderStatistic design.")
        return FamilyExperiment(design=design, scale=positive("scale", scale), **vars(options))
    setting = Setting.of(design, options.loc, positive("scale", scale), options.known, options.size)
    options = replace(options, size=setting.size if design.replicate else None)
    kind: type[Experiment] = StepwiseExperiment
    # The batches carry means and unbiased estimates over from the parameters.
    is_linear = all(x.is_linear for x in read_quantities(options.extra).values())
    if design.timed and is_linear and not options.rounding:
        kind = PivotExperiment
    elif design.failure_range and is_linear and not options.rounding:
        kind = TimeLimitedExperiment
    return kind(design=design, scale=positive("scale", scale), **vars(options))


def _of_groups(groups: TypeIIGroups, scale: Column, options: Options) -> Experiment:
    if groups.index is not None:
        check_same_index({"data": groups.index.to_series(), "scale": scale})
    scales = read_numbers("scale", scale, any_shape=True)
    if options.known == "scale" or options.size is not None or options.rounding or options.extra:
        raise ValueError(
            "TypeIIGroups takes loc as known, and has no size, resolution or quantities."
        )
    one_of("known", options.known, (None, "loc"))
    if np.any(scales <= 0) or scales.shape not in ((), groups.model.failures.shape):
        raise ValueError(f"scale must be one positive number, or one for each group; got {scales}.")
    return GroupsExperiment(design=groups, scale=scales, **vars(replace(options, known="loc")))
