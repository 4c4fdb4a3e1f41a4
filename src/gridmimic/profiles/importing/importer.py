"""The importer's entry point."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from gridmimic.profiles.importing.options import ImportOptions


@dataclass(frozen=True)
class Imported:
    table: pl.DataFrame
    summary: list[str]


def import_files(paths: Sequence[Path], options: ImportOptions) -> Imported:
    """Read standard profiles, CSV or Parquet."""
    text = pl.col("time")
    time = text.str.to_datetime("%Y-%m-%dT%H:%M:%S%:z", time_unit="us")
    clock = text.str.head(19).str.to_datetime("%Y-%m-%dT%H:%M:%S", time_unit="us", time_zone="UTC")
    tables = [
        pl.read_parquet(p) if p.suffix == ".parquet" else pl.read_csv(p, infer_schema=False)
        for p in paths
    ]
    table = pl.concat(tables).select(
        time,
        (clock - time).dt.total_minutes().cast(pl.Int16).alias("utc_offset_minutes"),
        pl.exclude("time").cast(pl.Float64),
    )
    return Imported(table.sort("time"), [f"read {table.height} rows"])
