"""The best cap for each peak: by cutting planes, and where those prove none by branch and bound.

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
from gridmimic.expert.dynamic.curves import PIECE, Curve, with_buffer
from gridmimic.expert.dynamic.forward import best_draft
from gridmimic.expert.dynamic.planes import search_planes, suits_planes
from gridmimic.expert.peaks import Peaks, added_fees, fee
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


def search_caps(problem: Problem, peaks: Peaks, gap: float) -> tuple[Capped, float]:
    """The best caps for the relaxed problem, and a lower bound on its cost with fees."""
    last, fees = np.empty(1, PIECE), [bands for _, bands in peaks.each()]
    last_cost_to_go(problem, last)

    def solve_under(caps_kw: tuple[float, ...]) -> Capped:
        capped = with_caps(problem, peaks, caps_kw)
        table = new_table(problem)
        return Capped(
            capped, with_buffer(best_draft, capped, 0, problem.soc_kwh, last, table), table
        )

    best, best_cost, least = None, math.inf, -math.inf
    if fees and suits_planes(peaks):
        best, best_cost, least = _by_planes(problem, peaks, gap)
        if least >= cutoff(best_cost, gap):
            return best, least
    no_caps = (math.inf,) * len(fees)
    free = solve_under(no_caps)
    if (cost := free.cost + added_fees(peaks, free.table, GRID)) < best_cost or best is None:
        best, best_cost = free, cost
    boxes = [_Box(free.cost, 0, (-1.0,) * len(fees), no_caps, free)]
    # Boxes close in on several prices per kW too slowly to add anything to the planes.
    for number in range(_MOST_CUTS if least == -math.inf or len(fees) == 1 else 0):
        box = boxes[0]
        if box.bound >= cutoff(best_cost, gap):
            break
        m, cut_kw = _cut(box, peaks, fees, cutoff(best_cost, 0.9 * gap))
        if not box.above_kw[m] < cut_kw < box.caps_kw[m]:
            break
        # Above the cut, the box's plan is still the best, but the least fee is higher.
        above_kw = _with(box.above_kw, m, cut_kw)
        bound = box.capped.cost + sum(map(_fee_above, fees, above_kw))
        heapq.heapreplace(boxes, box._replace(bound=bound, above_kw=above_kw))

        caps_kw = _with(box.caps_kw, m, cut_kw)
        below = solve_under(caps_kw)
        bound = below.cost + sum(map(_fee_above, fees, box.above_kw))
        heapq.heappush(boxes, _Box(bound, number + 1, box.above_kw, caps_kw, below))
        if (cost := below.cost + added_fees(peaks, below.table, GRID)) < best_cost:
            best, best_cost = below, cost
    return best, max(boxes[0].bound, least)


def _by_planes(problem: Problem, peaks: Peaks, gap: float) -> tuple[Capped, float, float]:
    def search(buffer: Curve) -> tuple[Capped, float, float]:
        capped, table = problem._replace(steps=problem.steps.copy()), new_table(problem)
        cost, bound = search_planes(capped, peaks, gap, table, buffer)
        return Capped(capped, math.nan, table), cost, bound

    return with_buffer(search)


def _cut(box: _Box, peaks: Peaks, fees: list[Floats], closing_bound: float) -> tuple[int, float]:
    """The peak whose fee the box's bound understates most, and the power at which to cut it."""
    least_fees = list(map(_fee_above, fees, box.above_kw))
    paid = map(fee, fees, peaks.highest_kw(box.capped.table[:, GRID]))
    unpaid = [own - least for own, least in zip(paid, least_fees, strict=True)]
    m = unpaid.index(max(unpaid))
    # First where the fee starts. After that halfway, or lower if that still closes the upper part.
    free_kw = _highest_kw(fees[m], 0.0)
    if box.above_kw[m] < free_kw:
        return m, free_kw
    more = max(min(0.5 * unpaid[m], closing_bound - box.bound), 1e-9 * unpaid[m])
    return m, _highest_kw(fees[m], least_fees[m] + more)


def _fee_above(bands: Floats, kw: float) -> float:
    """The least fee of a peak that is higher than `kw`."""
    return fee(bands, kw) + sum(jump for low_kw, _, jump, _ in bands.tolist() if low_kw == kw)


def _highest_kw(bands: Floats, most_fee: float) -> float:
    """The highest peak that costs no more than `most_fee`."""
    for from_kw, to_kw, jump, price in bands.tolist():
        if jump > most_fee:
            return from_kw
        most_fee -= jump
        if price:
            if (kw := from_kw + most_fee / price) < to_kw:
                return kw
            most_fee -= price * (to_kw - from_kw)
    return math.inf


def _with(values: tuple[float, ...], index: int, value: float) -> tuple[float, ...]:
    return (*values[:index], value, *values[index + 1 :])
