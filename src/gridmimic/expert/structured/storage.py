"""The battery trading at given prices: its exact best schedule, by dynamic programming.

It never charges and discharges at once, so below a price just under zero its cost is not
convex. The first step's curtailment is chosen here too, since `range` ties it to the battery.
"""

import math
from typing import Any

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, CURTAILMENT
from gridmimic.expert.structured.cost_to_go import (
    KWH,
    SLOPE,
    TOO_MANY,
    VALUE,
    convex_step,
    general_step,
)
from gridmimic.expert.structured.modes import CHARGING, DISCHARGING, Modes
from gridmimic.microgrid.physics import (
    TOLERANCE_KW,
    charge_change_kwh,
    clip,
    power_for_change_kw,
    wear_cost,
)
from gridmimic.microgrid.records import Floats, Site

_TIE = 1e-11


@compiled
def storage_workspace(horizon: int) -> Floats:
    """Room for each step's cost to go. Row 0 holds its number of corners."""
    return np.empty((horizon, min(8 * horizon + 64, 1024), 3))


@compiled
def power_range_kw(step: Any, mode: int) -> tuple[float, float]:
    return (
        max(step.battery_min_kw, 0.0) if mode == CHARGING else step.battery_min_kw,
        min(step.battery_max_kw, 0.0) if mode == DISCHARGING else step.battery_max_kw,
    )


@compiled
def schedule_battery(
    problem: Problem, prices: Floats, fixed: Modes, work: Floats, table: Floats
) -> float:
    """Write the best powers to `table`, and return their cost.

    The result is infinite if no schedule has the `fixed` modes, and NaN if the work space is full.
    """
    site, horizon = problem.packed[0], len(prices)
    last = work[horizon - 1]
    last[0, 0] = 2
    for row, kwh in ((1, site.min_kwh), (2, site.max_kwh)):
        last[row, KWH], last[row, SLOPE] = kwh, -problem.terminal_value_per_kwh
        last[row, VALUE] = problem.terminal_value_per_kwh * (problem.soc_kwh - kwh)

    convex = True
    for t in range(horizon - 1, 0, -1):
        low, high = power_range_kw(problem.steps[t], fixed[t])
        rest, price = clip(0.0, low, high), prices[t]
        changes = (
            charge_change_kwh(site, low),
            charge_change_kwh(site, rest),
            charge_change_kwh(site, high),
        )
        costs = (_cost(site, price, low), _cost(site, price, rest), _cost(site, price, high))
        slopes = (
            (price - site.wear_cost) * site.discharge_efficiency,
            (price + site.wear_cost) / site.charge_efficiency,
        )
        if low == rest or rest == high:
            slopes = (slopes[1], slopes[1]) if low == rest else (slopes[0], slopes[0])
        convex = convex and slopes[0] <= slopes[1]
        stage, later, size = (changes, costs, slopes), work[t, 1:], int(work[t, 0, 0])
        if convex:
            size = convex_step(later, size, stage, site.min_kwh, site.max_kwh, work[t - 1, 1:])
        else:
            size = general_step(later, size, stage, site.min_kwh, site.max_kwh, work[t - 1, 1:])
        if size <= 0:
            return math.nan if size == TOO_MANY else math.inf
        work[t - 1, 0, 0] = size

    soc_kwh, total = problem.soc_kwh, 0.0
    for t in range(horizon):
        step, later, size = problem.steps[t], work[t, 1:], int(work[t, 0, 0])
        low, high = power_range_kw(step, fixed[t])
        low = max(low, power_for_change_kw(site, later[0, KWH] - soc_kwh))
        high = min(high, power_for_change_kw(site, later[size - 1, KWH] - soc_kwh))
        if t == 0 and low > high + TOLERANCE_KW:
            return math.inf
        # The cost is linear between these powers, so one of them is best. Ties go to the
        # smallest power, which keeps the labels alike from one step to the next.
        kinks = (0.0, problem.excess_max_kw, problem.excess_min_kw + step.curtailable_kw)
        best, best_kw = math.inf, 0.0
        for j in range(size - 1):
            left = max(low, power_for_change_kw(site, later[j, KWH] - soc_kwh))
            right = min(high, power_for_change_kw(site, later[j + 1, KWH] - soc_kwh))
            if left > right + TOLERANCE_KW:
                continue
            for k in range(-2, 3 if t == 0 else 1):
                kw = left if k == -2 else right if k == -1 else clip(kinks[k], left, right)
                rise = later[j, SLOPE] * (soc_kwh + charge_change_kwh(site, kw) - later[j, KWH])
                value = _cost(site, prices[t], kw) + later[j, VALUE] + rise
                if t == 0:
                    margin = site.step_hours * (site.penalty - prices[0])
                    value += margin * _first_curtailed_kw(problem, prices[0], kw)
                if value < best - _TIE or (value < best + _TIE and abs(kw) < abs(best_kw)):
                    best, best_kw = value, kw
        if t == 0:
            total, table[0, CURTAILMENT] = best, _first_curtailed_kw(problem, prices[0], best_kw)
        table[t, BATTERY] = best_kw
        soc_kwh += charge_change_kwh(site, best_kw)
    return total


@compiled
def _cost(site: Site, price: float, battery_kw: float) -> float:
    return site.step_hours * price * battery_kw + wear_cost(site, battery_kw)


@compiled(inline="always")
def _first_curtailed_kw(problem: Problem, price: float, battery_kw: float) -> float:
    if price > problem.packed[0].penalty:
        return min(problem.steps[0].curtailable_kw, battery_kw - problem.excess_min_kw)
    return max(0.0, battery_kw - problem.excess_max_kw)
