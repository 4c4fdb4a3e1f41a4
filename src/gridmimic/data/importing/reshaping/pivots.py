"""A row for each day becomes one for each interval; a row for each register, a column for each."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from gridmimic.data.importing.reading.dates import EXCEL_DAY_ZERO
from gridmimic.data.importing.reading.headers import unique_names
from gridmimic.data.importing.reading.tables import LINE, Table, check_cells, matching
from gridmimic.data.importing.reading.time_columns import date_columns, has_times_of_day
from gridmimic.data.importing.reading.vocabulary import VALUES, meaning, plain_words
from gridmimic.data.importing.reshaping.picking import label_columns
from gridmimic.data.importing.units import unit_in

_CLOCK_NAME = re.compile(r"(?i)(?<![\d:.])(\d\d?)(?:[:.h](\d\d)(?::00)? ?([ap]m)?| ?([ap]m)\b)")
_HOURS_NAME = re.compile(r"(?<!\d)(\d\d?) ?h? ?[-–] ?\d\d?(?!\d)")
_NUMBERED_NAME = re.compile(
    r"(?i)(?:h[eh]?|hr|hour(?: ending)?|stunde|uur|h?ora|heure|[qpv]|qh|sp|period[eo]?|interval|"
    r"value|[km]?wh?)?[ _.]?(\d{1,3})[abhx*]?(?: ?[(\[].*)?"
)
_FEWEST_INTERVALS = 23
_MAX_LABELS = 200


def unpivot_days(table: Table) -> Table:
    """If the columns are a day's intervals, give each interval a row."""
    if len(table.columns) <= _FEWEST_INTERVALS:
        return table
    clock_name, intervals = _intervals(table.columns)
    if not intervals:
        return table
    others = [name for name in table.columns if name not in intervals]
    days = [
        name for name in date_columns(table) if name in others and not has_times_of_day(table, name)
    ]
    if not days:
        return table
    unit = unit_in(next(iter(intervals)), is_price=False)
    *_, clock_name, value_name = unique_names(
        [*others, clock_name, f"Value ({unit.text})" if unit else "Value"]
    )
    # Titles and totals keep a single row, so that each counts once when it is dropped.
    is_day = table.texts(days[0]).str.contains(r"\d").to_numpy()
    rows, places = np.nonzero(is_day[:, None] | (np.arange(len(intervals)) == 0))
    check_cells(table.name, len(rows) * (len(others) + 2))
    cells = pl.concat([table.texts(name) for name in intervals])
    frame = pl.DataFrame([table.frame[name] for name in (LINE, *others)])[rows].with_columns(
        pl.Series(clock_name, list(intervals.values())).gather(places),
        cells.gather(places * table.frame.height + rows).alias(value_name),
    )
    return replace(table, frame=frame, time=(days[0], clock_name), folded=tuple(intervals))


def _intervals(names: Sequence[str]) -> tuple[str, dict[str, str]]:
    """A name for the times, and the time of day or the number that each column stands for."""
    clocks, is_range = {}, False
    for name in names:
        text = re.sub(EXCEL_DAY_ZERO, "", name)
        if found := _CLOCK_NAME.findall(text):
            hour, minute, *half = found[0]
            clocks[name], is_range = f"{hour}:{minute or '00'}{''.join(half)}", len(found) > 1
        elif match := _HOURS_NAME.search(text):
            clocks[name], is_range = f"{match[1]}:00", True
    if len(set(clocks.values())) >= _FEWEST_INTERVALS:
        last = list(clocks)[-1]
        if not is_range and re.fullmatch("(?i)0?0:00|12:00am", clocks[last]):
            clocks[last] = "24:00"
        return "Start" if is_range else "Time", clocks
    numbers = {name: match[1] for name in names if (match := _NUMBERED_NAME.fullmatch(name))}
    counts = sorted(set(map(int, numbers.values())))
    is_counted = counts in (list(range(len(counts))), list(range(1, len(counts) + 1)))
    return "Period", numbers if is_counted and len(counts) >= _FEWEST_INTERVALS else {}


def value_column(table: Table) -> str | None:
    """The one column whose name says only that it holds values."""
    if table.folded:
        return table.columns[-1]
    named = [name for name in table.columns if plain_words(name) & VALUES and not meaning(name)]
    named = [name for name in named if name not in label_columns(table)] if named[1:] else named
    return named[0] if len(named) == 1 else None


def register_column(table: Table, patterns: Sequence[str]) -> str | None:
    """The column whose labels the flags name, or else say what each row measures."""
    scores = {}
    for column in label_columns(table):
        labels = table.labels(column)
        if len(labels) <= _MAX_LABELS:
            named = {label for pattern in patterns for label in matching(pattern, labels)}
            meanings = set(filter(None, map(meaning, labels)))
            scores[column] = (len(named), len(meanings), sum(m.is_sure for m in meanings))
    return max(filter(lambda name: any(scores[name]), scores), key=scores.__getitem__, default=None)


def pivot_registers(
    table: Table, register: str, value: str, unit_column: str | None, times: Sequence[str]
) -> Table:
    """A column for each label in `register`, named by the label and its unit."""
    own = unit_in(value, is_price=False)
    units = table.texts(unit_column) if unit_column else own.text if own else ""
    labels = table.texts(register)
    if unit_column != register:
        labels = (labels + " (" + units + ")").str.strip_suffix(" ()")
    distinct = [label for label in labels.unique(maintain_order=True) if label]
    check_cells(table.name, len(distinct) * table.frame.height // 4)
    others = [name for name in table.frame.columns if name not in (register, value, unit_column)]
    # A time that comes twice under one label, as when clocks go back, gets two rows.
    keys = pl.DataFrame([table.texts(name).alias(str(i)) for i, name in enumerate(times)])
    keys = keys.with_columns(label=labels)
    keys = keys.with_columns(turn=pl.int_range(pl.len()).over(keys.columns)).drop("label")
    firsts = keys.with_row_index().select(pl.col("index").min().over(keys.columns)).to_series()
    kept, new_row = np.unique(firsts.to_numpy(), return_inverse=True)
    columns = []
    for label, name in zip(
        distinct, unique_names([*others, *distinct])[len(others) :], strict=True
    ):
        rows = (labels == label).arg_true()
        sources = pl.repeat(None, len(kept), dtype=rows.dtype, eager=True)
        columns.append(table.frame[value].gather(sources.scatter(new_row[rows], rows)).alias(name))
    frame = pl.DataFrame([*(table.frame[name].gather(kept) for name in others), *columns])
    return replace(table, frame=frame, time=tuple(times), folded=())
