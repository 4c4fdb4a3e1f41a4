"""Numbers as C source. Nothing else is ever written, so no text of a user's can become code."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

HEADING = "/* Written by `gridmimic export`. {} */\n"

_WIDTH = 100
_INDENT = 4 * " "


def literal(number: Any) -> str:
    """With just the digits that give the same number again, in its own precision."""
    if isinstance(number, bool | int | np.bool_ | np.integer):
        return str(int(number))
    if math.isnan(number):
        return "NAN"
    if math.isinf(number):
        return "INFINITY" if number > 0 else "-INFINITY"
    return f"{number!s}f" if isinstance(number, np.float32) else repr(float(number))


def definition(declaration: str, value: Any) -> str:
    """A constant. A mapping is a struct, and any other collection an array."""
    return f"\nconst {declaration} = {_initialiser(value, '')};\n"


def _initialiser(value: Any, indent: str) -> str:
    inner = indent + _INDENT
    if isinstance(value, Mapping):
        items = [f".{name} = {_initialiser(each, inner)}" for name, each in value.items()]
    elif isinstance(value, list | np.ndarray):
        items = [_initialiser(each, inner) for each in value]
    else:
        return literal(value)
    text = ", ".join(items)
    if len(text) < _WIDTH - len(inner) and "\n" not in text:
        return f"{{{text}}}"
    if isinstance(value, Mapping) or "{" in text:
        lines = [f"{inner}{item}," for item in items]
    else:
        lines = textwrap.wrap(
            text, _WIDTH, initial_indent=inner, subsequent_indent=inner, break_on_hyphens=False
        )
    return "\n".join(["{", *lines, f"{indent}}}"])
