"""A user's own class or function that a policy needs, named by `_target_` with its arguments.

A stored policy only names it. It is imported when the policy first acts, and only from a module
that the user trusts: those of their own training, and those that a variable lists.
"""

import hashlib
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from gridmimic.common.errors import InputError

TRUST_VARIABLE = "GRIDMIMIC_TRUST"

Target = dict[str, Any]  # `_target_` and its arguments, as Hydra instantiates them


@dataclass(frozen=True)
class OwnCode:
    """`key` is its place in the configuration, and `source_sha256` that of its file in training."""

    key: str
    target: Target
    source_sha256: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.target, dict):
            raise InputError(f"{self.key} must be a section of keys, not {self.target!r}")
        for name in (self.target.get("_target_"), *names_in(self.target)):
            require_target_name(self.key, name)

    @classmethod
    def as_it_is_now(cls, key: str, target: Target) -> "OwnCode":
        return cls(key, target, _digest(cls(key, target).locate(target["_target_"])))

    @property
    def name(self) -> str:
        return self.target["_target_"]

    def load(self) -> tuple[Any, list[Any], dict[str, Any]]:
        """What it names, and its arguments. Any `_target_` among those is made now."""
        found = self.locate(self.name)
        if self.source_sha256 not in (None, _digest(found)):
            print(f"warning: the file of {self.name} has changed since training", file=sys.stderr)
        with blaming(f"{self.key}: {self.name}"):
            return found, *self._arguments(self.target)

    def locate(self, name: str) -> Any:
        module, _, last = name.rpartition(".")
        if module not in _trusted():
            needed = ",".join(dict.fromkeys([*_trusted(), *modules_of(self.target)]))
            raise InputError(
                f"{self.key} is {name}, which is not gridmimic's code. If you trust it, set "
                f"{TRUST_VARIABLE}={needed}"
            )
        with blaming(f"{self.key}: cannot import {name}"):
            look_in_working_folder(module)
            found = getattr(importlib.import_module(module), last)
        # Or a policy could name whatever a trusted module has imported.
        if not f"{getattr(found, '__module__', '')}.".startswith(f"{module}."):
            raise InputError(
                f"{self.key}: {name} must be a class or function that {module} defines"
            )
        return found

    def _arguments(self, target: Target) -> tuple[list[Any], dict[str, Any]]:
        named = {key: self._made(value) for key, value in target.items() if key != "_target_"}
        return named.pop("_args_", []), named

    def _made(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._made(each) for each in value]
        if not isinstance(value, dict):
            return value
        positional, named = self._arguments(value)
        return (
            self.locate(value["_target_"])(*positional, **named) if "_target_" in value else named
        )


def trust(target: Target) -> None:
    """For this process, and for those that it starts."""
    os.environ[TRUST_VARIABLE] = ",".join(dict.fromkeys([*_trusted(), *modules_of(target)]))


def modules_of(target: Target) -> list[str]:
    return [name.rpartition(".")[0] for name in names_in(target)]


def names_in(values: Any) -> Iterator[Any]:
    """Every `_target_`, those of arguments too."""
    if isinstance(values, dict):
        if "_target_" in values:
            yield values["_target_"]
        values = list(values.values())
    if isinstance(values, list):
        for value in values:
            yield from names_in(value)


def require_target_name(key: str, name: Any) -> None:
    words = name.split(".") if isinstance(name, str) else []
    if len(words) < 2 or not all(map(str.isidentifier, words)):
        raise InputError(f"{key}._target_ must be a name like module.Class, not {name!r}")


def look_in_working_folder(name: str) -> None:
    """A command, unlike `python`, does not. The folder goes last, so that it hides nothing."""
    folder = str(Path.cwd())
    importlib.invalidate_caches()  # a notebook may have just written the file
    if folder not in sys.path and PathFinder.find_spec(name.partition(".")[0], [folder]):
        sys.path.append(folder)


@contextmanager
def blaming(key: str) -> Iterator[None]:
    """Turn any error into one line that starts with `key`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # it is the user's code, which may raise anything
        raise InputError(f"{key}: {reason_of(error)}") from error


def reason_of(error: BaseException) -> str:
    """The first line of the error that began it all."""
    while error.__cause__:
        error = error.__cause__
    reason = str(error).strip().partition("\n")[0] or type(error).__name__
    return f"there is no {reason}" if isinstance(error, KeyError) else reason


def _trusted() -> list[str]:
    return [
        name for each in os.environ.get(TRUST_VARIABLE, "").split(",") if (name := each.strip())
    ]


def _digest(found: Any) -> str | None:
    """None for a notebook's code, and for torch's, which changes with every release."""
    file = getattr(sys.modules.get(found.__module__), "__file__", None)
    if not file or found.__module__.startswith("torch.") or not Path(file).is_file():
        return None
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()
