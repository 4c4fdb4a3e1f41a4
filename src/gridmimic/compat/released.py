"""Keeps the module paths and names of earlier releases working. It does nothing else.

An old path gives the very module that now has its code, so classes and state are shared.
"""

import functools
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any

_PREFIX = "gridmimic."

# Old path: new path. A folder takes its modules along, but for those listed themselves.
MOVED_MODULES = {
    "api": "workflow.api",
    "borrowing": "common.jit.borrowing",
    "callees": "common.jit.callees",
    "checks": "common.checks",
    "commands": "workflow.commands",
    "compiled": "common.jit.compiled",
    "config": "workflow.config",
    "errors": "common.errors",
    "evaluation.stress": "paper.stress",
    "experiments": "workflow.runs",
    "experiments.config": "workflow.config.composing",
    "experiments.data": "workflow.config.data",
    "experiments.evaluating": "workflow.runs.references",
    "experiments.jobs": "workflow.commands.hydra_job",
    "experiments.mlflow_model": "workflow.tracking.model",
    "experiments.pipeline": "workflow.commands.dvc_stages",
    "experiments.reporting": "workflow.runs.report",
    "experiments.run": "workflow.runs.sequence",
    "experiments.sections": "common.sections",
    "experiments.settings": "workflow.config.settings",
    "experiments.site": "workflow.config.site",
    "experiments.store": "workflow.tracking.store",
    "experiments.study": "paper.study",
    "experiments.study.settings": "paper.study.design",
    "experiments.sweeps": "workflow.sweeps",
    "experiments.sweeps.settings": "workflow.sweeps.options",
    "experiments.sweeps.view": "workflow.tracking.views",
    "experiments.tracking": "workflow.tracking.runs",
    "experiments.warm_up": "workflow.commands.warm_up",
    "files": "common.files",
    "importing": "data.importing",
    "keys": "common.keys",
    "learning.settings": "learning.recipe",
    "microgrid": "plant",
    "microgrid.conditions": "paper.conditions",
    "microgrid.peaks": "tariffs.charges",
    "microgrid.plant": "plant.step",
    "policy": "control",
    "policy.activations": "control.network.activations",
    "policy.dense": "control.network.dense",
    "policy.features": "control.features.paper",
    "policy.layout": "control.features.layout",
    "policy.network": "control.network.network",
    "policy.onnx_export": "deployment.onnx_export",
    "policy.outputs": "control.decoders.powers",
    "policy.policy": "control.policy",
    "policy.storage": "control.storage",
    "profiles": "data",
    "profiles.blocks": "tariffs.blocks",
    "profiles.forecasts": "forecasting.forecasts",
    "profiles.importing": "data.importing",
    "profiles.schedule": "tariffs.schedule",
    "profiles.tariffs": "data.prices",
    "sections": "common.sections",
    "simulation": "control",
    "simulation.generator_rules": "control.rules.generators",
    "simulation.parallel": "common.parallel",
    "simulation.progress": "common.progress",
    "simulation.rules": "control.rules.price_rules",
    "simulation.site_rules": "control.rules.site_rules",
    "sources": "common.sources",
    "startup": "common.startup",
    "study": "paper.study",
    "sweeps": "workflow.sweeps",
    "telemetry": "common.telemetry",
    "tracking": "workflow.tracking",
}

# By today's path of a module: each name that it has lost, and that name's new path.
MOVED_NAMES = {
    "workflow.config.composing": {
        "original_override": "workflow.config.site_files.original_override"
    },
    "data.scenarios": {
        name: f"data.split.{name}" for name in ("Split", "SplitSettings", "split_days")
    },
    "data.prices": {"usual_means": "tariffs.blocks.usual_means"},
    "workflow.tracking.model": {
        name: f"workflow.tracking.registry.{name}"
        for name in ("log_policy_model", "register_model")
    },
    "workflow.runs.run_folder": {
        "write_csv": "common.files.write_csv",
        "write_text": "common.files.write_text",
    },
}


def keep_released_paths() -> None:
    # First in line, or a moved folder's modules would be loaded a second time under the old name.
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        if name.removeprefix(_PREFIX) in MOVED_NAMES:
            spec = PathFinder.find_spec(name, path)
            if spec and spec.origin:
                spec.loader = _LoaderWithMovedNames(name, spec.origin)
            return spec
        new_name = _new_path(name.removeprefix(_PREFIX))
        if new_name and (new := find_spec(_PREFIX + new_name)):
            alias: Any = _Alias(new)
            return ModuleSpec(name, alias, origin=new.origin)
        return None


def _new_path(old: str) -> str | None:
    if not old or old in MOVED_MODULES:
        return MOVED_MODULES.get(old)
    parent, _, child = old.rpartition(".")
    new_parent = _new_path(parent)
    return f"{new_parent}.{child}" if new_parent else None


class _Alias:
    def __init__(self, new: ModuleSpec) -> None:
        self._new = new

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._new.name)

    def get_code(self, name: str) -> CodeType:
        """What `python -m` runs."""
        loader: Any = self._new.loader
        return loader.get_code(self._new.name)


class _LoaderWithMovedNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = functools.partial(_moved_name, module.__name__)


def _moved_name(module: str, name: str) -> Any:
    new_path = MOVED_NAMES[module.removeprefix(_PREFIX)].get(name)
    if new_path is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, _, new_name = new_path.rpartition(".")
    return getattr(import_module(_PREFIX + home), new_name)
