"""The convex problem that is left once the modes are chosen: its best powers, and their prices.

Costs here are per hour, and charges are in kW times steps, so that all entries are near 1.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.compiled import compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, CURTAILMENT, GRID, SOC
from gridmimic.expert.structured.exchange import chord, exchange_range_kw
from gridmimic.expert.structured.interior_point import Program, minimise
from gridmimic.expert.structured.modes import BATTERY_ROW, FREE, GRID_ROW, ON, Modes
from gridmimic.expert.structured.storage import power_range_kw
from gridmimic.microgrid.physics import running_range_kw
from gridmimic.microgrid.signals import Floats

_NARROW_KW = 1e-6  # a variable with less room than this is a constant
_NONE = -1
# Unbalanced power is allowed at this many times the dearest power, so that modes without a
# plan still yield prices, which then point to what is short.
_IMBALANCE_FACTOR = 4.0


class _Builder(NamedTuple):
    program: Program
    targets: NDArray[np.int64]  # [column]: the step, the table's column and the sign it goes to
    table: Floats
    tally: Floats  # the number of columns, and the cost of the constants


@compiled
def dispatch(problem: Problem, modes: Modes, gap: float, prices: Floats, table: Floats) -> float:
    """Write the best draft with `modes` to `table`, and return its cost to within `gap`.

    `prices` goes in as a guess, and comes out as the marginal cost of power at each step. Where the
    grid's cost is concave and its sign is free, the cost follows its chord.
    """
    site, generators, steps = problem.packed[0], problem.generators, problem.steps
    n, horizon, hours = len(generators), len(steps), site.step_hours
    low_kw, high_kw = _generator_ranges_kw(problem, modes)

    # Rows in order of time keep the band narrow: a step's ramps, its balance, its charge.
    ramp_row, balance_row = np.empty((horizon + 1, n), np.int64), np.empty(horizon + 1, np.int64)
    excess_row = 0 if math.isfinite(problem.excess_max_kw) else _NONE
    m = excess_row + 1
    for t in range(horizon + 1):
        for i in range(n):
            ramp_row[t, i] = _NONE
            if 0 < t < horizon and modes[i, t] == ON and modes[i, t - 1] == ON:
                swing_kw = max(high_kw[t, i] - low_kw[t - 1, i], high_kw[t - 1, i] - low_kw[t, i])
                if swing_kw > generators[i].ramp_kw + _NARROW_KW:
                    ramp_row[t, i], m = m, m + 1
        balance_row[t], m = m, m + 2
    m -= 2

    size = horizon * (2 * n + 8) + 1
    numbers, y = np.empty((5, size)), np.zeros(m)
    program = Program(
        numbers[0],
        numbers[1],
        numbers[2],
        numbers[3],
        np.empty((size, 3), np.uint32),
        np.empty((size, 3)),
        np.zeros(m),
    )
    built = _Builder(program, np.empty((size, 3), np.int64), table, np.zeros(2))
    imbalance_price = _IMBALANCE_FACTOR * _dearest_price(problem)
    unused, switching, scale = (_NONE, 0.0), 0.0, 0.0
    for t in range(horizon):
        step, balance, charge = steps[t], balance_row[t], balance_row[t] + 1
        for column in range(table.shape[1]):
            table[t, column] = 0.0
        program.rhs[balance] += step.net_kw
        program.rhs[charge] += site.self_discharge_kw - (problem.soc_kwh / hours if t == 0 else 0.0)
        y[balance], y[charge] = prices[t], prices[t]
        nowhere, supplies = (t, SOC, 0), (unused, (balance, 1.0), unused)
        draws = (unused, (balance, -1.0), unused)

        for i in range(n):
            generator = generators[i]
            was_on = modes[i, t - 1] == ON if t > 0 else problem.before_kw[i] > 0.0
            if modes[i, t] != ON:
                switching += generator.stop_cost if was_on else 0.0
                continue
            switching += generator.running_cost * hours + (0.0 if was_on else generator.start_cost)
            fuel = (generator.fuel_linear, 2.0 * generator.fuel_quadratic * hours)
            rows = ((ramp_row[t, i], 1.0), (balance, 1.0), (ramp_row[t + 1, i], -1.0))
            _add(built, (low_kw[t, i], high_kw[t, i]), fuel, rows, (t, i, 1))
            if ramp_row[t, i] != _NONE:
                rows = (unused, (ramp_row[t, i], -1.0), unused)
                _add(built, (-generator.ramp_kw, generator.ramp_kw), (0.0, 0.0), rows, nowhere)

        excess = excess_row if t == 0 else _NONE
        low, high = power_range_kw(step, modes[BATTERY_ROW, t])
        wear = (site.wear_cost, 0.0)
        rows = ((excess, 1.0), (balance, -1.0), (charge, site.charge_efficiency))
        _add(built, (max(low, 0.0), max(high, 0.0)), wear, rows, (t, BATTERY, 1))
        rows = ((excess, -1.0), (balance, 1.0), (charge, -1.0 / site.discharge_efficiency))
        _add(built, (max(-high, 0.0), max(-low, 0.0)), wear, rows, (t, BATTERY, -1))
        is_last = t == horizon - 1
        rows = (unused, (charge, -1.0), unused if is_last else (balance_row[t + 1] + 1, 1.0))
        worth = (-problem.terminal_value_per_kwh if is_last else 0.0, 0.0)
        _add(built, (site.min_kwh / hours, site.max_kwh / hours), worth, rows, nowhere)
        if excess != _NONE:
            bounds = (problem.excess_min_kw, problem.excess_max_kw)
            _add(built, bounds, (0.0, 0.0), (unused, (excess, -1.0), unused), nowhere)

        low, high = exchange_range_kw(site, step, modes[GRID_ROW, t])
        buy_price, sell_price = step.buy_price, step.sell_price
        if sell_price > buy_price and low < 0.0 < high:
            buy_price, constant = chord(step, low, high)
            built.tally[1] += constant
            _add(built, (low, high), (buy_price, 0.0), supplies, (t, GRID, 1))
        else:
            _add(built, (max(low, 0.0), max(high, 0.0)), (buy_price, 0.0), supplies, nowhere)
            _add(built, (max(-high, 0.0), max(-low, 0.0)), (-sell_price, 0.0), draws, nowhere)
        short_kw, spare_kw = step.demand_max_kw - high, low - step.demand_min_kw
        if short_kw > 0.0:
            _add(built, (0.0, 2.0 * short_kw), (imbalance_price, 0.0), supplies, nowhere)
        if spare_kw > 0.0:
            _add(built, (0.0, 2.0 * spare_kw), (imbalance_price, 0.0), draws, nowhere)
        dearest = max(step.buy_price, step.sell_price)
        if (
            short_kw > 0.0
            or excess != _NONE
            or dearest > site.penalty
            or modes[GRID_ROW, t] != FREE
        ):
            rows = ((excess, -1.0), (balance, 1.0), unused)
            _add(built, (0.0, step.curtailable_kw), (site.penalty, 0.0), rows, (t, CURTAILMENT, 1))
        scale += (abs(prices[t]) + site.wear_cost) * (step.demand_max_kw - step.demand_min_kw)

    x, n_columns, hourly = numbers[4], int(built.tally[0]), built.tally[1]
    minimise(program, n_columns, m, 0.01 * scale / horizon + gap, gap / hours, x, y)
    for j in range(n_columns):
        table[built.targets[j, 0], built.targets[j, 1]] += built.targets[j, 2] * x[j]
        hourly += (program.linear[j] + 0.5 * program.curvature[j] * x[j]) * x[j]
    for t in range(horizon):
        prices[t] = y[balance_row[t]]
    return switching + hours * hourly + problem.terminal_value_per_kwh * problem.soc_kwh


@compiled
def _add(
    built: _Builder,
    bounds: tuple[float, float],
    cost: tuple[float, float],
    rows: tuple[tuple[int, float], tuple[int, float], tuple[int, float]],
    target: tuple[int, int, int],
) -> None:
    """Add a variable: its linear cost and curvature, and its (row, entry) pairs."""
    program, (low, high), j = built.program, bounds, int(built.tally[0])
    if high - low < _NARROW_KW:
        for row, entry in rows:
            if row != _NONE:
                program.rhs[row] -= entry * low
        built.table[target[0], target[1]] += target[2] * low
        built.tally[1] += (cost[0] + 0.5 * cost[1] * low) * low
        return
    program.low[j], program.high[j] = bounds
    program.linear[j], program.curvature[j] = cost
    for e in range(3):
        row, entry = (rows[1][0], 0.0) if rows[e][0] == _NONE else rows[e]
        program.rows[j, e], program.entries[j, e], built.targets[j, e] = row, entry, target[e]
    built.tally[0] += 1


@compiled
def _generator_ranges_kw(problem: Problem, modes: Modes) -> tuple[Floats, Floats]:
    """The powers that ramps allow at each step, from each run's start and toward its stop."""
    horizon, n = len(problem.steps), len(problem.generators)
    low_kw, high_kw = np.zeros((horizon, n)), np.zeros((horizon, n))
    for i in range(n):
        generator = problem.generators[i]
        low = high = problem.before_kw[i]
        for t in range(horizon):
            if modes[i, t] == ON:
                low_kw[t, i] = running_range_kw(generator, low)[0]
                high_kw[t, i] = running_range_kw(generator, high)[1]
            low, high = low_kw[t, i], high_kw[t, i]
        for t in range(horizon - 2, -1, -1):
            high_kw[t, i] = min(high_kw[t, i], high_kw[t + 1, i] + generator.ramp_kw)
    return low_kw, high_kw


@compiled
def _dearest_price(problem: Problem) -> float:
    site = problem.packed[0]
    dearest = max(site.penalty, abs(problem.terminal_value_per_kwh), 1e-3)
    for step in problem.steps:
        dearest = max(dearest, abs(step.buy_price), abs(step.sell_price))
    for generator in problem.generators:
        quadratic = 2.0 * generator.fuel_quadratic * site.step_hours * generator.max_kw
        dearest = max(dearest, generator.fuel_linear + quadratic)
    return dearest
