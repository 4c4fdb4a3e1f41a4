"""From a text file in any encoding and dialect to UTF-8 lines and their separator."""

import codecs
import csv
import io
import re
from functools import partial
from itertools import islice

from gridmimic.common.errors import InputError
from gridmimic.data.importing.reading.headers import is_number
from gridmimic.data.importing.reading.sources import Source

SAMPLE_ROWS = 100
_SAMPLE_BYTES = 1 << 18
_SEPARATORS = "\t;|,"  # the comma last: it is also a decimal mark
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_QUOTED_CELL = re.compile(rb'(?<![^;,\t\n])"(?:[^"]|""){0,500}+"(?![^;,\t\r\n])')
_QUOTED_LINE = re.compile(rb'^"([^"\n]*+(?:""[^"\n]*+)*+)"[;,\t]*\r?$', re.MULTILINE)


def clean_text(name: str, data: bytes) -> bytes:
    if re.search(rb"[\x01-\x08\x0e-\x19]", data[:4096]):
        raise InputError(f"{name}: this is not a CSV, JSON, XML, Parquet, Feather or Excel file")
    data = data.replace(b"\0", b"")  # padding, or a logger's loss of power
    if re.search(rb"\r[^\n]", data[:_SAMPLE_BYTES]):
        data = re.sub(rb"\r+\n?", b"\n", data)
    # Titles and names are looked for line by line, and a name may be wrapped within its cell.
    if any(line.count(b'"') % 2 for line in _first_lines(data)):
        top = _QUOTED_CELL.sub(lambda cell: b" ".join(cell[0].splitlines()), data[:_SAMPLE_BYTES])
        data = top + data[_SAMPLE_BYTES:]
    # A spreadsheet that expected another separator saves each line as one quoted cell.
    wrapped = _QUOTED_LINE.findall(b"".join(_first_lines(data)))
    if any(re.search(rb"[;,\t]", line) for line in wrapped):
        data = _QUOTED_LINE.sub(lambda line: line[1].replace(b'""', b'"'), data)
    return data


def as_utf8(source: Source, encoding: str | None, notes: list[str]) -> bytes:
    data = source.data.removeprefix(codecs.BOM_UTF8)
    marked = _utf16_or_32(data)
    if marked is None and (data.isascii() or _is_utf8(data)):
        return data
    if not (marked or encoding):
        # Digits and separators are the same in every code page, so only names can suffer.
        notes.append(f"{source.name}: not UTF-8, so read as cp1252 (--encoding NAME changes that)")
    return data.decode(marked or encoding or "cp1252", errors="replace").encode()


def _utf16_or_32(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", data[1:400:2]), ("utf-16-be", data[:400:2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _first_lines(data: bytes) -> list[bytes]:
    return list(islice(io.BytesIO(data[:_SAMPLE_BYTES]), SAMPLE_ROWS))


def sample_rows(data: bytes) -> tuple[str, list[list[str]]]:
    """The separator, and the cells of the first lines, one row for each line."""
    lines = [line.decode(errors="replace")[:100_000].strip("\r\n") for line in _first_lines(data)]
    separator = _separator([line for line in lines if line.strip()])
    return separator, _rows(lines, separator)


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    lines = [line.replace("\r", " ") for line in lines]
    read = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    try:
        rows = list(read(lines))
    except csv.Error:
        rows = []
    if len(rows) != len(lines):  # a quote that is never closed has swallowed some
        rows = [next(read([line])) for line in lines]
    return [list(map(str.strip, row)) for row in rows]


def _separator(lines: list[str]) -> str:
    """The first mark that most rows hold, unless it only stands within a cell, as in `BZN|NL`."""
    body = lines[len(lines) // 2 :]
    marks = [mark for mark in _SEPARATORS if 2 * sum(mark in line for line in body) > len(body)]
    if marks == [","] and "," not in lines[0] and all(map(is_number, lines[1:])):
        return ";"  # one named column, with decimal commas
    if len(marks) > 1:
        n_lines = {mark: sum(mark in line for line in lines) for mark in marks}
        for mark in marks:
            if any(is_number(cell) for row in _rows(body[-10:], mark) for cell in row):
                return mark if n_lines[mark] >= n_lines[marks[0]] else marks[0]
        return max(marks, key=n_lines.__getitem__)
    return marks[0] if marks else ","
