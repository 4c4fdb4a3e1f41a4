"""Building a frozen dataclass from a section of the configuration, or naming the key at fault."""

import dataclasses
import functools
import json
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from gridmimic.errors import InputError

Section = TypeVar("Section")


def read_section(kind: type[Section], values: Any, where: str = "") -> Section:
    """Check keys and types against `kind`, which then checks the values itself."""
    try:
        # As JSON, strict mode takes lists for tuples and mappings for dataclasses, but never
        # true for 1 or "7" for 7.
        return _adapter(kind).validate_json(json.dumps([values]))[0]  # type: ignore[arg-type]
    except ValidationError as failure:
        # A misspelt key also leaves one missing; the misspelling is the one to report.
        error = min(failure.errors(), key=lambda error: error["type"] == "missing")
    key = ".".join(map(str, filter(lambda part: part != "", (where, *error["loc"][1:]))))
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
        is_named = not key or message.startswith(f"{key.partition('.')[0]}.")
        raise InputError(message if is_named else f"{key}.{message}")
    if error["type"] == "missing":
        raise InputError(f"{key} is missing")
    if error["type"] == "unexpected_keyword_argument":
        raise InputError(f"unknown key {key}")
    expected = error["msg"].replace("Input should", "must").replace("a valid ", "of type ")
    separator = " " if expected.startswith("must") else ": "
    raise InputError(f"{key}{separator}{expected}, not {error['input']!r}")


def take_fields(kind: Any, values: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the keys that are fields of `kind`."""
    names = [field.name for field in dataclasses.fields(kind)]
    return {name: values.pop(name) for name in names if name in values}


@functools.cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # Inside a tuple, the options reach dataclasses that know nothing of pydantic.
    options = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)
    return TypeAdapter(tuple[kind], config=options)
