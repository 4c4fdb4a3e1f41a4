"""The convex problem that is left once the modes are chosen: its best powers, and their prices.

Minimise fuel, wear, exchange and curtailment over the horizon, with these rows at each step:

    ramp      power - power before - swing = 0          for a generator whose ramp can bind
    balance   generators + bought - sold + curtailed - spilled - charging + discharging = net load
    charge    charge before + stored - drawn - charge = self-discharge

and, under the `range` safe set, one for the first step:

    excess    charging - discharging - curtailed - excess = 0

Every limit is a bound on one variable, `swing` and `excess` included. The balance rows'
multipliers are the prices. Costs are per hour and charges in kW times steps, so that all
entries are near 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.compiled import compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, CURTAILMENT, GRID
from gridmimic.expert.structured.exchange import chord, exchange_range_kw
from gridmimic.expert.structured.modes import (
    BATTERY_ROW,
    FREE,
    GRID_ROW,
    ON,
    Modes,
    generator_ranges_kw,
)
from gridmimic.expert.structured.storage import power_range_kw
from gridmimic.expert.structured.variables import (
    NARROW_KW,
    NO_ROW,
    NOWHERE,
    UNUSED,
    Variables,
    add,
    add_constant,
    new_variables,
    solve,
)
from gridmimic.microgrid.records import Floats, Site

# Unbalanced power is allowed at this many times the dearest power, so that modes without a
# plan still yield prices, which then point to what is short.
_IMBALANCE_FACTOR = 4.0
_NO_COST = (0.0, 0.0)


class _Rows(NamedTuple):
    """Each row's index, or `NO_ROW`. The arrays run one step past the horizon."""

    ramp: NDArray[np.int64]  # [step, generator]
    balance: NDArray[np.int64]
    charge: NDArray[np.int64]
    excess: int
    n_rows: int


@compiled
def dispatch(problem: Problem, modes: Modes, gap: float, prices: Floats, table: Floats) -> float:
    """Write the best draft with `modes` to `table`, and return its cost to within `gap`.

    `prices` goes in as a guess, and comes out as the marginal cost of power at each step. Where the
    grid's cost is concave and its sign is free, the cost follows its chord.
    """
    site, steps = problem.packed[0], problem.steps
    horizon, hours = len(steps), site.step_hours
    low_kw, high_kw = generator_ranges_kw(problem, modes)
    rows = _number_rows(problem, modes, low_kw, high_kw)
    variables = new_variables(horizon * (2 * len(problem.generators) + 9) + 1, rows.n_rows, table)
    rhs, multipliers = variables.program.rhs, np.zeros(rows.n_rows)

    imbalance_price = _IMBALANCE_FACTOR * _dearest_price(problem)
    switching, turnover = 0.0, 0.0
    for t in range(horizon):
        step, balance, charge = steps[t], rows.balance[t], rows.charge[t]
        excess = rows.excess if t == 0 else NO_ROW
        rhs[balance] += step.net_kw
        rhs[charge] += site.self_discharge_kw - (problem.soc_kwh / hours if t == 0 else 0.0)
        multipliers[balance] = multipliers[charge] = prices[t]
        switching += _add_generators(variables, rows, problem, modes, t, low_kw, high_kw)
        _add_battery(variables, site, step, modes[BATTERY_ROW, t], t, (balance, charge, excess))
        worth = problem.terminal_value_per_kwh if t == horizon - 1 else 0.0
        _add_charge(variables, site, (charge, rows.charge[t + 1]), worth)
        if excess != NO_ROW:
            bounds = (problem.excess_min_kw, problem.excess_max_kw)
            add(variables, bounds, _NO_COST, (UNUSED, (excess, -1.0), UNUSED), NOWHERE)
        _add_exchange(
            variables, site, step, modes[GRID_ROW, t], t, (balance, excess), imbalance_price
        )
        turnover += (abs(prices[t]) + site.wear_cost) * (step.demand_max_kw - step.demand_min_kw)

    hourly = solve(variables, 0.01 * turnover / horizon + gap, gap / hours, multipliers)
    for t in range(horizon):
        prices[t] = multipliers[rows.balance[t]]
    return switching + hours * hourly + problem.terminal_value_per_kwh * problem.soc_kwh


@compiled(inline="always")
def _number_rows(problem: Problem, modes: Modes, low_kw: Floats, high_kw: Floats) -> _Rows:
    """In order of time, which keeps the band narrow: a step's ramps, its balance, its charge."""
    horizon, n = low_kw.shape
    ramp = np.empty((horizon + 1, n), np.int64)
    balance, charge = np.empty(horizon + 1, np.int64), np.empty(horizon + 1, np.int64)
    excess = 0 if math.isfinite(problem.excess_max_kw) else NO_ROW
    n_rows = excess + 1
    for t in range(horizon):
        for i in range(n):
            ramp[t, i] = ramp[horizon, i] = NO_ROW
            if t > 0 and modes[i, t] == ON and modes[i, t - 1] == ON:
                swing_kw = max(high_kw[t, i] - low_kw[t - 1, i], high_kw[t - 1, i] - low_kw[t, i])
                if swing_kw > problem.generators[i].ramp_kw + NARROW_KW:
                    ramp[t, i], n_rows = n_rows, n_rows + 1
        balance[t], charge[t], n_rows = n_rows, n_rows + 1, n_rows + 2
    balance[horizon] = charge[horizon] = NO_ROW
    return _Rows(ramp, balance, charge, excess, n_rows)


