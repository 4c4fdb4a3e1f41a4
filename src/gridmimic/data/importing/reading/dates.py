"""Dates and times of day as people spell them.

A year holds few distinct dates and fewer times of day, so each distinct text is read only once.
"""

import re
from collections.abc import Callable
from datetime import date
from functools import lru_cache

import numpy as np
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.importing.arrays import DAY_SECONDS, Floats
from gridmimic.data.importing.reading.zones import parse_offset

EXCEL_DAY_ZERO = r"^(?:1899-12-3[01]|1900-01-01|1904-01-0[12]) "
"""The date that a spreadsheet gives a time of day."""

_EPOCH = date(1970, 1, 1).toordinal()
_MONTH_NAMES = "jan,feb,mar mär mrz mrt,apr,may mai mei,jun,jul,aug,sep,oct okt,nov,dec dez"
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split(","), start=1)
    for name in names.split()
}
MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(\d{{1,4}}|{MONTH})([-/. ]) ?(\d{{1,2}}|{MONTH})(?:\2|,? )(\d{{4}}|\d\d?)(?![\d:])",
    re.IGNORECASE,
)
_TEN_CHARACTER_DATE = re.compile(r"\d{4}[-/.]\d\d[-/.]\d\d|\d\d[-/.]\d\d[-/.]\d{4}")
_COMPACT = r"^(\d{4})(\d\d)(\d\d)[T: ](\d\d):?(\d\d)(?::?\d\d)?"  # 20240131T1330
_CLOCK = re.compile(
    r"[t\s,_]*(?:(\d\d?)[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*(?:uhr)?\s*(.*))?",
    re.IGNORECASE,
)


def looks_like_date(text: str) -> bool:
    return bool(_DATE.match(text) or re.match(_COMPACT, text))


def looks_like_clock(text: str) -> bool:
    return re.match(r"\d\d?:\d\d", text) is not None


def split_stamps(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Each cell's date and the rest of it."""
    dates = cells.str.slice(0, 10)
    if all(map(_TEN_CHARACTER_DATE.fullmatch, set(dates.rle().struct["value"]) - {None})):
        return dates, cells.str.slice(10)
    cells = cells.str.strip_chars(' "\t\xa0').str.replace(_COMPACT, "$1-$2-$3 $4:$5")
    rest = cells.str.extract(r"[T\s,_]+\d\d?:\d\d.*", 0).fill_null("")
    return cells.str.strip_suffix(rest), rest


def read_dates(cells: pl.Series, order: str | None, place: Callable[[int], str]) -> Floats:
    """Seconds from 1970 to each cell's midnight; NaN where a cell is not a date."""
    runs = cells.rle().struct.unnest()
    texts, lengths = runs["value"].to_list(), runs["len"].to_numpy()
    numbers = {text: _day_numbers((text or "").strip(), order) for text in set(texts)}
    day_first, month_first = np.array([numbers[text] for text in texts]).T
    failures = np.isnan(day_first).sum() - np.isnan(month_first).sum()
    if failures:
        order = "day-first" if failures < 0 else "month-first"
    elif order is None and (doubtful := np.abs(day_first - month_first) > 0).any():
        row = int(lengths[: doubtful.argmax()].sum())
        raise InputError(
            f"{place(row)}: {cells[row]!r} could have its day or its month first, and no other "
            "date says which; give --date-order day-first or --date-order month-first"
        )
    days = month_first if order == "month-first" else day_first
    apart = np.diff(np.unique(days[~np.isnan(days)]))
    if (
        len(apart)
        and np.median(apart) in (365, 365.5, 366)
        and not re.search(r"\d{4}", cells[0] or "")
    ):
        raise InputError(
            f"{place(0)}: dates such as {cells[0]!r} come out years apart; if they begin with "
            "the year, give --date-order year-first"
        )
    return np.repeat(days * DAY_SECONDS, lengths)


def _day_numbers(text: str, order: str | None) -> tuple[float, float]:
    """Days from 1970 if the day comes before the month, and if after; equal if the form says."""
    match = _DATE.fullmatch(text)
    if match is None:
        return np.nan, np.nan
    first, separator, second, third = match.groups()
    if not first.isdigit():
        number = _day_number(third, first, second)
    elif len(first) == 4 or (order == "year-first" and len(third) <= 2):
        number = _day_number(first, second, third)
    elif not second.isdigit() or (separator == "." and order != "month-first"):
        number = _day_number(third, second, first)
    else:
        return _day_number(third, second, first), _day_number(third, first, second)
    return number, number


def _day_number(year: str, month: str, day: str) -> float:
    try:
        century = 2000 if len(year) <= 2 else 0
        number = int(month) if month.isdigit() else _MONTHS[month[:3].lower()]
        return date(century + int(year), number, int(day)).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def read_clocks(cells: pl.Series) -> tuple[Floats, Floats]:
    """Each cell's seconds since midnight, and its offset from UTC in minutes; NaN for none."""
    cells = cells.fill_null("") if cells.null_count() else cells
    texts = cells.unique()
    codes = cells.cast(pl.Enum(texts)).to_physical().to_numpy().astype(np.intp)
    seconds, offsets = np.array([_clock(text) for text in texts.to_list()]).T
    return seconds[codes], offsets[codes]


@lru_cache(maxsize=4096)  # monthly files repeat the same times
def _clock(text: str) -> tuple[float, float]:
    match = _CLOCK.fullmatch(text.strip())
    if match is None:
        return np.nan, np.nan
    hour, minute, second, half, zone = match.groups(default="")
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + (12 if half.lower() == "pm" else 0)
    seconds = hours * 3600 + int(minute or 0) * 60 + round(float(second.replace(",", ".") or 0))
    offset = parse_offset(zone) if zone else np.nan
    if offset is None or seconds > DAY_SECONDS or int(minute or 0) > 59:
        return np.nan, np.nan
    return seconds, offset
