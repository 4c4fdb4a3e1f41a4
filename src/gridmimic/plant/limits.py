"""Which limits a step breaks. The tests are written so that a NaN breaks one."""

import enum

from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.flows import Flows
from gridmimic.plant.physics import TOLERANCE_KW, grid_range_kw, may_switch
from gridmimic.plant.records import Generators, Setpoint, Site, State

# Above the projection's and the solvers' rounding, far below anything physical.
_SLACK = 10 * TOLERANCE_KW
_FRACTION_SLACK = 1e-9


class Limit(enum.IntFlag):
    CHARGE = 1
    BATTERY_POWER = 2
    GENERATOR = 4
    GRID = 8
    CURTAILMENT = 16
    TIMER = 32


_CHARGE, _BATTERY_POWER, _GENERATOR, _GRID, _CURTAILMENT, _TIMER = (int(limit) for limit in Limit)


@compiled(inline="always")
def broken_limits(
    site: Site, generators: Generators, state: State, setpoint: Setpoint, flows: Flows
) -> int:
    """A sum of `Limit` flags. `flows` may be the plant's, or those that a plan claims."""
    broken = 0
    for i in range(len(generators)):
        generator, before_kw, kw = generators[i], state.generator_kw[i], setpoint.generator_kw[i]
        in_range = kw == 0.0 or generator.min_kw - _SLACK <= kw <= generator.max_kw + _SLACK
        if not (in_range and abs(kw - before_kw) <= generator.ramp_kw + _SLACK):
            broken |= _GENERATOR
        is_timed_switch = len(state.held_hours) > 0 and (kw > 0.0) != (before_kw > 0.0)
        if is_timed_switch and not may_switch(generator, before_kw, state.held_hours[i]):
            broken |= _TIMER

    min_kwh, max_kwh = site.min_kwh, site.max_kwh
    if site.protected:  # such a battery may rest where it was found
        min_kwh, max_kwh = (
            min(min_kwh - site.backup_kwh, state.soc_kwh),
            max(max_kwh, state.soc_kwh),
        )
    if not min_kwh - _SLACK <= flows.soc_kwh <= max_kwh + _SLACK:
        broken |= _CHARGE
    if not -site.discharge_max_kw - _SLACK <= flows.battery_kw <= site.charge_max_kw + _SLACK:
        broken |= _BATTERY_POWER
    export_kw, import_kw = grid_range_kw(site)
    if not export_kw - _SLACK <= flows.grid_kw <= import_kw + _SLACK:
        broken |= _GRID
    if not -_FRACTION_SLACK <= setpoint.curtailment <= site.max_fraction + _FRACTION_SLACK:
        broken |= _CURTAILMENT
    return broken
