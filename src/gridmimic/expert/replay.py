"""Turns a solver's draft into a plan, with the plant itself as the judge of cost and limits."""

import math
from typing import Any

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.common.jit.copying import copy
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, CURTAILMENT, GRID, LIMIT, SOC, SPILLED, UNSERVED
from gridmimic.plant.flows import plant_flows, step_costs, total_cost
from gridmimic.plant.limits import broken_limits
from gridmimic.plant.physics import (
    TOLERANCE_KW,
    battery_room_kw,
    clip,
    grid_cost,
    grid_range_kw,
    next_held_hours,
    power_for_change_kw,
    running_range_kw,
    stored_worth,
    total_power_kw,
)
from gridmimic.plant.records import NO_BAND, Exogenous, Setpoint, Site, State

# Less curtailment than this is a solver's rounding, and would pollute the labels.
_LEAST_FRACTION = 1e-6


@compiled
def replay(problem: Problem, table: Floats) -> tuple[float, bool]:
    """Complete `table` in place. Return its cost without peak fees, and if it keeps every limit.

    A draft holds the generators' and the battery's powers, and the curtailed power in kW.
    The grid takes the rest, as far as it can. The protected plant spills where that is cheaper.
    """
    return replay_with(problem, table, np.empty(len(problem.held_hours)))


@compiled(**NO_REFCOUNT)
def replay_with(problem: Problem, table: Floats, held_hours: Floats) -> tuple[float, bool]:
    """`replay`, given an array for the timers."""
    copy(problem.held_hours, held_hours, len(held_hours))
    site, generators, n = problem.packed[0], problem.generators, len(problem.generators)
    steps, soc_kwh, before_kw = problem.steps, problem.soc_kwh, problem.before_kw
    total, feasible = 0.0, True
    for t in range(len(table)):
        step, generator_kw = steps[t], table[t, :n]
        for i in range(n):
            if generator_kw[i] > 0.0:
                low_kw, high_kw = running_range_kw(generators[i], before_kw[i])
                generator_kw[i] = clip(generator_kw[i], low_kw, high_kw)
        draft = (total_power_kw(generator_kw), table[t, BATTERY], table[t, CURTAILMENT])
        excess_max_kw = problem.excess_max_kw if t == 0 else math.inf
        grid_kw, fraction, limit_kw = _action(site, step, soc_kwh, draft, excess_max_kw)
        state = State(soc_kwh, before_kw, held_hours)
        setpoint = Setpoint(generator_kw, grid_kw, fraction, limit_kw, NO_BAND)
        forecast = Exogenous(step.load_kw, step.renewable_kw, step.buy_price, step.sell_price)
        flows = plant_flows(site, state, setpoint, forecast)
        total += total_cost(step_costs(site, generators, state, setpoint, forecast, flows))

        outside_kw = max(
            step.battery_min_kw - flows.battery_kw, flows.battery_kw - step.battery_max_kw
        )
        if t == 0:
            excess_kw = flows.battery_kw - flows.curtailed_kw
            outside_kw = max(
                outside_kw, problem.excess_min_kw - excess_kw, excess_kw - problem.excess_max_kw
            )
        broken = broken_limits(site, generators, state, setpoint, flows)
        feasible = feasible and broken == 0 and outside_kw <= 2 * TOLERANCE_KW

        table[t, GRID], table[t, CURTAILMENT] = flows.grid_kw, fraction
        table[t, LIMIT], table[t, BATTERY] = limit_kw, flows.battery_kw
        table[t, SOC], table[t, SPILLED] = flows.soc_kwh, flows.spilled_kw
        table[t, UNSERVED] = flows.unserved_kw
        for i in range(len(held_hours)):
            held_hours[i] = next_held_hours(site, held_hours[i], before_kw[i], table[t, i])
        soc_kwh, before_kw = flows.soc_kwh, generator_kw
    worth = stored_worth(site, problem.terminal_value_per_kwh, problem.soc_kwh, soc_kwh)
    return total - worth, feasible


@compiled
def _action(
    site: Site, step: Any, soc_kwh: float, draft: tuple[float, float, float], excess_max_kw: float
) -> tuple[float, float, float]:
    """The set-point, curtailment and renewable limit that give a draft's step.

    A solver's rounding is taken out, or it would add up and take the charge past a bound.
    """
    generated_kw, battery_kw, curtailed_kw = draft
    if site.protected:
        low_kw, high_kw = battery_room_kw(site, soc_kwh)
    else:
        low_kw = power_for_change_kw(site, site.min_kwh - soc_kwh)
        high_kw = power_for_change_kw(site, site.max_kwh - soc_kwh)
    battery_kw = clip(battery_kw, low_kw, high_kw)
    demand_kw = step.net_kw + battery_kw - generated_kw

    curtailed_kw = clip(curtailed_kw, 0.0, step.curtailable_kw)
    needless = demand_kw <= step.import_max_kw and battery_kw <= excess_max_kw
    if needless and curtailed_kw < _LEAST_FRACTION * step.load_kw:
        curtailed_kw = 0.0
    fraction = min(curtailed_kw / step.load_kw, site.max_fraction) if curtailed_kw else 0.0
    demand_kw -= curtailed_kw

    export_kw, import_kw = grid_range_kw(site)
    grid_kw, limit_kw = clip(demand_kw, export_kw, import_kw) + 0.0, math.inf
    if site.protected:
        grid_kw = _cheapest_kw(site, step, grid_kw, demand_kw + step.renewable_kw)
        # A limit binds whatever the forecast's error, so it is set only where it is needed.
        spills_anyway = grid_kw == export_kw and battery_kw >= high_kw - TOLERANCE_KW
        if grid_kw > demand_kw + TOLERANCE_KW and not spills_anyway:
            limit_kw = max(step.renewable_kw - (grid_kw - demand_kw), 0.0)
    return grid_kw, fraction, limit_kw


@compiled
def _cheapest_kw(site: Site, step: Any, least_kw: float, spilling_kw: float) -> float:
    """The best exchange, from that with the least spill to that with all renewables spilled."""
    most_kw = max(min(spilling_kw, step.import_max_kw), least_kw)
    best_kw = least_kw
    for kw in (clip(0.0, least_kw, most_kw), most_kw):
        cost = grid_cost(site, kw, step.buy_price, step.sell_price)
        if cost < grid_cost(site, best_kw, step.buy_price, step.sell_price):
            best_kw = kw
    return best_kw
