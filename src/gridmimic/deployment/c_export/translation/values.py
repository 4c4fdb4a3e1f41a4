"""What a kernel's expression stands for while it is translated.

That is `Code` if C must compute it, and else the Python object itself. A tuple holds either, and
never exists in C: each of its leaves is a variable or a parameter of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridmimic.deployment.c_export.literals import literal

BOOL, INT, FLOAT, DOUBLE = "bool", "int", "float", "double"
CONSTRUCTORS: dict[str, Any] = {BOOL: bool, INT: int, FLOAT: np.float32, DOUBLE: float}
CHOICE, LOGIC, COMPARISON, SUM, PRODUCT, UNARY, ATOM = range(7)  # C's precedence


class UnsupportedError(Exception):
    """The statement that is being translated adds its file and line."""


@dataclass(frozen=True)
class Code:
    """A C expression without side effects."""

    text: str
    type: str
    precedence: int = ATOM

    @property
    def declaration(self) -> str:
        return f"{self.type} {self.text}".replace("* ", "*")


class Array(NamedTuple):
    """Contiguous. Only its first length may be `Code`."""

    pointer: Code
    shape: tuple[Any, ...]

    @property
    def item_type(self) -> str:
        return self.pointer.type.split()[-2]


class Record(NamedTuple):
    """One of a constant array's records, chosen as C runs."""

    table: Any
    row: Code


class Complex(NamedTuple):
    real: Any
    imag: Any


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.bool_)


def type_of(value: Any) -> str:
    if isinstance(value, Code):
        return value.type
    if not is_number(value):
        raise UnsupportedError(f"a {type(value).__name__} in the place of a number")
    if isinstance(value, np.float32):
        return FLOAT
    return {"b": BOOL, "f": DOUBLE}.get(np.asarray(value).dtype.kind, INT)


def as_code(value: Any) -> Code:
    if isinstance(value, Code):
        return value
    kind = type_of(value)
    if kind == INT and abs(int(value)) >= 2**31:
        raise UnsupportedError("an integer beyond 32 bits")
    written = str(bool(value)).lower() if kind == BOOL else literal(value)
    if kind == DOUBLE and not np.isfinite(value):  # C's INFINITY and NAN are floats
        return Code(f"(double){written}", kind, UNARY)
    return Code(written, kind, UNARY if written[0] == "-" else ATOM)


def text(value: Any, precedence: int = CHOICE) -> str:
    """In brackets, if it binds less tightly than `precedence`."""
    code = as_code(value)
    return code.text if code.precedence >= precedence else f"({code.text})"


def numbers_as_code(value: Any, with_flags: bool) -> Any:
    """Those in named tuples stay constants, as do an array's lengths."""
    if type(value) is tuple:
        return tuple(numbers_as_code(each, with_flags) for each in value)
    return as_code(value) if is_number(value) and (with_flags or type_of(value) != BOOL) else value


def as_variable(value: Any) -> Any:
    """With every number as `Code`, but an array's lengths."""
    if isinstance(value, tuple) and not isinstance(value, Array | Record):
        return tuple.__new__(type(value), map(as_variable, value))
    return as_code(value) if is_number(value) else value


def map_leaves(function: Callable[..., Any], name: str, *trees: Any) -> Any:
    """Call `function(name, *leaves)` throughout tuples of one form, with a name for each place."""
    first = trees[0]
    if not any(isinstance(tree, tuple) for tree in trees):
        return function(name, *trees)
    if any(type(tree) is not type(first) or len(tree) != len(first) for tree in trees):
        raise UnsupportedError("a choice between values of different forms")
    fields = getattr(first, "_fields", range(len(first)))
    names = [name if field == "pointer" else f"{name}.{field}" for field in fields]
    parts = (map_leaves(function, *each) for each in zip(names, *trees, strict=True))
    return tuple.__new__(type(first), parts)


def codes_in(value: Any) -> list[Code]:
    if isinstance(value, tuple):
        return [code for each in value for code in codes_in(each)]
    return [value] if isinstance(value, Code) else []


def signature(value: Any) -> Any:
    """Equal for two values if the same C serves both."""
    if isinstance(value, tuple):
        return type(value), *map(signature, value)
    if isinstance(value, np.ndarray | np.void):
        return value.dtype, value.shape, value.tobytes()
    return value.type if isinstance(value, Code) else (type(value), repr(value))
