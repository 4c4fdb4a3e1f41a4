"""Which of this package's source files a result depends on, found by following imports."""

import functools
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^ *from gridmimic\.?([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_IMPORT_BY_NAME = re.compile(r'import_module\(f"gridmimic\.([\w.]+)\.\{')  # any of that folder


def source_files(modules: Iterable[str], leaving_out: Iterable[str] = ()) -> list[Path]:
    """The files of modules such as `learning.teacher`, and of all that they import, however late.

    Imports are not followed into the modules and folders in `leaving_out`.
    """
    barred = tuple(f"{name}." for name in leaving_out)
    reached: set[str] = set()
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        if name not in reached and not f"{name}.".startswith(barred) and _path(name).is_file():
            reached.add(name)
            waiting += _imported_names(name)
    return [_path(name) for name in sorted(reached)]


def source_digest(modules: Iterable[str], leaving_out: Iterable[str] = ()) -> str:
    sources = (path.read_bytes() for path in source_files(modules, leaving_out))
    return hashlib.sha256(b"".join(sources)).hexdigest()


@functools.cache
def _imported_names(module: str) -> list[str]:
    """Modules, and names inside modules: only the file system can tell them apart."""
    source, names = _path(module).read_text("utf-8"), []
    for folder in _IMPORT_BY_NAME.findall(source):
        names += [f"{folder}.{path.stem}" for path in _path(folder).with_suffix("").glob("*.py")]
    for parent, children in _IMPORT.findall(source):
        inside = (f"{parent}.{child}".lstrip(".") for child in re.findall(r"\w+", children))
        names += [parent, *inside]
    return names


def _path(module: str) -> Path:
    return _PACKAGE / f"{module.replace('.', '/')}.py"
