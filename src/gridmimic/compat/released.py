"""Keeps the module paths of earlier releases working.

An old path is a module that looks each name up in today's, so classes are shared. Python finds the
outermost ones as files in old/. Each puts those inside it into `sys.modules`, as `os` does with
`os.path`, and they import nothing until a name is asked for.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from gridmimic.compat.moved import MOVED

_PACKAGE = Path(__file__).parents[1]
_OLD = Path(__file__).with_name("old")


def keep_released_paths(package_path: list[str]) -> None:
    package_path.append(str(_OLD))
    # A module that left a folder which is still here has no outer file to bring it in.
    for old, homes in MOVED.items():
        parent = old.rpartition(".")[0]
        if parent and _PACKAGE.joinpath(*parent.split("."), "__init__.py").is_file():
            _add(import_module(f"gridmimic.{parent}"), old, homes)


def forward(name: str) -> None:
    """What each file in old/ does: import today's module and stand for it, or run it for `-m`."""
    module: Any = sys.modules[name]
    old = module.__spec__.name.removeprefix("gridmimic.")
    parent, _, child = old.rpartition(".")
    homes = MOVED.get(old) or f"{MOVED[parent]}.{child}"
    if name == "__main__":
        import runpy

        runpy.run_module(f"gridmimic.{homes.split()[0]}", run_name=name, alter_sys=True)
    else:
        import_module(f"gridmimic.{homes.split()[0]}")
        _fill(module, old, homes)


def _add(parent: ModuleType, old: str, homes: str) -> None:
    if not _OLD.joinpath(*old.split(".")).with_suffix(".py").is_file():
        module = module_from_spec(ModuleSpec(f"gridmimic.{old}", None))
        module.__file__ = __file__
        sys.modules[module.__name__] = module
        setattr(parent, old.rpartition(".")[2], module)
        _fill(module, old, homes)


def _fill(module: ModuleType, old: str, homes: str) -> None:
    vars(module).update(__getattr__=partial(_find, old, homes), __dir__=partial(_names, homes))
    inside = _PACKAGE.joinpath(*homes.split(".")).glob("[!_.]*")
    children = {f"{old}.{path.stem}": f"{homes}.{path.stem}" for path in inside}
    children |= {path: new for path, new in MOVED.items() if path.rpartition(".")[0] == old}
    for child, child_homes in children.items():
        _add(module, child, child_homes)


def _find(old: str, homes: str, name: str) -> Any:
    if name == "__all__":
        return _names(homes)
    if not name.startswith("__"):  # tools ask every module for `__path__` and the like
        for home in homes.split():
            if hasattr(module := import_module(f"gridmimic.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'gridmimic.{old}' has no attribute {name!r}")


def _names(homes: str) -> list[str]:
    modules = (import_module(f"gridmimic.{home}") for home in homes.split())
    return sorted({name for module in modules for name in vars(module) if name[0] != "_"})
