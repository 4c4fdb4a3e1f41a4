"""Which ramps a dispatch needs as rows. Most follow from bounds on the powers, or do not bind."""

from typing import Any, TypeAlias

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.structured.columns import NARROW_KW, NO_ROW
from gridmimic.expert.structured.modes import ON, Modes
from gridmimic.plant.physics import running_range_kw

RampBounds: TypeAlias = (
    Any  # records of RAMP_BOUND, [step, generator], with a step past the horizon
)

# `row` is that of the ramp from the step before.
RAMP_BOUND = np.dtype([("low_kw", "f8"), ("high_kw", "f8"), ("row", "i8")], align=True)
WATCHED = 0  # a row that has no number yet

_STEEP = 0.7  # of a ramp


@compiled(**NO_REFCOUNT)
def bound_powers(problem: Problem, modes: Modes, cells: RampBounds) -> None:
    """The powers that ramps allow at each step, from each run's start and toward its stop."""
    horizon = len(problem.steps)
    for i in range(len(problem.generators)):
        generator = problem.generators[i]
        low = high = problem.before_kw[i]
        for t in range(horizon):
            low, high = running_range_kw(generator, low)[0], running_range_kw(generator, high)[1]
            if modes[i, t] != ON:
                low = high = 0.0
            cells[t, i].low_kw, cells[t, i].high_kw, cells[t, i].row = low, high, NO_ROW
        cells[horizon, i].row = NO_ROW
        for t in range(horizon - 2, -1, -1):
            high = cells[t, i].high_kw = min(cells[t, i].high_kw, high + generator.ramp_kw)


@compiled(**NO_REFCOUNT)
def watch_ramps(problem: Problem, table: Floats, cells: RampBounds, every: bool) -> bool:
    """Watch those near which a draft is steep, or `every` one. Return if it broke another."""
    horizon, is_broken = len(table), False
    for i in range(len(problem.generators)):
        ramp_kw = problem.generators[i].ramp_kw
        for t in range(1, horizon):
            before, cell = cells[t - 1, i], cells[t, i]
            swing_kw = max(cell.high_kw - before.low_kw, before.high_kw - cell.low_kw)
            if cell.row != NO_ROW or swing_kw <= ramp_kw + NARROW_KW:
                continue
            change_kw = abs(table[t, i] - table[t - 1, i])
            is_broken |= change_kw > ramp_kw + 0.1 * NARROW_KW
            for near in (max(t - 1, 1), min(t + 1, horizon - 1)):
                change_kw = max(change_kw, abs(table[near, i] - table[near - 1, i]))
            if every or change_kw > _STEEP * ramp_kw:
                cell.row = WATCHED
    return is_broken
