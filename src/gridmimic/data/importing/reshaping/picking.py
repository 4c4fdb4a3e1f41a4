"""Picking rows, by `--where` and by `--region`."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.importing.formats.schema import Schema
from gridmimic.data.importing.options import ImportOptions
from gridmimic.data.importing.reading.dates import looks_like_clock, looks_like_date
from gridmimic.data.importing.reading.tables import Table, UnusableError, matching
from gridmimic.data.importing.reading.vocabulary import SERIES, ZONES, plain_words
from gridmimic.data.importing.report import quoted

_MAX_LABELS = 2000
_AEMO_STATES = ("NSW", "QLD", "SA", "SNOWY", "TAS", "VIC")


@dataclass
class RowFilter:
    """Remembers what the files held, to say why a flag came to nothing."""

    options: ImportOptions
    _labels: dict[str, dict[str, None]] = field(default_factory=dict)
    _matched: set[tuple[str, str]] = field(default_factory=set)
    _regions: set[str] = field(default_factory=set)
    _other_zones: set[str] = field(default_factory=set)
    _region_found: bool = False

    def where(self, table: Table) -> Table:
        """A row must meet one of the conditions on each column that its table has."""
        kept: dict[str, list[str]] = defaultdict(list)
        for name, pattern in self.options.conditions():
            if column := table.find(name):
                labels = table.labels(column)
                self._labels.setdefault(name, {}).update(dict.fromkeys(labels))
                if found := matching(pattern, [*labels, ""] if not pattern else labels):
                    self._matched.add((name, pattern))
                kept[column] += found
        for column, labels in kept.items():
            table = table.filter(table.texts(column).is_in(labels))
        if table.frame.is_empty():
            raise UnusableError(f"{table.name}: no row meets every --where")
        return table

    def region(self, table: Table, schema: Schema, time_column: str) -> Table:
        self._region_found |= schema.region_in_names
        column = schema.region_column or self._column_with_region(table, schema)
        if column is None:
            return table
        cells = table.frame[column].cast(pl.String)
        # A row of totals has its label where the others have their region.
        times = table.frame[time_column]
        labels = cells.filter(times.is_not_null()) if times.null_count() else cells
        names = {cell: cell.strip(' ."').upper() for cell in labels.unique().to_list() if cell}
        self._regions.update(name for name in names.values() if name not in ("", column.upper()))
        if self.options.region is None:
            if len(self._regions) > 1:
                raise InputError(
                    f"{table.name}: the data covers {quoted(sorted(self._regions))}; "
                    "choose one with --region NAME"
                )
            return table
        spellings = [cell for cell in names if self._is_region(cell)]
        self._region_found |= bool(spellings)
        return table.filter(cells.is_in(spellings))

    def check_conditions(self, columns: Sequence[str]) -> None:
        for name, pattern in self.options.conditions():
            if name not in self._labels:
                raise InputError(
                    f"--where '{name}={pattern}' names no column; "
                    f"the columns are {quoted(columns, limit=40)}"
                )
            if (name, pattern) not in self._matched:
                raise InputError(
                    f"--where '{name}={pattern}' fits no row; "
                    f"that column holds {quoted(self._labels[name]) or 'nothing'}"
                )

    def check_region(self, has_data: bool) -> None:
        regions = sorted(self._regions or self._other_zones)
        if self.options.region is not None and not self._region_found and (regions or has_data):
            present = f"only {quoted(regions)}" if regions else "no regions"
            raise InputError(
                f"--region {self.options.region} is in none of the files, which have {present}"
            )

    def _column_with_region(self, table: Table, schema: Schema) -> str | None:
        if self.options.region is None or schema.region_in_names:
            return None
        columns = label_columns(table)
        for column in sorted(columns, key=lambda name: not plain_words(name) & ZONES):
            labels = table.labels(column)
            if any(map(self._is_region, labels[:_MAX_LABELS])):
                return column
            if plain_words(column) & ZONES:
                self._other_zones.update(labels)
        return None

    def _is_region(self, cell: str) -> bool:
        """`SA` is AEMO's `SA1`, and `NL` is ENTSO-E's `BZN|NL` or `Netherlands (NL)`."""
        wanted, name = (self.options.region or "").strip(' ."').upper(), cell.strip(' ."').upper()
        spellings = [name, *re.findall(r"^[A-Z]{3}\|(.+)", name), *re.findall(r"\((.+)\)$", name)]
        return wanted in spellings or (wanted in _AEMO_STATES and name == f"{wanted}1")


def label_columns(table: Table) -> list[str]:
    """The columns of words, rather than of times or numbers."""
    return [
        column
        for column, text in table.first_texts.items()
        if re.search(r"[^\W\d]", text) and not (looks_like_date(text) or looks_like_clock(text))
    ]


def choice_of_rows(table: Table, column: str) -> str:
    labels = table.labels(column)
    flags = f"--where '{column}=VALUE'"
    if plain_words(column) & ZONES and column in label_columns(table):
        flags = f"--region NAME or {flags}"
    return f"{column!r} holds {quoted(labels, limit=12)}: choose with {flags}"


def series_column(table: Table, clock: pl.Series) -> str | None:
    """The column that tells apart the rows of one time, if one does."""
    n_times, best = clock.n_unique(), None
    for column in table.columns:
        texts = table.texts(column)
        n_labels = texts.n_unique()
        n_told_apart = pl.DataFrame({"time": clock, "label": texts}).n_unique()
        # Measurements differ from row to row as well, but labels come again and again.
        if n_told_apart > 1.2 * n_times and n_labels <= max(len(texts) // 2, 2):
            is_number = column not in label_columns(table)
            rank = (is_number and n_labels > 50, -n_told_apart, is_number, n_labels)
            best = min(best or (rank, column), (rank, column))
    return best[1] if best else None


def mixed_column(table: Table) -> str | None:
    """A column that names several sensors, whose uneven readings need never share a time."""
    named = (column for column in label_columns(table) if plain_words(column) & SERIES)
    return next((column for column in named if len(table.labels(column)) > 1), None)
