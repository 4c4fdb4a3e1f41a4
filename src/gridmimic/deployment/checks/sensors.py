"""A reading's measurements, held against each other and against their own past.

A value that is stuck, or upsets the power balance, counts as missing. One missing value is then
worked out from the others.
"""

import math

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.margin import (
    CHARGE_RESOLUTION,
    LARGEST_MISS,
    is_at_limit,
    learn_miss,
    net_kw,
)
from gridmimic.deployment.checks import charge
from gridmimic.deployment.checks.balance import (
    Step,
    blame,
    imbalance_kw,
    obeyed,
    unmetered_kw,
    widest_imbalance_kw,
)
from gridmimic.deployment.checks.doubts import (
    FALSE_CHARGE,
    FALSE_GRID,
    FALSE_LOAD,
    GRID_SIGN,
    NO_CHARGE,
    NO_RENEWABLE,
    NOT_FOLLOWING,
    STUCK_CHARGE,
    STUCK_LOAD,
)
from gridmimic.deployment.checks.registers import (
    CHARGE,
    CHARGE_DOUBT,
    CHECKED_SECONDS,
    DOUBTS,
    ERROR_KW,
    FORECAST_KW,
    GIVEN,
    GRID,
    IS_BLIND,
    LOAD,
    MISSES,
    N_DISOBEYED,
    N_KEPT,
    N_REGISTERS,
    NOISE_SHARE,
    PRESENT_LOAD,
    RENEWABLE,
    REPEATS,
    SUSPECT,
    UNSHOWN_KWH,
    USED,
    PackedChecks,
    Usual,
)
from gridmimic.plant.physics import clip, power_for_change_kw
from gridmimic.plant.records import Site, setpoint_from

_LEAST_SLACK = 0.15  # of the widest imbalance, for sensors that have always agreed
_NOISE_HOURS = 72.0
_DISOBEYED_HOURS = 3.0


@compiled
def check_sensors(
    checks: PackedChecks,
    registers: Floats,
    utc_seconds: float,
    values: Floats,
    generator_kw: Floats,
    told: Floats,
    told_kwh: float,
) -> int:
    """Correct `values` in place, with NaN for what stays unknown, and return the doubts.

    `told` has the numbers of the last step's action, and `told_kwh` the charge that it was decided
    on. That and the action's `grid_kw` are NaN if the inverter was told nothing.
    """
    site = checks.site[0]
    n_steps = (utc_seconds - registers[CHECKED_SECONDS]) / (3600.0 * site.step_hours)
    is_repeated = values[LOAD] == registers[GIVEN + LOAD] or values[GRID] == registers[GIVEN + GRID]
    if abs(n_steps) < 0.5 and is_repeated:  # it gets the same verdicts
        for i in range(N_KEPT):
            if values[i] == registers[GIVEN + i] or math.isnan(values[i]):
                values[i] = registers[USED + i]
        return int(registers[DOUBTS])

    given = (values[LOAD], values[RENEWABLE], values[GRID], values[CHARGE])
    registers[IS_BLIND] = 0.0
    doubts = _drop_stuck(checks.usual, registers, values)
    if site.import_max_kw + site.export_max_kw == 0.0:
        values[GRID] = 0.0
    follows = abs(n_steps - 1.0) < 0.5
    step = Step(setpoint_from(generator_kw, told), told_kwh)
    if math.isnan(told_kwh) and follows:
        step = Step(step.told, registers[USED + CHARGE])
    if math.isnan(step.before_kwh):
        found = _check_alone(checks, registers, values)
    else:
        found = _check_step(checks, registers, step, values)
    doubts |= found

    registers[CHECKED_SECONDS], registers[DOUBTS] = utc_seconds, doubts
    registers[FORECAST_KW + LOAD] = math.nan  # until this step has its own
    for i in range(N_KEPT):
        registers[GIVEN + i], registers[USED + i] = given[i], values[i]
    return doubts


@compiled
def _drop_stuck(usual: Usual, registers: Floats, values: Floats) -> int:
    doubts = 0
    for i in range(RENEWABLE + 1):
        is_same, is_zero = values[i] == registers[GIVEN + i], values[i] == 0.0
        registers[REPEATS + i] = registers[REPEATS + i] + 1.0 if is_same else 0.0
        n_allowed = usual.n_zero_load if is_zero else usual.n_same_load
        if i == RENEWABLE:
            n_allowed = math.inf if is_zero else usual.n_same_renewable
            if is_zero and registers[REPEATS + i] == usual.n_zero_renewable:
                doubts |= NO_RENEWABLE
        was_stuck = int(registers[DOUBTS]) & (STUCK_LOAD << i) != 0
        if is_same and (was_stuck or registers[REPEATS + i] >= n_allowed):
            if values[PRESENT_LOAD + i] == values[i]:
                values[PRESENT_LOAD + i] = math.nan
            values[i] = math.nan
            doubts |= STUCK_LOAD << i
    return doubts


