"""The variables that each part adds to one step of a dispatch. Each returns their new number.

`rows` are those of the `range` safe set, the step's balance and the next step's charge. The step's
own charge has the row after its balance.
"""

from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, CURTAILMENT, GRID
from gridmimic.expert.structured.columns import NO_ROW, Columns, add_entry, begin, set_output
from gridmimic.expert.structured.exchange import chord, exchange_range_kw
from gridmimic.expert.structured.modes import (
    BATTERY_ROW,
    CHARGING,
    FLOOR_ROW,
    FREE,
    GRID_ROW,
    ON,
    RESTING,
    Modes,
)
from gridmimic.expert.structured.ramps import RampBounds
from gridmimic.expert.structured.storage import power_range_kw

OTHER_COLUMNS = 12  # the most that a step has, beside two for each generator

Rows = tuple[int, int, int]


@compiled(**NO_REFCOUNT)
def add_generators(
    columns: Columns,
    count: int,
    problem: Problem,
    modes: Modes,
    t: int,
    rows: Rows,
    cells: RampBounds,
) -> tuple[int, float]:
    """The power and the swing of each that is on. Also the cost of running and switching."""
    hours, switching = problem.packed[0].step_hours, 0.0
    for i in range(len(problem.generators)):
        generator, cell, power = problem.generators[i], cells[t, i], columns[count]
        was_on = modes[i, t - 1] == ON if t > 0 else problem.before_kw[i] > 0.0
        if modes[i, t] != ON:
            switching += generator.stop_cost if was_on else 0.0
            continue
        switching += generator.running_cost * hours + (0.0 if was_on else generator.start_cost)
        begin(power, cell.low_kw, cell.high_kw, generator.fuel_linear)
        power.curvature, count = 2.0 * generator.fuel_quadratic * hours, count + 1
        set_output(power, t, i, 1.0)
        add_entry(power, cell.row, 1.0)
        add_entry(power, rows[1], 1.0)
        add_entry(power, cells[t + 1, i].row, -1.0)
        if cell.row != NO_ROW:
            count = _add(columns, count, -generator.ramp_kw, generator.ramp_kw, 0.0, cell.row, -1.0)
    return count, switching


@compiled(**NO_REFCOUNT)
def add_battery(
    columns: Columns, count: int, problem: Problem, modes: Modes, t: int, rows: Rows
) -> int:
    site, step, (excess, balance, next_charge) = problem.packed[0], problem.steps[t], rows
    rests, charge = modes[FLOOR_ROW, t] == RESTING, balance + 1
    low, high = power_range_kw(step, CHARGING if rests else modes[BATTERY_ROW, t])
    for least, most, sign, stored in (
        (low, high, 1.0, site.charge_efficiency),
        (-high, -low, -1.0, -1.0 / site.discharge_efficiency),
    ):
        flow, count = columns[count], count + 1
        begin(flow, max(least, 0.0), max(most, 0.0), site.wear_cost)
        set_output(flow, t, BATTERY, sign)
        add_entry(flow, excess, sign)
        add_entry(flow, balance, -sign)
        add_entry(flow, charge, stored)

    # The charge at the step's end leaves this step's row, and enters the next one's.
    held, count, hours = columns[count], count + 1, site.step_hours
    worth = problem.terminal_value_per_kwh if next_charge == NO_ROW else 0.0
    begin(held, site.min_kwh / hours, (site.min_kwh if rests else site.max_kwh) / hours, -worth)
    add_entry(held, charge, -1.0)
    add_entry(held, next_charge, 1.0)
    if rests:
        count = _add(columns, count, 0.0, site.self_discharge_kw, 0.0, charge, 1.0)
    if excess != NO_ROW:
        least, most = problem.excess_min_kw, problem.excess_max_kw
        count = _add(columns, count, least, most, 0.0, excess, -1.0)
    return count


@compiled(**NO_REFCOUNT)
def add_exchange(
    columns: Columns,
    count: int,
    problem: Problem,
    modes: Modes,
    t: int,
    rows: Rows,
    imbalance_price: float,
) -> tuple[int, float]:
    """The grid, then the other ways to balance a step, where they can pay. Also a chord's level."""
    site, step, (excess, balance, _) = problem.packed[0], problem.steps[t], rows
    (low, high), level = exchange_range_kw(site, step, modes[GRID_ROW, t]), 0.0
    if step.sell_price > step.buy_price and low < 0.0 < high:
        price, level = chord(step, low, high)
        exchange = columns[count]
        count = _add(columns, count, low, high, price, balance, 1.0)
        set_output(exchange, t, GRID, 1.0)
    else:
        count = _add(columns, count, max(low, 0.0), max(high, 0.0), step.buy_price, balance, 1.0)
        count = _add(columns, count, min(low, 0.0), min(high, 0.0), step.sell_price, balance, 1.0)

    short_kw, spare_kw = step.demand_max_kw - high, low - step.demand_min_kw
    count = _add(columns, count, 0.0, 2.0 * short_kw, imbalance_price, balance, 1.0)
    count = _add(columns, count, -2.0 * spare_kw, 0.0, -imbalance_price, balance, 1.0)
    count = _add(columns, count, 0.0, step.sheddable_kw, site.unserved_penalty, balance, 1.0)
    if spare_kw > 0.0 or min(step.buy_price, step.sell_price) < 0.0:
        count = _add(columns, count, -step.spillable_kw, 0.0, 0.0, balance, 1.0)
    dear = max(step.buy_price, step.sell_price) > site.penalty
    if short_kw > 0.0 or dear or excess != NO_ROW or modes[GRID_ROW, t] != FREE:
        curtailed, count = columns[count], count + 1
        begin(curtailed, 0.0, step.curtailable_kw, site.penalty)
        set_output(curtailed, t, CURTAILMENT, 1.0)
        add_entry(curtailed, excess, -1.0)
        add_entry(curtailed, balance, 1.0)
    return count, level


@compiled(**NO_REFCOUNT)
def _add(
    columns: Columns, count: int, low: float, high: float, price: float, row: int, entry: float
) -> int:
    """A variable with one entry, unless it can only be 0."""
    if high <= low and low * high == 0.0:
        return count
    begin(columns[count], low, high, price)
    add_entry(columns[count], row, entry)
    return count + 1
