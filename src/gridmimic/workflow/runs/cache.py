"""Results kept on disk under a hash of what made them, and computed by one process only."""

import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from filelock import FileLock

from gridmimic.common.files import atomic_path
from gridmimic.common.sources import source_digest

# The code behind each kind of result is these modules and all that they import. After an edit to
# it, old results are not reused.
_MAKERS = {
    "demonstrations": ("learning.demonstrations",),
    "evaluations": ("workflow.runs.references",),
    "backtests": ("workflow.runs.backtesting",),
}
# Imported by those, but of no effect on a reference. The data counts by its content.
_BYSTANDERS = (
    "data.importing",
    "workflow.tracking",
    "learning.training",
    "workflow.config.targets",
)


def cache_root(cache_dir: Path, kind: str) -> Path:
    """Where this version of the code keeps its results of one of the kinds in `_MAKERS`."""
    return cache_dir / kind / _source_digest(kind)


def folder_for(root: Path, name: str, inputs: Any) -> Path:
    text = json.dumps(inputs, sort_keys=True, default=repr)
    return root / f"{name}-{hashlib.sha256(text.encode()).hexdigest()[:20]}"


def cached_folder(root: Path, name: str, inputs: Any, build: Callable[[Path], None]) -> Path:
    """The folder that `build` creates for these inputs. Others who need it meanwhile wait.

    `inputs` is plain data or frozen settings, whose `repr` says all about them.
    """
    folder = folder_for(root, name, inputs)
    if not folder.is_dir():
        root.mkdir(parents=True, exist_ok=True)
        # The system releases this lock if its holder is killed.
        with FileLock(root / f".{folder.name}.lock"):
            if not folder.is_dir():
                with atomic_path(folder) as temporary:
                    build(temporary)
    return folder


@functools.cache
def _source_digest(kind: str) -> str:
    return source_digest(_MAKERS[kind], _BYSTANDERS)[:8]
