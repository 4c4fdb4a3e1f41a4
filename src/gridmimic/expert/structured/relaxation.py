"""The lower bound: put a price on each step's power balance, and let every part act alone."""

import math
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.dynamic.backward import Indices
from gridmimic.expert.dynamic.curves import Curve
from gridmimic.expert.problem import Problem, waste_price
from gridmimic.expert.solution import BATTERY, CURTAILMENT, GRID, N_OTHER_COLUMNS, UNSERVED
from gridmimic.expert.structured.commitment import commitment_workspace, schedule_generator
from gridmimic.expert.structured.exchange import exchange_range_kw
from gridmimic.expert.structured.modes import (
    BATTERY_ROW,
    CHARGING,
    DISCHARGING,
    FREE,
    GRID_ROW,
    N_OTHER_ROWS,
    OFF,
    ON,
    Modes,
)
from gridmimic.expert.structured.storage import schedule_battery
from gridmimic.plant.physics import clip, grid_cost

IMBALANCE = UNSERVED  # in a relaxed draft, that column has the power that the parts leave short


class Relaxation(NamedTuple):
    """The parts' own best schedules as a draft, their choices, and work arrays."""

    table: Floats
    modes: Modes
    runs: Floats
    edges: Indices
    buffer: Curve


@compiled
def new_relaxation(horizon: int, n_generators: int, buffer: Curve) -> Relaxation:
    return Relaxation(
        np.empty((horizon, n_generators + N_OTHER_COLUMNS)),
        np.empty((n_generators + N_OTHER_ROWS, horizon), np.int8),
        commitment_workspace(horizon),
        np.empty(horizon + 1, np.int64),
        buffer,
    )


@compiled(**NO_REFCOUNT)
def relax(problem: Problem, prices: Floats, fixed: Modes, out: Relaxation) -> float:
    """Return a bound on every plan with the `fixed` modes. It is valid whatever the prices.

    The battery's sign is left free where its cost is convex, and the grid's unless it is fixed.
    """
    site, n, table, modes = problem.packed[0], len(problem.generators), out.table, out.modes
    bound = schedule_battery(problem, prices, fixed, out.edges, out.buffer, table, modes)
    for i in range(n):
        bound += schedule_generator(problem, i, prices, fixed[i], out.runs, table)
    if not math.isfinite(bound):
        return bound

    wasteful_below = waste_price(site) + 1e-6
    for t in range(len(prices)):
        step, price = problem.steps[t], prices[t]
        shed_kw = step.sheddable_kw if price > site.unserved_penalty else 0.0
        short_kw = step.net_kw - shed_kw + (step.spillable_kw if price < 0.0 else 0.0)
        bound += site.step_hours * (price * short_kw + site.unserved_penalty * shed_kw)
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

        for i in range(n):
            modes[i, t], short_kw = ON if table[t, i] > 0.0 else OFF, short_kw - table[t, i]
        table[t, IMBALANCE] = short_kw + table[t, BATTERY] - table[t, CURTAILMENT] - table[t, GRID]
        modes[GRID_ROW, t], modes[BATTERY_ROW, t] = fixed[GRID_ROW, t], fixed[BATTERY_ROW, t]
        if modes[BATTERY_ROW, t] == FREE and min(price, step.sell_price) < wasteful_below:
            charging = table[t, BATTERY] >= 0.0 and step.battery_max_kw >= 0.0
            modes[BATTERY_ROW, t] = CHARGING if charging else DISCHARGING
    return bound
