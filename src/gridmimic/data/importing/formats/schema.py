"""What a format knows about a table."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from gridmimic.data.importing.reading.zones import Zone

Candidates = list[list[str]]
"""The ways to get one quantity; each is a list of columns to add up."""


@dataclass(frozen=True)
class Schema:
    name: str
    candidates: Mapping[str, Candidates]
    market_units: bool = False
    """Whether a column that names no unit is in MW, or per MWh."""
    time: str | None = None
    zone: Zone | None = None
    stamps: str | None = None
    region_column: str | None = None
    region_in_names: bool = False
    rows: pl.Series | None = None
    """Which rows count, if not all."""
    step_seconds: int | None = None
    """The step of a file with a single stamp."""
    decimal: str | None = None
    registers: tuple[str, str] | None = None
    """A column that says what each row measures, and the column of those measurements."""
    series_column: str | None = None
    """A column that names the meter, of which there must be just one."""
    logs_changes: bool = False
    """Whether a value holds until the next row, however late that is."""
    remark: str | None = None
