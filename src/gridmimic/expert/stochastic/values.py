"""The expected cost to go, by the error's state, the month's peak and the charge.

This is stochastic dynamic programming on grids. A stage's action is chosen once its error is seen,
as an inverter with a band nearly does. The value is convex in the charge, so the best action
follows from four levels of charge. Any stage may declare a higher cap, to be paid for at the end.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.stochastic.stage import (
    COST,
    GRID,
    N_ROWS,
    NEXT_LEVEL,
    StageCosts,
    act_from_each_charge,
    battery_on_grid,
    fill_room,
)
from gridmimic.plant.physics import clip, worths_per_kwh
from gridmimic.plant.records import PackedSite

_ROUNDING_KW = 1e-9


class Stages(NamedTuple):
    """A row a stage. `sites` has a record for each, with the stage's length as its step.

    Net loads have a column for each state of their chain, and prices for each of theirs, of which
    `n_price_states` are in use. Import above `limit_kw` costs `excess_price` per kW.
    """

    sites: PackedSite
    net_kw: Floats
    net_moves: Floats
    buy_price: Floats
    sell_price: Floats
    price_moves: Floats
    price_chances: Floats
    n_price_states: NDArray[np.int64]
    is_metered: NDArray[np.bool_]
    limit_kw: Floats
    excess_price: Floats


class Caps(NamedTuple):
    """Rising peaks, and the fee of each. Between two, a stepped fee is the higher one's."""

    kw: Floats
    fees: Floats
    is_stepped: bool


@compiled
def values_after_first_stage(
    stages: Stages, caps: Caps, n_charges: int, last_price: float
) -> Floats:
    """By the first stage's error, the cap and the charge. Stored energy ends at `last_price`."""
    site, (n_stages, n_states) = stages.sites[0], stages.net_kw.shape
    shape = (stages.buy_price.shape[1], n_states, len(caps.kw), n_charges)
    after, before, spare = np.empty(shape), np.empty(shape), np.empty(shape)
    for cap in range(len(caps.kw)):
        for i in range(n_charges):
            stored_kwh = i * (site.max_kwh - site.min_kwh) / (n_charges - 1)
            after[:, :, cap, i] = caps.fees[cap] - last_price * stored_kwh
    work = np.empty((N_ROWS, n_charges))
    for stage in range(n_stages - 1, 0, -1):
        n_prices = stages.n_price_states[stage]
        fill_room(work, stages.sites[stage])
        for price in range(n_prices):
            _step_back(stages, caps, stage, price, after[price], spare[price], work)
            _mix(stages.net_moves[stage - 1], spare[price], before[price])
        n_earlier = stages.n_price_states[stage - 1]
        if n_prices == 1:
            after, before = before, after
            for price in range(1, n_earlier):
                after[price] = after[0]
        elif n_earlier == 1:
            _mix(stages.price_chances[None], before, after[:1])
        else:
            _mix(stages.price_moves[stage - 1], before, after)
    return after[0]


@compiled(**NO_REFCOUNT, forceinline=True)
def costs_of(stages: Stages, stage: int, buy: float, sell: float) -> StageCosts:
    site = stages.sites[stage]
    hours, excess = site.step_hours, (stages.limit_kw[stage], stages.excess_price[stage])
    unserved = (site.import_max_kw, hours * site.unserved_penalty)
    return StageCosts(hours * buy, hours * sell, hours * site.wear_cost, *excess, *unserved)


@compiled(**NO_REFCOUNT)
def _step_back(
    stages: Stages, caps: Caps, stage: int, price: int, after: Floats, before: Floats, work: Floats
) -> None:
    """For one stage at one price. The tables are by state of the net load, cap and charge."""
    site, (n_states, n_caps, n_charges) = stages.sites[stage], after.shape
    buy, is_metered = stages.buy_price[stage, price], stages.is_metered[stage]
    sell = clip(stages.sell_price[stage, price], 0.0, max(buy, 0.0)) * (site.export_max_kw > 0.0)
    costs, worths = costs_of(stages, stage, buy, sell), worths_per_kwh(site, buy, sell)
    export_kw = -site.export_max_kw if sell > 0.0 else 0.0
    spacing_kwh = (site.max_kwh - site.min_kwh) / (n_charges - 1)
    battery = battery_on_grid(site, spacing_kwh)
    spill_worth = worths_per_kwh(site, 0.0, 0.0)[2]  # what it costs to store power that is free
    for state in range(n_states):
        net_kw, tables = stages.net_kw[stage, state], after[state]
        for cap in range(n_caps - 1, -1, -1):
            values, cap_kw = tables[cap], caps.kw[cap] if is_metered else math.inf
            buy_up_to = _level(values, worths[0] * spacing_kwh, 0)
            use_down_to = _level(values, worths[1] * spacing_kwh, buy_up_to)
            store_up_to = _level(values, worths[2] * spacing_kwh, buy_up_to)
            sell_down_to = _level(values, worths[3] * spacing_kwh, store_up_to)
            spill_above = n_charges - 1
            if net_kw < export_kw:
                spill_above = _level(values, spill_worth * spacing_kwh, 0)
            levels = (buy_up_to, use_down_to, store_up_to, sell_down_to, spill_above)
            import_kw = min(cap_kw, costs.limit_kw)
            act_from_each_charge(work, battery, costs, levels, net_kw, export_kw, import_kw)
            for i in range(n_charges):
                if work[GRID, i] > cap_kw + _ROUNDING_KW:
                    value = value_at(tables, caps, cap, work[GRID, i], work[NEXT_LEVEL, i])
                else:
                    value = _between(values, work[NEXT_LEVEL, i])
                before[state, cap, i] = work[COST, i] + value
            if cap < n_caps - 1:  # a higher cap may be declared instead
                for i in range(n_charges):
                    before[state, cap, i] = min(before[state, cap, i], before[state, cap + 1, i])


@compiled(**NO_REFCOUNT, forceinline=True)
def value_at(values: Floats, caps: Caps, cap: int, peak_kw: float, charge: float) -> float:
    """After an import of `peak_kw` under that cap. `charge` counts in the grid's spacings."""
    last = len(caps.kw) - 1
    if peak_kw <= caps.kw[cap] + _ROUNDING_KW or last == 0:
        return _between(values[cap], charge)
    cap = min(cap, last - 1)
    while cap < last - 1 and caps.kw[cap + 1] < peak_kw:
        cap += 1
    lower, upper = _between(values[cap], charge), _between(values[cap + 1], charge)
    way = (peak_kw - caps.kw[cap]) / (caps.kw[cap + 1] - caps.kw[cap])
    return upper if caps.is_stepped else lower + way * (upper - lower)


@compiled(**NO_REFCOUNT, forceinline=True)
def _between(values: Floats, charge: float) -> float:
    below = min(int(charge), len(values) - 2)
    i, j = np.uint64(below), np.uint64(below + 1)  # which spares the test for a negative index
    return values[i] + (charge - below) * (values[j] - values[i])


@compiled(**NO_REFCOUNT, forceinline=True)
def _level(values: Floats, worth: float, start: int) -> int:
    """Up to which one more spacing of charge saves more than `worth`."""
    level = start
    while level < len(values) - 1 and values[level] - values[level + 1] > worth:
        level += 1
    return level


@compiled
def _mix(chances: Floats, tables: Floats, means: Floats) -> None:
    """For each row of `chances`, that mean of the tables."""
    np.dot(chances, tables.reshape(len(tables), -1), means.reshape(len(means), -1))
