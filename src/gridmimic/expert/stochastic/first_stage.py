"""The present step's action, which is chosen before its error is seen, and labels for a policy."""

import math
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.stochastic.stage import stage_cost
from gridmimic.expert.stochastic.values import Caps, Stages, costs_of, value_at
from gridmimic.plant.physics import (
    battery_room_kw,
    charge_change_kwh,
    clip,
    power_for_change_kw,
    worths_per_kwh,
)
from gridmimic.plant.records import Band

N_ADVISED = 5  # four levels of charge, and the cap
_N_SET_POINTS, _CAPS_BETWEEN = 48, 4
_ROUNDING = 1e-9
_TOLERANCE = 0.005  # of the price, or of a stored kWh: a choice within it is as good as the best


class FirstStage(NamedTuple):
    """`values` are those after it, and `chances` those of its errors."""

    stages: Stages
    caps: Caps
    values: Floats
    chances: Floats
    soc_kwh: float


@compiled(**NO_REFCOUNT)
def expected_cost(first: FirstStage, band: Band) -> float:
    stages, site, total = first.stages, first.stages.sites[0], 0.0
    low_kw, high_kw = battery_room_kw(site, first.soc_kwh)
    costs = costs_of(stages, 0, stages.buy_price[0, 0], max(stages.sell_price[0, 0], 0.0))
    per_kwh = (first.values.shape[2] - 1) / (site.max_kwh - site.min_kwh)
    for state in range(len(first.chances)):
        net_kw = stages.net_kw[0, state]
        aim_kw = clip(net_kw + band.battery_kw, band.grid_min_kw, band.grid_max_kw)
        battery_kw = clip(aim_kw - net_kw, low_kw, high_kw)
        grid_kw = max(net_kw + battery_kw, -site.export_max_kw)
        cost = stage_cost(costs, grid_kw, battery_kw)
        charge = per_kwh * (first.soc_kwh + charge_change_kwh(site, battery_kw) - site.min_kwh)
        peak_kw = grid_kw if stages.is_metered[0] else 0.0
        cost += value_at(first.values[state], first.caps, 0, peak_kw, max(charge, 0.0))
        total += first.chances[state] * cost
    return total


@compiled(**NO_REFCOUNT)
def best_band(first: FirstStage) -> Band:
    """The battery's power and the band's sides are searched in turn with its top."""
    band = _best_under(first, _top_kw(first, 0))
    least, top_kw = expected_cost(first, band), _top_kw(first, 0)
    for index in range(1, _n_tops(first)):
        kw = _top_kw(first, index)
        cost = expected_cost(first, Band(band.battery_kw, band.grid_min_kw, kw))
        if cost < least - _ROUNDING:
            least, top_kw = cost, kw
    return band if top_kw == _top_kw(first, 0) else _best_under(first, top_kw)


@compiled(**NO_REFCOUNT)
def best_set_point_kw(first: FirstStage) -> float:
    stages, site = first.stages, first.stages.sites[0]
    out_kw, in_kw = battery_room_kw(site, first.soc_kwh)
    low_kw = clip(stages.net_kw[0, 0] + out_kw, _export_kw(first), site.import_max_kw)
    high_kw = clip(stages.net_kw[0, -1] + in_kw, low_kw, site.import_max_kw)
    best_kw, least = 0.0, expected_cost(first, Band(0.0, 0.0, 0.0))
    n_states = len(first.chances)
    for index in range(-1 - n_states, _N_SET_POINTS + 1):
        kw = low_kw + (high_kw - low_kw) * index / _N_SET_POINTS
        if index < 0:  # the cap, and those that rest the battery
            kw = _top_kw(first, 0) if index < -n_states else stages.net_kw[0, index]
        kw = clip(kw, _export_kw(first), site.import_max_kw)
        cost = expected_cost(first, Band(0.0, kw, kw))
        if cost < least - _ROUNDING:
            best_kw, least = kw, cost
    return best_kw


