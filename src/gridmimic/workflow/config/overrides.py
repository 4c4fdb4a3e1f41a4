"""Overrides as text: writing them from Python's values, and naming a run after them."""

import json
import os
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

SITE_FILE = "site.yaml"
_USUAL_NAMES = (SITE_FILE, "profile.csv", "profile.parquet")  # which leave the naming to a folder

ADDRESS_KEYS = ("tracking.uri", "hydra.sweeper.storage")
_PATH_KEYS = (
    "data.path",
    "tariff.urdb",
    "output_dir",
    "cache_dir",
    "retrain.policy",
    "study.results_dir",
    "hydra.sweep.dir",
)
_SQLITE = "sqlite:///"
_NO_PATH = re.compile(r"|null|\?\?\?|(choice|range|sort|shuffle|tag|str)\(.*\)")
_PLAIN_PATH = re.compile(r"[\w.:/-]*(/|\.[a-z]{2})[\w.:/-]*", re.ASCII)  # and so no number
_QUOTED = r"""'(?:\\'|[^'])*'|"(?:\\"|[^"])*\""""
_ITEM = re.compile(
    rf"\s*(?:{_QUOTED}|\[(?:{_QUOTED}|.)*?\])\s*(?=,|$)|(?:\\.|\$\{{[^}}]*\}}|[^,])+"
)
# Of a resolver or a key, as in ${now:%Y}, ${policy.name} or ${seed}; or one that is escaped.
_INTERPOLATION = re.compile(r"\\\$\{|\$\{(\w*[.:].*|seed|n_workers|output_dir|cache_dir)\}")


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
    return QuotedString(as_text(text), Quote.double).with_quotes()


def as_text(values: Any) -> Any:
    """A copy in which OmegaConf finds nothing to interpolate."""
    if isinstance(values, dict):
        return {key: as_text(value) for key, value in values.items()}
    if isinstance(values, list):
        return [as_text(value) for value in values]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", values) if isinstance(values, str) else values


def with_needed_quotes(override: str, in_multirun: bool = False) -> str:
    """Hydra reads `data.path=meter (1).csv` only in quotes, though it can mean nothing else."""
    key, _, value = override.partition("=")
    name = key_of(override)
    is_database = name in ADDRESS_KEYS and value.startswith(_SQLITE) and value.count("://") == 1
    if (name in _PATH_KEYS or is_database) and not _NO_PATH.fullmatch(value):
        is_split = name == "data.path" or (name == "cache_dir" and in_multirun)
        return f"{key}={_spell_paths(value) if is_split else _spell_path(value)}"
    if key.startswith("-") or "{" in value or not _FOREIGN.search(value):
        return override

    def quoted(match: re.Match[str]) -> str:
        text = match[0]
        return quote(text.strip()) if text[0] not in _QUOTES and _FOREIGN.search(text) else text

    return f"{key}={_VALUE.sub(quoted, value)}"


def split_paths(value: str) -> list[str]:
    """At the commas outside quotes and lists, unless all of it names something on disk."""
    return [value] if _exists(value) else [item.strip() for item in _ITEM.findall(value)]


def unquote(item: str) -> str:
    if _exists(item) or not re.fullmatch(_QUOTED, item):
        return item
    # The inverse of `quote`, which doubles backslashes before a quote, a ${ or the end.
    text = re.sub(rf"(\\*)\1(?:\\({item[0]}|\$\{{)|$)", r"\1\2", item[1:-1])
    return item[1:-1] if _exists(item[1:-1]) else text


def _spell_paths(value: str) -> str:
    return ",".join(
        f"[{_spell_paths(item[1:-1])}]"
        if re.fullmatch(r"\[.*\]", item) and not _exists(item)
        else _spell_path(item)
        for item in split_paths(value)
    )


def _spell_path(item: str) -> str:
    """What names something on disk is text. In the rest, Hydra's quotes and escapes count."""
    if _PLAIN_PATH.fullmatch(item):
        return item
    if _exists(item):
        return spell(item)
    if re.fullmatch(_QUOTED, item):
        return quote(item[1:-1]) if _exists(item[1:-1]) else item
    text = re.sub(r"\\([\\()\[\]{}:=, ])", r"\1", item)
    if _INTERPOLATION.search(text):
        return QuotedString(text, Quote.double).with_quotes()
    return spell(text)


def _exists(text: str) -> bool:
    # Unlike pathlib, these take an empty or overlong name and an unknown user for no file.
    return os.path.exists(os.path.expanduser(text.removeprefix(_SQLITE)))  # noqa: PTH110, PTH111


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
            words.append(f"{name}={_file_name(value) if is_file else value}")
    return " ".join(words)[:_LONGEST_LABEL]


def _file_name(value: str) -> str:
    path = Path(value.strip(_QUOTES))
    return "/".join(path.parts[-2:]) if path.name in _USUAL_NAMES else path.name


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")
