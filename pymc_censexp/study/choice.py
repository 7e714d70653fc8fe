"""The experiment that suits a design."""

from dataclasses import replace

import numpy as np

from pymc_censexp.designs import Design
from pymc_censexp.inputs.columns import read_numbers
from pymc_censexp.inputs.labels import check_same_index
from pymc_censexp.inputs.scalars import one_of, positive
from pymc_censexp.regression.classical.groups import TypeIIGroups
from pymc_censexp.study.experiments import (
    Experiment,
    GroupsExperiment,
    Options,
    PivotExperiment,
    StepwiseExperiment,
)
from pymc_censexp.study.time_limited import TimeLimitedExperiment
from pymc_censexp.theory.moments import Setting
from pymc_censexp.types import Column


def experiment_of(design: Design | TypeIIGroups, scale: Column, options: Options) -> Experiment:
    """Check the arguments, and return the fastest experiment that is right for a design."""
    if isinstance(design, TypeIIGroups):  # a regression, and no censoring scheme
        return _of_groups(design, scale, options)
    setting = Setting.of(design, options.loc, positive("scale", scale), options.known, options.size)
    options = replace(options, size=setting.size if design.replicate else None)
    kind: type[Experiment] = StepwiseExperiment
    if design.timed and not options.rounding:
        kind = PivotExperiment
    elif design.failure_range and not options.rounding:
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
