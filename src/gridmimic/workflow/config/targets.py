"""Importing what the settings' `_target_`s name. This runs a user's code, so only training may.

Reading settings, and so evaluating or loading somebody else's run, never comes here.
"""

import functools
import hashlib
import inspect
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.utils import instantiate

from gridmimic.common.own_code import (
    OwnCode,
    Target,
    blaming,
    look_in_working_folder,
    names_in,
    trust,
)
from gridmimic.workflow.config.overrides import as_text
from gridmimic.workflow.config.settings import Settings

if TYPE_CHECKING:
    from gridmimic.learning.parts import Parts


def check_targets(settings: Settings) -> None:
    """Refuse a user's own part that will not work. The defaults import nothing."""
    code_digest(settings)


def code_digest(settings: Settings) -> str | None:
    is_own = settings.policy.targets() or not settings.trainer.has_default_targets
    return load_parts(settings).source_digest if is_own else ""


def load_parts(settings: Settings) -> "Parts":
    from gridmimic.learning.parts import Parts  # torch takes seconds to import

    trainer = settings.trainer
    found: list[Any] = []
    for key, target in settings.policy.targets().items():
        trust(target)
        found += map(OwnCode(key, target).locate, names_in(target))
    if trainer.has_default_targets:
        return Parts(source_digest=_source_digest(found)) if found else Parts()
    for key, target in trainer.targets().items():
        for name in names_in(target):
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


def _locate(name: str) -> Any:
    look_in_working_folder(str(name))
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
