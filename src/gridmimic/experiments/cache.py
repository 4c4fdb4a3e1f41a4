"""Results kept on disk under a hash of what made them, and computed by one process only."""

import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from filelock import FileLock

from gridmimic.files import atomic_path

_PACKAGE = Path(__file__).parents[1]
# The code that decides each kind of result. After an edit to it, old results are not reused.
_SIMULATION = (
    "microgrid/*",
    "profiles/forecasts",
    "expert/**/*",
    "simulation/controllers",
    "simulation/loop",
    "learning/teacher",
    "learning/terminal_values",
)
_SOURCES = {
    "demonstrations": (*_SIMULATION, "learning/demonstrations", "learning/noise"),
    "evaluations": (
        *_SIMULATION,
        "profiles/scenarios",
        "profiles/tariffs",
        "simulation/rules",
        *(f"evaluation/{name}" for name in ("bound", "evaluation", "metrics", "tuning")),
    ),
}


def cache_root(cache_dir: Path, kind: str) -> Path:
    """Where this version of the code keeps its `demonstrations` or its `evaluations`."""
    return cache_dir / kind / _source_digest(kind)


def cached_folder(root: Path, name: str, inputs: Any, build: Callable[[Path], None]) -> Path:
    """The folder that `build` creates for these inputs. Others who need it meanwhile wait.

    `inputs` is plain data or frozen settings, whose `repr` says all about them.
    """
    text = json.dumps(inputs, sort_keys=True, default=repr)
    folder = root / f"{name}-{hashlib.sha256(text.encode()).hexdigest()[:20]}"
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
    digest = hashlib.sha256()
    for pattern in _SOURCES[kind]:
        for path in sorted(_PACKAGE.glob(f"{pattern}.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:8]
