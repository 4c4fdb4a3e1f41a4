"""From a file's bytes to its tables, whatever kind of file it is."""

import fnmatch
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path

import fastexcel
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.importing.reading import documents
from gridmimic.data.importing.reading.green_button import is_green_button, read_green_button
from gridmimic.data.importing.reading.headers import Row, find_header
from gridmimic.data.importing.reading.nem12 import NEM12_START, read_nem12
from gridmimic.data.importing.reading.sources import Source
from gridmimic.data.importing.reading.tables import Table, check_cells, make_table
from gridmimic.data.importing.reading.text import SAMPLE_ROWS, as_utf8, clean_text, sample_rows
from gridmimic.data.importing.reading.vocabulary import UNITS, plain_words
from gridmimic.data.importing.units import stated_unit

_DAMAGE = (
    *(pl.exceptions.PolarsError, pl.exceptions.PanicException, fastexcel.FastExcelError),
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError),
)
_SHEET_CORNER = re.compile(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')
_REPORT_HEADER = re.compile(rb'\n"?I"? ?[,;\t][^\n]*SETTLEMENTDATE', re.IGNORECASE)
_REPORT_RECORD = re.compile(rb'\n"?[IC]"? ?[,;\t]')


def read_tables(source: Source, encoding: str | None, notes: list[str]) -> Iterator[Table]:
    try:
        if source.data.startswith(b"PAR1"):
            yield _columnar(source.name, pl.scan_parquet(io.BytesIO(source.data)))
        elif source.data.startswith(b"ARROW1"):
            yield _columnar(source.name, pl.scan_ipc(io.BytesIO(source.data)))
        elif source.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            yield from _sheets(source)
        else:
            yield from _texts(source.name, as_utf8(source, encoding, notes), notes)
    except _DAMAGE as error:
        reason = str(error).strip().partition("\n")[0][:200]
        raise InputError(f"{source.name}: the file is damaged or cut short ({reason})") from None


def _texts(name: str, data: bytes, notes: list[str]) -> Iterator[Table]:
    if documents.JSON_START.match(data):
        yield from documents.tables_in(name, documents.parse_json(name, data))
    elif documents.XML_START.match(data):
        root = documents.parse_xml(name, data)
        if is_green_button(root):
            yield read_green_button(name, root, notes)
        else:
            yield from documents.tables_in(name, documents.as_json(root))
    else:
        data = clean_text(name, data)
        if match := NEM12_START.search(data, 0, 2000):
            yield read_nem12(name, data, match[1].decode(), notes)
        else:
            for text, first_line in _text_blocks(data):
                yield _delimited(name, text, first_line)


@contextmanager
def _without_panic_reports() -> Iterator[None]:
    """Polars panics at some damage, and prints a backtrace before it raises the error."""
    with Path(os.devnull).open("wb") as nowhere:
        standard_error = os.dup(2)
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(standard_error, 2)
            os.close(standard_error)


@_without_panic_reports()
def _columnar(name: str, scan: pl.LazyFrame) -> Table:
    names = scan.collect_schema().names()
    check_cells(name, scan.select(pl.len()).collect().item() * len(names))
    frame = scan.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String)).collect()
    return make_table(name, frame, names, first_line=1)


def _sheets(source: Source) -> Iterator[Table]:
    check_cells(source.name, _sheet_cells(source.data))
    workbook = fastexcel.read_excel(source.data)
    for title in workbook.sheet_names:
        sheet = workbook.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
        cells = sheet.to_polars()
        rows = [[(cell or "").strip() for cell in row] for row in cells.head(SAMPLE_ROWS).rows()]
        names, start = find_header(rows)
        name = source.name if len(workbook.sheet_names) == 1 else f"{source.name}, sheet {title}"
        table = make_table(name, cells.slice(start), names, first_line=start + 1)
        yield _under_titles(table, rows[: max(start - 1, 0)])


def _sheet_cells(workbook: bytes) -> int:
    """The cells in the ranges that the sheets declare: each takes memory, empty or not."""
    if not workbook.startswith(b"PK"):
        return 0
    n_cells = 0
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        for name in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
            with archive.open(name) as sheet:
                if corner := _SHEET_CORNER.search(sheet.read(4096)):
                    n_columns = reduce(lambda n, letter: 26 * n + letter - 64, corner[1], 0)
                    n_cells += n_columns * int(corner[2])
    return n_cells


def _text_blocks(data: bytes) -> Iterator[tuple[bytes, int]]:
    """The whole file, or each regional table of a report in AEMO's C/I/D records."""
    if not _REPORT_HEADER.search(b"\n" + data[:100_000]):
        yield data, 1
        return
    data = b"\n" + data
    starts = [record.start() + 1 for record in _REPORT_RECORD.finditer(data)]
    line = 1 + data.count(b"\n", 1, starts[0])
    for start, end in zip(starts, [*starts[1:], len(data)], strict=True):
        if header := _REPORT_HEADER.match(data, start - 1):
            yield data[header.start() + 1 : end], line
        line += data.count(b"\n", start, end)


def _delimited(name: str, data: bytes, first_line: int) -> Table:
    separator, rows = sample_rows(data)
    names, start = find_header(rows)
    if len(names) > 100:
        check_cells(name, len(names) * data.count(b"\n"))
    # One column too many shows the rows that have more cells than there are names.
    spare = str(len(names))
    n_cells = max(len(names) + 1, *map(len, rows[start : start + 5]), 0)
    read = partial(
        pl.read_csv,
        data,
        has_header=False,
        skip_lines=start,
        separator=separator,
        schema={str(number): pl.String for number in range(n_cells)},
        missing_columns="insert",
        truncate_ragged_lines=True,
        raise_if_empty=False,
    )
    try:
        cells = read()
    except pl.exceptions.ComputeError:
        cells = read(quote_char=None)  # a lone quote, as in a remark about a 5" cable
    if cells[spare].null_count() < cells.height:
        overflows = cells[spare].str.strip_chars() != ""
        if re.match(r"\d", cells["0"][0] or ""):  # then a row that begins with a word is a title
            overflows &= ~cells["0"].str.contains(r"^\D").fill_null(False)
        overflowing = overflows.arg_true()
        if overflowing.len():
            raise InputError(
                f"{name}, line {first_line + start + overflowing[0]}: more cells than the "
                f"{len(names)} column names; quote any value that holds {separator!r}"
            )
    table = make_table(name, cells[:, : len(names)], names, first_line + start)
    table = _under_titles(table, rows[: max(start - 1, 0)])
    return table if separator == "," else replace(table, usual_decimal=None)


def _under_titles(table: Table, titles: Sequence[Row]) -> Table:
    """A unit that the titles give as such, as in `UOM,kWh`, also becomes a column."""
    table = replace(table, titles=titles)
    cells = [cell for row in titles for cell in row if cell]
    units = {cell for cell in cells if stated_unit(cell, False) or stated_unit(cell, True)}
    if len(units) != 1 or not any(plain_words(cell) & UNITS for cell in cells):
        return table
    if any(plain_words(name) & UNITS for name in table.columns):
        return table
    return replace(table, frame=table.frame.with_columns(Unit=pl.lit(units.pop())))
