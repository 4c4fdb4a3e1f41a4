"""Columns that are no power or price, such as a weather forecast, on the profile's steps.

They cost the profile no row, and do not set its step: where one has no value, it is empty.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

import numpy as np
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.importing.arrays import Floats, Seconds
from gridmimic.data.importing.reading.headers import is_number
from gridmimic.data.importing.reading.numbers import MISSING, read_numbers
from gridmimic.data.importing.reading.tables import Table
from gridmimic.data.importing.spacing import averaged
from gridmimic.data.importing.units import PROFILE_COLUMNS

_RESERVED = ("time", "utc_offset_minutes", *PROFILE_COLUMNS.values())
_MOST_LABELS = 8
_TRUTH = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}


def profile_name(column: str) -> str:
    """`Temperature (°C)` becomes `temperature_c`, which any override or spreadsheet takes."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", column).lower()))


def named_by(patterns: Sequence[str], columns: Iterable[str]) -> list[str]:
    """By a name in the file or in the profile. `*` stands for any text."""
    return [
        column
        for column in columns
        if profile_name(column) not in ("", *_RESERVED)
        and any(_names(pattern, column) for pattern in patterns)
    ]


def read_extra(table: Table, column: str, decimal: str | None) -> dict[str, Floats]:
    """One of a few labels, such as a shift plan's, becomes a column of 0 and 1 for each."""
    name, cells = profile_name(column), table.frame[column]
    if cells.dtype == pl.Boolean:
        return {name: cells.cast(pl.Float64).to_numpy()}
    texts = table.texts(column).str.to_lowercase() if cells.dtype == pl.String else pl.Series([""])
    labels = [each for each in texts.drop_nulls().unique().sort() if each and each not in MISSING]
    if not labels or any(map(is_number, labels[:50])):
        return {name: read_numbers(table, column, "", decimal)}
    # `Night` and `night.` are one label.
    words = {label: profile_name(label) or str(index) for index, label in enumerate(labels)}
    distinct = sorted(set(words.values()))
    if set(distinct) <= _TRUTH.keys():
        truths = {label: _TRUTH[word] for label, word in words.items()}
        return {name: texts.replace_strict(truths, default=None).to_numpy()}
    if len(distinct) > _MOST_LABELS:
        raise InputError(
            f"{table.name}: {column!r} holds {len(distinct)} different texts; an extra column "
            f"needs numbers, or at most {_MOST_LABELS} labels"
        )
    named = texts.replace_strict(words, default=None)
    return {f"{name}_{word}": (named == word).cast(pl.Float64).to_numpy() for word in distinct}


def on_steps(instants: Seconds, values: Floats, side: str, starts: Seconds, step: int) -> Floats:
    """Each value holds for its own file's usual step, which may be as long as a day."""
    instants, rows = np.unique(instants, return_index=True)
    own = int(np.median(np.diff(instants))) if len(instants) > 1 else step
    firsts = instants - own * (side == "end")
    # A day of 25 hours is no gap.
    longest = own + (3600 if own > 3600 else 0)
    lengths = np.diff(firsts, append=firsts[-1] + own)
    ends = firsts + np.where(lengths <= longest, lengths, own)
    edges = np.unique(np.concatenate([firsts, ends]))
    rates = np.full(len(edges) - 1, np.nan)
    rates[np.searchsorted(edges, firsts)] = values[rows]
    known, means = averaged(edges, rates, step, int(starts[0] % step))
    _, there, here = np.intersect1d(known, starts, assume_unique=True, return_indices=True)
    column = np.full(len(starts), np.nan)
    column[here] = means[there].round(6)
    return column


def _names(pattern: str, column: str) -> bool:
    pattern = pattern.lower().replace("[", "[[]").replace("?", "[?]")
    return any(fnmatchcase(name, pattern) for name in (column.lower(), profile_name(column)))
