"""Results kept on disk under a hash of what made them, and computed by one process only."""

import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from gridmimic.common.files import atomic_path
from gridmimic.common.sources import source_digest

# The code behind each kind of result is these modules and all that they import. After an edit to
# it, old results are not reused.
_MAKERS = {
    "demonstrations": ("learning.demonstrations",),
    "evaluations": ("workflow.runs.references",),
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


class CachedFolder(NamedTuple):
    """The folder that `build` creates for these inputs.

    `inputs` is plain data or frozen settings, whose `repr` says all about them.
    """

    root: Path
    name: str
    inputs: Any
    build: Callable[[Path], None]

    @property
    def path(self) -> Path:
        text = json.dumps(self.inputs, sort_keys=True, default=repr)
        return self.root / f"{self.name}-{hashlib.sha256(text.encode()).hexdigest()[:20]}"

    def fetch(self) -> Path:
        """Build it unless it is there. Others who need it meanwhile wait."""
        path = self.path
        if not path.is_dir():
            self.root.mkdir(parents=True, exist_ok=True)
            # The system releases this lock if its holder is killed.
            with FileLock(self.root / f".{path.name}.lock"):
                if not path.is_dir():
                    with atomic_path(path) as temporary:
                        self.build(temporary)
        return path


@functools.cache
def _source_digest(kind: str) -> str:
    return source_digest(_MAKERS[kind], _BYSTANDERS)[:8]
