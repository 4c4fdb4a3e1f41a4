"""Files in several blocks: the titles, subtotals and repeated names between their rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.importing.reading.dates import looks_like_date
from gridmimic.data.importing.reading.headers import is_number, names_time, unique_names
from gridmimic.data.importing.reading.stamps import Stamps
from gridmimic.data.importing.reading.tables import Table
from gridmimic.data.importing.report import counted, quoted

_SUBTOTAL = r"(?i)total|sum|somm|suma|gesamt|totaal"


def split_blocks(table: Table) -> list[Table]:
    """One table for each different row of names, as when energy sent follows energy received."""
    names = table.columns
    dated = next((name for name in names[:6] if looks_like_date(table.first_text(name))), None)
    if dated is None or table.frame[dated].dtype != pl.String:
        return [table]
    lengths = table.frame[dated].str.len_bytes()
    if lengths.min() == lengths.max():
        return [table]
    # Comparing is far quicker than a pattern, and letters sort after digits.
    rows = (table.frame[dated] >= "A").arg_true()
    if rows.len():
        rows = rows.filter(~table.frame[dated].gather(rows).str.contains(r"\d\d"))
    if rows.is_empty():
        return [table]
    starts: dict[int, tuple[str, ...]] = {-1: tuple(names)}
    for row, cells in zip(rows, table.frame[rows].select(names).iter_rows(), strict=True):
        texts = [str(cell or "").strip() for cell in cells]
        time_name = texts[names.index(dated)]
        if (time_name == dated or names_time(time_name)) and _could_be_names(texts):
            # The units of a repeated name may stand in the row below it.
            is_same = all(map(str.startswith, names, (" ".join(text.split()) for text in texts)))
            starts[row] = tuple(names if is_same else unique_names(texts))
    headers = list(dict.fromkeys(starts.values()))
    if len(headers) == 1:
        return [table]
    n_rows = np.diff([0, *list(starts)[1:], table.frame.height])
    header_of_row = np.repeat([headers.index(header) for header in starts.values()], n_rows)
    header_of_row[list(starts)[1:]] = -1
    blocks = []
    for number, header in enumerate(headers):
        frame = table.frame.filter(header_of_row == number)
        frame = frame.rename(dict(zip(names, header, strict=True)))
        name = f"{table.name}, block {number + 1}"
        blocks.append(replace(table, name=name, frame=frame, titles=()))
    return blocks


def _could_be_names(texts: Sequence[str]) -> bool:
    is_data = (is_number(text) or re.search(r"\d{4}|\d:\d\d", text) for text in texts)
    return sum(map(bool, texts)) > 1 and not any(is_data)


def timed_rows(
    table: Table, stamps: Stamps, time_columns: Sequence[str], values: set[str], notes: list[str]
) -> tuple[Table, Stamps]:
    """Drop empty rows, names, titles, subtotals and a footer. Any other row must have a time."""
    valid = ~np.isnan(stamps.clock)
    if valid.all():
        return table, stamps
    rows = np.flatnonzero(~valid)
    untimed = replace(table, frame=table.frame[rows])
    cells = pl.DataFrame([untimed.texts(name) for name in table.columns])
    first = cells[time_columns[0]]

    def in_any(columns: Sequence[str], pattern: str) -> np.ndarray:
        return np.any([cells[name].str.contains(pattern).to_numpy() for name in columns], axis=0)

    blank = ~in_any(table.columns, ".")
    is_names = (first == time_columns[0]).to_numpy()
    # Rows with no timed row between them share this number.
    run = rows - np.arange(len(rows))
    is_last_run = (run == valid.sum()) & valid.any()
    is_aside = (
        is_last_run
        | np.isin(run, run[is_names])
        | ~in_any(sorted(values), r"^[-+(]?[\d.,]+\)?$")
        | in_any(table.columns, _SUBTOTAL)
    )
    wrong = ~(blank | is_names | (is_aside & ~first.str.contains(r"^\d|\d:\d\d$").to_numpy()))
    if wrong.any() or not valid.any():
        index = int(wrong.argmax())
        text = " ".join(cells[name][index] for name in time_columns)[:60]
        raise InputError(
            f"{table.place(rows[index])}: {text!r} in {quoted(time_columns)} is not a date "
            "and time between 1970 and 2100, such as 2024-01-31 13:30"
        )
    if n_dropped := int((~blank).sum()):
        notes.append(
            f"{table.place(rows[~blank][0])}: dropped {counted(n_dropped, 'row')} with no time"
        )
    return table.filter(pl.Series(valid)), stamps.at(valid)
