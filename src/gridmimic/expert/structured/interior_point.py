"""A primal-dual interior point method, Mehrotra's, for the programs of `columns.py`.

A column's rows are close together, so the normal equations are banded. The answers are never
trusted: the plant checks the plan, and any prices give a valid bound.
"""

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.structured.columns import Column, Columns, dot, subtract

_MOST_ITERATIONS = 60
_RESIDUAL = 2e-7
_TO_BOUNDARY = 0.999
# These make minima and maxima single instructions. Flags that reorder arithmetic would make a
# process that has just compiled round differently from one that loads the cache.
_FAST = {"nsz", "nnan", "ninf"}


@compiled(**NO_REFCOUNT, fastmath=_FAST)
def minimise(
    columns: Columns, rhs: Floats, y: Floats, start_gap: float, gap: float, scratch: Floats
) -> None:
    """To an absolute `gap`. The rows' multipliers `y` go in as a guess."""
    m, size = len(rhs), 1
    for j in range(len(columns)):
        column = columns[j]
        if column.size > 1:
            last = column.row2 if column.size > 2 else column.row1
            size = max(size, int(1.0 + last - column.row0))
        half = column.below = column.above = 0.5 * (column.high - column.low)
        column.x, column.dx, column.d_low, column.d_high = column.low + half, 0.0, 0.0, 0.0
        gradient = column.linear + column.curvature * column.x - dot(column, y)
        column.dual_low = max(gradient, 0.0) + start_gap / half
        column.dual_high = max(-gradient, 0.0) + start_gap / half
    end = 2 * m + size
    residual, dy, band = scratch[:m], scratch[m:end], scratch[end : end + (m + size) * size]

    step = dual_step = 0.0
    for _ in range(_MOST_ITERATIONS):
        for k in range(m, end + len(band)):
            scratch[k] = 0.0
        for r in range(m):
            residual[r] = rhs[r]
        slackness = 0.0
        for j in range(len(columns)):
            column = columns[j]
            slackness += _advance(column, step, dual_step)
            column.gradient = column.linear + column.curvature * column.x - dot(column, y)
            subtract(column, column.x, residual)
            subtract(column, -column.weight * column.gradient, dy)
            _add_to_band(column, band, size)
        worst = 0.0
        for r in range(m):
            worst, dy[r] = max(worst, abs(residual[r])), dy[r] + residual[r]
        if slackness < gap and (worst < _RESIDUAL or slackness < 1e-6 * gap):
            return

        # A step toward the optimum shows how near to it the next point can safely be.
        _factorise(band, m, size)
        _substitute(band, m, size, dy)
        step, dual_step, change = _direction(columns, dy)
        centre = (1.0 + change / slackness) ** 2 * slackness / (2 * len(columns))
        for r in range(m):
            dy[r] = residual[r]
        _set_targets(columns, centre, min(step, dual_step), dy)
        _substitute(band, m, size, dy)
        step, dual_step, _ = _direction(columns, dy)
        for r in range(m):
            y[r] += dual_step * dy[r]


@compiled(fastmath=_FAST)
def _advance(column: Column, step: float, dual_step: float) -> float:
    """Take the step that was found, and prepare the next. Return the column's slackness."""
    move = step * column.dx
    below, above = column.below + move, column.above - move
    dual_low = column.dual_low + dual_step * column.d_low
    dual_high = column.dual_high + dual_step * column.d_high
    per_below, per_above = 1.0 / below, 1.0 / above
    column.x, column.below, column.above = column.x + move, below, above
    column.dual_low, column.dual_high = dual_low, dual_high
    column.target_low = column.target_high = 0.0
    column.per_below, column.per_above = per_below, per_above
    column.weight = 1.0 / (column.curvature + dual_low * per_below + dual_high * per_above + 1e-13)
    return below * dual_low + above * dual_high


@compiled(**NO_REFCOUNT, fastmath=_FAST)
def _direction(columns: Columns, dy: Floats) -> tuple[float, float, float]:
    """Complete it from `dy`. Return the longest steps, and their change in slackness."""
    strain = dual_strain = 1e-9
    by_step = by_dual_step = by_both = 0.0
    for j in range(len(columns)):
        column = columns[j]
        dual_low, dual_high = column.dual_low, column.dual_high
        force = column.target_low - column.target_high - column.gradient + dot(column, dy)
        dx = column.weight * force
        rise, fall = dx * column.per_below, dx * column.per_above
        d_low = column.target_low - dual_low * (1.0 + rise)
        d_high = column.target_high - dual_high * (1.0 - fall)
        column.dx, column.d_low, column.d_high = dx, d_low, d_high
        strain = max(strain, max(-rise, fall))
        dual_strain = max(dual_strain, max(-d_low / dual_low, -d_high / dual_high))
        by_step += dx * (dual_low - dual_high)
        by_dual_step += column.below * d_low + column.above * d_high
        by_both += dx * (d_low - d_high)
    step, dual_step = min(1.0, _TO_BOUNDARY / strain), min(1.0, _TO_BOUNDARY / dual_strain)
    return step, dual_step, step * by_step + dual_step * (by_dual_step + step * by_both)


@compiled(**NO_REFCOUNT, fastmath=_FAST)
def _set_targets(columns: Columns, centre: float, step: float, dy: Floats) -> None:
    """At a slackness of `centre` on each bound, less what the first direction bends by."""
    for j in range(len(columns)):
        column = columns[j]
        target_low = (centre - step * column.dx * column.d_low) * column.per_below
        target_high = (centre + step * column.dx * column.d_high) * column.per_above
        column.target_low, column.target_high = target_low, target_high
        subtract(column, column.weight * (target_low - target_high - column.gradient), dy)


@compiled(**NO_REFCOUNT, fastmath=_FAST, forceinline=True)
def _add_to_band(column: Column, band: Floats, size: int) -> None:
    """Its part of A diag(weight) A'. Row r has `size` entries, from the diagonal on."""
    row0, row1, row2, stride = column.row0, column.row1, column.row2, size - 1
    scaled = column.weight * column.entry0
    band[row0 * size] += scaled * column.entry0
    if column.size > 1:
        second = column.weight * column.entry1
        band[row0 * stride + row1] += scaled * column.entry1
        band[row1 * size] += second * column.entry1
        if column.size > 2:
            band[row0 * stride + row2] += scaled * column.entry2
            band[row1 * stride + row2] += second * column.entry2
            band[row2 * size] += column.weight * column.entry2 * column.entry2


@compiled(**NO_REFCOUNT, fastmath=_FAST)
def _factorise(band: Floats, m: int, size: int) -> None:
    """To L D L'. Row r becomes column r of L, with 1/D on the diagonal."""
    for r in range(m):
        # A pivot lost to rounding marks a dependent row, whose multiplier is left as it is.
        first = r * size
        inverse = band[first] = 1.0 / band[first] if band[first] > 1e-30 else 0.0
        for k in range(1, size):
            factor = band[first + k] * inverse
            if factor != 0.0:
                for i in range(first + k, first + size):
                    band[i + k * (size - 1)] -= factor * band[i]
            band[first + k] = factor


@compiled(**NO_REFCOUNT, fastmath=_FAST)
def _substitute(band: Floats, m: int, size: int, values: Floats) -> None:
    for r in range(m):
        value = values[r]
        for k in range(1, size):
            values[r + k] -= band[r * size + k] * value
    for r in range(m - 1, -1, -1):
        value = values[r] * band[r * size]
        for k in range(size - 1, 0, -1):
            value -= band[r * size + k] * values[r + k]
        values[r] = value