@compiled
def _check_alone(checks: PackedChecks, registers: Floats, values: Floats) -> int:
    """With no charge from a step ago, only a gap that no battery could fill shows."""
    site, doubts, given_kwh = checks.site[0], 0, values[CHARGE]
    registers[SUSPECT], registers[UNSHOWN_KWH] = -1.0, 0.0
    if registers[CHARGE_DOUBT] > 0.0 and values[CHARGE] == registers[GIVEN + CHARGE]:
        values[CHARGE], doubts = registers[USED + CHARGE], int(registers[CHARGE_DOUBT])
    else:
        registers[CHARGE_DOUBT] = 0.0
    if math.isnan(values[CHARGE]) and len(checks.generators) == 0:
        values[CHARGE] = registers[USED + CHARGE]
    charging_kw = min(site.charge_max_kw, power_for_change_kw(site, site.max_kwh))
    slack_kw = widest_imbalance_kw(site, checks.usual.load_kw, values)
    if values[GRID] > values[LOAD] - values[RENEWABLE] + charging_kw + slack_kw > 0.0:
        values[GRID] = math.nan
        doubts |= FALSE_GRID
    elif len(checks.generators) == 0:
        # A record load needs the grid as its witness, if it is to be acted on.
        is_record = values[LOAD] > checks.usual.most_load_kw and not math.isnan(given_kwh)
        battery_kw = min(site.discharge_max_kw, site.max_kwh / site.step_hours)
        lacking_kw = values[LOAD] - values[RENEWABLE] - values[GRID] - battery_kw
        is_lacking = lacking_kw > slack_kw and values[GRID] < 0.95 * site.import_max_kw
        if is_lacking or (is_record and math.isnan(values[GRID])):
            values[LOAD] = math.nan
            doubts |= FALSE_LOAD
    return doubts


@compiled
def _check_step(checks: PackedChecks, registers: Floats, step: Step, values: Floats) -> int:
    site, doubts = checks.site[0], 0
    widest_kw = widest_imbalance_kw(site, checks.usual.load_kw, values)
    slack_kw = widest_kw * clip(2.0 * registers[NOISE_SHARE], _LEAST_SLACK, 1.0)
    given_kwh, told_grid_kw = values[CHARGE], _told_grid_kw(site, step, values)
    grid_kw = told_grid_kw if math.isnan(values[GRID]) else values[GRID]
    was_in_doubt = registers[CHARGE_DOUBT] > 0.0
    is_disobeyed = abs(grid_kw - told_grid_kw) > slack_kw
    is_converted = False
    if was_in_doubt or not is_disobeyed:  # or a false grid could pass for another unit
        is_converted = charge.in_other_unit(site, registers, step, values, grid_kw, slack_kw)
    if not is_converted:
        if not was_in_doubt:
            doubts = _check_balance(
                checks, registers, step, values, told_grid_kw, slack_kw, widest_kw
            )
            charge.notice_standstill(site, registers, step, values)
        if registers[CHARGE_DOUBT] == 0.0 and not math.isnan(given_kwh):
            _fill_in(site, registers, step, values)
        else:
            values[CHARGE] = charge.worked_out_kwh(site, registers, step, values, widest_kw)
            if math.isnan(given_kwh):
                registers[CHARGE_DOUBT] = NO_CHARGE
            elif was_in_doubt and charge.is_back(
                site, registers, given_kwh, values[CHARGE], slack_kw
            ):
                registers[CHARGE_DOUBT], values[CHARGE] = 0.0, given_kwh
            elif registers[UNSHOWN_KWH] != 0.0:
                values[CHARGE] = clip(
                    given_kwh + registers[UNSHOWN_KWH], site.min_kwh, site.max_kwh
                )
            registers[UNSHOWN_KWH] = 0.0
    doubts |= int(registers[CHARGE_DOUBT])

    if math.isnan(values[GRID]):
        values[GRID] = _told_grid_kw(site, step, values)
    error_kw = values[LOAD] - registers[FORECAST_KW + LOAD]
    error_kw -= values[RENEWABLE] - registers[FORECAST_KW + RENEWABLE]
    if not math.isnan(error_kw):
        registers[ERROR_KW] += site.step_hours / 12.0 * (abs(error_kw) - registers[ERROR_KW])
    return doubts


