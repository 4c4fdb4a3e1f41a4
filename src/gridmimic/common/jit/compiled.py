"""The decorators for Numba kernels, with a compilation cache that cannot go stale."""

import functools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba import extending, types

from gridmimic.common.jit.callees import with_lean_callee
from gridmimic.common.sources import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# For a kernel that allocates nothing, and so need not count references to its arrays.
NO_REFCOUNT: dict[str, Any] = {"_nrt": False}
# Such a kernel cannot take a slice back from another, unless that is pasted into it.
RETURNS_SLICE: dict[str, Any] = {"inline": "always"}


@overload
def compiled(function: Function, /) -> Function: ...
@overload
def compiled(**options: Any) -> Callable[[Function], Function]: ...
def compiled(function: Any = None, /, **options: Any) -> Any:
    """Compile a function on its first call. Keywords go to `numba.njit`."""
    if function is None:
        return functools.partial(compiled, **options)
    return _kernel(function, options, (function.__module__,))


def generic(function: Any = None, /, **options: Any) -> Any:
    """As `compiled`, for a kernel that calls `dispatched` methods. Python takes `specialised`."""
    if function is None:
        return functools.partial(generic, **options)
    return _kernel(function, options, ())


def dispatched(protocol_method: Function) -> Function:
    """Let kernels call `method(value, ...)`, and get that method of the named tuple's own class.

    Numba cannot cache a kernel that takes a function, but it can one for each type of argument.
    `overload` would do too, but compiles twice, or if inlined drops writes to arrays in tuples.
    """

    def kernel_of(value_type: Any) -> Any:
        return numba.typeof(_method(getattr(value_type.instance_class, protocol_method.__name__)))

    def typer(context: Any) -> Any:
        @functools.wraps(protocol_method)
        def signature(*arguments: Any) -> Any:
            return kernel_of(arguments[0]).get_call_type(context, arguments, {})

        return signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_function(kernel_of(signature.args[0]), signature)(builder, arguments)

    extending.type_callable(protocol_method)(typer)
    extending.lower_builtin(protocol_method, types.VarArg(types.Any))(call)
    return protocol_method


def specialised(kernel: Function, value: tuple[Any, ...]) -> Function:
    """A `generic` kernel, cached under the code of the named tuples in `value` too."""
    return _specialised(kernel, tuple(_modules_of(value)))


def bound(kernel: Any, constants: tuple[Any, ...], example: tuple[Any, ...]) -> Callable[..., Any]:
    """A kernel's machine code with its first arguments given, which spares Numba's look at types.

    So the other arguments must always have exactly the types of those in `example`.
    """
    machine_code = kernel.compile(tuple(map(numba.typeof, (*constants, *example))))
    return functools.partial(machine_code, *constants)


def has_cached_kernels(*modules: str) -> bool:
    """Whether this machine has compiled any kernel under the code of these modules."""
    try:
        return any(_cache_folder(modules).rglob("*.nbi"))
    except RuntimeError:  # there is no home folder
        return False


@functools.cache
def _method(function: Any) -> Any:
    return generic(function, forceinline=True)


def _modules_of(value: tuple[Any, ...]) -> Iterator[str]:
    yield type(value).__module__
    for field in value:
        if isinstance(field, tuple) and type(field) is not tuple:
            yield from _modules_of(field)


@functools.cache
def _specialised(kernel: Any, modules: tuple[str, ...]) -> Any:
    if not all(module.startswith("gridmimic.") for module in modules):
        return kernel  # an edit to other code would go unnoticed in the cache
    return _kernel(kernel.py_func, kernel.own_options, (kernel.py_func.__module__, *modules))


def _kernel(function: Any, options: dict[str, Any], modules: tuple[str, ...]) -> Any:
    """Cached under the code of `modules`. Without any, or without a folder, it is not cached."""
    # No fastmath: with it, fresh and cached machine code round differently. `forceinline` is
    # given because a kernel would else inherit it from whichever kernel calls it first.
    defaults = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": False}
    njit = functools.partial(cast(Any, numba.njit), **defaults | options)
    kernel = (modules and _cached(njit(cache=True), function, modules)) or njit(function)
    kernel.own_options = options
    return with_lean_callee(kernel)


def _cached(decorate: Callable[[Any], Any], function: Any, modules: tuple[str, ...]) -> Any:
    previous = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    try:
        folder = _cache_folder(modules)
        numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
        kernel = decorate(function)
        # Where it cannot write to that folder, Numba takes one of its own, which would go stale.
        return kernel if Path(kernel.stats.cache_path).is_relative_to(folder) else None
    except RuntimeError:  # there is no home folder, or no folder at all that Numba can write to
        return None
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]


@functools.cache
def _cache_folder(modules: tuple[str, ...]) -> Path:
    # Numba notices an edit to a kernel's own file only, though it also stores the kernel's callees
    # and constants. So the folder is named after every file that the kernel's file imports.
    names = [module.removeprefix("gridmimic.") for module in modules]
    return _cache_root() / source_digest(names, late_imports=False)[:16]


def _cache_root() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gridmimic"
