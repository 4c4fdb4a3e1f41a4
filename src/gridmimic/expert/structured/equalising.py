"""A dispatch without ramps as rows, solved exactly by equalising the worth of a stored kWh.

Only the charge then links the steps, and its worth changes only where it is at a bound. Going
forward, each step adds its response to that worth to those before it, and the sum is held within
the bounds. Going back from the last charge's worth, each charge gives the step's power and worth.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.structured.columns import Columns
from gridmimic.expert.structured.modes import FLOOR_ROW, RESTING, Modes
from gridmimic.expert.structured.responses import (
    NEAR,
    SAME_PRICE,
    Response,
    add,
    between,
    is_linear,
    level_at,
    place,
    reach,
    supply,
)
from gridmimic.plant.physics import charge_change_kwh, clip
from gridmimic.plant.records import Site

StepIndices: TypeAlias = Any  # records of STEP_INDICES, one for each step

# A step's rows, and its columns: charging, discharging and the charge from `battery` on, and those
# that only supply power from `units` to `end`. Then where its two responses begin and end.
_FIELDS = ("balance", "next_charge", "battery", "units", "end", "supply", "stored", "stored_end")
STEP_INDICES = np.dtype([(name, "i8") for name in _FIELDS], align=True)


@compiled(**NO_REFCOUNT)
def equalise(
    problem: Problem,
    modes: Modes,
    columns: Columns,
    indices: StepIndices,
    prices: Floats,
    buffer: Response,
) -> bool:
    """Set each column's `x`, and the prices. Return False without a plan, or on a full buffer."""
    site, horizon = problem.packed[0], len(prices)
    hours, eighth = site.step_hours, len(buffer) // 8
    earlier, stage, points = buffer[:eighth], buffer[eighth : 2 * eighth], buffer[2 * eighth :]
    place(earlier[0], 0.0, problem.soc_kwh / hours, 0.0)
    n_earlier, top = 1, 0
    for t in range(horizon):
        at, rests = indices[t], modes[FLOOR_ROW, t] == RESTING
        most = 4 * (at.end - at.units) + n_earlier + 8
        if most > eighth or top + 2 * most > len(points):
            return False
        at.supply = top
        at.stored = top + supply(columns[at.units : at.end], problem.steps[t].net_kw, points[top:])
        n_stage = _stage_cost(site, columns[at.battery :], points[top : at.stored], stage)
        if n_stage == 0:
            return False
        top = at.stored_end = at.stored + add(
            earlier[:n_earlier], stage[:n_stage], points[at.stored :]
        )
        held = columns[at.battery + 2]
        low = held.low - (site.self_discharge_kw if rests else 0.0)
        n_earlier = between(points[at.stored : top], low, held.high, earlier)
        if n_earlier == 0:
            return False
        if rests:
            n_earlier, earlier[0].level = 1, held.low

    level, worth = 0.0, problem.terminal_value_per_kwh
    for t in range(horizon - 1, -1, -1):
        at, rests = indices[t], modes[FLOOR_ROW, t] == RESTING
        stored, held = points[at.stored : at.stored_end], columns[at.battery + 2]
        if rests or t == horizon - 1:  # no later step has a say in this charge
            worth, low = (0.0, held.low - site.self_discharge_kw) if rests else (worth, held.low)
            level = clip(level_at(stored, worth), low, held.high)
        lowest, highest, kw = reach(stored, level)
        worth, held.x = clip(worth, lowest, highest), max(level, held.low)
        level -= charge_change_kwh(site, kw) / hours

        battery = columns[at.battery :]
        battery[0].x, battery[1].x = max(kw, 0.0), max(-kw, 0.0)
        prices[t] = _price(site, battery, points[at.supply : at.stored], worth, prices[t])
        _share_out(columns[at.units : at.end], prices[t], kw + problem.steps[t].net_kw)
    return True


@compiled(**NO_REFCOUNT)
def _stage_cost(site: Site, battery: Columns, supplied: Response, out: Response) -> int:
    """The step's change in charge, in response to the worth of a stored kWh."""
    low_kw, high_kw = battery[0].low - battery[1].high, battery[0].high - battery[1].low
    n_out = count = between(supplied, low_kw, min(high_kw, 0.0), out) if low_kw < 0.0 else 0
    if high_kw > 0.0 or low_kw >= 0.0:
        count += between(supplied, max(low_kw, 0.0), high_kw, out[n_out:])
    worth, per_in, per_out = (
        -math.inf,
        1.0 / site.charge_efficiency,
        1.0 / site.discharge_efficiency,
    )
    for k in range(count):
        # At a price so low that wasting power would pay, `max` keeps the response rising.
        price, kw = out[k].price, out[k].level
        if k < n_out:
            worth = max(worth, (price - site.wear_cost) * site.discharge_efficiency)
            place(out[k], worth, kw * per_out - site.self_discharge_kw, kw)
        else:
            worth = max(worth, (price + site.wear_cost) * per_in)
            place(out[k], worth, kw * site.charge_efficiency - site.self_discharge_kw, kw)
    return count


@compiled(**NO_REFCOUNT)
def _price(site: Site, battery: Columns, supplied: Response, worth: float, guess: float) -> float:
    """One at which both the supply and the battery want the battery's power."""
    charging, discharging = battery[0], battery[1]
    lowest, highest, _ = reach(supplied, charging.x - discharging.x)
    fills_below = worth * site.charge_efficiency - site.wear_cost
    empties_above = worth / site.discharge_efficiency + site.wear_cost
    low, high = -math.inf, math.inf
    if charging.x < charging.high - NEAR:
        low = fills_below
    if charging.x > charging.low + NEAR:
        high = fills_below
    if discharging.x > discharging.low + NEAR:
        low = empties_above
    if discharging.x < discharging.high - NEAR:
        high = min(high, empties_above)
    return clip(clip(guess, low, high), lowest, highest)


@compiled(**NO_REFCOUNT)
def _share_out(units: Columns, price: float, kw: float) -> None:
    for j in range(len(units)):
        unit = units[j]
        if is_linear(unit):
            unit.x = unit.high if unit.linear < price - SAME_PRICE else unit.low
        else:
            unit.x = clip((price - unit.linear) / unit.curvature, unit.low, unit.high)
        kw -= unit.x
    for j in range(len(units)):  # those that ask just this price take the rest
        unit = units[j]
        if is_linear(unit) and abs(unit.linear - price) <= 2 * SAME_PRICE:
            x = clip(unit.x + kw, unit.low, unit.high)
            unit.x, kw = x, kw - (x - unit.x)
