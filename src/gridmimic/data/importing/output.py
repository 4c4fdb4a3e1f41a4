"""Writing the standard table as a profile file."""

import io
from pathlib import Path

import numpy as np
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path
from gridmimic.data.importing.arrays import DAY_SECONDS
from gridmimic.data.importing.report import offset_text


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
    buffer = io.BytesIO()
    _with_iso_times(table).write_csv(buffer)
    return buffer.getvalue()


def _with_iso_times(table: pl.DataFrame) -> pl.DataFrame:
    """Times as text: a column of datetimes has one zone, and cannot carry each row's offset."""
    minutes = table["utc_offset_minutes"].cast(pl.Int64)
    clock = table["time"].dt.epoch("s") + 60 * minutes
    # Spelling each day and each time of day once is several times faster than `strftime`.
    days, seconds = np.divmod(clock.to_numpy(), DAY_SECONDS)
    dates = pl.Series(np.arange(days.min(), days.max() + 1)).cast(pl.Date).cast(pl.String)
    tick = np.gcd(np.gcd.reduce(seconds), 3600)
    ticks = pl.Series(np.arange(0, DAY_SECONDS, tick) * 10**9).cast(pl.Time).dt.strftime("T%T")
    offsets = np.unique(minutes.rle().struct["value"])
    endings = pl.concat([ticks + offset_text(offset) for offset in offsets])
    rows = np.searchsorted(offsets, minutes) * len(ticks) + seconds // tick
    text = dates.gather(days - days.min()) + endings.gather(rows)
    return table.with_columns(time=text).drop("utc_offset_minutes")
