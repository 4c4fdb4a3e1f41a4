"""Reading a table's time columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.importing.arrays import DAY_SECONDS, Floats, Mask
from gridmimic.data.importing.reading import dates
from gridmimic.data.importing.reading.dates import EXCEL_DAY_ZERO
from gridmimic.data.importing.reading.headers import key
from gridmimic.data.importing.reading.tables import Table
from gridmimic.data.importing.reading.time_columns import PERIOD_NAMES, side_named_in
from gridmimic.data.importing.reading.zones import Zone, zone_named_in

_RANGE = r"\d:\d\d\S*(?: ?\(\w+\)| [AP]M)?\s([-–]|to|bis|tot)\s\d"
_TIGHT_RANGE = r"(\d:\d\d)[-–](\d\d?:\d\d)\s*$"
_PERIOD_SECONDS = (3600, 1800, 900, 600, 300)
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
    midnights: Floats | None = None
    """The start of each row's day, if the file numbers a day's intervals."""
    period: int = 0
    """The length of those intervals."""

    def at(self, rows: Mask) -> Self:
        midnights = None if self.midnights is None else self.midnights[rows]
        offsets = self.offset_minutes[rows]
        return replace(self, clock=self.clock[rows], offset_minutes=offsets, midnights=midnights)


def read_stamps(table: Table, columns: Sequence[str], date_order: str | None) -> Stamps:
    cells, sample = table.frame[columns[0]], table.first_text(columns[0])
    if cells.dtype in (pl.Date, pl.Datetime):
        stamps = _typed(cells)
    elif not dates.looks_like_date(sample) and re.fullmatch(r"[\d.,]+", sample):
        stamps = _counted(cells)
    else:
        stamps = _written(table, cells.cast(pl.String), sample, date_order)
    if len(columns) > 1:
        stamps = _with_times_of_day(table, stamps.clock, columns[1])
    earliest, latest = _YEARS_SECONDS
    plausible = (stamps.clock >= earliest) & (stamps.clock < latest)
    return replace(
        stamps,
        clock=np.where(plausible, stamps.clock, np.nan),
        zone=zone_named_in(" ".join(columns)) if stamps.zone is None else stamps.zone,
        side=stamps.side or side_named_in(columns),
    )


def _with_times_of_day(table: Table, midnights: Floats, column: str) -> Stamps:
    cells, sample = table.texts(column), table.first_text(column)
    if re.fullmatch(r"\d+([.,]0)?", sample) or cells.str.starts_with("25:00").any():
        return _numbered(table, midnights, column)
    if is_range := bool(re.fullmatch(r"\d\d? ?- ?\d\d?", sample)):
        cells = cells.str.replace(r"^(\d\d?) ?-.*", "$1:00")
    else:
        cells, is_range = _range_starts(cells, sample)
    cells = cells.str.replace(r"^(1900-01-01|1904-01-02) 00:00.*", "24:00")
    seconds, offsets = dates.read_clocks(cells.str.replace(EXCEL_DAY_ZERO, ""))
    side = "start" if is_range else _side_of_clocks(seconds)
    return Stamps(midnights + seconds, offsets, side=side)


def _numbered(table: Table, midnights: Floats, column: str) -> Stamps:
    """Hours from 0 or from 1, shorter intervals likewise, or times written as 1330."""
    # The hour that comes twice may be marked, as in 3A and 3B.
    cells = table.texts(column).str.replace(r"(?i)[abx*]$|(:00)+$|,0$", "")
    numbers = cells.cast(pl.Float64, strict=False).to_numpy()
    # A row of totals has no date, and may well add up the hours too.
    numbers = np.where((numbers >= 0) & (numbers <= 2400) & ~np.isnan(midnights), numbers, np.nan)
    highest, no_offsets = np.nanmax(numbers, initial=0), np.full(len(numbers), np.nan)
    if highest > 300:
        seconds = np.where(numbers % 100 < 60, numbers // 100 * 3600 + numbers % 100 * 60, np.nan)
        return Stamps(midnights + seconds, no_offsets, side=_side_of_clocks(seconds))
    period = next(period for period in _PERIOD_SECONDS if highest * period <= 25 * 3600)
    is_hours = period == 3600 and key(column) not in PERIOD_NAMES
    if not is_hours and (highest + 1) * period < 23 * 3600:
        raise InputError(
            f"{table.name}: {column!r} counts to {highest:g}, which is no day of hours, half "
            "hours, quarters, or 10 or 5 minutes"
        )
    # Nothing starts at the 24th hour, unless hours count from 0 on a day that has 25.
    from_one = not (numbers == 0).any() and (highest >= 23 or not is_hours)
    side = "end" if from_one else None
    return Stamps(midnights + numbers * period, no_offsets, None, side, midnights, period)


def _range_starts(cells: pl.Series, sample: str) -> tuple[pl.Series, bool]:
    """The cells without the end of any range, and whether they had one."""
    if match := re.search(_RANGE, sample):
        between = sample[match.start(1) - 1 : match.end(1) + 1]
        starts, ends = cells.str.splitn(between, 2).struct.unnest()
        if ends.null_count() > cells.null_count():  # rows that spell it otherwise, or titles
            starts = starts.str.replace(r"(\d:\d\d.*?)\s([-–]|to)\s\d.*", "$1")
        return starts, True
    # In `00:00-00:15` the second time keeps changing, as an offset from UTC would not.
    if re.search(_TIGHT_RANGE, sample):
        ends = cells.head(500).str.extract(_TIGHT_RANGE, 2).drop_nulls()
        if ends.n_unique() > 2:
            return cells.str.replace(_TIGHT_RANGE, "$1"), True
    return cells, False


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
    cells, is_range = _range_starts(cells, sample)
    days, rest = dates.split_stamps(cells)
    seconds, offsets = dates.read_clocks(rest)
    clock = dates.read_dates(days, date_order, table.place) + seconds
    if is_range:
        return Stamps(clock, offsets, zone_named_in(sample), "start")
    return Stamps(clock, offsets, side=_side_of_clocks(seconds))


def _side_of_clocks(seconds: Floats) -> str | None:
    """Nothing starts at 24:00."""
    return "end" if (seconds == DAY_SECONDS).any() else None
