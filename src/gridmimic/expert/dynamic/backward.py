"""The cost to go: the least cost of the steps that are left, as a curve over the charge.

It is found from the last step to the first. Generators and unserved load are relaxed.
"""

import math

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.dynamic.bellman import add_convolution, add_resting
from gridmimic.expert.dynamic.curves import (
    EPSILON,
    Curve,
    copy,
    on_piece,
    put,
    require_capacity,
    within,
)
from gridmimic.expert.dynamic.envelopes import convex_hull
from gridmimic.expert.dynamic.merit_order import RELAXED, StepWork, n_sides, stage_cost
from gridmimic.expert.problem import Problem, charge_range_kwh
from gridmimic.plant.physics import charge_change_kwh
from gridmimic.plant.records import Site

Indices = NDArray[np.int64]

# A longer curve is replaced by its convex hull, which still bounds the cost from below.
_MOST_PIECES = 2000


@compiled(**NO_REFCOUNT)
def last_cost_to_go(problem: Problem, out: Curve) -> None:
    """It has one piece."""
    low_kwh, high_kwh = charge_range_kwh(problem)
    low_kwh = min(max(low_kwh, problem.last_min_kwh), high_kwh - 1e-7)  # a curve needs a width
    value = problem.terminal_value_per_kwh
    put(out[0], low_kwh, high_kwh, value * (problem.soc_kwh - low_kwh), -value)


@compiled(**NO_REFCOUNT)
def costs_to_go(problem: Problem, stop: int, edges: Indices, work: StepWork, buffer: Curve) -> None:
    """Curve k, `buffer[edges[k] : edges[k + 1]]`, holds k steps before `stop`. Curve 0 is given."""
    site, charges_kwh = problem.packed[0], charge_range_kwh(problem)
    for k in range(1, len(edges) - 1):
        t, count = stop - k, 0
        later, out = buffer[edges[k - 1] : edges[k]], buffer[edges[k] :]
        for side in range(n_sides(site, problem.steps[t])):
            n_stage = stage_cost(problem, t, side, RELAXED, work)
            count = step_back(out, count, site, charges_kwh, work.stage[:n_stage], later)
        if count > _MOST_PIECES:
            size = convex_hull(out[:count], out[count:])
            count = copy(out[count : count + size], out)
        edges[k + 1] = edges[k] + count


@compiled(**NO_REFCOUNT)
def step_back(
    out: Curve, count: int, site: Site, charges_kwh: tuple[float, float], stage: Curve, later: Curve
) -> int:
    """`add_convolution`, with the protected battery's rules at and beyond its bounds."""
    (low_kwh, high_kwh), min_kwh, max_kwh = charges_kwh, site.min_kwh, site.max_kwh
    if site.protected:
        count = add_resting(out, count, site, stage, later)
    if low_kwh == min_kwh and high_kwh == max_kwh:
        return add_convolution(out, count, stage, later, min_kwh, max_kwh)

    resting_kwh, anything = charge_change_kwh(site, 0.0), (-math.inf, math.inf)
    inside = (min_kwh, max_kwh)
    count = _add_some(out, count, stage, anything, later, inside, (min_kwh, high_kwh))
    if high_kwh > max_kwh:  # above its bound it may stay, but not charge
        above = (max_kwh, high_kwh)
        return _add_some(out, count, stage, (-math.inf, resting_kwh), later, above, above)

    # Below its bound it cannot discharge, and loses nothing.
    reached, below = (low_kwh, max_kwh), (low_kwh, min_kwh)
    count = _add_some(out, count, stage, (0.0, math.inf), later, reached, below)
    staying = math.inf
    for j in range(len(stage)):
        left, right = max(stage[j].left, resting_kwh), min(stage[j].right, 0.0)
        if left <= right + EPSILON:
            staying = min(staying, on_piece(stage[j], left), on_piece(stage[j], right))
    if staying == math.inf:
        return count
    require_capacity(len(out), count + 1)
    put(out[-1], 0.0, 0.0, staying, 0.0)
    return _add_some(out[:-1], count, out[-1:], anything, later, reached, below)


@compiled(**NO_REFCOUNT)
def _add_some(
    out: Curve,
    count: int,
    stage: Curve,
    changes_kwh: tuple[float, float],
    later: Curve,
    to_kwh: tuple[float, float],
    from_kwh: tuple[float, float],
) -> int:
    """`add_convolution` for the changes in one range, which lead from a second into a third."""
    first = len(out) - len(stage) - len(later)
    require_capacity(first, count)
    middle = first + within(stage, changes_kwh[0], changes_kwh[1], out[first:])
    end = middle + within(later, to_kwh[0], to_kwh[1], out[middle:])
    some_stage, landings = out[first:middle], out[middle:end]
    return add_convolution(out[:first], count, some_stage, landings, from_kwh[0], from_kwh[1])
