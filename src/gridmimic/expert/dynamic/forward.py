"""Follows the costs to go from a first charge, and drafts the plan that reaches them."""

import math

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.expert.dynamic.backward import costs_to_go, step_cost
from gridmimic.expert.dynamic.curves import LEFT, RIGHT, first_piece, value_at
from gridmimic.expert.dynamic.offers import before_offers, n_sides, new_offers, relaxed_offers, take
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, GRID, N_OTHER_COLUMNS, SOC
from gridmimic.microgrid.physics import (
    battery_room_kw,
    charge_change_kwh,
    clip,
    power_for_change_kw,
)
from gridmimic.microgrid.records import Floats, Site


@compiled
def best_draft(
    problem: Problem, first: int, stop: int, soc_kwh: float, last: Floats
) -> tuple[float, Floats]:
    """The least relaxed cost of the steps from `first` to `stop` plus `last`, and its table.

    The cost is infinite if there is no plan.
    """
    site, offers = problem.packed[0], new_offers(len(problem.generators))
    curves = costs_to_go(problem, first + 1, stop, last)
    table, least = np.zeros((stop - first, len(problem.generators) + N_OTHER_COLUMNS)), math.inf
    for t in range(first, stop):
        step, row, best = problem.steps[t], table[t - first], math.inf
        # Among equal plans, a protected battery serves the site first: that is what holds up best
        # when forecasts err. The paper's does the least, which keeps successive labels alike.
        liked_kw = -step.net_kw if site.protected else 0.0
        for side in range(n_sides(site, step)):
            count, grid_kw = relaxed_offers(problem, t, side, offers)
            if count < 0:
                continue
            moves = step_cost(problem, t, offers[:count], grid_kw)
            cost, kw = _best_power(site, soc_kwh, moves, curves[t - first], liked_kw)
            if cost < best:
                for column in range(len(row)):
                    row[column] = 0.0
                best, row[BATTERY], row[GRID] = cost, kw, grid_kw
                take(offers[:count], kw - before_offers(site, step, grid_kw)[0], row)
        if t == first:
            least = best
            if least == math.inf:
                break
        soc_kwh = row[SOC] = next_charge_kwh(site, soc_kwh, row[BATTERY])
    return least, table


@compiled
def next_charge_kwh(site: Site, soc_kwh: float, battery_kw: float) -> float:
    after_kwh = soc_kwh + charge_change_kwh(site, battery_kw)
    return max(after_kwh, min(soc_kwh, site.min_kwh)) if site.protected else after_kwh


@compiled
def _best_power(
    site: Site, soc_kwh: float, moves: Floats, later: Floats, liked_kw: float
) -> tuple[float, float]:
    """The least cost from this charge on, and its battery power.

    The cost is linear between the corners of the two curves, so one of those is best.
    """
    if len(moves) == 0:
        return math.inf, 0.0
    low_kw, high_kw = battery_room_kw(site, soc_kwh) if site.protected else (-math.inf, math.inf)
    first = first_piece(later, soc_kwh + moves[0, LEFT])
    reached = later[first : first_piece(later, soc_kwh + moves[-1, RIGHT]) + 1]

    powers_kw = [liked_kw, power_for_change_kw(site, 0.0)]
    for curve, origin_kwh in ((moves, 0.0), (reached, soc_kwh)):
        for j in range(len(curve)):
            powers_kw.append(power_for_change_kw(site, curve[j, RIGHT] - origin_kwh))
            if j == 0 or curve[j, LEFT] != curve[j - 1, RIGHT]:
                powers_kw.append(power_for_change_kw(site, curve[j, LEFT] - origin_kwh))

    best, best_kw = math.inf, 0.0
    for power_kw in powers_kw:
        kw = clip(power_kw, low_kw, high_kw)
        cost = value_at(moves, charge_change_kwh(site, kw))
        cost += value_at(later, next_charge_kwh(site, soc_kwh, kw))
        tie = 1e-10 + 1e-13 * abs(cost)
        if cost < best - tie or (
            cost < best + tie and abs(kw - liked_kw) < abs(best_kw - liked_kw)
        ):
            best, best_kw = cost, kw
    return best, best_kw
