"""The best cap on each month's import under a peak charge, by branch and bound.

A box holds the plans whose peaks lie above some power and up to a cap. None of them costs less
than the best plan under the cap, without its fee, plus the fee just above that power. The box
with the lowest bound is cut in two, until that bound reaches the best plan's cost.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.expert.dynamic.backward import last_cost_to_go
from gridmimic.expert.dynamic.curves import PIECE, with_buffer
from gridmimic.expert.dynamic.forward import best_draft
from gridmimic.expert.months import Months, added_fees
from gridmimic.expert.problem import Problem, new_table, with_caps
from gridmimic.expert.solution import GRID, cutoff

_MOST_CUTS = 100


class Capped(NamedTuple):
    """A problem under some caps, its least relaxed cost without fees, and that draft."""

    problem: Problem
    cost: float
    table: Floats


class _Box(NamedTuple):
    bound: float
    number: int  # orders equal bounds
    above_kw: tuple[float, ...]
    caps_kw: tuple[float, ...]
    capped: Capped


def search_caps(problem: Problem, months: Months, gap: float) -> tuple[Capped, float]:
    """The best caps for the relaxed problem, and a lower bound on its cost with fees."""
    last = np.empty(1, PIECE)
    last_cost_to_go(problem, last)

    def solve_under(caps_kw: tuple[float, ...]) -> Capped:
        capped = with_caps(problem, months, caps_kw)
        table = new_table(problem)
        return Capped(
            capped, with_buffer(best_draft, capped, 0, problem.soc_kwh, last, table), table
        )

    no_caps = (math.inf,) * len(months)
    best = solve_under(no_caps)
    best_cost = best.cost + added_fees(months, best.table[:, GRID])
    boxes = [_Box(best.cost, 0, (-1.0,) * len(months), no_caps, best)]
    for number in range(_MOST_CUTS):
        box = boxes[0]
        if box.bound >= cutoff(best_cost, gap):
            break
        m, cut_kw = _cut(box, months, cutoff(best_cost, 0.9 * gap))
        if not box.above_kw[m] < cut_kw < box.caps_kw[m]:
            break
        # Above the cut, the box's plan is still the best, but the least fee is higher.
        above_kw = _with(box.above_kw, m, cut_kw)
        bound = box.capped.cost + sum(_least_fees(months, above_kw))
        heapq.heapreplace(boxes, box._replace(bound=bound, above_kw=above_kw))

        caps_kw = _with(box.caps_kw, m, cut_kw)
        below = solve_under(caps_kw)
        bound = below.cost + sum(_least_fees(months, box.above_kw))
        heapq.heappush(boxes, _Box(bound, number + 1, box.above_kw, caps_kw, below))
        if (cost := below.cost + added_fees(months, below.table[:, GRID])) < best_cost:
            best, best_cost = below, cost
    return best, boxes[0].bound


def _cut(box: _Box, months: Months, closing_bound: float) -> tuple[int, float]:
    """The month whose fee the box's bound understates most, and the power at which to cut it."""
    grid_kw, least_fees = box.capped.table[:, GRID], _least_fees(months, box.above_kw)
    unpaid = [
        month.fee(month.peak_kw(grid_kw)) - least_fee
        for month, least_fee in zip(months, least_fees, strict=True)
    ]
    m = unpaid.index(max(unpaid))
    # First where the fee starts. After that halfway, or lower if that still closes the upper part.
    free_kw = months[m].highest_kw(0.0)
    if box.above_kw[m] < free_kw:
        return m, free_kw
    more = max(min(0.5 * unpaid[m], closing_bound - box.bound), 1e-9 * unpaid[m])
    return m, months[m].highest_kw(least_fees[m] + more)


def _least_fees(months: Months, above_kw: tuple[float, ...]) -> list[float]:
    return [month.fee_above(kw) for month, kw in zip(months, above_kw, strict=True)]


def _with(values: tuple[float, ...], index: int, value: float) -> tuple[float, ...]:
    return (*values[:index], value, *values[index + 1 :])
