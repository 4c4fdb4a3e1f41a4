"""The steps that a closed loop runs through, as arrays."""

from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.records import Exogenous
from gridmimic.tariffs.calendar import Calendar

LOAD, RENEWABLE, BUY, SELL = range(4)  # the order of `Exogenous`
N_SERIES = 4


class Episode(NamedTuple):
    """A row a step, and a column for each series. `forecast` is of each step, as it is decided."""

    truth: Floats
    forecast: Floats
    calendar: Calendar


def rows_of(arrays: Any, rows: slice | np.ndarray) -> Any:
    """Some steps of a named tuple of arrays, and of those within it."""
    parts = (part[rows] if isinstance(part, np.ndarray) else rows_of(part, rows) for part in arrays)
    return arrays._make(parts)


@compiled(forceinline=True)
def exogenous(series: Floats, t: int) -> Exogenous:
    return Exogenous(series[t, LOAD], series[t, RENEWABLE], series[t, BUY], series[t, SELL])
