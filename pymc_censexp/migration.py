"""Opening the pickles of earlier releases, which name modules that have since moved."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "lifetest": "data.lifetest",
    "records": "data.records",
    "rounding": "data.rounding",
    "classical.estimators": "classical.point.linear",
    "loglik.log_scale": "engine.exponential.log_scale",
    "regression.estimate": "regression.classical.estimate",
    "regression.groups": "regression.classical.groups",
    "regression.grouped": "regression.classical.grouped",
    "regression.joint": "engine.model",
    "regression.signed_root": "classical.contrasts.signed_root",
    "regression.ensemble": "classical.contrasts.simulated",
    "regression.thresholds": "engine.thresholds",
}


def _look_up(module: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(import_module(f"pymc_censexp.{module}"), name)


def keep_old_names() -> None:
    """Let pickle find each class under the name that an earlier release gave it."""
    for old, new in (_MOVED | {"loglik": "engine"}).items():
        module = sys.modules[f"pymc_censexp.{old}"] = ModuleType(f"pymc_censexp.{old}")
        vars(module)["__getattr__"] = partial(_look_up, new)


def upgraded(name: str, old: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a pickle of format 1 or 2, in format 3."""
    return {"format": 3, **old}
