"""The one way from a file's mapping to a frozen dataclass, or to the name of the key at fault.

Keys and types are checked here. The dataclass then checks its values itself, with `checks`.
"""

import dataclasses
import difflib
import functools
import json
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeVar, get_args, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from gridmimic.common.errors import InputError

Section = TypeVar("Section")

_EXPECTED = {
    "float_type": "must be a finite number",
    "finite_number": "must be a finite number",
    "dataclass_type": "must be a mapping of keys to values",
    "tuple_type": "must be a list",
}


def read_section(kind: type[Section], values: Any, where: str = "") -> Section:
    # As JSON, strict mode takes lists for tuples and mappings for dataclasses, never true for 1.
    text = json.dumps([values], default=_as_json)
    try:
        return _adapter(kind).validate_json(text)[0]  # type: ignore[arg-type]
    except ValidationError as failure:
        plain = json.loads(text)
        if any(_unquote_number(plain, error) for error in failure.errors()):
            return read_section(kind, plain[0], where)
        # A misspelt key also leaves one missing; the misspelling is the one to report.
        error = min(failure.errors(), key=lambda error: error["type"] == "missing")
    path = error["loc"][1:]
    key = ".".join(map(str, filter(lambda part: part != "", (where, *path))))
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
        is_named = not key or message.startswith(f"{key.partition('.')[0]}.")
        raise InputError(message if is_named else f"{key}.{message}")
    if error["type"] == "missing":
        raise InputError(f"{key} is missing")
    if error["type"] == "unexpected_keyword_argument":
        close = difflib.get_close_matches(str(path[-1]), _keys_at(kind, path[:-1]), n=1)
        raise InputError(f"unknown key {key}" + (f" (did you mean {close[0]}?)" if close else ""))
    expected = error["msg"].replace("Input should", "must").replace("a valid ", "of type ")
    expected = _EXPECTED.get(error["type"], expected)
    separator = " " if expected.startswith("must") else ": "
    raise InputError(f"{key}{separator}{expected}, not {error['input']!r}")


def take_fields(kind: Any, values: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the keys that are fields of `kind`."""
    names = [field.name for field in dataclasses.fields(kind)]
    return {name: values.pop(name) for name in names if name in values}


def _unquote_number(values: Any, error: Mapping[str, Any]) -> bool:
    """Put 7 for "7" where the error says that a number belongs. Return whether there was one."""
    text = error["input"]
    if error["type"] not in ("float_type", "int_type") or not isinstance(text, str):
        return False
    try:
        number = float(text)
    except ValueError:
        return False
    for key in error["loc"]:  # beside keys and indices, it names the members of unions
        is_there = key in values if isinstance(values, dict) else isinstance(key, int)
        if is_there and values[key] == text:
            values[key] = int(number) if number.is_integer() else number
            return True
        values = values[key] if is_there else values
    return False


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Real):  # NumPy's numbers
        return int(value) if isinstance(value, Integral) else float(value)
    return list(value) if isinstance(value, Sequence) else str(value)


def _keys_at(kind: Any, path: Sequence[str | int]) -> list[str]:
    """The fields of the dataclass that `path` leads to, through lists and optional sections."""
    for name in path:
        if dataclasses.is_dataclass(kind) and isinstance(name, str):
            hint = get_type_hints(kind).get(name)
            kind = next(filter(dataclasses.is_dataclass, (hint, *get_args(hint))), None)
    return [field.name for field in dataclasses.fields(kind)] if kind else []


@functools.cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # Inside a tuple, the options reach dataclasses that know nothing of pydantic.
    options = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)
    return TypeAdapter(tuple[kind], config=options)