@compiled(inline="always")
def _add_generators(
    variables: Variables,
    rows: _Rows,
    problem: Problem,
    modes: Modes,
    t: int,
    low_kw: Floats,
    high_kw: Floats,
) -> float:
    """The power and the swing of each that is on. Return the cost of running and switching."""
    hours, switching = problem.packed[0].step_hours, 0.0
    for i in range(len(problem.generators)):
        generator, ramp = problem.generators[i], rows.ramp[t, i]
        was_on = modes[i, t - 1] == ON if t > 0 else problem.before_kw[i] > 0.0
        if modes[i, t] != ON:
            switching += generator.stop_cost if was_on else 0.0
            continue
        switching += generator.running_cost * hours + (0.0 if was_on else generator.start_cost)
        fuel = (generator.fuel_linear, 2.0 * generator.fuel_quadratic * hours)
        power = ((ramp, 1.0), (rows.balance[t], 1.0), (rows.ramp[t + 1, i], -1.0))
        add(variables, (low_kw[t, i], high_kw[t, i]), fuel, power, (t, i, 1))
        if ramp != NO_ROW:
            swing = (UNUSED, (ramp, -1.0), UNUSED)
            add(variables, (-generator.ramp_kw, generator.ramp_kw), _NO_COST, swing, NOWHERE)
    return switching


@compiled(inline="always")
def _add_battery(
    variables: Variables, site: Site, step: Any, mode: int, t: int, rows: tuple[int, int, int]
) -> None:
    balance, charge, excess = rows
    (low, high), wear = power_range_kw(step, mode), (site.wear_cost, 0.0)
    charging = ((excess, 1.0), (balance, -1.0), (charge, site.charge_efficiency))
    add(variables, (max(low, 0.0), max(high, 0.0)), wear, charging, (t, BATTERY, 1))
    discharging = ((excess, -1.0), (balance, 1.0), (charge, -1.0 / site.discharge_efficiency))
    add(variables, (max(-high, 0.0), max(-low, 0.0)), wear, discharging, (t, BATTERY, -1))


@compiled(inline="always")
def _add_charge(variables: Variables, site: Site, rows: tuple[int, int], worth: float) -> None:
    """At a step's end: it leaves that step's row, and enters the next one's."""
    bounds = (site.min_kwh / site.step_hours, site.max_kwh / site.step_hours)
    add(variables, bounds, (-worth, 0.0), (UNUSED, (rows[0], -1.0), (rows[1], 1.0)), NOWHERE)


@compiled(inline="always")
def _add_exchange(
    variables: Variables,
    site: Site,
    step: Any,
    mode: int,
    t: int,
    rows: tuple[int, int],
    imbalance_price: float,
) -> None:
    """Buying and selling, then the other ways to balance a step, each only where it can pay."""
    balance, excess = rows
    supplies, draws = (UNUSED, (balance, 1.0), UNUSED), (UNUSED, (balance, -1.0), UNUSED)
    low, high = exchange_range_kw(site, step, mode)
    if step.sell_price > step.buy_price and low < 0.0 < high:
        price, constant = chord(step, low, high)
        add_constant(variables, constant)
        add(variables, (low, high), (price, 0.0), supplies, (t, GRID, 1))
    else:
        add(variables, (max(low, 0.0), max(high, 0.0)), (step.buy_price, 0.0), supplies, NOWHERE)
        add(variables, (max(-high, 0.0), max(-low, 0.0)), (-step.sell_price, 0.0), draws, NOWHERE)

    short_kw, spare_kw = step.demand_max_kw - high, low - step.demand_min_kw
    if short_kw > 0.0:
        add(variables, (0.0, 2.0 * short_kw), (imbalance_price, 0.0), supplies, NOWHERE)
    if spare_kw > 0.0:
        add(variables, (0.0, 2.0 * spare_kw), (imbalance_price, 0.0), draws, NOWHERE)
    if step.spillable_kw > 0.0 and (spare_kw > 0.0 or min(step.buy_price, step.sell_price) < 0.0):
        add(variables, (0.0, step.spillable_kw), _NO_COST, draws, NOWHERE)
    dear = max(step.buy_price, step.sell_price) > site.penalty
    if short_kw > 0.0 or dear or excess != NO_ROW or mode != FREE:
        relief = ((excess, -1.0), (balance, 1.0), UNUSED)
        add(variables, (0.0, step.curtailable_kw), (site.penalty, 0.0), relief, (t, CURTAILMENT, 1))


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
