"""The power balance of one measured step, and which of its values is false if it does not hold.

Any one of the four could explain an imbalance. The one to blame is that whose correction leaves a
step in which the inverter did most nearly as told, and load and renewables were nearest their
forecasts. A value that has not moved, or was the last to be blamed, is the likelier. A charge
that moves is seldom false, unless the battery cannot have moved so.
"""

import math
from typing import NamedTuple

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.margin import CHARGE_RESOLUTION, is_at_limit
from gridmimic.deployment.checks.registers import (
    CHARGE,
    FORECAST_KW,
    GIVEN,
    GRID,
    LOAD,
    RENEWABLE,
    REPEATS,
    SUSPECT,
)
from gridmimic.plant.flows import Flows, plant_flows
from gridmimic.plant.physics import battery_room_kw, clip, power_for_change_kw
from gridmimic.plant.records import Exogenous, Setpoint, Site, State

_FORECAST_WEIGHT = 0.5


class Step(NamedTuple):
    """The action's `grid_kw` is NaN if it is not known. Its generators are as they reported."""

    told: Setpoint
    before_kwh: float


@compiled
def widest_imbalance_kw(site: Site, usual_kw: float, values: Floats) -> float:
    """What real sensors, and losses that the site file has slightly wrong, may leave."""
    largest_kw = 0.0
    for i in range(GRID + 1):
        largest_kw = abs(values[i]) if abs(values[i]) > largest_kw else largest_kw
    return 0.05 * usual_kw + 0.1 * largest_kw + CHARGE_RESOLUTION * site.max_kwh / site.step_hours


@compiled
def obeyed(site: Site, step: Step, load_kw: float, renewable_kw: float) -> Flows:
    """The step, had the inverter done just as told."""
    state = State(step.before_kwh, step.told.generator_kw, step.told.generator_kw)
    return plant_flows(site, state, step.told, Exogenous(load_kw, renewable_kw, 0.0, 0.0))


@compiled
def unmetered_kw(
    site: Site, grid_kw: float, before_kwh: float, after_kwh: float
) -> tuple[float, float]:
    """The range of spilled power, less unserved load. Both need battery and grid at a limit."""
    is_empty, is_full = is_at_limit(site, before_kwh, after_kwh)
    edge_kw = CHARGE_RESOLUTION * site.max_kwh / site.step_hours
    may_spill = is_full and grid_kw <= edge_kw - 0.95 * site.export_max_kw
    may_lack = is_empty and grid_kw >= 0.95 * site.import_max_kw - edge_kw
    return -math.inf if may_lack else 0.0, math.inf if may_spill else 0.0


@compiled
def imbalance_kw(
    site: Site, step_net_kw: float, grid_kw: float, before_kwh: float, after_kwh: float
) -> float:
    """The supply that nothing has taken."""
    kw = grid_kw - step_net_kw - power_for_change_kw(site, after_kwh - before_kwh)
    low_kw, high_kw = unmetered_kw(site, grid_kw, before_kwh, after_kwh)
    return kw - clip(kw, low_kw, high_kw)


@compiled
def _grid_suspicion(registers: Floats, grid_kw: float, excess_kw: float) -> float:
    is_flipped = abs(2.0 * grid_kw - excess_kw) < 0.1 * abs(excess_kw)
    is_stuck = grid_kw == registers[GIVEN + GRID] and grid_kw != 0.0
    # To doubt a true peak costs little, and to make up a false one a month's charge.
    return 0.5 if is_flipped or is_stuck else 0.1 if excess_kw > 0.0 else -0.6


@compiled
def blame(
    site: Site, registers: Floats, step: Step, values: Floats, excess_kw: float, has_grid: bool
) -> int:
    """The place in `values` of the one that most likely causes an imbalance of `excess_kw`."""
    shown_kw = power_for_change_kw(site, values[CHARGE] - step.before_kwh)
    is_told = not math.isnan(step.told.grid_kw)
    culprit, least = CHARGE, math.inf
    for i in range(CHARGE + 1):
        load_kw, renewable_kw, battery_kw = values[LOAD], values[RENEWABLE], shown_kw
        suspicion = 0.2 if i == int(registers[SUSPECT]) else 0.0
        if i == LOAD:
            load_kw += excess_kw / max(1.0 - step.told.curtailment, 0.01)
        elif i == RENEWABLE:
            renewable_kw -= excess_kw
        elif i == GRID:
            suspicion += (
                _grid_suspicion(registers, values[GRID], excess_kw) if has_grid else -math.inf
            )
        else:
            battery_kw += excess_kw
            is_same = values[CHARGE] == registers[GIVEN + CHARGE]
            suspicion += 0.4 if is_told and is_same else -0.4
        if i == RENEWABLE and values[RENEWABLE] == 0.0:
            suspicion += 0.4 if registers[FORECAST_KW + RENEWABLE] > 0.0 else -math.inf
        elif i <= RENEWABLE:
            suspicion += 0.25 * min(registers[REPEATS + i], 3.0)

        low_kw, high_kw = battery_room_kw(site, step.before_kwh)
        expected_kw = clip(battery_kw, low_kw, high_kw)
        if is_told:
            expected_kw = obeyed(site, step, load_kw, renewable_kw).battery_kw
        score = abs(battery_kw - expected_kw) - suspicion * abs(excess_kw)
        score -= 10.0 * min(min(load_kw, renewable_kw), 0.0)
        if not math.isnan(registers[FORECAST_KW + LOAD]):
            score += _FORECAST_WEIGHT * abs(load_kw - registers[FORECAST_KW + LOAD])
            score += _FORECAST_WEIGHT * abs(renewable_kw - registers[FORECAST_KW + RENEWABLE])
        if score < least:
            culprit, least = i, score
    return culprit
