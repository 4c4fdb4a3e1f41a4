"""Finding the columns that hold a table's times."""

import re
from collections.abc import Sequence

import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.importing.reading.dates import EXCEL_DAY_ZERO, looks_like_clock, looks_like_date
from gridmimic.data.importing.reading.headers import TIME_WORDS, key, words
from gridmimic.data.importing.reading.tables import Table
from gridmimic.data.importing.reading.zones import zone_named_in
from gridmimic.data.importing.report import quoted

HOUR_NAMES = (
    *("hour", "hr", "hourending", "hourbeginning", "hourofday", "deliveryhour", "he", "stunde"),
    *("uur", "hora", "heure", "ora", "timme", "tunti", "godzina", "hodina"),
)

PERIOD_NAMES = ("period", "periode", "periodo", "période", "settlementperiod", "interval", "isp")
_NUMBERED = r"\d{1,4}([.,]0| ?- ?\d\d?)?"
_DAY_WORDS = {"data", "dato", "day", "giorno", "jour", "tag", "dag", "dia", "día"}
_SIDE_WORDS = {
    "start": {"start", "starting", "begin", "beginning", "from", "anfang", "beginn", "von", "van"}
    | {"début", "debut", "inicio", "início", "desde", "inizio", "fra", "från"},
    "end": {"end", "ending", "ended", "to", "until", "ende", "bis", "tot", "eind"}
    | {"fin", "fim", "hasta", "fine", "til", "till"},
}


def stated_columns(table: Table, stated: str) -> list[str]:
    """The columns of `NAME` or `NAME+NAME...`, if the table has them all."""
    for names in ([stated], stated.split("+", 1), stated.split("+")):
        found = [column for name in names if (column := table.find(name))]
        if len(found) == len(names):
            return found
    return []


def find_time_columns(table: Table, stated: str | None) -> list[str]:
    """One column of stamps, or one of dates and one of times of day; none if there are none."""
    if table.time:
        return list(table.time)
    found = stated_columns(table, stated) if stated else []
    if 0 < len(found) <= 2:
        return found
    dated = date_columns(table)
    if not dated:
        return []
    timed = [column for column in dated if has_times_of_day(table, column)]
    if timed or not (clocks := clock_columns(table)):
        return [_best(table, timed or dated)]
    return [_best(table, dated), _best(table, clocks)]


def date_columns(table: Table) -> list[str]:
    texts = table.first_texts.items()
    return [
        name for name, text in texts if looks_like_date(text) and not re.match(EXCEL_DAY_ZERO, text)
    ] or [name for name, text in texts if _is_counted_date(name, text)]


def _is_counted_date(name: str, text: str) -> bool:
    if not re.fullmatch(r"\d{5,}([.,]\d+)?", text):
        return False
    found = set(words(name))
    return bool(found & TIME_WORDS or (found & _DAY_WORDS and re.fullmatch(r"20\d{6}", text)))


def clock_columns(table: Table) -> list[str]:
    """The columns of times of day, or else of numbered hours or intervals."""
    texts = table.first_texts.items()
    clocks = [name for name, text in texts if looks_like_clock(re.sub(EXCEL_DAY_ZERO, "", text))]
    numbered = [name for name, text in texts if re.fullmatch(_NUMBERED, text)]
    return (
        clocks
        or [name for name in numbered if key(name) in HOUR_NAMES]
        or [name for name in numbered if key(name) in PERIOD_NAMES]
    )


def has_times_of_day(table: Table, column: str) -> bool:
    cells = table.frame[column].head(200).cast(pl.String)
    return bool(
        cells.str.contains(r"[T ]\d?[1-9]0?:\d\d|:[0-5][1-9]|:[1-5]0|^\d{5}[.,]\d*[1-9]").any()
    )


def _best(table: Table, columns: list[str]) -> str:
    preferences = (
        lambda column: side_named_in([column]) == "start",
        lambda column: side_named_in([column]) != "end",
        lambda column: re.search(r":\d\d[-+](?!00:?00)\d\d", table.first_text(column)),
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


def side_named_in(columns: Sequence[str]) -> str | None:
    found = {word for column in columns for word in words(column)}
    return next((side for side, names in _SIDE_WORDS.items() if found & names), None)
