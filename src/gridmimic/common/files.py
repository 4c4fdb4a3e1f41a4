"""Writing outputs so that a reader sees all of one or none of it."""

import ctypes
import json
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

if TYPE_CHECKING:
    import polars as pl


@contextmanager
def atomic_path(target: Path, beside: Path | None = None) -> Iterator[Path]:
    """Yield a hidden sibling of `target` to create, as a file or a folder, then move it in place.

    The sibling keeps the target's suffix, for writers that choose a format by it. With `beside`,
    it is that path's sibling instead, on the same file system.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = (beside or target).with_name(f".{uuid.uuid4().hex[:12]}.partial{target.suffix}")
    try:
        yield temporary
        if temporary.is_dir() and target.is_dir():
            _swap(temporary, target)  # no system call replaces a folder that has files in it
        else:
            if temporary.is_file():
                with temporary.open("rb+") as written:
                    os.fsync(written.fileno())
            temporary.replace(target)
    finally:
        if temporary.is_dir() and not temporary.is_symlink():
            shutil.rmtree(temporary)
        else:
            temporary.unlink(missing_ok=True)


def _swap(first: Path, second: Path) -> None:
    """In one step where the system can, so that not even a kill leaves `second` missing."""
    libc = None if sys.platform == "win32" else ctypes.CDLL(None)
    one, other, here, exchange = bytes(first), bytes(second), -100, 2  # AT_FDCWD, RENAME_EXCHANGE
    if (linux := getattr(libc, "renameat2", None)) and linux(here, one, here, other, exchange) == 0:
        return
    if (macos := getattr(libc, "renamex_np", None)) and macos(one, other, exchange) == 0:
        return
    outdated = second.rename(first.with_name(f"{first.name}.outdated"))
    first.rename(second)
    outdated.rename(first)


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, "utf-8")


def write_csv(table: "pl.DataFrame", path: Path) -> None:
    with atomic_path(path) as temporary:
        table.write_csv(temporary)


def write_json(path: Path, values: Any) -> None:
    write_text(path, json.dumps(values, indent=2, allow_nan=False) + "\n")


def write_yaml(path: Path, values: Any) -> None:
    write_text(path, yaml.safe_dump(values, sort_keys=False, allow_unicode=True))
