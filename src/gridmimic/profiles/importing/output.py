"""Writing the standard table as a profile file."""

from pathlib import Path

import polars as pl

from gridmimic.errors import InputError
from gridmimic.files import atomic_path
from gridmimic.profiles.importing.report import offset_text


def check_profile_path(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".parquet") or path.is_dir():
        raise InputError(f"{path}: a profile is written to a .csv or a .parquet file")


def write_profile(table: pl.DataFrame, path: Path) -> None:
    """Write CSV or Parquet, by the suffix of `path`."""
    check_profile_path(path)
    with atomic_path(path) as temporary:
        if path.suffix.lower() == ".csv":
            temporary.write_bytes(csv_bytes(table))
        else:
            _with_iso_times(table).write_parquet(temporary)


def csv_bytes(table: pl.DataFrame) -> bytes:
    return _with_iso_times(table).write_csv().encode()


def _with_iso_times(table: pl.DataFrame) -> pl.DataFrame:
    """Times as text: a column of datetimes has one zone, and cannot carry each row's offset."""
    minutes = pl.col("utc_offset_minutes")
    suffixes = {offset: offset_text(offset) for offset in table["utc_offset_minutes"].unique()}
    clock = pl.col("time").dt.replace_time_zone(None) + pl.duration(minutes=minutes)
    text = clock.dt.strftime("%Y-%m-%dT%H:%M:%S") + minutes.replace_strict(suffixes)
    return table.with_columns(time=text).drop("utc_offset_minutes")
