"""A margin below every cap on import, for an inverter that misses its aim.

A few watts over a tier's top cost the next tier's fee, and a few over the month's peak raise that
peak again at every step. So the misses are measured, and the aim stays twice the largest recent
one below the cap. An exact inverter gets no margin, and so the actions of the backtest.
"""

import math

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.band import aim_kw
from gridmimic.plant.physics import net_load_kw, power_for_change_kw, total_power_kw
from gridmimic.plant.records import Band, Setpoint, Site
from gridmimic.tariffs import demand
from gridmimic.tariffs.charges import TIER_SLACK_KW
from gridmimic.tariffs.peaks import nth_peak_kw, peak_cap_kw
from gridmimic.tariffs.tables import PackedContract

# What is remembered of the misses: how many were measured, and the largest, which fades.
_COUNT, _LARGEST_KW, N_MISS_NUMBERS = range(3)

CHARGE_RESOLUTION = 0.02  # of the capacity: a charge in whole percent, at both ends of a step
LARGEST_MISS = 0.02  # of the site's largest load; what is more has another cause
_ROUNDING_KW = 0.00051  # meters count whole watts
_FADING = 0.998
_N_SURE = 20
_FIRST_MARGIN = 0.01  # of a tier's top, until the misses are known


@compiled
def is_at_limit(site: Site, before_kwh: float, after_kwh: float) -> tuple[bool, bool]:
    """Whether the battery may have given all that it could in a step, and whether taken all."""
    kw = power_for_change_kw(site, after_kwh - before_kwh)
    edge_kwh = CHARGE_RESOLUTION * site.max_kwh
    return (
        after_kwh <= site.min_kwh + edge_kwh or kw <= -0.85 * site.discharge_max_kw,
        after_kwh >= site.max_kwh - edge_kwh or kw >= 0.85 * site.charge_max_kw,
    )


@compiled
def net_kw(told: Setpoint, load_kw: float, renewable_kw: float) -> float:
    """What the grid and the battery were left with."""
    used_kw = min(renewable_kw, told.renewable_limit_kw)
    return net_load_kw(load_kw, used_kw, told.curtailment) - total_power_kw(told.generator_kw)


@compiled
def learn_miss(
    site: Site,
    misses: Floats,
    told: Setpoint,
    step_net_kw: float,
    grid_kw: float,
    charges_kwh: tuple[float, float],
    most_kw: float,
) -> None:
    """From a step in which the inverter was to hold an import, and the battery had room to."""
    held_kw = aim_kw(site, told, step_net_kw)
    if held_kw < highest_aim_kw(site, told) or not 0.0 < held_kw < site.import_max_kw:
        return
    is_empty, is_full = is_at_limit(site, charges_kwh[0], charges_kwh[1])
    miss_kw = grid_kw - held_kw
    if not (is_empty or is_full) and abs(miss_kw) <= most_kw:
        misses[_COUNT] += 1.0
        if misses[_COUNT] <= _N_SURE:  # at first, a miss below says as much as one above
            miss_kw = abs(miss_kw)
        miss_kw = miss_kw if miss_kw > _ROUNDING_KW else 0.0
        misses[_LARGEST_KW] = max(_FADING * misses[_LARGEST_KW], miss_kw)


@compiled
def margin_kw(misses: Floats) -> float:
    return (2.0 + 8.0 / max(misses[_COUNT], 1.0)) * misses[_LARGEST_KW]


@compiled
def highest_aim_kw(site: Site, setpoint: Setpoint) -> float:
    has_band = site.has_band and not math.isnan(setpoint.band.battery_kw)
    return setpoint.band.grid_max_kw if has_band else setpoint.grid_kw


@compiled
def keep_margin(
    site: Site, contract: PackedContract, meter: Floats, misses: Floats, wanted: Setpoint
) -> Setpoint:
    """`meter` has begun the step."""
    wanted_kw, band = highest_aim_kw(site, wanted), wanted.band
    is_known = misses[_COUNT] >= (_N_SURE if misses[_LARGEST_KW] > 0.0 else 2)
    most_kw = math.inf
    for charge in contract.demand:
        if demand.is_charged_now(charge, meter):
            cap_kw, below_kw = demand.free_kw(charge, meter), margin_kw(misses)
            is_overshot = False
            if charge.is_stepped:
                peaks = demand.peaks_of(charge, meter)
                highest_kw = nth_peak_kw(peaks, 0)
                doubt_kw = below_kw
                if not is_known:
                    doubt_kw = max(below_kw, _FIRST_MARGIN * max(wanted_kw, highest_kw))
                top_kw = demand.tier_top_kw(contract, charge, highest_kw - doubt_kw)
                # So small an excess may be the sensor's, or be made up for on other days.
                is_overshot = top_kw + TIER_SLACK_KW < highest_kw <= top_kw + doubt_kw
                if is_overshot:
                    cap_kw = min(top_kw, peak_cap_kw(peaks, top_kw))
                    below_kw = doubt_kw
                elif not is_known and (charge.n_days == 1 or below_kw > 0.0):
                    # In a mean of several days, the others can make up for a first miss.
                    cap_kw = max(cap_kw, demand.tier_top_kw(contract, charge, wanted_kw))
                    below_kw = doubt_kw
            cap_kw = demand.step_cap_kw(contract, charge, meter, cap_kw)
            most_kw = min(most_kw, (cap_kw if is_overshot else max(cap_kw, wanted_kw)) - below_kw)
    most_kw = max(most_kw, 0.0)
    band = Band(band.battery_kw, min(band.grid_min_kw, most_kw), min(band.grid_max_kw, most_kw))
    grid_kw = min(wanted.grid_kw, most_kw)
    return Setpoint(
        wanted.generator_kw, grid_kw, wanted.curtailment, wanted.renewable_limit_kw, band
    )
