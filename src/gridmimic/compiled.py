"""The decorator for Numba kernels, with a compilation cache that cannot go stale."""

import functools
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba

from gridmimic.callees import with_lean_callee

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (gridmimic[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@overload
def compiled(function: Function, /) -> Function: ...
@overload
def compiled(**options: Any) -> Callable[[Function], Function]: ...
def compiled(function: Any = None, /, **options: Any) -> Any:
    """Compile a function on its first call. Keywords go to `numba.njit`."""
    if function is None:
        return functools.partial(compiled, **options)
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
    sources, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        if name not in sources:
            sources[name], imported = _read_module(name)
            waiting += imported
    digest = hashlib.sha256(b"".join(sources[name] for name in sorted(sources)))
    return _cache_root() / digest.hexdigest()[:16]


def _cache_root() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gridmimic"


@functools.cache
def _read_module(name: str) -> tuple[bytes, list[str]]:
    """A module's source, and the names that it imports from this package, modules or not."""
    path = _ROOT.joinpath(*name.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    imported = []
    for parent, children in _IMPORT.findall(source.decode()):
        imported += [parent, *(f"{parent}.{child}" for child in re.findall(r"\w+", children))]
    return source, imported
