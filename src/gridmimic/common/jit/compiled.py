"""The decorator for Numba kernels, with a compilation cache that cannot go stale."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba

from gridmimic.common.jit.callees import with_lean_callee
from gridmimic.common.sources import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# For a kernel that allocates nothing, and so need not count references to its arrays.
NO_REFCOUNT: dict[str, Any] = {"_nrt": False}


@overload
def compiled(function: Function, /) -> Function: ...
@overload
def compiled(**options: Any) -> Callable[[Function], Function]: ...
def compiled(function: Any = None, /, **options: Any) -> Any:
    """Compile a function on its first call. Keywords go to `numba.njit`."""
    if function is None:
        return functools.partial(compiled, **options)
    # No fastmath: with it, fresh and cached machine code round differently.
    options = {"error_model": "numpy", "no_cfunc_wrapper": True} | options
    njit = functools.partial(cast(Any, numba.njit), **options)
    previous = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    try:
        folder = _cache_folder(function.__module__)
        numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
        kernel = njit(cache=True)(function)
        # Where it cannot write to that folder, Numba takes one of its own, which would go stale.
        if Path(kernel.stats.cache_path).is_relative_to(folder):
            return with_lean_callee(kernel)
    except RuntimeError:  # there is no home folder, or no folder at all that Numba can write to
        pass
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]
    return with_lean_callee(njit(function))


def has_cached_kernels(module: str) -> bool:
    """Whether this machine has compiled any kernel of a module, as the module stands now."""
    try:
        return any(_cache_folder(module).rglob("*.nbi"))
    except RuntimeError:  # there is no home folder
        return False


@functools.cache
def _cache_folder(module: str) -> Path:
    # Numba notices an edit to a kernel's own file only, though it also stores the kernel's callees
    # and constants. So the folder is named after every file that the kernel's file imports.
    digest = source_digest([module.removeprefix("gridmimic.")], late_imports=False)
    return _cache_root() / digest[:16]


def _cache_root() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gridmimic"
