"""Overrides as text: writing them from Python's values, and naming a run after them."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

from gridmimic.common.errors import InputError
from gridmimic.common.keys import flatten

Overrides = str | Sequence[str] | Mapping[str, Any]

# Overrides that say where and how a run is made, not what it is.
_PLUMBING = ("output_dir", "cache_dir", "n_workers", "tracking", "hydra", "policy=")
_LONGEST_LABEL = 100
_QUOTES = "'\""
_VALUE = re.compile(r"""'[^']*'|"[^"]*"|[^,()\[\]'"]+""")  # one of a list, a sweep or a call
_FOREIGN = re.compile(r"[^\x00-\x7f]|[~#&!;<>^]")  # to Hydra's grammar, outside quotes


def as_override_list(overrides: Overrides) -> list[str]:
    """From a list, a dictionary, or one line as it would be typed."""
    if isinstance(overrides, Mapping):
        return [f"{key}={spell(value)}" for key, value in flatten(overrides)]
    try:
        items = shlex.split(overrides) if isinstance(overrides, str) else list(overrides)
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot read the overrides {overrides!r}: {error}") from None
    for item in items:
        if not isinstance(item, str):
            raise InputError(f"an override is text such as 'seed=1', not {item!r}")
    return items


def spell(value: Any) -> str:
    """A value in the grammar of overrides."""
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{','.join(map(spell, value))}]"
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{spell(each)}" for key, each in value.items()) + "}"
    if value is None or isinstance(value, int | float):
        return json.dumps(value)
    text = str(value)
    is_word = re.fullmatch("[a-z_]+", text) and text not in ("null", "true", "false", "inf", "nan")
    return text if is_word else quote(text)


def quote(text: str) -> str:
    """Text stays text: nothing in it is interpolated."""
    return QuotedString(text.replace("${", r"\${"), Quote.double).with_quotes()


def with_needed_quotes(override: str) -> str:
    """Hydra reads `data.path=Größe/p.csv` only in quotes, though it can mean nothing else."""
    key, _, value = override.partition("=")
    if key.startswith("-") or "{" in value or not _FOREIGN.search(value):
        return override

    def quoted(match: re.Match[str]) -> str:
        text = match[0]
        return quote(text.strip()) if text[0] not in _QUOTES and _FOREIGN.search(text) else text

    return f"{key}={_VALUE.sub(quoted, value)}"


def label_of(overrides: Sequence[str]) -> str:
    """The overrides that set a run apart, short enough for a list of runs."""
    words = []
    for override in overrides:
        if not override.lstrip("+~").startswith(_PLUMBING):
            key, (_, _, value) = key_of(override), override.partition("=")
            # "min_kwh" says enough; "kind", "seed" and "max_power_kw" need their section.
            *sections, last = key.split(".")
            is_vague = last in ("kind", "seed", "path") or last.endswith("_kw")
            name = ".".join([*sections[-1:], last]) if is_vague else last
            name = sections[-1] if last == "_target_" and sections else name
            is_file = last in ("path", "microgrid")
            words.append(f"{name}={Path(value.strip(_QUOTES)).name if is_file else value}")
    return " ".join(words)[:_LONGEST_LABEL]


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")
