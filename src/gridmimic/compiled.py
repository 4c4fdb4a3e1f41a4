"""The decorator for Numba kernels, with a compilation cache that cannot go stale."""

import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
# Any kernel may call those of `microgrid` and of its own subpackage.
_ALSO_CALLS = {"learning": ("policy",)}


@overload
def compiled(function: Function, /) -> Function: ...
@overload
def compiled(**options: Any) -> Callable[[Function], Function]: ...
def compiled(function: Any = None, /, **options: Any) -> Any:
    """Compile a function on its first call. Keywords go to `numba.njit`."""
    if function is None:
        return functools.partial(compiled, **options)
    previous = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    folder = _cache_folder(function.__module__.split(".")[1])
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        return cast(Any, numba.njit)(cache=True, error_model="numpy", **options)(function)
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]


@functools.cache
def _cache_folder(subpackage: str) -> Path:
    # Numba notices an edit to a kernel's own file only, though it also stores the kernel's
    # callees. So the folder is named after all the kernels that this one can call.
    digest = hashlib.sha256()
    for name in ("microgrid", *_ALSO_CALLS.get(subpackage, ()), subpackage):
        for path in sorted((_PACKAGE / name).rglob("*.py")):
            source = path.read_bytes()
            if b"@compiled" in source:
                digest.update(source)
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache / "gridmimic")
    return root / digest.hexdigest()[:16]
