"""Builds a program for the interior point method, a variable at a time, and reads its answer."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.compiled import compiled
from gridmimic.expert.structured.interior_point import Program, minimise
from gridmimic.microgrid.records import Floats

NARROW_KW = 1e-6  # a variable with less room than this is a constant
NO_ROW = -1
UNUSED = (NO_ROW, 0.0)
NOWHERE = (0, 0, 0)  # the target of a variable that the table has no place for

_COUNT, _CONSTANT_COST = 0, 1


class Variables(NamedTuple):
    program: Program
    targets: NDArray[np.int64]  # [variable]: the table's step and column that it adds to; its sign
    table: Floats
    tally: Floats


@compiled(inline="always")
def new_variables(most: int, n_rows: int, table: Floats) -> Variables:
    """Room for `most` variables, whose values will go to `table`. It is cleared."""
    for t in range(table.shape[0]):
        for column in range(table.shape[1]):
            table[t, column] = 0.0
    numbers = np.empty((4, most))
    rows, entries = np.empty((most, 3), np.uint32), np.empty((most, 3))
    program = Program(
        numbers[0], numbers[1], numbers[2], numbers[3], rows, entries, np.zeros(n_rows)
    )
    return Variables(program, np.empty((most, 3), np.int64), table, np.zeros(2))


@compiled
def add(
    variables: Variables,
    bounds: tuple[float, float],
    cost: tuple[float, float],
    rows: tuple[tuple[int, float], tuple[int, float], tuple[int, float]],
    target: tuple[int, int, int],
) -> None:
    """`cost` is the slope and the curvature. `rows` are ascending (row, entry) pairs.

    The middle pair is always used.
    """
    program, (low, high), j = variables.program, bounds, int(variables.tally[_COUNT])
    if high - low < NARROW_KW:
        for row, entry in rows:
            if row != NO_ROW:
                program.rhs[row] -= entry * low
        variables.table[target[0], target[1]] += target[2] * low
        variables.tally[_CONSTANT_COST] += (cost[0] + 0.5 * cost[1] * low) * low
        return
    program.low[j], program.high[j] = bounds
    program.linear[j], program.curvature[j] = cost
    for e in range(3):
        row, entry = (rows[1][0], 0.0) if rows[e][0] == NO_ROW else rows[e]
        program.rows[j, e], program.entries[j, e], variables.targets[j, e] = row, entry, target[e]
    variables.tally[_COUNT] += 1


@compiled(inline="always")
def add_constant(variables: Variables, cost: float) -> None:
    variables.tally[_CONSTANT_COST] += cost


@compiled(inline="always")
def solve(variables: Variables, start_gap: float, gap: float, multipliers: Floats) -> float:
    """Fill the table, and return the cost. The rows' `multipliers` go in as a guess."""
    program, targets = variables.program, variables.targets
    x, cost = np.empty(int(variables.tally[_COUNT])), variables.tally[_CONSTANT_COST]
    minimise(program, len(x), len(multipliers), start_gap, gap, x, multipliers)
    for j in range(len(x)):
        variables.table[targets[j, 0], targets[j, 1]] += targets[j, 2] * x[j]
        cost += (program.linear[j] + 0.5 * program.curvature[j] * x[j]) * x[j]
    return cost
