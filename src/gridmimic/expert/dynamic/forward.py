"""Follows the costs to go from a first charge, and drafts the plan that reaches them."""

import math
from typing import Any

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.dynamic.backward import Indices, costs_to_go
from gridmimic.expert.dynamic.curves import HAIR, Curve, copy
from gridmimic.expert.dynamic.moves import best_move, best_resting
from gridmimic.expert.dynamic.offers import (
    RELAXED,
    Offers,
    draft_step,
    n_sides,
    new_offers,
    step_moves,
)
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import SOC
from gridmimic.plant.physics import battery_room_kw, charge_change_kwh, power_for_change_kw
from gridmimic.plant.records import Site


@compiled
def best_draft(
    problem: Problem, first: int, soc_kwh: float, last: Curve, table: Floats, room: Curve
) -> float:
    """Draft a row for each step from `first` on. Return their least relaxed cost plus `last`.

    The cost is infinite if there is no plan.
    """
    offers, moves = new_offers(len(problem.generators))
    edges = np.empty(len(table) + 1, np.int64)
    edges[0], edges[1] = 0, copy(last, room)
    costs_to_go(problem, first + len(table), edges, offers, moves, room)
    return _follow(problem, first, soc_kwh, edges, offers, moves, table, room)


@compiled(**NO_REFCOUNT)
def _follow(
    problem: Problem,
    first: int,
    soc_kwh: float,
    edges: Indices,
    offers: Offers,
    moves: Curve,
    table: Floats,
    room: Curve,
) -> float:
    site, least, spare = problem.packed[0], math.inf, room[edges[-1] :]
    for k in range(len(table)):
        t, n_later = first + k, len(table) - 1 - k
        step, later = problem.steps[t], room[edges[n_later] : edges[n_later + 1]]
        best, best_kw, best_side = math.inf, 0.0, 0
        for side in range(n_sides(site, step)):
            n_moves = step_moves(problem, t, side, RELAXED, offers, moves)
            cost, kw = best_power(site, step, soc_kwh, moves[:n_moves], later, spare)
            if cost < best:
                best, best_kw, best_side = cost, kw, side
        if k == 0:
            least = best
        draft_step(problem, t, best_side, RELAXED, offers, best_kw, table[k])
        soc_kwh = table[k, SOC] = next_charge_kwh(site, soc_kwh, best_kw)
    return least


@compiled
def next_charge_kwh(site: Site, soc_kwh: float, battery_kw: float) -> float:
    after_kwh = soc_kwh + charge_change_kwh(site, battery_kw)
    return max(after_kwh, min(soc_kwh, site.min_kwh)) if site.protected else after_kwh


@compiled(**NO_REFCOUNT)
def best_power(
    site: Site, step: Any, soc_kwh: float, moves: Curve, later: Curve, spare: Curve
) -> tuple[float, float]:
    """The least cost from this charge on, and its battery power.

    Among equal plans, a protected battery serves the site first: that is what holds up best when
    forecasts err. The paper's does the least, which keeps successive labels alike.
    """
    liked_kw = -step.net_kw if site.protected else 0.0
    liked_kwh, best = charge_change_kwh(site, liked_kw), (math.inf, 0.0)
    changes_kwh = (-math.inf, math.inf)
    if site.protected:
        best = best_resting(site, moves, later, soc_kwh, liked_kwh, best, spare)
        high_kwh = charge_change_kwh(site, battery_room_kw(site, soc_kwh)[1])
        changes_kwh = (min(site.min_kwh - soc_kwh, 0.0), high_kwh)
    cost, change_kwh = best_move(moves, later, soc_kwh, changes_kwh, liked_kwh, best)
    is_liked = abs(change_kwh - liked_kwh) < 0.1 * HAIR
    return cost, liked_kw if is_liked else power_for_change_kw(site, change_kwh)
