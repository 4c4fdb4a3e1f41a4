"""Follows the costs to go from a first charge, and drafts the plan that reaches them."""

import math
from typing import Any

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.dynamic.backward import Indices, costs_to_go
from gridmimic.expert.dynamic.bellman import best_change, best_resting
from gridmimic.expert.dynamic.curves import EPSILON, Curve, copy
from gridmimic.expert.dynamic.merit_order import (
    RELAXED,
    StepWork,
    draft_step,
    n_sides,
    new_step_work,
    stage_cost,
)
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import SOC
from gridmimic.plant.physics import battery_room_kw, charge_change_kwh, power_for_change_kw
from gridmimic.plant.records import Site


@compiled
def best_draft(
    problem: Problem, first: int, soc_kwh: float, last: Curve, table: Floats, buffer: Curve
) -> float:
    """Draft a row for each step from `first` on. Return their least relaxed cost plus `last`.

    The cost is infinite if there is no plan.
    """
    work = new_step_work(len(problem.generators))
    edges = np.empty(len(table) + 1, np.int64)
    edges[0], edges[1] = 0, copy(last, buffer)
    costs_to_go(problem, first + len(table), edges, work, buffer)
    return _follow(problem, first, soc_kwh, edges, work, table, buffer)


@compiled(**NO_REFCOUNT)
def _follow(
    problem: Problem,
    first: int,
    soc_kwh: float,
    edges: Indices,
    work: StepWork,
    table: Floats,
    buffer: Curve,
) -> float:
    site, least, scratch = problem.packed[0], math.inf, buffer[edges[-1] :]
    for k in range(len(table)):
        t, n_later = first + k, len(table) - 1 - k
        step, later = problem.steps[t], buffer[edges[n_later] : edges[n_later + 1]]
        best, best_kw, best_side = math.inf, 0.0, 0
        for side in range(n_sides(site, step)):
            n_stage = stage_cost(problem, t, side, RELAXED, work)
            cost, kw = best_power(site, step, soc_kwh, work.stage[:n_stage], later, scratch)
            if cost < best:
                best, best_kw, best_side = cost, kw, side
        if k == 0:
            least = best
        draft_step(problem, t, best_side, RELAXED, work.segments, best_kw, table[k])
        soc_kwh = table[k, SOC] = next_charge_kwh(site, soc_kwh, best_kw)
    return least


@compiled
def next_charge_kwh(site: Site, soc_kwh: float, battery_kw: float) -> float:
    after_kwh = soc_kwh + charge_change_kwh(site, battery_kw)
    return max(after_kwh, min(soc_kwh, site.min_kwh)) if site.protected else after_kwh


@compiled(**NO_REFCOUNT)
def best_power(
    site: Site, step: Any, soc_kwh: float, stage: Curve, later: Curve, scratch: Curve
) -> tuple[float, float]:
    """The least cost from this charge on, and its battery power.

    Among equal plans, a protected battery serves the site first: that is what holds up best when
    forecasts err. The paper's does the least, which keeps successive labels alike.
    """
    preferred_kw = -step.net_kw if site.protected else 0.0
    preferred_kwh, best = charge_change_kwh(site, preferred_kw), (math.inf, 0.0)
    changes_kwh = (-math.inf, math.inf)
    if site.protected:
        best = best_resting(site, stage, later, soc_kwh, preferred_kwh, best, scratch)
        high_kwh = charge_change_kwh(site, battery_room_kw(site, soc_kwh)[1])
        changes_kwh = (min(site.min_kwh - soc_kwh, 0.0), high_kwh)
    cost, change_kwh = best_change(stage, later, soc_kwh, changes_kwh, preferred_kwh, best)
    is_preferred = abs(change_kwh - preferred_kwh) < 0.1 * EPSILON
    return cost, preferred_kw if is_preferred else power_for_change_kw(site, change_kwh)
