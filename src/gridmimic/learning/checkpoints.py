"""A training's folder of checkpoints, from which it goes on after a kill.

The folder is named by a hash of all that decides the weights, so no other training finds it.
"""

import functools
import hashlib
import json
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock, Timeout

from gridmimic.common.files import atomic_path
from gridmimic.common.own_code import reason_of
from gridmimic.common.progress import say
from gridmimic.common.sources import source_digest

FORMAT_VERSION = 1

_LIBRARIES = ("torch", "lightning", "numpy", "numba")


class Checkpoints:
    """Files by name, each a dictionary that holds the `stamp`. Without a folder, none are kept."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self.stamp = {"format_version": FORMAT_VERSION, "training": folder and folder.name}

    def path(self, name: str) -> Path | None:
        """Where the checkpoint is, if there is one."""
        path = self._folder and self._folder / f"{name}.ckpt"
        return path if path and path.is_file() else None

    def load(self, name: str) -> dict[str, Any] | None:
        path = self.path(name)
        return torch.load(path, weights_only=True) if path else None

    def save(self, name: str, values: dict[str, Any]) -> None:
        self.write(name, lambda path: torch.save(values | self.stamp, path))

    def write(self, name: str, save_to: Callable[[Path], None]) -> None:
        if self._folder is None:
            return
        try:
            with atomic_path(self._folder / f"{name}.ckpt") as temporary:
                save_to(temporary)
        except Exception as error:  # a full disk, or a callback's state that cannot be stored
            _warn(f"training goes on without checkpoints in {self._folder}: {reason_of(error)}")
            self._folder = None

    def drop_all_if_damaged(self) -> None:
        paths = sorted(self._folder.glob("[!.]*.ckpt")) if self._folder else []
        for path in paths:
            if fault := self._fault_of(path):
                _warn(f"the checkpoint {path} {fault}, so training starts afresh")
                for each in paths:
                    each.unlink()
                return

    def _fault_of(self, path: Path) -> str | None:
        try:
            with zipfile.ZipFile(path) as archive:
                if archive.testzip():  # torch does not look at the checksums
                    return "is damaged"
            if unsafe := torch.serialization.get_unsafe_globals_in_checkpoint(path):
                return f"holds {min(unsafe)}, which cannot be loaded without running code"
            values = torch.load(path, weights_only=True)
            if values["format_version"] != FORMAT_VERSION:
                return f"has format version {values['format_version']!r}, not {FORMAT_VERSION}"
            return None if values["training"] == path.parent.name else "is another training's"
        except Exception:  # each kind of damage has its own
            return "is damaged"


@contextmanager
def open_checkpoints(root: Path | None, inputs: Any) -> Iterator[Checkpoints]:
    """Those of the training with these `inputs`. They outlast only a kill, or Ctrl-C.

    Of equal trainings at the same time, the first keeps checkpoints and the others none.
    """
    with ExitStack() as held:
        folder = root and root / _digest(inputs)
        try:
            if folder:
                held.enter_context(FileLock(folder / ".lock", blocking=False))
        except Timeout:
            folder = None
        except OSError as error:
            _warn(f"training goes on without checkpoints: {error}")
            folder = None
        checkpoints = Checkpoints(folder)
        checkpoints.drop_all_if_damaged()
        try:
            yield checkpoints
        except Exception:  # such as divergence or pruning, which would only happen again
            _remove(folder)
            raise
        _remove(folder)


def _digest(inputs: Any) -> str:
    return hashlib.sha256(json.dumps([_code(), inputs], default=repr).encode()).hexdigest()[:20]


@functools.cache
def _code() -> list[str]:
    return [
        source_digest(["learning.training", "learning.pretraining.training"]),
        *map(version, _LIBRARIES),
    ]


def _remove(folder: Path | None) -> None:
    if folder:
        shutil.rmtree(folder, ignore_errors=True)


def _warn(message: str) -> None:
    say(f"warning: {message}")
