"""A small quadratic program, as a record for each variable. It has at most three entries.

minimise sum(linear * x + curvature * x**2 / 2)   where   A x = rhs,  low <= x <= high
"""

from typing import Any, TypeAlias

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled

Column: TypeAlias = Any  # one record of COLUMN
Columns: TypeAlias = Any  # an array of them

NARROW_KW = 1e-6  # a variable with a narrower range is a constant
NO_ROW = -1

_GIVEN = ("low", "high", "linear", "curvature", "entry0", "entry1", "entry2")
# Where its value goes in a plan's table, as `sign` times `x`.
_TARGET = [("sign", "f8"), ("step", "i4"), ("place", "i4")]
# Unsigned, so that indexing has no negative case.
_ROWS = [(name, "u4") for name in ("size", "row0", "row1", "row2")]
# The interior point method's: the slacks to either bound, their inverses, and their multipliers.
_POINT = ("x", "below", "above", "per_below", "per_above", "dual_low", "dual_high")
_STEP = ("weight", "gradient", "target_low", "target_high", "dx", "d_low", "d_high")
COLUMN = np.dtype([(name, "f8") for name in _GIVEN + _POINT + _STEP] + _TARGET + _ROWS, align=True)


@compiled
def begin(column: Column, low: float, high: float, linear: float) -> None:
    column.low, column.high, column.linear, column.curvature = low, high, linear, 0.0
    column.x, column.size, column.sign, column.step, column.place = low, 0, 0.0, 0, 0


@compiled
def set_output(column: Column, step: int, place: int, sign: float) -> None:
    column.step, column.place, column.sign = step, place, sign


@compiled
def add_entry(column: Column, row: int, entry: float) -> None:
    """Rows come in ascending order."""
    if row == NO_ROW:
        return
    if column.size == 0:
        column.row0, column.entry0 = row, entry
    elif column.size == 1:
        column.row1, column.entry1 = row, entry
    else:
        column.row2, column.entry2 = row, entry
    column.size += 1


@compiled(**NO_REFCOUNT, forceinline=True)
def dot(column: Column, values: Floats) -> float:
    total = column.entry0 * values[column.row0]
    if column.size > 1:
        total += column.entry1 * values[column.row1]
        if column.size > 2:
            total += column.entry2 * values[column.row2]
    return total


@compiled(**NO_REFCOUNT, forceinline=True)
def subtract(column: Column, factor: float, values: Floats) -> None:
    values[column.row0] -= column.entry0 * factor
    if column.size > 1:
        values[column.row1] -= column.entry1 * factor
        if column.size > 2:
            values[column.row2] -= column.entry2 * factor


@compiled(**NO_REFCOUNT)
def settle(column: Column, x: float, table: Floats) -> float:
    """Add its value to the table, and return its cost."""
    table[column.step, column.place] += column.sign * x
    return (column.linear + 0.5 * column.curvature * x) * x


@compiled(**NO_REFCOUNT)
def drop_constants(columns: Columns, rhs: Floats, table: Floats) -> tuple[int, float]:
    """Settle them, and move the variables to the front. Return their number, and that cost."""
    count, cost = 0, 0.0
    for j in range(len(columns)):
        column = columns[j]
        if column.high - column.low < NARROW_KW:
            subtract(column, column.low, rhs)
            cost += settle(column, column.low, table)
        else:
            columns[count] = column
            count += 1
    return count, cost
