"""The one table reader: CSV in any dialect, AEMO's reports, Parquet, Feather and Excel."""

import fnmatch
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Self

import fastexcel
import polars as pl

from gridmimic.errors import InputError
from gridmimic.importing.reading.headers import find_header, key, unique_names
from gridmimic.importing.reading.sources import Source
from gridmimic.importing.reading.text import SAMPLE_ROWS, clean_text, sample_rows

MAX_CELLS = 100_000_000
"""The most cells in a table: columnar files are compressed, so their size says little."""

_LINE = "\0line"
_DAMAGE = (pl.exceptions.PolarsError, fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error)
_SHEET_CORNER = re.compile(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')
_REPORT_HEADER = re.compile(rb'\n"?I"? ?[,;\t][^\n]*SETTLEMENTDATE', re.IGNORECASE)
_REPORT_RECORD = re.compile(rb'\n"?[IC]"? ?[,;\t]')


@dataclass(frozen=True)
class Table:
    """Named columns as the file has them, text or typed, and where each row came from."""

    name: str
    frame: pl.DataFrame
    usual_decimal: str | None = "point"
    """What `1.234` means in this kind of file when no other value says."""

    @property
    def columns(self) -> list[str]:
        return [name for name in self.frame.columns if name != _LINE]

    def find(self, name: str) -> str | None:
        """The column of this name, in whatever letter case and punctuation."""
        if name in self.columns:
            return name
        found = [column for column in self.columns if key(column) == key(name)]
        return found[0] if len(found) == 1 else None

    def first_text(self, column: str) -> str:
        cells = self.frame[column]
        if cells.dtype != pl.String and not (cells.dtype.is_numeric() or cells.dtype.is_temporal()):
            return ""
        sample = (cells[row] for row in range(min(SAMPLE_ROWS, len(cells))))
        texts = (str(cell).strip(' "') for cell in sample if cell is not None)
        return next(filter(None, texts), "")

    def filter(self, keep: pl.Series) -> Self:
        return (
            self if keep.all(ignore_nulls=False) else replace(self, frame=self.frame.filter(keep))
        )

    def place(self, row: int) -> str:
        return f"{self.name}, line {self.frame[_LINE][int(row)]}"


def read_tables(source: Source, encoding: str | None, notes: list[str]) -> Iterator[Table]:
    try:
        if source.data.startswith(b"PAR1"):
            yield _columnar(source.name, pl.scan_parquet(io.BytesIO(source.data)))
        elif source.data.startswith(b"ARROW1"):
            yield _columnar(source.name, pl.scan_ipc(io.BytesIO(source.data)))
        elif source.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            yield from _sheets(source)
        else:
            for text, first_line in _text_blocks(clean_text(source, encoding, notes)):
                yield _delimited(source.name, text, first_line)
    except (*_DAMAGE, OSError) as error:
        reason = str(error).strip().splitlines()[0][:200]
        raise InputError(f"{source.name}: the file is damaged or cut short ({reason})") from None


def _columnar(name: str, scan: pl.LazyFrame) -> Table:
    names = scan.collect_schema().names()
    _check_cells(name, scan.select(pl.len()).collect().item() * len(names))
    frame = scan.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String)).collect()
    return _table(name, frame, names, first_line=1)


def _sheets(source: Source) -> Iterator[Table]:
    _check_cells(source.name, _sheet_cells(source.data))
    workbook = fastexcel.read_excel(source.data)
    for title in workbook.sheet_names:
        sheet = workbook.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
        cells = sheet.to_polars()
        rows = [[(cell or "").strip() for cell in row] for row in cells.head(SAMPLE_ROWS).rows()]
        names, start = find_header(rows)
        name = source.name if len(workbook.sheet_names) == 1 else f"{source.name}, sheet {title}"
        yield _table(name, cells.slice(start), names, first_line=start + 1)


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
        _check_cells(name, len(names) * data.count(b"\n"))
    # One column too many shows the rows that have more cells than there are names.
    spare = str(len(names))
    read = partial(
        pl.read_csv,
        data,
        has_header=False,
        skip_lines=start,
        separator=separator,
        schema={str(number): pl.String for number in range(len(names) + 1)},
        missing_columns="insert",
        truncate_ragged_lines=True,
        raise_if_empty=False,
    )
    try:
        cells = read()
    except pl.exceptions.ComputeError:
        cells = read(quote_char=None)  # a lone quote, as in a remark about a 5" cable
    if cells[spare].null_count() < cells.height:
        overflowing = (cells[spare].str.strip_chars() != "").arg_true()
        if overflowing.len():
            raise InputError(
                f"{name}, line {first_line + start + overflowing[0]}: more cells than the "
                f"{len(names)} column names; quote any value that holds {separator!r}"
            )
    table = _table(name, cells.drop(spare), names, first_line + start)
    return table if separator == "," else replace(table, usual_decimal=None)


def _table(name: str, cells: pl.DataFrame, names: list[str], first_line: int) -> Table:
    named = cells.rename(dict(zip(cells.columns, unique_names(names), strict=False)))
    return Table(name, named.with_row_index(_LINE, first_line))


def _check_cells(name: str, n_cells: int) -> None:
    if n_cells > MAX_CELLS:
        raise InputError(
            f"{name}: holds {n_cells} cells, past the limit of {MAX_CELLS}; "
            "split it, or export fewer columns"
        )
