"""Columns of numbers, with either decimal mark and any thousands marks."""

import re

import numpy as np
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.importing.arrays import Floats
from gridmimic.data.importing.reading.tables import Table

MISSING = (
    *("", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "n/e", "nan", "null", "none"),
    *("unavailable", "unknown"),
    *("#n/a", "#nv", "#value!", "#div/0!", "#ref!", "#num!"),
)
_MARKS = {"point": (r"\.", ","), "comma": (",", r"\.")}  # decimal, thousands
_CANNOT_GROUP = re.compile(r"\d([.,])(?:\d\d?|\d{4,})$", re.MULTILINE)  # thousands come in threes
_LARGEST = 1e30  # some loggers write the largest float for an overflow
_SAMPLE_ROWS = 200


def read_numbers(table: Table, column: str, unit: str, decimal: str | None) -> Floats:
    """A column's values, with NaN where one is missing.

    The cells may repeat the column's `unit`. `decimal` settles `1.234` if in doubt.
    """
    cells = table.frame[column]
    if cells.dtype == pl.String:
        if table.first_text(column).lower().endswith(unit.lower()):
            cells = cells.str.replace(rf"(?i)\s*{pl.escape_regex(unit)}\s*$", "")
        values = _parse(table, cells, _decimal_mark(table, cells, decimal))
    elif cells.dtype.is_numeric() or cells.dtype == pl.Null:
        values = cells.cast(pl.Float64).to_numpy()
    else:
        raise InputError(f"{table.name}: column {column!r} holds {cells.dtype}, not numbers")
    if (infinite := np.abs(values) > _LARGEST).any():
        raise _not_a_number(table, cells, int(infinite.argmax()), "a finite number")
    return values


def _decimal_mark(table: Table, cells: pl.Series, stated: str | None) -> str:
    sample = "\n".join(filter(None, cells.slice(0, _SAMPLE_ROWS).to_list()))
    marks = set(_CANNOT_GROUP.findall(sample))
    if len(marks) == 1:
        return "point" if marks == {"."} else "comma"
    doubtful = cells.str.contains(r"[.,]")
    if not doubtful.any():
        return "point"
    if mark := _evident_mark(cells) or stated:
        return mark
    others = table.frame.head(_SAMPLE_ROWS).select(pl.col(pl.String))
    if mark := _evident_mark(pl.concat(others.get_columns())):
        return mark
    row = doubtful.arg_true()[0]
    if table.usual_decimal and ("," not in cells[row] or table.usual_decimal == "comma"):
        return table.usual_decimal
    raise InputError(
        f"{table.place(row)}: in column {cells.name!r}, {cells[row]!r} could hold a decimal or a "
        "thousands mark; give --decimal point or --decimal comma"
    )


def _evident_mark(cells: pl.Series) -> str | None:
    """The decimal mark under which more of the cells make sense, if there is one."""
    fits = {mark: cells.str.contains(_pattern(mark, lenient=True)).sum() for mark in _MARKS}
    return None if fits["point"] == fits["comma"] else max(fits, key=fits.__getitem__)


def _pattern(mark: str, lenient: bool = False) -> str:
    decimal, thousands = _MARKS[mark]
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}'’ \u00a0\u202f]\d{{3}})+"
    number = rf"(?:{grouped}|\d*)(?:{decimal}\d*)?(?:[eE][-+]?\d+)?"
    padding = r'[-+−()$€£"\s]*' if lenient else "[-+]?"
    pattern = f"^{padding}{number}{padding if lenient else ''}$"
    return pattern if lenient else pattern.replace(r"\d", "[0-9]")


def _parse(table: Table, cells: pl.Series, mark: str) -> Floats:
    """Cast the plain values at once, and give only the others a closer reading."""
    plain = cells if mark == "point" else cells.str.replace(",", ".", literal=True)
    values = plain.cast(pl.Float64, strict=False)
    # Looking at the column as one text is quicker than asking each cell.
    has_thousands = mark == "comma" and "." in cells.str.join().item()
    if values.null_count() == cells.null_count() and not has_thousands:
        return values.to_numpy()
    unread = values.is_null() | (has_thousands and cells.str.contains(".", literal=True))
    rows = (unread & cells.is_not_null()).arg_true()
    text = cells.gather(rows)
    if not text.str.contains(_pattern(mark)).all():
        text = _tidied(text)
    digits = text.str.replace_all(rf"[{_MARKS[mark][1]}'’\s]", "")
    read = digits.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    wrong = read.is_null() | ~text.str.contains(_pattern(mark))
    if wrong.any():
        wrong &= ~text.is_in(MISSING)
        if wrong.any():
            expected = f"a number with a decimal {mark}"
            raise _not_a_number(table, cells, rows.filter(wrong)[0], expected)
    return values.scatter(rows, read).to_numpy()


def _tidied(text: pl.Series) -> pl.Series:
    """Without padding and currency signs, and with one way to write a negative number."""
    return (
        text.str.normalize("NFKC")
        .str.to_lowercase()
        .str.replace_all('[$€£"]', "")
        .str.strip_chars()
        .str.replace("−", "-", literal=True)
        .str.replace(r"^\((.+)\)$|^(.*\d)-$", "-$1$2")
    )


def _not_a_number(table: Table, cells: pl.Series, row: int, expected: str) -> InputError:
    return InputError(
        f"{table.place(row)}: column {cells.name!r} holds {str(cells[row])[:60]!r}, not {expected}"
    )
