"""Opening the pickles of formats 1 and 2, which name inner classes and modules that have moved.

Each old module gets a stand-in. Through it, a class that still exists is found in its new place,
and any other becomes a bare holder of the stored fields. `upgraded` then turns the state of each
public object into that of format 3. `tests/released` has a sample of each kind.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_State = dict[str, Any]

# For each old module, the new module of each name; None for a name that is only a holder now.
_OLD_NAMES: dict[str, dict[str, str | None]] = {
    "lifetest": {"LifeTest": "data.lifetest"},
    "records": {"Records": "data.records", "Tie": "data.records"},
    "rounding": {"Rounding": "data.rounding"},
    "classical.estimators": {"_umvue_reliability": None},
    "loglik": {},
    "loglik.log_scale": {"LogScaleTerms": None},
    "regression.estimate": {
        "RegressionEstimate": "regression.classical.estimate",
        "Calibrated": None,
    },
    "regression.groups": {"TypeIIGroups": "regression.classical.groups"},
    "regression.grouped": {"GroupedModel": None},
    "regression.joint": {"Joint": None},
    "regression.signed_root": {"SignedRoot": None},
    "regression.ensemble": {"Ensemble": None},
    "regression.thresholds": dict.fromkeys(["Known", "Shared", "Linear", "Proportional"]),
}


def keep_old_names() -> None:
    """Let pickle find each class under the name that an earlier release gave it."""
    for old, names in _OLD_NAMES.items():
        module = sys.modules[f"pymc_censexp.{old}"] = ModuleType(f"pymc_censexp.{old}")
        vars(module)["__getattr__"] = partial(_look_up, names)


def _look_up(names: dict[str, str | None], name: str) -> Any:
    if name not in names:
        raise AttributeError(name)
    if names[name] is None:
        return type(name, (), {})
    return getattr(import_module(f"pymc_censexp.{names[name]}"), name)


def upgraded(name: str, old: _State) -> _State:
    """Return the state of a public object of format 1 or 2, in format 3."""
    upgrades = {"Estimate": _estimate, "RegressionEstimate": _regression, "TypeIIGroups": _groups}
    return {"format": 3, **upgrades.get(name, _design)(old)}


def _design(old: _State) -> _State:
    return {name: value for name, value in old.items() if not name.startswith("_")}


def _estimate(old: _State) -> _State:
    """Replace the function that held the whole test by the test's sufficient statistics."""
    state = dict(old, _unbiased_from=None)
    if unbiased_reliability := state.pop("_unbiased_reliability", None):
        test, _ = unbiased_reliability.args
        rows = test.records
        scheme = test.scheme
        state["_unbiased_from"] = (
            rows.bound,
            rows.exposure(rows.bound),
            scheme.n,
            scheme.timed,
            scheme.skip,
        )
    return state


def _groups(old: _State) -> _State:
    old = {name.lstrip("_"): value for name, value in old.items()}  # format 1 hid two of them
    return old | {"model": vars(old["model"]), "index": None}


def _regression(old: _State) -> _State:
    loc_coef = old.get("loc_coef")
    calibrated = old.get("_calibrated")
    kept = ("method", "loglik", "loc", "loc_se", "units", "failures", "_cov_root")
    return {name: old[name] for name in kept} | {
        "coef": old["coef"].to_dict(),
        "loc_coef": None if loc_coef is None else loc_coef.to_dict(),
        "family": "exponential",
        "shape": None,
        "rule": _rule(old),
        "fitted": calibrated and _fitted(old, calibrated.source, calibrated.to_coef),
    }


def _rule(old: _State) -> tuple[str, _State]:
    if calibrated := old.get("_calibrated"):
        rule = calibrated.source.joint.rule
        return type(rule).__name__, vars(rule)
    # Without its rows, an estimate marked a known threshold by a standard error of 0.
    return ("Shared", {}) if old["loc_se"] else ("Known", {"value": old["loc"]})


def _fitted(old: _State, source: Any, to_coef: Any) -> _State:
    import numpy as np

    joint = source.joint
    root = np.linalg.solve(to_coef, old["_cov_root"])
    first_failure = np.array([old["loc"]] if old["loc_se"] else [])
    return {
        "model": {name: getattr(joint, name) for name in ("columns", "loc_matrix", "offset")},
        "records": joint.records.columns,
        "best": {
            "theta": source.theta,
            "coef": getattr(source, "coef", first_failure),
            "covariance": root @ root.T,
            "loglik": old["loglik"],
        },
        "to_coef": to_coef,
    }
