"""A primal-dual interior point method for small banded quadratic programs.

    minimise sum(linear * x + curvature * x**2 / 2)   where   A x = rhs,  low <= x <= high

Each column of A has three entries, in rows close together, so the normal equations are banded.
Its answers are never trusted: the plant checks the plan, and any prices give a valid bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.compiled import compiled
from gridmimic.microgrid.records import Floats

_MOST_ITERATIONS = 60
_RESIDUAL = 2e-7
_TO_BOUNDARY = 0.999
# These let minima and maxima vectorise. Flags that reorder arithmetic would make a process that
# has just compiled round differently from one that loads the cache.
_FAST = {"nsz", "nnan", "ninf"}


class Program(NamedTuple):
    low: Floats
    high: Floats
    linear: Floats
    curvature: Floats
    rows: NDArray[np.uint32]  # [column, 3], ascending; an unused entry repeats a row
    entries: Floats  # [column, 3]; 0 where unused
    rhs: Floats


@compiled(fastmath=_FAST)
def minimise(
    program: Program, n: int, m: int, start_gap: float, gap: float, x: Floats, y: Floats
) -> None:
    """Solve the first `n` columns and `m` rows to an absolute `gap`, by Mehrotra's method.

    `y` holds a guess of the rows' multipliers. The answer goes to `x` and `y`.
    """
    low, high, linear, curvature, rows, entries, rhs = program
    work = np.empty((13, n))
    below, above, pull_up, pull_down = work[0], work[1], work[2], work[3]
    per_below, per_above, weight, gradient = work[4], work[5], work[6], work[7]
    aim_up, aim_down, dx, d_up, d_down = work[8], work[9], work[10], work[11], work[12]
    width = 0
    for j in range(n):
        width = max(width, int(np.int64(rows[j, 2]) - np.int64(rows[j, 0])))
        below[j] = above[j] = 0.5 * (high[j] - low[j])
        x[j] = low[j] + below[j]
        gradient[j] = linear[j] + curvature[j] * x[j] - _column_dot(rows, entries, j, y)
        pull_up[j] = max(gradient[j], 0.0) + start_gap / below[j]
        pull_down[j] = max(-gradient[j], 0.0) + start_gap / above[j]
    band = np.empty((m + width, width + 1))
    residual, dy = np.empty(m), np.zeros(m + width)

    for _ in range(_MOST_ITERATIONS):
        slackness = 0.0
        for j in range(n):
            per_below[j], per_above[j] = 1.0 / below[j], 1.0 / above[j]
            stiffness = pull_up[j] * per_below[j] + pull_down[j] * per_above[j]
            weight[j] = 1.0 / (curvature[j] + stiffness + 1e-13)
            slackness += below[j] * pull_up[j] + above[j] * pull_down[j]
            aim_up[j] = aim_down[j] = 0.0
        for r in range(m):
            residual[r] = rhs[r]
        for j in range(n):
            for e in range(3):
                residual[rows[j, e]] -= entries[j, e] * x[j]
            gradient[j] = linear[j] + curvature[j] * x[j] - _column_dot(rows, entries, j, y)
        worst = 0.0
        for r in range(m):
            worst = max(worst, abs(residual[r]))
        if slackness < gap and (worst < _RESIDUAL or slackness < 1e-6 * gap):
            return
        _factorise(rows, entries, weight, m, band)

        step = dual_step = 1.0
        for correcting in (False, True):
            for r in range(m):
                dy[r] = residual[r]
            for j in range(n):
                dx[j] = weight[j] * (aim_up[j] - aim_down[j] - gradient[j])
            for j in range(n):
                for e in range(3):
                    dy[rows[j, e]] -= entries[j, e] * dx[j]
            _substitute(band, m, dy)
            for j in range(n):
                dx[j] += weight[j] * _column_dot(rows, entries, j, dy)
            strain = dual_strain = 1e-9
            for j in range(n):
                d_up[j] = aim_up[j] - pull_up[j] * (1.0 + dx[j] * per_below[j])
                d_down[j] = aim_down[j] - pull_down[j] * (1.0 - dx[j] * per_above[j])
                strain = max(strain, max(-dx[j] * per_below[j], dx[j] * per_above[j]))
                dual_strain = max(
                    dual_strain, max(-d_up[j] / pull_up[j], -d_down[j] / pull_down[j])
                )
            step, dual_step = min(1.0, _TO_BOUNDARY / strain), min(1.0, _TO_BOUNDARY / dual_strain)
            if not correcting:
                reached = 0.0
                for j in range(n):
                    reached += (below[j] + step * dx[j]) * (pull_up[j] + dual_step * d_up[j])
                    reached += (above[j] - step * dx[j]) * (pull_down[j] + dual_step * d_down[j])
                centre = (reached / slackness) ** 2 * slackness / (2 * n)
                shorter = min(step, dual_step)
                for j in range(n):
                    aim_up[j] = (centre - shorter * dx[j] * d_up[j]) * per_below[j]
                    aim_down[j] = (centre + shorter * dx[j] * d_down[j]) * per_above[j]

        for j in range(n):
            x[j] += step * dx[j]
            below[j] += step * dx[j]
            above[j] -= step * dx[j]
            pull_up[j] += dual_step * d_up[j]
            pull_down[j] += dual_step * d_down[j]
        for r in range(m):
            y[r] += dual_step * dy[r]


@compiled(inline="always")
def _column_dot(rows: NDArray[np.uint32], entries: Floats, j: int, y: Floats) -> float:
    return (
        entries[j, 0] * y[rows[j, 0]]
        + entries[j, 1] * y[rows[j, 1]]
        + entries[j, 2] * y[rows[j, 2]]
    )


@compiled(fastmath=_FAST)
def _factorise(
    rows: NDArray[np.uint32], entries: Floats, weight: Floats, m: int, band: Floats
) -> None:
    """L D L' of A diag(weight) A'. `band[r]` is column r of L, with 1/D on the diagonal."""
    size = band.shape[1]
    for r in range(len(band)):
        for k in range(size):
            band[r, k] = 0.0
    for j in range(len(weight)):
        for e in range(3):
            scaled = weight[j] * entries[j, e]
            for f in range(e, 3):
                band[rows[j, e], rows[j, f] - rows[j, e]] += scaled * entries[j, f]
    for r in range(m):
        # A pivot lost to rounding marks a dependent row, whose multiplier is left as it is.
        inverse = 1.0 / band[r, 0] if band[r, 0] > 1e-30 else 0.0
        band[r, 0] = inverse
        for k in range(1, size):
            factor = band[r, k] * inverse
            if factor != 0.0:
                for i in range(k, size):
                    band[r + k, i - k] -= factor * band[r, i]
            band[r, k] = factor


@compiled(fastmath=_FAST)
def _substitute(band: Floats, m: int, values: Floats) -> None:
    size = band.shape[1]
    for r in range(m):
        value = values[r]
        for k in range(1, size):
            values[r + k] -= band[r, k] * value
    for r in range(m - 1, -1, -1):
        value = values[r] * band[r, 0]
        for k in range(1, size):
            value -= band[r, k] * values[r + k]
        values[r] = value
