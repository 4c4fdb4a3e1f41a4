"""The limits that keep the charge in bounds in spite of forecast errors.

Intervals are (low, high) in kW, and low is above high where one is empty.
"""

import math

from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.physics import power_for_change_kw
from gridmimic.plant.records import BAND, RANGE, Site


@compiled
def _barrier_kw(site: Site, soc_kwh: float) -> tuple[float, float]:
    """True battery powers that use at most `1 - alpha` of the way to either charge bound."""
    share = 1.0 - site.alpha
    return (
        power_for_change_kw(site, share * (site.min_kwh - soc_kwh)),
        power_for_change_kw(site, share * (site.max_kwh - soc_kwh)),
    )


@compiled
def battery_limit_kw(site: Site) -> float:
    """The largest planned battery power that keeps the battery's power limit, either way."""
    return min(site.charge_max_kw, site.discharge_max_kw) - site.error_kw


@compiled
def band_interval_kw(site: Site, soc_kwh: float) -> tuple[float, float]:
    """The planned battery powers that keep the charge, under `band`. Otherwise all."""
    if site.safe_set != BAND:
        return -math.inf, math.inf
    low, high = _barrier_kw(site, soc_kwh)
    return low + site.error_kw, high - site.error_kw


@compiled
def range_interval_kw(site: Site, soc_kwh: float) -> tuple[float, float]:
    """The supplies (generators plus grid) that keep the charge, under `range`. Otherwise all."""
    if site.safe_set != RANGE:
        return -math.inf, math.inf
    low, high = _barrier_kw(site, soc_kwh)
    return low - site.disturbance_min_kw, high - site.disturbance_max_kw
