"""The discrete choices of a plan: a row for each generator, then these three; a column a step."""

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled

Modes = NDArray[np.int8]

# On the floor's row, a protected battery either loses its self-discharge or rests at its bound.
FLOOR_ROW, BATTERY_ROW, GRID_ROW = -3, -2, -1
N_OTHER_ROWS = 3

FREE = -1
OFF = DISCHARGING = SELLING = LOSING = 0
ON = CHARGING = BUYING = RESTING = 1


@compiled(**NO_REFCOUNT)
def disagreement(first: Modes, second: Modes) -> tuple[int, int]:
    """The middle of the longest stretch over which two sets of modes differ; the floor's last."""
    longest, where, n_rows = 0, (0, 0), first.shape[0]
    for row in range(n_rows):
        if row == n_rows + FLOOR_ROW and longest > 0:
            continue
        length = 0
        for t in range(first.shape[1]):
            length = length + 1 if first[row, t] != second[row, t] else 0
            if length > longest:
                longest, where = length, (row, t - length // 2)
    return where


@compiled(**NO_REFCOUNT)
def obeys(modes: Modes, fixed: Modes) -> bool:
    for row in range(modes.shape[0]):
        for t in range(modes.shape[1]):
            if fixed[row, t] != FREE and modes[row, t] != fixed[row, t]:
                return False
    return True


@compiled(**NO_REFCOUNT)
def same(first: Modes, second: Modes) -> bool:
    for row in range(first.shape[0]):
        for t in range(first.shape[1]):
            if first[row, t] != second[row, t]:
                return False
    return True


@compiled(**NO_REFCOUNT)
def copy_rows(source: np.ndarray, target: np.ndarray) -> None:
    # Slice assignment would do, but takes Numba seconds to compile.
    for row in range(source.shape[0]):
        for t in range(source.shape[1]):
            target[row, t] = source[row, t]
