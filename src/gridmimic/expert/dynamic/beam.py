"""A good plan with generators, by a beam search on the protected plant. It proves nothing.

Partial plans grow a step at a time, and are ranked by their cost so far plus the relaxed cost to
go. Of those alike in their generators' states and their charge, only the best is kept, and of
these the best `_WIDTH`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.common.jit.copying import copy
from gridmimic.expert.dynamic.backward import costs_to_go, last_cost_to_go
from gridmimic.expert.dynamic.curves import Curve
from gridmimic.expert.dynamic.expansion import ALL_ON, PartialPlans, expand
from gridmimic.expert.dynamic.merit_order import n_sides, new_step_work
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import N_OTHER_COLUMNS, SOC

_WIDTH = 128
_N_SLOTS = 2039  # a prime; plans whose keys share a slot compete as if they were alike
_MOST_FOR_PAIRS = 6  # with more generators, only one switches at a time


@compiled
def beam_draft(problem: Problem, buffer: Curve) -> Floats:
    n, horizon = len(problem.generators), len(problem.steps)
    work, segments = new_step_work(n), new_step_work(n).segments
    scratch = (work.segments, segments, np.zeros(n + len(segments) + 3))
    edges = np.empty(horizon + 1, np.int64)
    last_cost_to_go(problem, buffer)
    edges[0], edges[1] = 0, 1
    costs_to_go(problem, horizon, edges, work, buffer)
    start = _new_plans(1, n)
    start.rows[0, SOC] = problem.soc_kwh
    copy(problem.before_kw, start.rows[0], n)
    copy(problem.held_hours, start.held_hours[0], n)

    beams, slots, switches = [start], _new_plans(_N_SLOTS, n), _switches(n)
    for t in range(horizon):
        later = buffer[edges[horizon - 1 - t] : edges[horizon - t]]
        for side in range(n_sides(problem.packed[0], problem.steps[t])):
            expand(problem, t, side, beams[-1], switches, later, scratch, slots)
        beams.append(_take_best(slots, n))

    table, index = np.zeros((horizon, n + N_OTHER_COLUMNS)), 0
    for t in range(horizon, 0, -1):
        copy(beams[t].rows[index], table[t - 1], table.shape[1])
        index = beams[t].parent[index]
    return table


@compiled
def _new_plans(size: int, n: int) -> PartialPlans:
    rows, held_hours = np.zeros((size, n + N_OTHER_COLUMNS)), np.zeros((size, n))
    return PartialPlans(
        rows, held_hours, np.zeros(size), np.full(size, math.inf), np.zeros(size, np.int64)
    )


@compiled
def _switches(n: int) -> NDArray[np.int64]:
    """The sets of generators that may switch in one step, a bit for each."""
    switches = [0, ALL_ON]
    for i in range(n):
        switches.append(1 << i)
        for other in range(i if n <= _MOST_FOR_PAIRS else 0):
            switches.append(1 << i | 1 << other)
    return np.array(switches)


@compiled
def _take_best(slots: PartialPlans, n: int) -> PartialPlans:
    """The best of the slots, in order. All are left empty."""
    order, count = np.empty(_WIDTH + 1, np.int64), 0
    for slot in range(_N_SLOTS):  # an insertion sort, as NumPy's takes seconds to compile
        if slots.rank[slot] < math.inf:
            k = count
            while k > 0 and slots.rank[order[k - 1]] > slots.rank[slot]:
                order[k], k = order[k - 1], k - 1
            order[k], count = slot, min(count + 1, _WIDTH)
    best = _new_plans(count, n)
    for k in range(len(best.cost)):
        slot = order[k]
        best.cost[k], best.parent[k] = slots.cost[slot], slots.parent[slot]
        copy(slots.rows[slot], best.rows[k], n + N_OTHER_COLUMNS)
        copy(slots.held_hours[slot], best.held_hours[k], n)
    for slot in range(_N_SLOTS):
        slots.rank[slot] = math.inf
    return best
