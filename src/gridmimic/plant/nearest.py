"""The nearest powers whose sum lies in an interval, when a generator is off or above a minimum.

Branch and bound: let generators take any power from 0, then split on one that lands between
0 and its minimum.
"""

import math

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.physics import allowed_kw, clip, grid_range_kw
from gridmimic.plant.records import Generators, Site, State

Interval = tuple[float, float]
Score = tuple[float, float, float, float]

_TIE = 1e-9


@compiled
def nearest_powers(
    site: Site,
    generators: Generators,
    state: State,
    generator_kw: Floats,
    grid_kw: float,
    grid_counts: bool,
    supplies: tuple[Interval, Interval, Interval],
) -> float:
    """Move `generator_kw` in place, and return its sum.

    `supplies` are nested intervals for generators plus grid, outermost first. Coming close to
    each comes before the next, and the squared distance moved comes last. The grid's move is
    part of that distance only if `grid_counts`.
    """
    n = len(generators)
    size = n + 1 if grid_counts else n
    free_kw = (0.0, 0.0) if grid_counts else grid_range_kw(site)
    work = np.empty((2 * n + 4, n + 1))
    wanted, point, lows, highs = work[0], work[1], work[2 : n + 3], work[n + 3 :]
    for i in range(n):
        low, high, off = allowed_kw(generators, state, i)
        wanted[i] = generator_kw[i]
        lows[0, i] = 0.0 if off else min(low, high)
        highs[0, i] = 0.0 if off and low > high else high
    wanted[n] = grid_kw
    lows[0, n], highs[0, n] = grid_range_kw(site)
    target = (supplies[2][0] - free_kw[1], supplies[2][1] - free_kw[0])

    best, best_total_kw = (math.inf, math.inf, math.inf, math.inf), 0.0
    top = 0  # of the stack of boxes still to search
    while top >= 0:
        total_kw = _fill(wanted, lows[top], highs[top], size, target, point)
        moved, split = 0.0, -1
        for i in range(size):
            moved += (point[i] - wanted[i]) ** 2
            if i < n and lows[top, i] == 0.0 and 0.0 < point[i] < generators[i].min_kw:
                split = i
        score = (
            _shortfall_kw(total_kw, free_kw, supplies[0]),
            _shortfall_kw(total_kw, free_kw, supplies[1]),
            _shortfall_kw(total_kw, free_kw, supplies[2]),
            moved,
        )
        if not _better(score, best):
            top -= 1
        elif split < 0:
            best, best_total_kw = score, 0.0
            for i in range(n):
                generator_kw[i] = point[i]
                best_total_kw += point[i]
            top -= 1
        else:
            for i in range(size):
                lows[top + 1, i], highs[top + 1, i] = lows[top, i], highs[top, i]
            # The nearer choice goes on top, so that it is searched first.
            on_first = point[split] > 0.5 * generators[split].min_kw
            lows[top + 1 if on_first else top, split] = generators[split].min_kw
            highs[top if on_first else top + 1, split] = 0.0
            top += 1
    return best_total_kw


@compiled
def _fill(
    wanted: Floats, low: Floats, high: Floats, size: int, target: Interval, point: Floats
) -> float:
    """Write the point of a box nearest to `wanted` whose sum is nearest `target`; return the sum.

    That point is `wanted` plus one common shift, clipped. Its sum is linear in the shift
    between the shifts at which a power meets a bound.
    """
    total_kw = _shifted_sum(wanted, low, high, size, 0.0)
    goal_kw = clip(total_kw, target[0], target[1])
    sign = 1.0 if goal_kw > total_kw else -1.0
    short, short_kw, past, past_kw = 0.0, total_kw, math.inf, math.nan
    if goal_kw != total_kw:
        for corner in range(2 * size):
            i = corner // 2
            shift = sign * ((high[i] if corner % 2 else low[i]) - wanted[i])
            if short < shift < past:
                sum_kw = _shifted_sum(wanted, low, high, size, sign * shift)
                if sign * sum_kw <= sign * goal_kw:
                    short, short_kw = shift, sum_kw
                else:
                    past, past_kw = shift, sum_kw
    if past < math.inf:
        short += (past - short) * (goal_kw - short_kw) / (past_kw - short_kw)
    for i in range(size):
        point[i] = clip(wanted[i] + sign * short, low[i], high[i])
    return goal_kw if past < math.inf else short_kw


@compiled
def _shifted_sum(wanted: Floats, low: Floats, high: Floats, size: int, shift: float) -> float:
    total_kw = 0.0
    for i in range(size):
        total_kw += clip(wanted[i] + shift, low[i], high[i])
    return total_kw


@compiled
def _shortfall_kw(total_kw: float, free_kw: Interval, interval: Interval) -> float:
    return max(interval[0] - free_kw[1] - total_kw, total_kw + free_kw[0] - interval[1], 0.0)


@compiled
def _better(score: Score, best: Score) -> bool:
    for rank in range(4):
        if abs(score[rank] - best[rank]) > _TIE:
            return score[rank] < best[rank]
    return False
