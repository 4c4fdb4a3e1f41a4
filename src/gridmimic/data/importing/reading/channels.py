"""The table that the standards for meter data are read into: a row for each channel and time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from gridmimic.data.importing.reading.dates import Floats
from gridmimic.data.importing.reading.tables import LINE, Table, UnusableError, check_cells
from gridmimic.data.importing.reading.zones import Seconds

METER = "Meter"


@dataclass(frozen=True)
class Run:
    """Some of one channel's intervals, all of one length."""

    meter: str
    channel: str
    line: int
    starts: Seconds
    step: int
    power_kw: Floats


def channel_table(name: str, form: str, runs: Sequence[Run], zone: str) -> Table:
    """Each power is held over the finest step in the file, so that channels can be added up."""
    if not runs:
        raise UnusableError(f"{name}: the {form} file has no electric energy by the hour or finer")
    step = math.gcd(*(run.step for run in runs))
    widths = [run.step // step for run in runs]
    lengths = [len(run.starts) * width for run, width in zip(runs, widths, strict=True)]
    check_cells(name, 4 * sum(lengths))
    starts = [np.add.outer(run.starts, np.arange(0, run.step, step)).ravel() for run in runs]
    powers = [np.repeat(run.power_kw, width) for run, width in zip(runs, widths, strict=True)]
    times = pl.Series(np.concatenate(starts) * 1000).cast(pl.Datetime("ms", "UTC"))
    run_of_row = np.repeat(np.arange(len(runs)), lengths)
    columns = {
        LINE: pl.Series([run.line for run in runs]).gather(run_of_row),
        "Start": times.dt.convert_time_zone(zone),
        METER: pl.Series([run.meter for run in runs]).gather(run_of_row),
        "Channel": pl.Series([run.channel for run in runs]).gather(run_of_row),
        "Power (kW)": np.concatenate(powers),
    }
    return Table(name, pl.DataFrame(columns), form=form)
