"""Holding a charge back for an outage, with an inverter that knows nothing of it.

Such an inverter goes on down to the battery's own minimum. So near the reserve the grid's aim is
raised until the battery rests, and below it until the battery charges, as far as the cap allows.
"""

import math

from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.nearest import nearest_powers
from gridmimic.plant.physics import (
    battery_room_kw,
    net_load_kw,
    power_for_change_kw,
    total_power_kw,
)
from gridmimic.plant.records import Band, Exogenous, Generators, Setpoint, Site, State

BELOW_MINIMUM = 0.005  # of the capacity; less than this below `min_kwh` is rounding


@compiled
def keep_reserve(
    site: Site,
    generators: Generators,
    state: State,
    forecast: Exogenous,
    wanted: Setpoint,
    reserve_kwh: float,
    cap_kw: float,
    error_kw: float,
) -> Setpoint:
    """`site` has the battery's own minimum. The load may be `error_kw` above its forecast."""
    if reserve_kwh <= site.min_kwh:
        if state.soc_kwh >= site.min_kwh - BELOW_MINIMUM * site.max_kwh:
            return wanted
        reserve_kwh, error_kw = site.min_kwh, 0.0
    low_kw, high_kw = battery_room_kw(site, state.soc_kwh)
    least_kw = min(power_for_change_kw(site, reserve_kwh - state.soc_kwh), high_kw)
    if least_kw <= low_kw:
        return wanted

    generator_kw, grid_kw, curtailment, limit_kw, band = wanted
    demand_kw = net_load_kw(forecast.load_kw, min(forecast.renewable_kw, limit_kw), curtailment)
    if len(generators) > 0:
        enough = (demand_kw + least_kw, 1e8)
        if enough[0] > total_power_kw(generator_kw) + site.import_max_kw:
            supplies = (enough, enough, enough)
            nearest_powers(site, generators, state, generator_kw, 0.0, False, supplies)
    net_kw = demand_kw - total_power_kw(generator_kw)

    # The cap limits charging, but the reserve is not spent on holding it.
    sparing_kw = min(least_kw, 0.0)
    lifted_kw = max(min(net_kw + error_kw + least_kw, cap_kw), net_kw + sparing_kw)
    grid_kw = max(grid_kw, min(lifted_kw, site.import_max_kw))
    if site.has_band and not math.isnan(band.battery_kw):
        # Where the band's top is no cap, it asks the battery to cover the load.
        is_no_cap = band.grid_max_kw <= max(band.grid_min_kw, 0.0)
        is_covering = is_no_cap and net_kw + band.battery_kw > band.grid_max_kw
        battery_kw = least_kw if is_covering else max(band.battery_kw, least_kw)
        most_kw = min(max(band.grid_max_kw, cap_kw), site.import_max_kw)
        if net_kw + error_kw + sparing_kw > most_kw:
            battery_kw = max(min(battery_kw, most_kw - net_kw - error_kw), sparing_kw)
            most_kw = site.import_max_kw
        band = Band(battery_kw, band.grid_min_kw, most_kw)
    return Setpoint(generator_kw, grid_kw, curtailment, limit_kw, band)
