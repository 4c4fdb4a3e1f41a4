"""The cost to go: the least cost of the steps that are left, as a curve over the charge.

    to_go[t](charge) = min over change of step_cost[t](change) + to_go[t + 1](charge + change)

Neither curve need be convex. Both are cut into convex stretches, each pair of stretches is solved
by `slide`, and the lowest result holds. Generators and unserved load are relaxed.
"""

import math

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.expert.dynamic.curves import (
    LEFT,
    RIGHT,
    VALUE,
    convex_end,
    convex_hull,
    first_piece,
    line,
    lower,
    on_piece,
    put,
    slide,
    value_at,
    within,
)
from gridmimic.expert.dynamic.offers import (
    KW,
    PRICE,
    before_offers,
    n_sides,
    new_offers,
    relaxed_offers,
)
from gridmimic.expert.problem import Problem, charge_range_kwh
from gridmimic.microgrid.physics import TOLERANCE_KW, charge_change_kwh, wear_cost
from gridmimic.microgrid.records import Floats

# A longer curve is replaced by its convex hull, which still bounds the cost from below.
_MOST_PIECES = 2000


@compiled
def last_cost_to_go(problem: Problem) -> Floats:
    low_kwh, high_kwh = charge_range_kwh(problem)
    low_kwh = min(max(low_kwh, problem.last_min_kwh), high_kwh - 1e-7)  # a curve needs a width
    value = problem.terminal_value_per_kwh
    return line(low_kwh, high_kwh, value * (problem.soc_kwh - low_kwh), -value)


@compiled
def costs_to_go(problem: Problem, first: int, stop: int, last: Floats) -> list[Floats]:
    """The curves at the start of each step from `first` to `stop`, where it is `last`."""
    offers = new_offers(len(problem.generators))
    curves = [last]
    for t in range(stop - 1, first - 1, -1):
        earlier = last[:0]
        for side in range(n_sides(problem.packed[0], problem.steps[t])):
            count, grid_kw = relaxed_offers(problem, t, side, offers)
            if count >= 0:
                moves = step_cost(problem, t, offers[:count], grid_kw)
                earlier = _either(earlier, _step_back(problem, moves, curves[-1]))
        curves.append(convex_hull(earlier) if len(earlier) > _MOST_PIECES else earlier)
    curves.reverse()
    return curves


@compiled
def step_cost(problem: Problem, t: int, offers: Floats, grid_kw: float) -> Floats:
    """As a curve over the change in charge, self-discharge included."""
    site, step = problem.packed[0], problem.steps[t]
    curve, count = np.empty((2 * len(offers) + 1, 4)), 0
    from_kw, cost = before_offers(site, step, grid_kw)
    for k in range(len(offers)):
        price, to_kw = offers[k, PRICE], from_kw + offers[k, KW]
        low_kw, high_kw = max(from_kw, step.battery_min_kw), min(to_kw, step.battery_max_kw)
        for left_kw, right_kw, slope in (
            (low_kw, min(high_kw, 0.0), (price - site.wear_cost) * site.discharge_efficiency),
            (max(low_kw, 0.0), high_kw, (price + site.wear_cost) / site.charge_efficiency),
        ):
            if left_kw < right_kw:
                value = cost + site.step_hours * price * (left_kw - from_kw)
                left, right = charge_change_kwh(site, left_kw), charge_change_kwh(site, right_kw)
                put(curve, count, (left, right, value + wear_cost(site, left_kw), slope))
                count += 1
        if from_kw < step.battery_max_kw:
            taken_kw = min(to_kw, step.battery_max_kw) - from_kw
            from_kw, cost = from_kw + taken_kw, cost + site.step_hours * price * taken_kw
    if (
        count == 0
        and step.battery_min_kw - TOLERANCE_KW <= from_kw <= step.battery_max_kw + TOLERANCE_KW
    ):
        change = charge_change_kwh(site, from_kw)  # the only one that is possible
        return line(change, change, cost + wear_cost(site, from_kw), 0.0)
    return curve[:count]


@compiled
def _step_back(problem: Problem, moves: Floats, later: Floats) -> Floats:
    """One step of the recurrence, with the protected battery's rules at and beyond its bounds."""
    site = problem.packed[0]
    min_kwh, max_kwh = site.min_kwh, site.max_kwh
    low_kwh, high_kwh = charge_range_kwh(problem)
    inside = later if (low_kwh, high_kwh) == (min_kwh, max_kwh) else within(later, min_kwh, max_kwh)
    earlier = _best_move(moves, inside, min_kwh, high_kwh)
    if not site.protected:
        return earlier

    resting_kwh = charge_change_kwh(site, 0.0)
    if resting_kwh < 0.0 and math.isfinite(value_at(later, min_kwh)):
        # Unless it discharges, a battery that would end below its bound ends at it.
        floor = line(min_kwh + resting_kwh, min_kwh, value_at(later, min_kwh), 0.0)
        charging = within(moves, resting_kwh, math.inf)
        earlier = _either(earlier, _best_move(charging, floor, min_kwh, high_kwh))
    if high_kwh > max_kwh:  # above its bound it may stay, but not charge
        falling, above = within(moves, -math.inf, resting_kwh), within(later, max_kwh, high_kwh)
        earlier = _either(earlier, _best_move(falling, above, max_kwh, high_kwh))
    if low_kwh < min_kwh:  # below its bound it cannot discharge, and loses nothing
        below, still = within(later, low_kwh, max_kwh), within(moves, resting_kwh, 0.0)
        earlier = _either(
            earlier, _best_move(within(moves, 0.0, math.inf), below, low_kwh, min_kwh)
        )
        for j in range(len(still)):
            cost = min(still[j, VALUE], on_piece(still, j, still[j, RIGHT]))
            staying = line(0.0, 0.0, cost, 0.0)
            earlier = _either(earlier, _best_move(staying, below, low_kwh, min_kwh))
    return earlier


@compiled
def _best_move(moves: Floats, later: Floats, low_kwh: float, high_kwh: float) -> Floats:
    """`slide` for curves of any shape."""
    best, count, j = later[:0], 0, 0
    while j < len(later):
        later_end, i = convex_end(later, j), 0
        while i < len(moves):
            moves_end = convex_end(moves, i)
            option = slide(moves[i:moves_end], later[j:later_end], low_kwh, high_kwh)
            if count == 0:
                best, count = option, len(option)
            elif len(option):
                best, count = _lower_tail(best, count, option)
            i = moves_end
        j = later_end
    return best[:count]


@compiled
def _lower_tail(room: Floats, count: int, option: Floats) -> tuple[Floats, int]:
    """`lower` in place on `room[:count]`. Options come from left to right, so most of it stays."""
    kept = first_piece(room[:count], option[0, LEFT])
    tail = lower(room[kept:count], option)
    if kept + len(tail) > len(room):
        room = _copied(room[:kept], np.empty((2 * (kept + len(tail)), 4)))
    _copied(tail, room[kept:])
    return room, kept + len(tail)


@compiled
def _either(first: Floats, second: Floats) -> Floats:
    if len(first) == 0 or len(second) == 0:
        return first if len(first) else second
    both = lower(first, second)
    return _copied(both, np.empty((len(both), 4)))  # frees the spare room, as curves are kept


@compiled
def _copied(source: Floats, target: Floats) -> Floats:
    for j in range(len(source)):
        for column in range(4):
            target[j, column] = source[j, column]
    return target
