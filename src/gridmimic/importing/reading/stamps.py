"""Finding a table's time columns and reading them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from gridmimic.errors import InputError
from gridmimic.importing.reading import dates
from gridmimic.importing.reading.dates import DAY_SECONDS, Floats
from gridmimic.importing.reading.headers import TIME_WORDS, key, words
from gridmimic.importing.reading.tables import Table
from gridmimic.importing.reading.zones import Zone, zone_named_in
from gridmimic.importing.report import quoted

_SIDE_WORDS = {
    "start": {"start", "starting", "begin", "beginning", "from", "anfang", "beginn", "von", "van"},
    "end": {"end", "ending", "ended", "to", "until", "ende", "bis", "tot", "eind"},
}
_HOUR_NAMES = ("hour", "hourending", "hourbeginning", "he", "stunde", "uur", "hora", "heure")
_RANGE = r"(\d:\d\d\S*(?: ?\(\w+\)| [AP]M)?)(?: [-–] | to )\d.*"
_EXCEL_DAY_ZERO = r"^(?:1899-12-3[01]|1900-01-01|1904-01-0[12]) "
_EXCEL_EPOCH_DAYS = 25569
_YEARS_SECONDS = (0, 4_102_444_800)  # 1970 to 2100


@dataclass(frozen=True)
class Stamps:
    clock: Floats
    """What the file's clock reads, in seconds from 1970; NaN where a cell is no time."""
    offset_minutes: Floats
    """NaN where a stamp carries no offset."""
    zone: Zone | None = None
    side: str | None = None
    """`start` or `end` of the interval, if the file says."""


def find_time_columns(table: Table, stated: str | None) -> list[str]:
    """One column of stamps, or one of dates and one of times of day; none if there are none."""
    if stated is not None:
        for names in ([stated], stated.split("+", 1)):
            found = [column for name in names if (column := table.find(name))]
            if len(found) == len(names):
                return found
    texts = {column: table.first_text(column) for column in table.columns}
    clocks = [
        column
        for column, text in texts.items()
        if dates.looks_like_clock(re.sub(_EXCEL_DAY_ZERO, "", text))
    ]
    clocks = clocks or [
        column for column, text in texts.items() if key(column) in _HOUR_NAMES and text.isdigit()
    ]
    dated = [name for name in texts if dates.looks_like_date(texts[name]) and name not in clocks]
    dated = dated or [
        column
        for column, text in texts.items()
        if TIME_WORDS & set(words(column)) and re.fullmatch(r"\d{5,}([.,]\d+)?", text)
    ]
    if not dated:
        return []
    timed = [column for column in dated if _has_times_of_day(table, column)]
    if timed or not clocks:
        return [_best(table, timed or dated, texts)]
    return [_best(table, dated, texts), _best(table, clocks, texts)]


def _has_times_of_day(table: Table, column: str) -> bool:
    cells = table.frame[column].head(50).cast(pl.String)
    return bool(
        cells.str.contains(r"[T ]\d?[1-9]0?:\d\d|:[0-5][1-9]|:[1-5]0|^\d{5}[.,]\d*[1-9]").any()
    )


def _best(table: Table, columns: list[str], texts: dict[str, str]) -> str:
    preferences = (
        lambda column: _side_named_in([column]) == "start",
        lambda column: _side_named_in([column]) != "end",
        lambda column: re.search(r":\d\d[-+](?!00:?00)\d\d", texts[column]),
        lambda column: zone_named_in(column) == 0,
        lambda column: TIME_WORDS & set(words(column)),
    )
    for prefers in preferences:
        columns = [column for column in columns if prefers(column)] or columns
    if len(columns) > 1:
        raise InputError(
            f"{table.name}: the time could be any of {quoted(columns)}; choose with --time COLUMN"
        )
    return columns[0]


