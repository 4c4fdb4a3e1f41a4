"""Importing what the trainer's `_target_`s name. This runs a user's code, so only training may.

Reading settings, and so evaluating or loading somebody else's run, never comes here.
"""

import functools
import hashlib
import importlib
import inspect
import sys
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.utils import instantiate

from gridmimic.learning.recipe import Target
from gridmimic.workflow.config.overrides import as_text
from gridmimic.workflow.config.settings import Settings

if TYPE_CHECKING:
    from gridmimic.learning.parts import Parts


def check_targets(settings: Settings) -> None:
    """Refuse a loss, optimiser or callback that will not work. The defaults import nothing."""
    if not settings.trainer.has_default_targets:
        load_parts(settings)


def load_parts(settings: Settings) -> "Parts":
    from gridmimic.learning.parts import Parts, blaming  # torch takes seconds to import

    trainer = settings.trainer
    if trainer.has_default_targets:
        return Parts()
    found: list[Any] = []
    for key, target in trainer.targets().items():
        for name in _names_in(target):
            with blaming(f"{key}: cannot import {name}"):
                found.append(_locate(name))
    with blaming("trainer.optimizer"):
        optimizer = _make(trainer.optimizer | {"_partial_": True})
    parts = Parts(
        loss=functools.partial(_make, trainer.loss),
        optimizer=optimizer,
        callbacks={
            name: functools.partial(_make, target)
            for name, target in trainer.callbacks.items()
            if target is not None
        },
        source_digest=_source_digest(found),
    )
    parts.check(trainer.weight_decay, settings.policy.finetune)
    return parts


def _make(target: Target) -> Any:
    return instantiate(as_text(target), _convert_="all")


def _names_in(values: Any) -> Iterator[Any]:
    """Every `_target_`, those of arguments too."""
    if isinstance(values, dict):
        if "_target_" in values:
            yield values["_target_"]
        values = list(values.values())
    if isinstance(values, list):
        for value in values:
            yield from _names_in(value)


def _locate(name: str) -> Any:
    folder, package = str(Path.cwd()), str(name).partition(".")[0]
    importlib.invalidate_caches()  # a notebook may have just written the file
    # A command, unlike `python`, does not look there. It goes last, so that it hides nothing.
    if folder not in sys.path and PathFinder.find_spec(package, [folder]):
        sys.path.append(folder)
    try:
        return _make({"_target_": name, "_partial_": True}).func
    except Exception:
        parent, _, last = str(name).rpartition(".")
        if (module := sys.modules.get(parent)) and not hasattr(module, last):
            # Its file tells the user if an installed module has the name of theirs.
            raise ImportError(f"{getattr(module, '__file__', parent)} has no {last}") from None
        raise


def _source_digest(found: list[Any]) -> str | None:
    """Of the targets' own files, and of all that has been imported from the working folder."""
    files = [getattr(inspect.getmodule(each), "__file__", None) for each in found]
    if None in files:
        return None
    folder = Path.cwd()
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        package = folder / name.partition(".")[0]
        if file and (Path(file).parent == folder or Path(file).is_relative_to(package)):
            files.append(file)
    paths = sorted({Path(file) for file in files if file and Path(file).is_file()})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
