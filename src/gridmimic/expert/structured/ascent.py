"""Better prices for a stubborn node, by the volume algorithm: a smoothed subgradient ascent.

Where generators set the price, as on a weak grid, a dispatch's prices can give a poor bound.
"""

import math

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, CURTAILMENT, GRID
from gridmimic.expert.structured.modes import Modes, assign
from gridmimic.expert.structured.relaxation import relax, spilled_kw
from gridmimic.microgrid.physics import clip
from gridmimic.microgrid.records import Floats

_ITERATIONS = 20
_LONGER, _SHORTER = 1.2, 0.8  # the stride, after a step that helped or did not
_LEAST_WEIGHT, _MOST_WEIGHT = 0.05, 0.5


@compiled
def climb(
    problem: Problem,
    prices: Floats,
    fixed: Modes,
    work: tuple[Floats, Floats],
    table: Floats,
    goal: float,
) -> float:
    """Move `prices` in place until their bound reaches `goal`, or for a few steps; return it."""
    horizon, n, hours = len(prices), len(problem.generators), problem.packed[0].step_hours
    modes = np.empty_like(fixed)
    trial, short_kw, direction = prices.copy(), np.empty(horizon), np.zeros(horizon)
    best, stride = -math.inf, 1.0
    for iteration in range(_ITERATIONS):
        bound = relax(problem, trial, fixed, work, table, modes)
        if bound > best:
            best, stride = bound, stride * _LONGER
            assign(trial, prices)
        else:
            stride *= _SHORTER
        if best >= goal or math.isnan(bound):
            break

        # Mix in as much of this imbalance as brings the running mean nearest to balance.
        toward, length = 0.0, 1e-12
        for t in range(horizon):
            short_kw[t] = problem.steps[t].net_kw + table[t, BATTERY] - table[t, CURTAILMENT]
            short_kw[t] += spilled_kw(problem.steps[t], trial[t]) - table[t, GRID]
            for i in range(n):
                short_kw[t] -= table[t, i]
            toward += direction[t] * (direction[t] - short_kw[t])
            length += (direction[t] - short_kw[t]) ** 2
        weight = clip(toward / length, _LEAST_WEIGHT, _MOST_WEIGHT) if iteration else 1.0
        norm = 1e-12
        for t in range(horizon):
            direction[t] += weight * (short_kw[t] - direction[t])
            norm += direction[t] ** 2
        for t in range(horizon):
            trial[t] = prices[t] + stride * (goal - best) * direction[t] / (hours * norm)
    return best
