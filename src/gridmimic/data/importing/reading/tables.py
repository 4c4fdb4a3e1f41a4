"""The table that every kind of file is read into."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.importing.arrays import Mask
from gridmimic.data.importing.reading.headers import Row, key, unique_names
from gridmimic.data.importing.reading.text import SAMPLE_ROWS

MAX_CELLS = 100_000_000
"""The most cells in a table: columnar files are compressed, so their size says little."""

LINE = "\0line"


class UnusableError(InputError):
    """A table has nothing for us, which is no fault if another table has."""


@dataclass(frozen=True)
class Table:
    """Named columns as the file has them, text or typed, and where each row came from."""

    name: str
    frame: pl.DataFrame
    usual_decimal: str | None = "point"
    """What `1.234` means in this kind of file when no other value says."""
    form: str | None = None
    """The standard that the file follows, if its reader knows."""
    time: tuple[str, ...] = ()
    """The time columns, if a reshaping made them."""
    folded: tuple[str, ...] = ()
    """The file's columns, one for each interval of a day, that are now the last column."""
    row_noun: str = "line"
    titles: Sequence[Row] = ()
    """The rows above the names."""

    @cached_property
    def columns(self) -> list[str]:
        return [name for name in self.frame.columns if name != LINE]

    @cached_property
    def _names_by_key(self) -> dict[str, list[str]]:
        names = defaultdict(list)
        for name in self.columns:
            names[key(name)].append(name)
        return names

    @cached_property
    def _first_row(self) -> dict[str, object]:
        """Empty for a typed table. One call is far quicker than one for each."""
        texts = self.frame.head(1)
        if any(dtype != pl.String for dtype in texts.dtypes[1:]) or texts.is_empty():
            return {}
        return texts.row(0, named=True)

    def find(self, name: str) -> str | None:
        """The column of this name, in whatever letter case and punctuation."""
        found = self._names_by_key.get(key(name), [])
        return name if name in found else found[0] if len(found) == 1 else None

    def first_text(self, column: str) -> str:
        if text := str(self._first_row.get(column) or "").strip(' "'):
            return text
        cells = self.frame[column]
        if cells.dtype != pl.String and not (cells.dtype.is_numeric() or cells.dtype.is_temporal()):
            return ""
        sample = (cells[row] for row in range(min(SAMPLE_ROWS, len(cells))))
        texts = (str(cell).strip(' "') for cell in sample if cell is not None)
        return next(filter(None, texts), "")

    @cached_property
    def first_texts(self) -> dict[str, str]:
        return {column: self.first_text(column) for column in self.columns}

    def filled_rows(self) -> Mask:
        return np.any([(self.texts(name) != "").to_numpy() for name in self.columns], axis=0)

    def texts(self, column: str) -> pl.Series:
        """A column as text without padding, and empty where it has none."""
        cells = self.frame[column]
        if cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Duration):
            return pl.repeat("", len(cells), eager=True).alias(column)
        return cells.cast(pl.String).str.strip_chars(' "\t\xa0').fill_null("")

    def labels(self, column: str) -> list[str]:
        """A column's different texts, in order, without any repeated header."""
        texts = self.texts(column).unique(maintain_order=True)
        return [text for text in texts if text not in ("", column)]

    def filter(self, keep: pl.Series) -> Self:
        return (
            self if keep.all(ignore_nulls=False) else replace(self, frame=self.frame.filter(keep))
        )

    def place(self, row: int) -> str:
        return f"{self.name}, {self.row_noun} {self.frame[LINE][int(row)]}"


def make_table(name: str, cells: pl.DataFrame, names: Sequence[str], first_line: int) -> Table:
    named = cells.rename(dict(zip(cells.columns, unique_names(names), strict=False)))
    return Table(name, named.with_row_index(LINE, first_line))


def matching(pattern: str, texts: Sequence[str]) -> list[str]:
    """The texts that a pattern fits in any letter case, where `*` stands for any text."""
    parts = map(re.escape, re.split(r"\*+", pattern.strip()))
    fits = re.compile(".*".join(parts), re.IGNORECASE).fullmatch
    return [text for text in texts if fits(text)]


def check_cells(name: str, n_cells: int) -> None:
    if n_cells > MAX_CELLS:
        raise InputError(
            f"{name}: holds {n_cells} cells, past the limit of {MAX_CELLS}; "
            "split it, or export fewer columns"
        )
