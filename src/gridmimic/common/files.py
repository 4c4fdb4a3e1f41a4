"""Writing outputs so that a reader sees all of one or none of it."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

if TYPE_CHECKING:
    import polars as pl


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a hidden sibling of `target` to create, as a file or a folder, then move it in place.

    The sibling keeps the target's suffix, for writers that choose a format by it.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    token = uuid.uuid4().hex[:12]
    temporary = target.with_name(f".{token}.partial{target.suffix}")
    try:
        yield temporary
        if temporary.is_dir() and target.is_dir():
            # No system call replaces a folder that has files in it.
            outdated = target.rename(target.with_name(f".{token}.outdated"))
            temporary.rename(target)
            shutil.rmtree(outdated)
        else:
            if temporary.is_file():
                with temporary.open("rb+") as written:
                    os.fsync(written.fileno())
            temporary.replace(target)
    finally:
        if temporary.is_dir():
            shutil.rmtree(temporary)
        else:
            temporary.unlink(missing_ok=True)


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