def _side_named_in(columns: Sequence[str]) -> str | None:
    found = {word for column in columns for word in words(column)}
    return next((side for side, names in _SIDE_WORDS.items() if found & names), None)


def read_stamps(table: Table, columns: Sequence[str], date_order: str | None) -> Stamps:
    cells, sample = table.frame[columns[0]], table.first_text(columns[0])
    if cells.dtype in (pl.Date, pl.Datetime):
        stamps = _typed(cells)
    elif not dates.looks_like_date(sample) and re.fullmatch(r"[\d.,]+", sample):
        stamps = _counted(cells)
    else:
        stamps = _written(table, cells.cast(pl.String), sample, date_order)
    if len(columns) > 1:
        clocks = table.frame[columns[1]].cast(pl.String).str.replace(_RANGE, "$1")
        clocks = clocks.str.replace(r"^\s*(\d\d?)\s*$", "$1:00")
        clocks = clocks.str.replace(r"^(1900-01-01|1904-01-02) 00:00.*", "24:00")
        seconds, offsets = dates.read_clocks(clocks.str.replace(_EXCEL_DAY_ZERO, ""))
        stamps = Stamps(stamps.clock + seconds, offsets, side=_side_of_clocks(seconds))
    earliest, latest = _YEARS_SECONDS
    plausible = (stamps.clock >= earliest) & (stamps.clock < latest)
    return replace(
        stamps,
        clock=np.where(plausible, stamps.clock, np.nan),
        zone=zone_named_in(" ".join(columns)) if stamps.zone is None else stamps.zone,
        side=stamps.side or _side_named_in(columns),
    )


def _typed(cells: pl.Series) -> Stamps:
    if cells.dtype == pl.Date:
        cells = cells.cast(pl.Datetime("ms"))
    clock = _seconds(cells.dt.replace_time_zone(None))
    if getattr(cells.dtype, "time_zone", None) is None:
        return Stamps(clock, np.full(len(clock), np.nan))
    return Stamps(clock, (clock - _seconds(cells)) / 60)


def _seconds(datetimes: pl.Series) -> Floats:
    return np.round(datetimes.dt.epoch("ms").to_numpy() / 1000)


def _counted(cells: pl.Series) -> Stamps:
    """Spreadsheet serials, Unix seconds or milliseconds, or digits as in 202401311200."""
    text = cells.cast(pl.String).str.strip_chars()
    counts = text.str.replace(",", ".").cast(pl.Float64, strict=False)
    values, no_offsets = counts.to_numpy(), np.full(len(cells), np.nan)
    typical = float(np.nanmedian(values))
    if typical < 1e5:
        return Stamps(np.round((values - _EXCEL_EPOCH_DAYS) * DAY_SECONDS), no_offsets)
    for lowest, pattern in ((1.9e7, "%Y%m%d"), (1.9e11, "%Y%m%d%H%M"), (1.9e13, "%Y%m%d%H%M%S")):
        if lowest < typical < lowest * 1.11:
            return Stamps(_seconds(text.str.to_datetime(pattern, strict=False)), no_offsets)
    return Stamps(np.round(values / (1000 if typical > 1e11 else 1)), np.zeros(len(cells)))


def _written(table: Table, cells: pl.Series, sample: str, date_order: str | None) -> Stamps:
    is_range = re.search(_RANGE, sample) is not None
    if is_range:
        cells = cells.str.extract(r"^(.*?)(?: [-–] | to )\d").fill_null(cells)
    days, rest = dates.split_stamps(cells)
    seconds, offsets = dates.read_clocks(rest)
    clock = dates.read_dates(days, date_order, table.place) + seconds
    if is_range:
        return Stamps(clock, offsets, zone_named_in(sample), "start")
    return Stamps(clock, offsets, side=_side_of_clocks(seconds))


def _side_of_clocks(seconds: Floats) -> str | None:
    """Nothing starts at 24:00."""
    return "end" if (seconds == DAY_SECONDS).any() else None
