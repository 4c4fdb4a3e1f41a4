"""Turns a solver's draft into a plan, with the plant itself as the judge of cost and limits."""

import math

from gridmimic.compiled import compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, CURTAILMENT, GRID, SOC
from gridmimic.microgrid.flows import paper_flows, step_costs, total_cost
from gridmimic.microgrid.limits import broken_limits
from gridmimic.microgrid.physics import (
    TOLERANCE_KW,
    clip,
    power_for_change_kw,
    running_range_kw,
    stored_worth,
)
from gridmimic.microgrid.records import Exogenous, Floats, Setpoint, State

# Less curtailment than this is a solver's rounding, and would pollute the labels.
_LEAST_FRACTION = 1e-6


@compiled
def replay(problem: Problem, table: Floats) -> tuple[float, bool]:
    """Complete `table` in place. Return its cost, and whether it keeps every limit.

    A draft holds the generators' and the battery's powers, and the curtailed power in kW.
    The grid takes the rest, as far as it can.
    """
    site, generators = problem.packed[0], problem.generators
    n = len(generators)
    soc_kwh, before_kw = problem.soc_kwh, problem.before_kw
    no_timers = before_kw[:0]
    total, feasible = 0.0, True
    for t in range(len(table)):
        step, generator_kw = problem.steps[t], table[t, :n]
        # A solver's rounding would otherwise add up, and take the charge past a bound.
        table[t, BATTERY] = clip(
            table[t, BATTERY],
            power_for_change_kw(site, site.min_kwh - soc_kwh),
            power_for_change_kw(site, site.max_kwh - soc_kwh),
        )
        grid_kw = step.net_kw + table[t, BATTERY]
        for i in range(n):
            if generator_kw[i] > 0.0:
                low, high = running_range_kw(generators[i], before_kw[i])
                generator_kw[i] = clip(generator_kw[i], low, high)
            grid_kw -= generator_kw[i]
        curtailed_kw = clip(table[t, CURTAILMENT], 0.0, step.curtailable_kw)
        needless = grid_kw <= site.grid_max_kw and (
            t > 0 or table[0, BATTERY] <= problem.excess_max_kw
        )
        if needless and curtailed_kw < _LEAST_FRACTION * step.load_kw:
            curtailed_kw = 0.0
        grid_kw = clip(grid_kw - curtailed_kw, -site.grid_max_kw, site.grid_max_kw) + 0.0
        fraction = min(curtailed_kw / step.load_kw, site.max_fraction) if curtailed_kw else 0.0

        state = State(soc_kwh, before_kw, no_timers)
        setpoint = Setpoint(generator_kw, grid_kw, fraction, math.inf)
        forecast = Exogenous(step.load_kw, step.renewable_kw, step.buy_price, step.sell_price)
        flows = paper_flows(site, state, setpoint, forecast)
        cost = total_cost(step_costs(site, generators, state, setpoint, forecast, flows))
        broken = broken_limits(site, generators, state, setpoint, flows)
        soc_kwh, battery_kw = flows.soc_kwh, flows.battery_kw
        total += cost
        outside_kw = max(step.battery_min_kw - battery_kw, battery_kw - step.battery_max_kw)
        if t == 0:
            excess_kw = battery_kw - curtailed_kw
            outside_kw = max(
                outside_kw, problem.excess_min_kw - excess_kw, excess_kw - problem.excess_max_kw
            )
        feasible = feasible and broken == 0 and outside_kw <= 2 * TOLERANCE_KW
        table[t, GRID], table[t, CURTAILMENT] = grid_kw, fraction
        table[t, BATTERY], table[t, SOC] = battery_kw, soc_kwh
        before_kw = generator_kw
    worth = stored_worth(site, problem.terminal_value_per_kwh, problem.soc_kwh, soc_kwh)
    return total - worth, feasible
