"""The battery trading at given prices: its exact best schedule, by dynamic programming.

It never charges and discharges at once, so below a price just under zero its cost is not
convex. The first step's curtailment is chosen here too, since `range` ties it to the battery.
"""

import math
from typing import Any

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.dynamic.backward import Indices, last_cost_to_go
from gridmimic.expert.dynamic.bellman import add_convolution, add_resting, best_change, best_resting
from gridmimic.expert.dynamic.curves import EPSILON, Curve, put
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, CURTAILMENT
from gridmimic.expert.structured.modes import (
    BATTERY_ROW,
    CHARGING,
    DISCHARGING,
    FLOOR_ROW,
    FREE,
    LOSING,
    RESTING,
    Modes,
)
from gridmimic.plant.physics import TOLERANCE_KW, charge_change_kwh, power_for_change_kw, wear_cost

_STAGE_PIECES, _MOST_PIECES = 3, 1024


@compiled
def power_range_kw(step: Any, mode: int) -> tuple[float, float]:
    return (
        max(step.battery_min_kw, 0.0) if mode == CHARGING else step.battery_min_kw,
        min(step.battery_max_kw, 0.0) if mode == DISCHARGING else step.battery_max_kw,
    )


@compiled(**NO_REFCOUNT)
def schedule_battery(
    problem: Problem,
    prices: Floats,
    fixed: Modes,
    edges: Indices,
    buffer: Curve,
    table: Floats,
    modes: Modes,
) -> float:
    """Write the best powers to `table` and the floor's row to `modes`, and return their cost.

    The result is infinite if no schedule has the `fixed` modes, and NaN if a curve grows too long.
    """
    site, horizon, stage = problem.packed[0], len(prices), buffer[:_STAGE_PIECES]
    last_cost_to_go(problem, buffer[_STAGE_PIECES:])
    edges[0], edges[1] = _STAGE_PIECES, _STAGE_PIECES + 1
    for k in range(1, horizon):
        t, later, out = horizon - k, buffer[edges[k - 1] : edges[k]], buffer[edges[k] :]
        count, n_stage = 0, _stage_cost(problem, t, prices[t], fixed[BATTERY_ROW, t], stage)
        if site.protected and fixed[FLOOR_ROW, t] != LOSING:
            count = add_resting(out, count, site, stage[:n_stage], later)
        if fixed[FLOOR_ROW, t] != RESTING:
            count = add_convolution(out, count, stage[:n_stage], later, site.min_kwh, site.max_kwh)
        if count > _MOST_PIECES:
            return math.nan
        edges[k + 1] = edges[k] + count

    # Ties go to the smallest power, which keeps the labels alike from one step to the next.
    soc_kwh, total, preferred_kwh = problem.soc_kwh, 0.0, charge_change_kwh(site, 0.0)
    for t in range(horizon):
        later, best = buffer[edges[horizon - 1 - t] : edges[horizon - t]], (math.inf, 0.0)
        options = stage[: _stage_cost(problem, t, prices[t], fixed[BATTERY_ROW, t], stage)]
        if site.protected and fixed[FLOOR_ROW, t] != LOSING:
            best = best_resting(
                site, options, later, soc_kwh, preferred_kwh, best, buffer[edges[-1] :]
            )
        if fixed[FLOOR_ROW, t] != RESTING:
            best = best_change(options, later, soc_kwh, (-math.inf, math.inf), preferred_kwh, best)
        cost, change_kwh = best
        kw = 0.0 if change_kwh == preferred_kwh else power_for_change_kw(site, change_kwh)
        if t == 0:
            total, table[0, CURTAILMENT] = cost, _first_curtailed_kw(problem, prices[0], kw)
        table[t, BATTERY], modes[FLOOR_ROW, t] = kw, fixed[FLOOR_ROW, t]
        if fixed[FLOOR_ROW, t] == FREE:
            rests = site.protected and soc_kwh + change_kwh < site.min_kwh - 10 * EPSILON
            modes[FLOOR_ROW, t] = RESTING if rests else LOSING
        soc_kwh = max(soc_kwh + change_kwh, site.min_kwh)
    return total


@compiled(**NO_REFCOUNT)
def _stage_cost(problem: Problem, t: int, price: float, mode: int, out: Curve) -> int:
    """A step's cost over the change in charge. It bends at rest, and where curtailment starts."""
    site, step, count = problem.packed[0], problem.steps[t], 0
    (kw, high_kw), margin = power_range_kw(step, mode), site.penalty - price
    if kw > high_kw + TOLERANCE_KW:
        return 0
    bend_kw = math.inf
    if t == 0:
        bend_kw = (
            problem.excess_min_kw + step.curtailable_kw if margin < 0 else problem.excess_max_kw
        )
    while count == 0 or kw < high_kw:
        to_kw = max(min(high_kw, bend_kw if kw < bend_kw else math.inf), kw)
        value, rate = site.step_hours * price * kw + wear_cost(site, kw), price
        if t == 0:
            value += site.step_hours * margin * _first_curtailed_kw(problem, price, kw)
            rate += margin if (kw < bend_kw) == (margin < 0.0) else 0.0
        slope = (rate + site.wear_cost) / site.charge_efficiency
        if kw < 0.0:
            to_kw, slope = min(to_kw, 0.0), (rate - site.wear_cost) * site.discharge_efficiency
        put(out[count], charge_change_kwh(site, kw), charge_change_kwh(site, to_kw), value, slope)
        count, kw = count + 1, to_kw
    return count


@compiled(**NO_REFCOUNT)
def _first_curtailed_kw(problem: Problem, price: float, battery_kw: float) -> float:
    if price > problem.packed[0].penalty:
        return min(problem.steps[0].curtailable_kw, battery_kw - problem.excess_min_kw)
    return max(0.0, battery_kw - problem.excess_max_kw)