@compiled
def advise(first: FirstStage, band: Band, price_scale: float, advice: Floats) -> None:
    """The least and the most of each level, in kWh, and of the cap, that do about as well."""
    site, stages, n_charges = first.stages.sites[0], first.stages, first.values.shape[2]
    spacing_kwh = (site.max_kwh - site.min_kwh) / (n_charges - 1)
    savings = np.zeros(n_charges - 1)
    for state in range(len(first.chances)):
        savings -= first.chances[state] * np.diff(first.values[state, 0]) / spacing_kwh
    tolerance = _TOLERANCE * price_scale
    worths = worths_per_kwh(site, stages.buy_price[0, 0], max(stages.sell_price[0, 0], 0.0))
    for k in range(len(worths)):
        advice[0, k] = site.min_kwh + spacing_kwh * _crossing(savings, worths[k] + tolerance)
        advice[1, k] = site.min_kwh + spacing_kwh * _crossing(savings, worths[k] - tolerance)
    advice[0, -1], advice[1, -1] = -math.inf, math.inf
    if _n_tops(first) > 1:
        costs = np.empty(_n_tops(first))
        for index in range(len(costs)):
            tried = Band(band.battery_kw, band.grid_min_kw, _top_kw(first, index))
            costs[index] = expected_cost(first, tried)
        good = np.flatnonzero(costs <= costs.min() + tolerance * spacing_kwh)
        if good[0] > 0:
            advice[0, -1] = _top_kw(first, good[0])
        if good[-1] < len(costs) - 1:
            advice[1, -1] = _top_kw(first, good[-1])


@compiled(**NO_REFCOUNT)
def _best_under(first: FirstStage, top_kw: float) -> Band:
    site, n_charges = first.stages.sites[0], first.values.shape[2]
    out_kw, in_kw = battery_room_kw(site, first.soc_kwh)
    best, least, export_kw = Band(0.0, 0.0, top_kw), math.inf, _export_kw(first)
    for low_kw, high_kw in ((0.0, top_kw), (export_kw, 0.0), (export_kw, top_kw)):
        last_kw = math.nan
        for i in range(-1, n_charges):
            level_kwh = site.min_kwh + i * (site.max_kwh - site.min_kwh) / (n_charges - 1)
            kw = clip(power_for_change_kw(site, level_kwh - first.soc_kwh), out_kw, in_kw)
            kw *= i >= 0  # the battery at rest comes first
            if kw != last_kw:
                last_kw, band = kw, Band(kw, low_kw, high_kw)
                cost = expected_cost(first, band)
                if cost < least - _ROUNDING:
                    best, least = band, cost
    return best


@compiled(**NO_REFCOUNT)
def _n_tops(first: FirstStage) -> int:
    return 1 + _CAPS_BETWEEN * (len(first.caps.kw) - 1) * first.stages.is_metered[0]


@compiled(**NO_REFCOUNT)
def _top_kw(first: FirstStage, index: int) -> float:
    """The caps of the grid, and some between each two."""
    caps_kw, (cap, part) = first.caps.kw, divmod(index, _CAPS_BETWEEN)
    kw = caps_kw[cap] + (part / _CAPS_BETWEEN * (caps_kw[cap + 1] - caps_kw[cap]) if part else 0.0)
    limit_kw = first.stages.limit_kw[0]
    return min(kw, limit_kw) if first.stages.is_metered[0] else limit_kw


@compiled(**NO_REFCOUNT)
def _export_kw(first: FirstStage) -> float:
    return 0.0 - first.stages.sites[0].export_max_kw if first.stages.sell_price[0, 0] > 0.0 else 0.0


@compiled(**NO_REFCOUNT)
def _crossing(savings: Floats, worth: float) -> float:
    """The charge, in spacings, at which the falling savings per kWh pass `worth`."""
    if savings[0] <= worth:
        return 0.0
    for i in range(1, len(savings)):
        if savings[i] <= worth:
            return i - 0.5 + (savings[i - 1] - worth) / (savings[i - 1] - savings[i])
    return float(len(savings))
