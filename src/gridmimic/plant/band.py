"""The band action: run the battery at some power, but never let the grid leave a range."""

import math

from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.physics import clip
from gridmimic.plant.records import NO_BAND, Band, Setpoint, Site

_RESTING_KW = 1e-6  # a plan's exchange below this is rounding


@compiled(forceinline=True)
def aim_kw(site: Site, setpoint: Setpoint, net_kw: float) -> float:
    """What the inverter holds the grid to, once it sees the load that generators leave."""
    band = setpoint.band
    if not site.has_band or math.isnan(band.battery_kw):
        return setpoint.grid_kw
    return clip(net_kw + band.battery_kw, band.grid_min_kw, band.grid_max_kw)


@compiled(forceinline=True)
def safe_band(site: Site, band: Band) -> Band:
    """Within the grid's limits. One that is no range gives way to the set-point."""
    if not (site.has_band and band.grid_min_kw <= band.grid_max_kw):
        return NO_BAND
    export_kw, import_kw = 0.0 - site.export_max_kw, site.import_max_kw
    low_kw = clip(band.grid_min_kw, export_kw, import_kw)
    return Band(band.battery_kw, low_kw, clip(band.grid_max_kw, export_kw, import_kw))


@compiled
def band_of_plan(site: Site, battery_kw: float, grid_kw: float, cap_kw: float) -> Band:
    """For a plan's step. The grid takes a forecast's error, as long as its price stays the same."""
    if not site.has_band:
        return NO_BAND
    if grid_kw > _RESTING_KW:
        return Band(battery_kw, 0.0, max(min(cap_kw, site.import_max_kw), grid_kw))
    if grid_kw < -_RESTING_KW:
        return Band(battery_kw, 0.0 - site.export_max_kw, 0.0)
    return Band(battery_kw, 0.0, 0.0)
