"""Which method gives the limits of a regression's estimate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pymc_censexp.classical.coefficients.cells import NoFailures, with_pivots
from pymc_censexp.classical.coefficients.choice import profiled
from pymc_censexp.classical.coefficients.general import General
from pymc_censexp.classical.coefficients.interface import (
    CalibratedMethod,
    ContrastMethod,
    FittedModel,
    NewRows,
)
from pymc_censexp.classical.coefficients.profiled import WALD, Profiled
from pymc_censexp.classical.coefficients.signed_root import SignedRoot
from pymc_censexp.classical.coefficients.simulated import MAX_RECORDS, Simulated
from pymc_censexp.classical.coefficients.wald import Wald
from pymc_censexp.classical.limits.cautions import warn_if_narrower, warn_if_too_narrow
from pymc_censexp.classical.limits.interface import (
    LIKELIHOOD_RATIO,
    IntervalMethod,
    Limits,
    Request,
    interleaved,
    read_method_name,
)
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import Family
from pymc_censexp.inputs.scalars import one_of
from pymc_censexp.types import Flags, Floats

_DEFAULT = ("auto", "calibrated")


@dataclass(frozen=True, eq=False)
class Methods:
    """The methods of one estimate. Only an MLE has its `fitted` model, and more than Wald's."""

    wald: Wald
    fitted: FittedModel | None
    family: Family
    knows_loc: bool

    @property
    def _has_no_failures(self) -> bool:
        return self.fitted is not None and not self.fitted.model.records.failed_units

    @property
    def _has_one_scale(self) -> bool:
        """Whether an offset carries one unknown scale to all the rows."""
        if self.fitted is None or not self.knows_loc:
            return False
        return self.fitted.model.size == 1 and bool(np.any(self.fitted.model.offset))

    # The exponential.

    @property
    def _starts_from_wald(self) -> bool:
        """Whether the default is Wald's, as in R's ``survreg``."""
        return self.knows_loc and not self._has_one_scale

    @cached_property
    def _calibrated(self) -> CalibratedMethod | None:
        if self.fitted is None:
            return None
        return Simulated(self.fitted) if self.fitted.model.needs_search else SignedRoot(self.fitted)

    def calibrated(self, name: str) -> CalibratedMethod | None:
        """Return what gives the exponential's limits under this name; None for Wald's.

        With `loc` known the default is Wald's, as in R, unless there is only one scale.
        """
        one_of("method", name, ("auto", "wald", "calibrated"))
        if name == "calibrated" and self._calibrated is None:
            raise ValueError(
                "Calibrated intervals need an estimate by 'ml' from this version. Call estimate() "
                "again."
            )
        if name != "auto":
            return None if name == "wald" else self._calibrated
        default = None if self._starts_from_wald else self._calibrated
        if default and default.simulates and len(default.fitted.model.records) > MAX_RECORDS:
            warn(
                f"Beyond {MAX_RECORDS:,} distinct rows the limits are Wald's, which hold the "
                "threshold at its estimate. Pass method='wald' to say so, or method='calibrated' "
                "to wait for better."
            )
            return None
        return default

    def defaults_to_wald(self, name: str) -> bool:
        """Tell whether this name leaves the method to us, and we start from Wald's."""
        is_mle = self.fitted is not None and not self._has_no_failures
        return name == "auto" and is_mle and self.family.is_memoryless and self._starts_from_wald

    def of_log_scales(self, rows: Floats, is_beyond: Flags, request: Request) -> Limits:
        """Return Wald's limits, or calibrated ones where those do not hold beyond the range tested.

        A warning would not do there. Under a clock it is silent when failures came early, which
        is just when Wald's upper limit misses.
        """
        assert self._calibrated is not None
        prob, side = request.prob, request.side
        self.wald.warn_if_misleading(rows[~is_beyond], prob, side)
        is_replaced = np.zeros(len(rows), bool)
        is_replaced[is_beyond] = ~self.wald.holds_for_each(rows[is_beyond], prob, side)
        if not is_replaced.any():
            return self.wald.limits(rows)
        parts = (self.wald, rows[~is_replaced]), (self._calibrated, rows[is_replaced])
        members = [method.limits(own) for method, own in parts if len(own)]
        return interleaved(members, is_replaced)

    # A family with a shape.

    @cached_property
    def _by_profile(self) -> dict[str, Profiled[Any]]:
        if self.fitted is None or not self.knows_loc:
            raise NotEstimableError(
                f"With loc unknown, the {self.family.name} has no confidence limits that hold for "
                "a life, because its likelihood is unbounded. Use the result of fit, or fix loc."
            )
        return _by_name(profiled(self.fitted, LIKELIHOOD_RATIO))

    @cached_property
    def _general(self) -> dict[str, General]:
        assert self.fitted is not None
        if not self.family.is_memoryless and isinstance(self._by_profile["auto"], General):
            return self._by_profile  # type: ignore[return-value]
        return _by_name(General.plain(self.fitted, LIKELIHOOD_RATIO))

    def general(self, name: str) -> tuple[General, General]:
        """Return the method of this name that serves any function of a fit, and the default."""
        return _with_default(self._general, name)

    def lives_at(self, rows: NewRows, request: Request, name: str) -> IntervalMethod:
        """Return the limits for some rows, under a family with an unknown shape."""
        chosen, default = _with_default(self._by_profile, name)
        if chosen is not default:
            warn_if_too_narrow(chosen.at(rows), default.at(rows), request)
        return chosen.at(rows)

    # Any family.

    def of_contrasts(self, contrasts: Floats, name: str, prob: float, side: str) -> ContrastMethod:
        """Return the method of this name, with a warning if it misses too often for these."""
        if self._has_no_failures:
            assert self.fitted is not None
            one_of("method", name, _DEFAULT)
            return NoFailures(self.fitted)
        if self.family.is_memoryless:
            chosen: ContrastMethod = self.calibrated(name) or self.wald
            chosen.warn_if_misleading(contrasts, prob, side)
            return self.with_pivots(chosen) if self._has_one_scale and name != "wald" else chosen
        if not self.knows_loc and name in ("auto", "wald"):
            warn(
                f"With loc unknown, the {self.family.name} has only Wald's limits, which can miss "
                "several times as often as they say. Use fit, or fix loc."
            )
            return self.wald
        chosen, default = _with_default(self._by_profile, name)
        if chosen is default:
            return self.with_pivots(chosen)
        pair = chosen.limits(contrasts), default.limits(contrasts)
        warn_if_narrower({"the coefficients": pair}, prob, side)
        return chosen

    def with_pivots(self, other: ContrastMethod) -> ContrastMethod:
        """Put the exact limits in the place of a method's own, for the contrasts that have any."""
        return other if self.fitted is None else with_pivots(self.fitted, other)

    def for_display(self) -> ContrastMethod:
        """Return the default method, without any warning."""
        if self.fitted is None:
            return self.wald
        if self._has_no_failures:
            return NoFailures(self.fitted)
        if not self.family.is_memoryless:
            return self.with_pivots(self._by_profile["auto"]) if self.knows_loc else self.wald
        assert self._calibrated is not None
        return self.wald if self._starts_from_wald else self.with_pivots(self._calibrated)

    def name_that_holds(self, contrasts: Floats, prob: float) -> str:
        """Return the name of a method whose two-sided limits hold for all these contrasts."""
        is_safe = self._has_no_failures or self.wald.holds(contrasts, prob)
        return "auto" if is_safe else "calibrated"


def _by_name(ratio: Any) -> dict[str, Any]:
    """Return the three methods of a profile, given that of the likelihood ratio."""
    best = ratio.calibrated(ratio.fitted.model.share_clocked)
    others = {LIKELIHOOD_RATIO: ratio, "wald": replace(ratio, name=WALD)}
    return dict.fromkeys(_DEFAULT, best) | others


def _with_default(methods: dict[str, Any], name: str) -> tuple[Any, Any]:
    name = read_method_name(name)
    one_of("method", name, methods)
    methods["auto"].warn_of_few_failures()
    return methods[name], methods["auto"]
