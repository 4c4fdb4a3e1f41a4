"""Blocks under the same names, of which only the titles say what or which day each is."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
import polars as pl

from gridmimic.data.importing.reading.dates import looks_like_clock, looks_like_date
from gridmimic.data.importing.reading.headers import Row, unique_names
from gridmimic.data.importing.reading.tables import Table
from gridmimic.data.importing.reading.time_columns import date_columns
from gridmimic.data.importing.reading.vocabulary import is_other_carrier, meaning
from gridmimic.data.importing.report import quoted

_DATE = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d{2,4}")
_TIME = re.compile(rf"{_DATE.pattern}|T?\d\d?:\d\d\S*")
_SUBTOTAL = re.compile(r"(?i)(sub)?tota|(summe|summa|sum|somm[ae]?|suma|gesamt)\b")
_MOST_TITLE_ROWS = 20


def with_titles(table: Table, notes: list[str]) -> Table:
    """Titles that differ become the column `Title`, and date rows that have only a time of day."""
    if not table.titles:
        return table
    dated = date_columns(table)
    timed = dated or [name for name in table.columns if looks_like_clock(table.first_text(name))]
    if not timed or table.frame[timed[0]].dtype != pl.String:
        return table
    headers = (table.frame[timed[0]] == timed[0]).arg_true().to_list()
    if not headers:
        return table
    is_time = looks_like_date if dated else looks_like_clock
    later = [_rows_above(table, row, timed[0], is_time) for row in headers]
    titles = [_title(rows) for rows in later]
    if not all(titles):  # names that only head each page
        return table
    # What stands above the first block's own title is about the whole file.
    titles.insert(0, _title(table.titles)[-len(titles[0]) :])
    block = np.searchsorted(headers, np.arange(table.frame.height), side="right")
    is_reading = np.ones(table.frame.height, dtype=bool)
    for row, above in zip(headers, later, strict=True):
        is_reading[row - len(above) : row + 1] = False

    days = [set(_DATE.findall(" ".join(title))) for title in titles]
    labels = [" ".join(_TIME.sub("", " ".join(title)).split()) for title in titles]
    columns = {"Title": labels} if len(set(labels)) > 1 else {}
    if not dated and all(len(found) == 1 for found in days):
        columns["Date"] = [found.pop() for found in days]
        is_reading &= ~table.texts(timed[0]).str.contains(r"^\D+$").to_numpy()  # the last subtotal
    if not columns:
        return table
    is_reading &= table.filled_rows()
    for name, texts in columns.items():
        cells = pl.Series(unique_names([*table.columns, name])[-1], texts).gather(block)
        table = replace(table, frame=table.frame.with_columns(cells))
    is_other = np.array([is_other_carrier(label) for label in labels])
    # A title may also be an address in Water Street, so another must speak of electricity.
    if is_other.any() and any(map(meaning, labels)):
        others = dict.fromkeys(np.array(labels)[is_other].tolist())
        notes.append(f"{table.name}: left out the blocks under {quoted(others)}: not electricity")
        is_reading &= ~is_other[block]
    return table.filter(pl.Series(is_reading))


def _rows_above(table: Table, header: int, time: str, is_time: Callable[[str], bool]) -> list[Row]:
    """The rows between a block's names and the last reading before them."""
    frame = table.frame[max(header - _MOST_TITLE_ROWS, 0) : header].select(table.columns)
    rows: list[Row] = [[str(cell or "").strip() for cell in row] for row in frame.rows()[::-1]]
    place = table.columns.index(time)
    above = list(takewhile(lambda row: not is_time(row[place]), rows))
    return above[::-1]


def _title(rows: Sequence[Row]) -> list[str]:
    """A text for each row but blank ones, rules and the subtotal of the block before."""
    texts = (" ".join(filter(None, row)) for row in rows)
    return [text for text in texts if re.search(r"[^\W_]", text) and not _SUBTOTAL.match(text)]
