"""The table that the standards for meter data are read into: a row for each channel and time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from gridmimic.data.importing.arrays import Floats, Seconds
from gridmimic.data.importing.reading.tables import LINE, Table, UnusableError, check_cells

METER = "Meter"


@dataclass(frozen=True)
class Intervals:
    """Some of one channel's intervals, all of one length."""

    meter: str
    channel: str
    line: int
    starts: Seconds
    step: int
    power_kw: Floats


def channel_table(name: str, form: str, parts: Sequence[Intervals], zone: str) -> Table:
    """Each power is held over the finest step in the file, so that channels can be added up."""
    if not parts:
        raise UnusableError(f"{name}: the {form} file has no electric energy by the hour or finer")
    step = math.gcd(*(part.step for part in parts))
    widths = [part.step // step for part in parts]
    lengths = [len(part.starts) * width for part, width in zip(parts, widths, strict=True)]
    check_cells(name, 4 * sum(lengths))
    starts = [np.add.outer(part.starts, np.arange(0, part.step, step)).ravel() for part in parts]
    powers = [np.repeat(part.power_kw, width) for part, width in zip(parts, widths, strict=True)]
    times = pl.Series(np.concatenate(starts) * 1000).cast(pl.Datetime("ms", "UTC"))
    part_of_row = np.repeat(np.arange(len(parts)), lengths)
    columns = {
        LINE: pl.Series([part.line for part in parts]).gather(part_of_row),
        "Start": times.dt.convert_time_zone(zone),
        METER: pl.Series([part.meter for part in parts]).gather(part_of_row),
        "Channel": pl.Series([part.channel for part in parts]).gather(part_of_row),
        "Power (kW)": np.concatenate(powers),
    }
    return Table(name, pl.DataFrame(columns), form=form)
