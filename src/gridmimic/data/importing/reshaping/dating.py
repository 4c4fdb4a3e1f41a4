"""Giving rows a date: from its parts in several columns, or from `--start`."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from gridmimic.data.importing.arrays import DAY_SECONDS
from gridmimic.data.importing.options import ImportOptions
from gridmimic.data.importing.reading import dates
from gridmimic.data.importing.reading.headers import key, unique_names
from gridmimic.data.importing.reading.tables import Table, UnusableError
from gridmimic.data.importing.reading.time_columns import (
    HOUR_NAMES,
    clock_columns,
    date_columns,
    has_times_of_day,
    stated_columns,
)
from gridmimic.data.importing.reading.zones import localize
from gridmimic.data.importing.report import duration_text, quoted

_PARTS = {
    "year": "year yr yyyy jahr jaar année annee an año ano anno år rok",
    "month": "month mo mon monat maand mois mes mês mese månad måned",
    "day": "day dy dd dayofmonth tag dag jour día dia giorno",
    "hour": " ".join(HOUR_NAMES),
    "minute": "minute minutes min minuten minuut minuto",
    "quarter": "interval deliveryinterval quarter",
}
_PART_NAMED = {name: part for part, names in _PARTS.items() for name in names.split()}
_NO_YEAR = (
    rf"(?i)^(\d\d?|{dates.MONTH})([-/. ]) ?(\d\d?|{dates.MONTH})\.?(?:[ ,T]+(\d\d?:\d\d.*))?$"
)
_LEAP_YEAR = 2000
_YEAR_HOURS = (8760, 8784)


def join_date_parts(table: Table, options: ImportOptions, notes: list[str]) -> Table:
    """Columns for the month, day, hour and so on become a date and a time of day."""
    parts = _stated_parts(table, options.time) if options.time else None
    if parts is None:
        parts = {part: name for name in table.columns if (part := _PART_NAMED.get(key(name)))}
        if len(parts) < 2:
            return table
        days = date_columns(table)
        if any(has_times_of_day(table, name) for name in days) or len(days) > 1:
            return table
        if clocks := clock_columns(table):
            parts["hour"] = clocks[0]
        if days:
            parts["date"] = days[0]
    if len(set(parts.values())) < len(parts):
        return table
    cell = {part: table.texts(name).str.replace(r"\.0+$", "") for part, name in parts.items()}
    has_date = "date" in parts or {"month", "day"} <= set(parts)
    is_finer = "hour" in parts and cell["hour"][0].isdigit() and {"minute", "quarter"} & set(parts)
    if not (has_date and "hour" in parts) or ("date" in parts and not is_finer):
        return table
    clock_name, clock = _time_of_day(parts["hour"], cell) if is_finer else (None, None)
    day = None
    if "date" not in parts:
        day = cell.get("year", str(_LEAP_YEAR)) + "-" + cell["month"] + "-" + cell["day"]
        day = day.zip_with(cell["day"].str.contains(r"^\d+$"), cell["month"])
        day = day if "year" in parts else _with_years(table, day, options, notes)
    used = [name for part, name in parts.items() if part != "date" and (is_finer or part != "hour")]
    return _with_time(
        table,
        parts["date"] if day is None else day.alias("Date"),
        parts["hour"] if clock is None else clock.alias(clock_name or "Time"),
        used,
    )


def _stated_parts(table: Table, stated: str) -> dict[str, str] | None:
    """Names in another language must come in order, from the year or the month to the minute."""
    columns = stated_columns(table, stated)
    if len(columns) < 3:
        return {} if columns else None
    parts = {_PART_NAMED.get(key(name), ""): name for name in columns}
    if "" not in parts and len(parts) == len(columns) and "month" in parts:
        return parts
    first, order = table.first_text(columns[0]), ["month", "day", "hour", "minute"]
    if columns[0] in date_columns(table):
        order = ["date", "hour", "quarter" if "quarter" in parts else "minute"]
    elif re.fullmatch(r"\d{4}(\.0+)?", first):
        order = ["year", *order]
    return dict(zip(order, columns, strict=False))


def _time_of_day(hour_name: str, cell: dict[str, pl.Series]) -> tuple[str, pl.Series]:
    hours = cell["hour"].cast(pl.Int32, strict=False).cast(pl.Int64)
    if "minute" in cell:
        return "Time", hours.cast(pl.String) + ":" + cell["minute"].str.zfill(2)
    # Markets number the hours of a day, and the intervals of an hour, from 1.
    quarters = cell["quarter"].cast(pl.Int8, strict=False)
    n_quarters = np.nanmax(quarters.to_numpy(), initial=1)
    if n_quarters not in (2, 4, 12):
        return hour_name, cell["hour"]
    return "Period", ((hours - int(hours.min() != 0)) * int(n_quarters) + quarters).cast(pl.String)


def has_dates(table: Table, column: str) -> bool:
    """False for a day without its year, a time of day, or a count of hours."""
    text = table.first_text(column)
    return not (re.match(_NO_YEAR, text) or re.match(r"\d\d?:\d\d|\d{1,3}$", text)) or (
        column in date_columns(table)
    )


def date_rows(table: Table, stated: list[str], options: ImportOptions, notes: list[str]) -> Table:
    """A table whose stamps have no year, or no date, or that has no stamps."""
    clocks = stated[-1:] or clock_columns(table)
    for name in stated[:1] or table.columns:
        match = re.match(_NO_YEAR, table.first_text(name))
        # Without a time beside it, `19.9` is a number.
        is_number = match and not stated and re.fullmatch(r"\d+\.\d+", match[0])
        if match and (match[4] or (clocks and not is_number)):
            cells = table.texts(name)
            days = cells.str.replace(_NO_YEAR, f"${{1}}${{2}}${{3}}${{2}}{_LEAP_YEAR}")
            day = _with_years(table, days, options, notes).alias("Date")
            clock = cells.str.extract(_NO_YEAR, 4).alias(name) if match[4] else clocks[0]
            return _with_time(table, day, clock, [name])
    if (start := options.start_date()) is None:
        raise UnusableError(
            f"{table.name}: none of the columns {quoted(table.columns)} holds dates; name the one "
            "that does with --time COLUMN, or date the rows with --start DATE and --step STEP"
        )
    for name in clocks:
        seconds, _ = dates.read_clocks(table.texts(name).str.replace(r"^(\d\d?)$", "$1:00"))
        if not np.isnan(seconds).any():
            notes.append(f"{table.name}: has no dates, so its first day is --start")
            n_days = np.cumsum(np.diff(seconds, prepend=0) < -3600)
            day = pl.Series("Date", np.datetime64(start) + n_days).cast(pl.String)
            return _with_time(table, day, name, [])
    return _evenly_spaced(table, start, options, notes)


def _with_years(
    table: Table, days: pl.Series, options: ImportOptions, notes: list[str]
) -> pl.Series:
    """From dates in a leap year to dates in the year of `--start`, and after any new year."""
    if (start := options.start_date()) is None:
        raise UnusableError(f"{table.name}: the dates have no year; give it with --start DATE")
    notes.append(f"{table.name}: has no year, so it begins in that of --start")
    seconds = pl.Series(dates.read_dates(days, options.date_order, table.place), nan_to_null=True)
    new_years = (seconds.forward_fill().diff() < -180 * DAY_SECONDS).fill_null(False).cum_sum()
    month_and_day = (seconds * 1000).cast(pl.Int64).cast(pl.Datetime("ms")).dt.strftime("-%m-%d")
    return ((new_years + start.year).cast(pl.String) + month_and_day).fill_null(days)


def _evenly_spaced(table: Table, start: date, options: ImportOptions, notes: list[str]) -> Table:
    is_filled = table.filled_rows()
    n_rows = int(is_filled.sum())
    year_step = next((3600 * h // n_rows for h in _YEAR_HOURS if n_rows and n_rows % h == 0), None)
    step = options.step_seconds() or year_step
    if not step or not n_rows:
        raise UnusableError(
            f"{table.name}: has no times; say how far apart its rows are with --step"
        )
    # An empty row is a missing value, unless the days are whole without the empty rows.
    if n_rows * step % DAY_SECONDS:
        is_filled[is_filled.argmax() : len(is_filled) - is_filled[::-1].argmax()] = True
    table = table.filter(pl.Series(is_filled))
    notes.append(
        f"{table.name}: has no times, so its rows are {duration_text(step)} apart from --start"
    )
    if year_step not in (None, step):
        notes.append(
            f"warning: {table.name} has the rows of one year in steps of "
            f"{duration_text(year_step or 0)}; here --step is the file's own step"
        )
    zone = options.file_zone() if options.file_timezone else options.zone()
    first = np.array([np.datetime64(start, "s").astype(np.int64)])
    if isinstance(zone, str):
        first, _ = localize(first, zone)
    times = pl.Series("Start", 1000 * (first + step * np.arange(table.frame.height)))
    times = times.cast(pl.Datetime("ms", "UTC" if isinstance(zone, str) else None))
    return _with_time(
        table, times.dt.convert_time_zone(zone) if isinstance(zone, str) else times, None, []
    )


def _with_time(
    table: Table, day: str | pl.Series, clock: str | pl.Series | None, replaced: list[str]
) -> Table:
    """Each of `day` and `clock` is a column of the table, or a new one."""
    frame = pl.DataFrame([cells for cells in table.frame if cells.name not in replaced])
    names = []
    for cells in (day, clock):
        if isinstance(cells, pl.Series):
            names.append(unique_names([*frame.columns, cells.name])[-1])
            frame = frame.with_columns(cells.alias(names[-1]))
        elif cells is not None:
            names.append(cells)
    return replace(table, frame=frame, time=tuple(names))
