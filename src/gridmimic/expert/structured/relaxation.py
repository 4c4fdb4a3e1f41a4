"""The lower bound: put a price on each step's power balance, and let every part act alone."""

import math
from typing import Any

from gridmimic.compiled import compiled
from gridmimic.expert.problem import Problem, waste_price
from gridmimic.expert.solution import BATTERY, CURTAILMENT, GRID
from gridmimic.expert.structured.commitment import schedule_generator
from gridmimic.expert.structured.exchange import exchange_range_kw
from gridmimic.expert.structured.modes import (
    BATTERY_ROW,
    CHARGING,
    DISCHARGING,
    FREE,
    GRID_ROW,
    OFF,
    ON,
    Modes,
)
from gridmimic.expert.structured.storage import schedule_battery
from gridmimic.microgrid.physics import clip, grid_cost
from gridmimic.microgrid.records import Floats


@compiled
def spilled_kw(step: Any, price: float) -> float:
    """Spilling is free, so at a negative price all that can be spilled is."""
    return step.spillable_kw if price < 0.0 else 0.0


@compiled
def relax(
    problem: Problem,
    prices: Floats,
    fixed: Modes,
    work: tuple[Floats, Floats],
    table: Floats,
    modes: Modes,
) -> float:
    """Return a bound on every plan with the `fixed` modes. It is valid whatever the prices.

    The parts' own best schedules go to `table` as a draft, and their choices to `modes`.
    The battery's sign is left free where its cost is convex, and the grid's unless it is fixed.
    """
    site, generators = problem.packed[0], problem.generators
    bound = schedule_battery(problem, prices, fixed[BATTERY_ROW], work[1], table)
    for i in range(len(generators)):
        before_kw = problem.before_kw[i]
        bound += schedule_generator(
            generators[i], site.step_hours, before_kw, prices, fixed[i], work[0], table, i
        )
    if not math.isfinite(bound):
        return bound

    wasteful_below = waste_price(site) + 1e-6
    for t in range(len(prices)):
        step, price = problem.steps[t], prices[t]
        bound += site.step_hours * price * (step.net_kw + spilled_kw(step, price))
        if t > 0:
            table[t, CURTAILMENT] = step.curtailable_kw if price > site.penalty else 0.0
            bound += site.step_hours * (site.penalty - price) * table[t, CURTAILMENT]

        low, high = exchange_range_kw(site, step, fixed[GRID_ROW, t])
        if low > high + 1e-6:
            return math.inf
        best = math.inf
        for kw in (clip(0.0, low, high), low, high):
            cost = grid_cost(site, kw, step.buy_price - price, step.sell_price - price)
            if cost < best:
                best, table[t, GRID] = cost, kw
        bound += best

        for i in range(len(generators)):
            modes[i, t] = ON if table[t, i] > 0.0 else OFF
        modes[GRID_ROW, t], modes[BATTERY_ROW, t] = fixed[GRID_ROW, t], fixed[BATTERY_ROW, t]
        if modes[BATTERY_ROW, t] == FREE and min(price, step.sell_price) < wasteful_below:
            charging = table[t, BATTERY] >= 0.0 and step.battery_max_kw >= 0.0
            modes[BATTERY_ROW, t] = CHARGING if charging else DISCHARGING
    return bound
