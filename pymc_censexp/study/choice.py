"""The experiment that suits a design."""

import numpy as np

from pymc_censexp.data.rounding import Rounding
from pymc_censexp.designs import Design, FailureLimited, OrderStatistic, TimeLimited
from pymc_censexp.inputs.columns import read_numbers
from pymc_censexp.inputs.labels import check_same_index
from pymc_censexp.inputs.scalars import positive
from pymc_censexp.regression.classical.groups import TypeIIGroups
from pymc_censexp.study.experiments import (
    Experiment,
    GroupsExperiment,
    PivotExperiment,
    ReplicateExperiment,
    RoundedExperiment,
    SteppedTimeLimited,
)
from pymc_censexp.study.time_limited import TimeLimitedExperiment
from pymc_censexp.theory.moments import Setting
from pymc_censexp.types import Column

# For exact times, and for rounded ones.
_KINDS: dict[type, tuple[type[Experiment], type[Experiment]]] = {
    FailureLimited: (PivotExperiment, RoundedExperiment),
    TimeLimited: (TimeLimitedExperiment, SteppedTimeLimited),
    OrderStatistic: (ReplicateExperiment, ReplicateExperiment),
}


def experiment_of(
    design: Design | TypeIIGroups,
    loc: float,
    scale: Column,
    known: str | None,
    size: int | None,
    prob: float | None,
    rounding: Rounding | None,
    extra: tuple[str, ...],
) -> Experiment:
    """Check the arguments, and return the experiment of a design."""
    if not isinstance(design, TypeIIGroups):
        setting = Setting.of(design, loc, positive("scale", scale), known, size)
        kind = next(
            kind[bool(rounding)] for base, kind in _KINDS.items() if isinstance(design, base)
        )
        return kind(
            design,
            loc,
            positive("scale", scale),
            known,
            size and setting.size,
            prob,
            rounding,
            extra,
        )
    if design.index is not None:
        check_same_index({"data": design.index.to_series(), "scale": scale})
    scales = read_numbers("scale", scale, any_shape=True)
    if known not in (None, "loc") or size is not None or rounding or extra:
        raise ValueError(
            "TypeIIGroups takes loc as known, and has no size, resolution or quantities."
        )
    if np.any(scales <= 0) or scales.shape not in ((), design.model.failures.shape):
        raise ValueError(f"scale must be one positive number, or one for each group; got {scales}.")
    return GroupsExperiment(design, loc, scales, "loc", None, prob)
