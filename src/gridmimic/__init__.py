"""Microgrid controllers that imitate economic MPC in microseconds and keep every limit."""

import importlib
from typing import TYPE_CHECKING, Any

from gridmimic.released import keep_released_paths

if TYPE_CHECKING:
    from gridmimic.api import evaluate, run
    from gridmimic.deployment.live import LiveController
    from gridmimic.errors import InputError
    from gridmimic.experiments.environment import make_environment
    from gridmimic.experiments.result import Result, load_run
    from gridmimic.microgrid.signals import Action, Observation
    from gridmimic.policy.storage import load_policy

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
    "Action": "microgrid.signals",
    "InputError": "errors",
    "LiveController": "deployment.live",
    "Observation": "microgrid.signals",
    "Result": "experiments.result",
    "evaluate": "api",
    "load_policy": "policy.storage",
    "load_run": "experiments.result",
    "make_environment": "experiments.environment",
    "run": "api",
}

keep_released_paths()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridmimic' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gridmimic.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
