"""Which of this package's source files a result depends on, found by following imports."""

import functools
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^( *)from gridmimic\.?([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_IMPORT_BY_NAME = re.compile(r'import_module\(f"gridmimic\.([\w.]+)\.\{')  # any of that folder


def source_files(
    modules: Iterable[str], leaving_out: Iterable[str] = (), late_imports: bool = True
) -> list[Path]:
    """The files of modules such as `learning.teacher`, and of all that they import.

    Imports are not followed into the modules and folders in `leaving_out`. `late_imports` are those
    inside functions and under conditions.
    """
    barred = tuple(f"{name}." for name in leaving_out)
    reached: set[str] = set()
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        if name not in reached and not f"{name}.".startswith(barred) and _source(name):
            reached.add(name)
            waiting += _imported_names(name, late_imports)
    return [_path(name) for name in sorted(reached)]


def source_digest(
    modules: Iterable[str], leaving_out: Iterable[str] = (), late_imports: bool = True
) -> str:
    sources = (path.read_bytes() for path in source_files(modules, leaving_out, late_imports))
    return hashlib.sha256(b"".join(sources)).hexdigest()


@functools.cache
def _imported_names(module: str, late_imports: bool) -> list[str]:
    """Modules, and names inside modules: only the file system can tell them apart."""
    names = []
    for folder in _IMPORT_BY_NAME.findall(_source(module)) if late_imports else ():
        names += [f"{folder}.{path.stem}" for path in _path(folder).with_suffix("").glob("*.py")]
    for indent, parent, children in _IMPORT.findall(_source(module)):
        if late_imports or not indent:
            inside = (f"{parent}.{child}".lstrip(".") for child in re.findall(r"\w+", children))
            names += [parent, *inside]
    return names


@functools.cache
def _source(module: str) -> str:
    """Empty if there is no such module."""
    return _path(module).read_text("utf-8") if _path(module).is_file() else ""


def _path(module: str) -> Path:
    return _PACKAGE / f"{module.replace('.', '/')}.py"
