"""The state of a closed loop as one row of numbers, which is cheap to record and to restore.

It holds what has been paid, the charge, each generator's power, their timers, and the meter.
"""

import math
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.records import PackedMicrogrid, State

PAID, SOC, GENERATORS = range(3)


class LoopState(NamedTuple):
    """A row's parts by name. The arrays are views of it."""

    paid: float
    plant: State
    meter: Floats


def first_row(microgrid: PackedMicrogrid, soc_kwh: float) -> Floats:
    """All generators have long been off, and the month has just begun."""
    n, n_registers = len(microgrid.generators), microgrid.contract.n_registers
    return np.array([0.0, soc_kwh, *[0.0] * n, *[math.inf] * n, *[0.0] * n_registers])


@compiled(forceinline=True)
def view(row: Floats, n_generators: int) -> LoopState:
    timers, meter = GENERATORS + n_generators, GENERATORS + 2 * n_generators
    plant = State(row[SOC], row[GENERATORS:timers], row[timers:meter])
    return LoopState(row[PAID], plant, row[meter:])
