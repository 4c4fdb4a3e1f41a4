"""The convex problem that is left once the modes are chosen: its best powers, and their prices.

Minimise fuel, wear, exchange and curtailment over the horizon, with these rows at each step:

    ramp      power - power before - swing = 0          for a generator whose ramp may bind
    balance   generators + grid + curtailed + shed - spilled - charging + discharging = net load
    charge    charge before + stored - drawn + spared - charge = self-discharge

and, under the `range` safe set, one for the first step:

    excess    charging - discharging - curtailed - excess = 0

Every limit is a bound on one variable, `swing` and `excess` included. The balance rows'
multipliers are the prices. Costs are per hour and charges in kW times steps, so that all
entries are near 1.

Ramps seldom bind beyond the bounds that they imply. So the program is first solved without their
rows, by `equalising.py`, and only if that breaks one by the interior point method.
"""

import math
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.structured.columns import COLUMN, NO_ROW, Columns, drop_constants, settle
from gridmimic.expert.structured.equalising import STEP_INDICES, StepIndices, equalise
from gridmimic.expert.structured.interior_point import minimise
from gridmimic.expert.structured.modes import Modes
from gridmimic.expert.structured.parts import (
    OTHER_COLUMNS,
    add_battery,
    add_exchange,
    add_generators,
)
from gridmimic.expert.structured.ramps import RAMP_BOUND, RampBounds, bound_powers, watch_ramps
from gridmimic.expert.structured.responses import POINT, Response

# Unbalanced power is allowed at this many times the dearest power, so that modes without a
# plan still yield prices, which then point to what is short.
_IMBALANCE_FACTOR = 4.0
_TRIES_WITH_SOME_RAMPS = 2


class DispatchWorkspace(NamedTuple):
    cells: RampBounds
    indices: StepIndices
    points: Response
    columns: Columns
    rhs: Floats
    multipliers: Floats
    scratch: Floats


@compiled
def new_dispatch_workspace(horizon: int, n: int) -> DispatchWorkspace:
    n_rows, band_size = horizon * (n + 2) + 1, n + 4
    return DispatchWorkspace(
        np.empty((horizon + 1, n), RAMP_BOUND),
        np.empty(horizon, STEP_INDICES),
        np.empty(8 * (horizon + 2) * (2 * n + OTHER_COLUMNS), POINT),
        np.empty(horizon * (2 * n + OTHER_COLUMNS), COLUMN),
        np.empty(n_rows),
        np.empty(n_rows),
        np.empty((n_rows + band_size) * (band_size + 2)),
    )


@compiled(**NO_REFCOUNT)
def dispatch(
    problem: Problem,
    modes: Modes,
    gap: float,
    prices: Floats,
    table: Floats,
    work: DispatchWorkspace,
) -> float:
    """Write the best draft with `modes` to `table`, and return its cost to within `gap`.

    `prices` goes in as a guess, and comes out as the marginal cost of power at each step. Where
    the grid's cost is concave and its sign is free, the cost follows its chord.
    """
    bound_powers(problem, modes, work.cells)
    columns, n_tries = work.columns, 0
    while True:
        count, n_rows, cost = _build(problem, modes, table, work)
        is_simple = n_tries == 0 and not math.isfinite(problem.excess_max_kw)
        if not (is_simple and equalise(problem, modes, columns, work.indices, prices, work.points)):
            count, hourly = _minimise(problem, columns[:count], n_rows, gap, prices, table, work)
            cost += problem.packed[0].step_hours * hourly
        for j in range(count):
            cost += problem.packed[0].step_hours * settle(columns[j], columns[j].x, table)
        n_tries += 1
        if not watch_ramps(problem, table, work.cells, n_tries > _TRIES_WITH_SOME_RAMPS):
            return cost


@compiled(**NO_REFCOUNT)
def _build(
    problem: Problem, modes: Modes, table: Floats, work: DispatchWorkspace
) -> tuple[int, int, float]:
    """Clear the table and make the columns. Return their number, the rows', and the fixed cost."""
    columns, first_excess = work.columns, 0 if math.isfinite(problem.excess_max_kw) else NO_ROW
    n_rows = _number_rows(work.cells, work.indices, first_excess + 1)
    imbalance_price = _IMBALANCE_FACTOR * _dearest_price(problem)
    count, cost = 0, problem.terminal_value_per_kwh * problem.soc_kwh
    for t in range(len(table)):
        at = work.indices[t]
        rows = (first_excess if t == 0 else NO_ROW, at.balance, at.next_charge)
        at.battery, at.units = count, add_battery(columns, count, problem, modes, t, rows)
        count, switching = add_generators(columns, at.units, problem, modes, t, rows, work.cells)
        count, chord = add_exchange(columns, count, problem, modes, t, rows, imbalance_price)
        at.end, cost = count, cost + switching + problem.packed[0].step_hours * chord
        for place in range(table.shape[1]):
            table[t, place] = 0.0
    return count, n_rows, cost


@compiled(**NO_REFCOUNT)
def _minimise(
    problem: Problem,
    columns: Columns,
    n_rows: int,
    gap: float,
    prices: Floats,
    table: Floats,
    work: DispatchWorkspace,
) -> tuple[int, float]:
    """By the interior point method. It returns what `drop_constants` does."""
    site, rhs, multipliers = (problem.packed[0], work.rhs[:n_rows], work.multipliers[:n_rows])
    hours, turnover = site.step_hours, 0.0
    for row in range(n_rows):
        rhs[row] = multipliers[row] = 0.0
    for t in range(len(prices)):
        step, balance = problem.steps[t], work.indices[t].balance
        rhs[balance] = step.net_kw
        rhs[balance + 1] = site.self_discharge_kw - (problem.soc_kwh / hours if t == 0 else 0.0)
        multipliers[balance] = multipliers[balance + 1] = prices[t]
        turnover += (abs(prices[t]) + site.wear_cost) * (step.demand_max_kw - step.demand_min_kw)
    count, hourly = drop_constants(columns, rhs, table)
    start_gap = 0.01 * turnover / len(prices) + gap
    minimise(columns[:count], rhs, multipliers, start_gap, gap / hours, work.scratch)
    for t in range(len(prices)):
        prices[t] = multipliers[work.indices[t].balance]
    return count, hourly


@compiled(**NO_REFCOUNT)
def _number_rows(cells: RampBounds, indices: StepIndices, n_rows: int) -> int:
    """In order of time, which keeps the band narrow: a step's ramps, its balance, its charge."""
    for t in range(len(indices)):
        for i in range(cells.shape[1]):
            if cells[t, i].row != NO_ROW:
                cells[t, i].row, n_rows = n_rows, n_rows + 1
        indices[t].balance, indices[t].next_charge, n_rows = n_rows, NO_ROW, n_rows + 2
        if t > 0:
            indices[t - 1].next_charge = n_rows - 1
    return n_rows


@compiled(**NO_REFCOUNT)
def _dearest_price(problem: Problem) -> float:
    site = problem.packed[0]
    dearest = max(max(site.penalty, abs(problem.terminal_value_per_kwh)), 1e-3)
    for t in range(len(problem.steps)):
        step = problem.steps[t]
        dearest = max(dearest, max(abs(step.buy_price), abs(step.sell_price)))
        dearest = max(dearest, site.unserved_penalty if step.sheddable_kw > 0.0 else 0.0)
    for i in range(len(problem.generators)):
        generator = problem.generators[i]
        quadratic = 2.0 * generator.fuel_quadratic * site.step_hours * generator.max_kw
        dearest = max(dearest, generator.fuel_linear + quadratic)
    return dearest
