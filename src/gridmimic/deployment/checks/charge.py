"""The battery's charge while its reading cannot be believed, and when to believe that again."""

import math

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.margin import CHARGE_RESOLUTION, net_kw
from gridmimic.deployment.checks.balance import (
    Step,
    imbalance_kw,
    obeyed,
)
from gridmimic.deployment.checks.doubts import (
    CHARGE_AS_FRACTION,
    CHARGE_IN_PERCENT,
    NO_CHARGE,
    STUCK_CHARGE,
)
from gridmimic.deployment.checks.registers import (
    CHARGE,
    CHARGE_DOUBT,
    FORECAST_KW,
    GIVEN,
    GRID,
    IS_BLIND,
    LOAD,
    RENEWABLE,
    REPEATS,
    UNSHOWN_KWH,
)
from gridmimic.plant.physics import battery_room_kw, charge_change_kwh, clip, power_for_change_kw
from gridmimic.plant.records import Site

_MOST_UNSHOWN = 0.06  # of the capacity; some batteries report in steps of 5%
_MOST_CORRECTION = 0.15  # by which a battery may set its own count right


@compiled
def worked_out_kwh(
    site: Site, registers: Floats, step: Step, values: Floats, widest_kw: float
) -> float:
    """The charge at the step's end, by the powers that were measured, or else by the forecast."""
    load_kw, renewable_kw, before_kwh = values[LOAD], values[RENEWABLE], step.before_kwh
    is_blind = math.isnan(load_kw + renewable_kw)
    registers[IS_BLIND] = 1.0 if is_blind else 0.0
    if is_blind and len(step.told.generator_kw) > 0:
        return min(before_kwh, site.min_kwh)  # so that the generators carry the load
    if math.isnan(load_kw):
        load_kw = registers[FORECAST_KW + LOAD]
    if math.isnan(renewable_kw):
        renewable_kw = registers[FORECAST_KW + RENEWABLE]
    told_kw, kw = math.nan, values[GRID] - net_kw(step.told, load_kw, renewable_kw)
    if not math.isnan(step.told.grid_kw + load_kw):
        told_kw = obeyed(site, step, load_kw, renewable_kw).battery_kw
    if math.isnan(kw):
        kw = 0.0 if math.isnan(told_kw) else told_kw
    elif not is_blind and abs(kw) < 0.25 * widest_kw and abs(told_kw) > widest_kw:
        return site.max_kwh if told_kw > 0.0 else site.min_kwh  # it takes, or gives, no more
    low_kw, high_kw = battery_room_kw(site, before_kwh)
    return before_kwh + charge_change_kwh(site, clip(kw, low_kw, high_kw))


@compiled
def notice_standstill(site: Site, registers: Floats, step: Step, values: Floats) -> None:
    """A reading that freezes may be out by too little in each step to upset the balance."""
    unshown_kwh, registers[UNSHOWN_KWH] = registers[UNSHOWN_KWH], 0.0
    is_known = not math.isnan(step.told.grid_kw + values[LOAD] + values[RENEWABLE])
    if not is_known or values[CHARGE] != registers[GIVEN + CHARGE]:
        return
    flows = obeyed(site, step, values[LOAD], values[RENEWABLE])
    is_disobeyed = abs(flows.grid_kw - values[GRID]) > 0.5 * abs(flows.battery_kw)
    if not is_disobeyed and registers[REPEATS + LOAD] == 0.0:
        unshown_kwh += flows.soc_kwh - step.before_kwh
    registers[UNSHOWN_KWH] = unshown_kwh
    if abs(unshown_kwh) > _MOST_UNSHOWN * site.max_kwh:
        registers[CHARGE_DOUBT] = STUCK_CHARGE


@compiled
def in_other_unit(
    site: Site, registers: Floats, step: Step, values: Floats, grid_kw: float, slack_kw: float
) -> bool:
    """If the reading has moved just as a percentage or a fraction would, convert it."""
    given, earlier = values[CHARGE], registers[GIVEN + CHARGE]
    step_net_kw = net_kw(step.told, values[LOAD], values[RENEWABLE])
    battery_kw = grid_kw - step_net_kw
    in_kwh_kw = abs(imbalance_kw(site, step_net_kw, grid_kw, earlier, given))
    if given == earlier or not min(abs(battery_kw), in_kwh_kw) > 2.0 * slack_kw:
        return False
    for i in range(2):
        unit_kwh = site.max_kwh * (1.0 if i == 0 else 0.01)
        after_kwh = unit_kwh * given
        excess_kw = abs(battery_kw - power_for_change_kw(site, after_kwh - unit_kwh * earlier))
        if excess_kw < min(slack_kw, 0.1 * in_kwh_kw) and after_kwh <= 1.05 * site.max_kwh:
            registers[CHARGE_DOUBT] = CHARGE_AS_FRACTION if i == 0 else CHARGE_IN_PERCENT
            values[CHARGE] = after_kwh
            return True
    return False


@compiled
def is_back(
    site: Site, registers: Floats, given_kwh: float, soc_kwh: float, slack_kw: float
) -> bool:
    """Whether to believe a reading in doubt again, rather than `soc_kwh`, which was worked out."""
    doubt, earlier_kwh = int(registers[CHARGE_DOUBT]), registers[GIVEN + CHARGE]
    apart = abs(given_kwh - soc_kwh) / site.max_kwh
    if doubt == NO_CHARGE:
        return True
    if doubt & (CHARGE_AS_FRACTION | CHARGE_IN_PERCENT) != 0:
        return given_kwh != earlier_kwh and apart <= CHARGE_RESOLUTION and given_kwh > 1.0
    if given_kwh == earlier_kwh and doubt == STUCK_CHARGE:
        is_at_an_end = soc_kwh <= site.min_kwh or soc_kwh >= site.max_kwh
        return is_at_an_end and apart <= CHARGE_RESOLUTION
    # One that moves much, but no faster than a battery can, is neither stuck nor a fraction.
    kw = power_for_change_kw(site, given_kwh - earlier_kwh)
    is_moving = (
        abs(kw) > 2.0 * slack_kw and -site.discharge_max_kw <= 0.9 * kw <= site.charge_max_kw
    )
    return apart <= _MOST_CORRECTION or (is_moving and given_kwh > 1.0)
