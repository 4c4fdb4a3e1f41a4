"""The discrete choices of a plan: a row for each generator, then these two; a column a step."""

import numpy as np
from numpy.typing import NDArray

from gridmimic.compiled import compiled
from gridmimic.expert.problem import Problem
from gridmimic.microgrid.physics import running_range_kw
from gridmimic.microgrid.records import Floats

Modes = NDArray[np.int8]

BATTERY_ROW, GRID_ROW = -2, -1
N_OTHER_ROWS = 2

FREE = -1
OFF = DISCHARGING = SELLING = 0
ON = CHARGING = BUYING = 1


@compiled
def generator_ranges_kw(problem: Problem, modes: Modes) -> tuple[Floats, Floats]:
    """The powers that ramps allow at each step, from each run's start and toward its stop."""
    horizon, n = len(problem.steps), len(problem.generators)
    low_kw, high_kw = np.zeros((horizon, n)), np.zeros((horizon, n))
    for i in range(n):
        generator = problem.generators[i]
        low = high = problem.before_kw[i]
        for t in range(horizon):
            if modes[i, t] == ON:
                low_kw[t, i] = running_range_kw(generator, low)[0]
                high_kw[t, i] = running_range_kw(generator, high)[1]
            low, high = low_kw[t, i], high_kw[t, i]
        for t in range(horizon - 2, -1, -1):
            high_kw[t, i] = min(high_kw[t, i], high_kw[t + 1, i] + generator.ramp_kw)
    return low_kw, high_kw


@compiled
def disagreement(first: Modes, second: Modes) -> tuple[int, int]:
    """The middle of the longest stretch over which two sets of modes differ."""
    longest, where = 0, (0, 0)
    for row in range(first.shape[0]):
        length = 0
        for t in range(first.shape[1]):
            length = length + 1 if first[row, t] != second[row, t] else 0
            if length > longest:
                longest, where = length, (row, t - length // 2)
    return where


@compiled
def obeys(modes: Modes, fixed: Modes) -> bool:
    for row in range(modes.shape[0]):
        for t in range(modes.shape[1]):
            if fixed[row, t] != FREE and modes[row, t] != fixed[row, t]:
                return False
    return True


@compiled
def same(first: Modes, second: Modes) -> bool:
    for row in range(first.shape[0]):
        for t in range(first.shape[1]):
            if first[row, t] != second[row, t]:
                return False
    return True


@compiled
def copy(source: Modes, target: Modes) -> None:
    # Slice assignment would do, but takes Numba seconds to compile.
    for row in range(source.shape[0]):
        for t in range(source.shape[1]):
            target[row, t] = source[row, t]


@compiled
def assign(source: Floats, target: Floats) -> None:
    for t in range(len(source)):
        target[t] = source[t]
