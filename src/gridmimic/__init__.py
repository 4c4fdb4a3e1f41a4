"""Microgrid controllers that imitate economic MPC in microseconds and keep every limit."""

import importlib
from typing import TYPE_CHECKING, Any

from gridmimic.compat.released import keep_released_paths

if TYPE_CHECKING:
    from gridmimic.common.errors import InputError
    from gridmimic.control.storage import load_policy
    from gridmimic.deployment.live import LiveController
    from gridmimic.plant.signals import Action, Observation
    from gridmimic.workflow.api import evaluate, run
    from gridmimic.workflow.runs.environment import make_environment
    from gridmimic.workflow.runs.result import Result, load_run

__all__ = [
    "Action",
    "InputError",
    "LiveController",
    "Observation",
    "Result",
    "evaluate",
    "load_policy",
    "load_run",
    "make_environment",
    "run",
]

# Imported on first use, so that `gridmimic --help` does not wait for Numba.
_HOMES = {
    "Action": "plant.signals",
    "InputError": "common.errors",
    "LiveController": "deployment.live",
    "Observation": "plant.signals",
    "Result": "workflow.runs.result",
    "evaluate": "workflow.api",
    "load_policy": "control.storage",
    "load_run": "workflow.runs.result",
    "make_environment": "workflow.runs.environment",
    "run": "workflow.api",
}

keep_released_paths(__path__)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridmimic' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gridmimic.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