@compiled
def _told_grid_kw(site: Site, step: Step, values: Floats) -> float:
    """The exchange, had the inverter done just as told. NaN if that is not known."""
    if math.isnan(step.told.grid_kw + values[LOAD] + values[RENEWABLE]):
        return math.nan
    return obeyed(site, step, values[LOAD], values[RENEWABLE]).grid_kw


@compiled
def _check_balance(
    checks: PackedChecks,
    registers: Floats,
    step: Step,
    values: Floats,
    told_grid_kw: float,
    slack_kw: float,
    widest_kw: float,
) -> int:
    site, told = checks.site[0], step.told
    step_net_kw = net_kw(told, values[LOAD], values[RENEWABLE])
    has_grid = not math.isnan(values[GRID])
    grid_kw = values[GRID] if has_grid else told_grid_kw
    if math.isnan(grid_kw + step_net_kw + values[CHARGE]):
        return 0
    excess_kw = imbalance_kw(site, step_net_kw, grid_kw, step.before_kwh, values[CHARGE])
    registers[NOISE_SHARE] *= 1.0 - site.step_hours / _NOISE_HOURS
    if abs(excess_kw) < widest_kw:
        registers[NOISE_SHARE] = max(registers[NOISE_SHARE], abs(excess_kw) / widest_kw)

    if abs(excess_kw) <= (slack_kw if has_grid else widest_kw):
        if not has_grid or math.isnan(told_grid_kw):
            return 0
        charges_kwh = (step.before_kwh, values[CHARGE])
        misses, most_kw = registers[MISSES:N_REGISTERS], LARGEST_MISS * checks.usual.most_load_kw
        learn_miss(site, misses, told, step_net_kw, grid_kw, charges_kwh, most_kw)
        is_disobeyed = abs(grid_kw - told_grid_kw) > widest_kw
        registers[N_DISOBEYED] = registers[N_DISOBEYED] + 1.0 if is_disobeyed else 0.0
        n_allowed = max(round(_DISOBEYED_HOURS / site.step_hours), 1)
        return NOT_FOLLOWING if registers[N_DISOBEYED] == n_allowed else 0

    is_metered = has_grid and site.import_max_kw + site.export_max_kw > 0.0
    culprit = blame(site, registers, step, values, excess_kw, is_metered)
    registers[SUSPECT] = -1 if culprit == CHARGE else culprit
    if culprit == CHARGE:
        is_same = values[CHARGE] == registers[GIVEN + CHARGE]
        registers[CHARGE_DOUBT] = STUCK_CHARGE if is_same else FALSE_CHARGE
        return 0
    if culprit == GRID:
        values[GRID] = grid_kw - excess_kw
        return GRID_SIGN if abs(values[GRID] + grid_kw) <= slack_kw < abs(grid_kw) else FALSE_GRID
    is_night = culprit == RENEWABLE and values[culprit] == 0.0
    is_stuck = registers[REPEATS + culprit] > 0.0 and not is_night
    values[culprit] = math.nan
    return (STUCK_LOAD if is_stuck else FALSE_LOAD) << culprit


@compiled
def _fill_in(site: Site, registers: Floats, step: Step, values: Floats) -> None:
    """A missing load or renewable power, from the grid and the change in charge."""
    told, has_renewable = step.told, not math.isnan(values[RENEWABLE])
    grid_kw, battery_kw = values[GRID], power_for_change_kw(site, values[CHARGE] - step.before_kwh)
    is_empty, is_full = is_at_limit(site, step.before_kwh, values[CHARGE])
    if math.isnan(grid_kw) and not (is_empty or is_full):  # then the inverter held its aim
        grid_kw = told.grid_kw
        if site.has_band and told.band.grid_min_kw < told.band.grid_max_kw:
            beyond_kw = battery_kw - told.band.battery_kw
            grid_kw = told.band.grid_min_kw if beyond_kw > 0.0 else told.band.grid_max_kw
            if abs(beyond_kw) * site.step_hours <= CHARGE_RESOLUTION * site.max_kwh:
                return
    low_kw, high_kw = unmetered_kw(site, grid_kw, step.before_kwh, values[CHARGE])
    if math.isnan(grid_kw) or low_kw < high_kw:
        return
    step_net_kw = grid_kw - battery_kw
    if math.isnan(values[LOAD]):
        renewable_kw = values[RENEWABLE] if has_renewable else registers[FORECAST_KW + RENEWABLE]
        served_kw = step_net_kw - net_kw(told, 0.0, renewable_kw)
        values[LOAD] = max(served_kw, 0.0) / max(1.0 - told.curtailment, 0.01)
    elif not has_renewable and told.renewable_limit_kw == math.inf:
        values[RENEWABLE] = max(net_kw(told, values[LOAD], 0.0) - step_net_kw, 0.0)
