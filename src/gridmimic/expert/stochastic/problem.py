"""From one step's forecasts and meter to the stages and the caps of the dynamic program.

One demand charge's peak is a state: that of the strictest charge that meters now, or else the next.
Any other keeps the least cap that the forecast allows, and pays for each step above it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.expert.peaks import FROM, JUMP, bands_of, fee, plan_peaks, price_shifts
from gridmimic.expert.stochastic.first_stage import FirstStage
from gridmimic.expert.stochastic.uncertainty import LATER_DAYS, Uncertainty, least_cap_kw
from gridmimic.expert.stochastic.values import Caps, Stages, values_after_first_stage
from gridmimic.forecasting.spread import class_of
from gridmimic.plant.records import Ahead, PackedMicrogrid
from gridmimic.tariffs.calendar import billed_days, is_weekend
from gridmimic.tariffs.tables import MINUTE, MONTH

_N_CAPS, _CAP_BUNCHING = 6, 1.8  # they lie closest just above the lowest
_LATER_WEIGHT = 0.4  # the chance that later peaks are as the past had them, and else there are none


class Planner(NamedTuple):
    """`sites` has a record for each stage. `n_charges` is the size of the grid of charge."""

    microgrid: PackedMicrogrid
    uncertainty: Uncertainty
    sites: NDArray[np.void]
    n_charges: int


def new_planner(
    microgrid: PackedMicrogrid, uncertainty: Uncertainty, n_charges: int = 17
) -> Planner:
    sites = np.repeat(microgrid.site, len(uncertainty.edges) - 1)
    sites["step_hours"] *= np.diff(uncertainty.edges)
    return Planner(microgrid, uncertainty, sites, n_charges)


@compiled
def first_stage(
    planner: Planner,
    ahead: Ahead,
    supplied_kw: Floats,
    clock_hours: float,
    meter: Floats,
    soc_kwh: float,
    last_price: float,
) -> FirstStage:
    """`supplied_kw` is what generators and curtailment take off the load in each step."""
    contract, edges = planner.microgrid.contract, planner.uncertainty.edges
    horizon = edges[-1]
    minutes = np.arange(horizon) * contract.step_minutes + (int(meter[MINUTE]) if len(meter) else 0)
    buy, sell = ahead.buy_price[:horizon], ahead.sell_price[:horizon]
    if len(contract.periods):
        shifts = price_shifts(contract, meter, minutes)
        buy, sell = buy + shifts, sell + shifts * contract.is_netted
    # At a negative price, renewable power makes way for the grid's.
    renewable_kw = ahead.renewable_kw[:horizon] * (buy >= 0.0)
    net_kw = ahead.load_kw[:horizon] - renewable_kw - supplied_kw
    stages = _stages(
        planner, net_kw, ahead.load_kw[:horizon] + renewable_kw, buy, sell, clock_hours
    )
    caps = Caps(np.full(1, math.inf), np.zeros(1), False)
    if len(contract.demand):
        caps = _add_peaks(planner, stages, net_kw, meter, minutes, clock_hours)
    values = values_after_first_stage(stages, caps, planner.n_charges, last_price)
    return FirstStage(stages, caps, values, planner.uncertainty.net.chances, soc_kwh)


@compiled
def _stages(
    planner: Planner, net_kw: Floats, size_kw: Floats, buy: Floats, sell: Floats, clock_hours: float
) -> Stages:
    known, site = planner.uncertainty, planner.microgrid.site[0]
    edges, n_stages = known.edges, len(planner.sites)
    price_errors = known.price.nodes[class_of(int(clock_hours)) % len(known.price.nodes)]
    nets_kw = np.empty((n_stages, len(known.net.chances)))
    buys, sells = np.empty_like(price_errors), np.empty_like(price_errors)
    n_price_states = np.ones(n_stages, np.int64)
    for stage in range(n_stages):
        steps = slice(edges[stage], edges[stage + 1])
        kind = class_of(int(clock_hours + site.step_hours * edges[stage] + 1e-6))
        stage_kw, scale_kw = net_kw[steps].mean(), known.usual_kw + size_kw[steps].mean()
        for state in range(nets_kw.shape[1]):
            nets_kw[stage, state] = stage_kw + scale_kw * known.net.nodes[kind, stage, state]
        for state in range(buys.shape[1]):
            error = price_errors[stage, state]
            buys[stage, state] = buy[steps].mean() + error
            sells[stage, state] = sell[steps].mean() + known.sell_share * error
            if error != 0.0:
                n_price_states[stage] = buys.shape[1]
    return Stages(
        planner.sites,
        nets_kw,
        known.net.moves,
        buys,
        sells,
        known.price.moves,
        known.price.chances,
        n_price_states,
        np.zeros(n_stages, np.bool_),
        np.full(n_stages, site.import_max_kw),
        np.zeros(n_stages),
    )


@compiled
def _add_peaks(
    planner: Planner,
    stages: Stages,
    net_kw: Floats,
    meter: Floats,
    minutes: NDArray[np.int64],
    clock_hours: float,
) -> Caps:
    """Mark the stages that each charge meters, and return the caps of the one that is a state."""
    contract, site, edges = (
        planner.microgrid.contract,
        planner.microgrid.site[0],
        planner.uncertainty.edges,
    )
    peaks = plan_peaks(contract, meter, minutes)
    least_kw, caps_kw = np.empty(len(peaks.steps)), np.empty(len(peaks.steps))
    chosen, first_rank = -1, (len(minutes), math.inf)
    for i in range(len(peaks.steps)):
        least_kw[i] = least_cap_kw(site, net_kw, peaks.steps[i])
        caps_kw[i] = max(least_kw[i], bands_of(peaks, i)[0, FROM])
        rank = (int(np.argmax(peaks.steps[i])), caps_kw[i])
        if rank < first_rank:
            chosen, first_rank = i, rank
    if chosen < 0:
        return Caps(np.full(1, math.inf), np.zeros(1), False)
    highest_kw, span_kw = 0.0, (site.max_kwh - site.min_kwh) / 8
    for i in range(len(peaks.steps)):
        bands = bands_of(peaks, i)
        price = (fee(bands, caps_kw[i] + span_kw) - fee(bands, caps_kw[i])) / span_kw
        for stage in range(len(edges) - 1):
            if not peaks.steps[i, edges[stage] : edges[stage + 1]].any():
                continue
            if i == chosen:
                stages.is_metered[stage], highest_kw = (
                    True,
                    max(highest_kw, stages.net_kw[stage, -1]),
                )
            else:
                stages.limit_kw[stage] = min(stages.limit_kw[stage], caps_kw[i])
                stages.excess_price[stage] += price
    last_day = billed_days(contract, int(meter[MONTH]))[1] - 1
    n_later_days = last_day - int(meter[MINUTE]) // 1440 - 1  # beyond the horizon
    column = int(np.searchsorted(LATER_DAYS, n_later_days, "right")) - 1
    kind = int(is_weekend(int(clock_hours // 24)))
    later_kw = planner.uncertainty.later_kw[peaks.charges[chosen], kind, max(column, 0)]
    return _caps(bands_of(peaks, chosen), least_kw[chosen] + later_kw, highest_kw, span_kw)


@compiled
def _caps(bands: Floats, later_kw: Floats, highest_kw: float, span_kw: float) -> Caps:
    """A peak costs only as far as it passes the month's later ones, of which these are draws."""
    is_stepped = bool(bands[:, JUMP].any())
    if is_stepped:
        tops_kw = bands[:, FROM][bands[:, JUMP] > 0.0][: _N_CAPS - 1]
        caps_kw = np.append(tops_kw, max(highest_kw, tops_kw[-1] + span_kw))
    else:
        low_kw = bands[0, FROM]
        shares = np.linspace(0, 1, _N_CAPS) ** _CAP_BUNCHING
        caps_kw = low_kw + shares * max(highest_kw - low_kw, span_kw)
    fees = np.zeros(len(caps_kw))
    for cap in range(len(caps_kw)):
        for kw in later_kw:
            fees[cap] += _LATER_WEIGHT * fee(bands, max(caps_kw[cap], kw)) / len(later_kw)
        fees[cap] += (1 - _LATER_WEIGHT) * fee(bands, caps_kw[cap])
    return Caps(caps_kw, fees, is_stepped)
