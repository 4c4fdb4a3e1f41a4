"""Better prices for a stubborn node, by the volume algorithm: a smoothed subgradient ascent.

Where generators set the price, as on a weak grid, a dispatch's prices can give a poor bound.
"""

import math

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.common.jit.copying import copy
from gridmimic.expert.problem import Problem
from gridmimic.expert.structured.modes import Modes
from gridmimic.expert.structured.relaxation import IMBALANCE, Relaxation, relax
from gridmimic.plant.physics import clip

_ITERATIONS = 20
_FIRST_STEP_SIZE = 0.7
_LEAST_PROGRESS = 0.3  # in three steps, as a share of what is still missing
_LONGER, _SHORTER = 1.2, 0.8  # the step size, after a step that helped or did not
_LEAST_WEIGHT, _MOST_WEIGHT = 0.05, 0.5


@compiled(**NO_REFCOUNT)
def ascend(
    problem: Problem,
    prices: Floats,
    fixed: Modes,
    goal: float,
    relaxed: Relaxation,
    scratch: Floats,
) -> float:
    """Move `prices` in place until their bound reaches `goal`, or for a few steps; return it."""
    horizon, hours, table = len(prices), problem.packed[0].step_hours, relaxed.table
    trial, direction = scratch[:horizon], scratch[horizon:]
    for t in range(horizon):
        trial[t], direction[t] = prices[t], 0.0
    best, earlier, step_size = -math.inf, -math.inf, _FIRST_STEP_SIZE
    for iteration in range(_ITERATIONS):
        bound = relax(problem, trial, fixed, relaxed)
        if bound > best:
            best, step_size = bound, step_size * _LONGER
            copy(trial, prices, horizon)
        else:
            step_size *= _SHORTER
        if best >= goal or math.isnan(bound):
            break
        if iteration % 3 == 0:
            if best - earlier < _LEAST_PROGRESS * (goal - best):
                break
            earlier = best

        # Mix in as much of this imbalance as brings the running mean nearest to balance.
        toward, length = 0.0, 1e-12
        for t in range(horizon):
            toward += direction[t] * (direction[t] - table[t, IMBALANCE])
            length += (direction[t] - table[t, IMBALANCE]) ** 2
        weight = clip(toward / length, _LEAST_WEIGHT, _MOST_WEIGHT) if iteration else 1.0
        norm = 1e-12
        for t in range(horizon):
            direction[t] += weight * (table[t, IMBALANCE] - direction[t])
            norm += direction[t] ** 2
        for t in range(horizon):
            trial[t] = prices[t] + step_size * (goal - best) * direction[t] / (hours * norm)
    return best
