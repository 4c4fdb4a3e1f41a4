"""The expected cost to go, by the error's state, the month's peak and the charge.

This is stochastic dynamic programming on grids. A stage's action is chosen once its error is seen,
as an inverter with a band nearly does. The value is convex in the charge, so the best action
follows from four levels of charge. Any stage may declare a higher cap, to be paid for at the end.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.plant.physics import (
    battery_room_kw,
    charge_change_kwh,
    clip,
    power_for_change_kw,
    worths_per_kwh,
)
from gridmimic.plant.records import PackedSite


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
    room = np.empty((2, n_charges))
    for stage in range(n_stages - 1, 0, -1):
        n_prices = stages.n_price_states[stage]
        for price in range(n_prices):
            for state in range(n_states):
                _step_back(
                    stages,
                    caps,
                    (stage, price, state),
                    after[price, state],
                    spare[price, state],
                    room,
                )
            _expect(stages.net_moves[stage - 1], spare[price], before[price])
        n_earlier = stages.n_price_states[stage - 1]
        for price in range(n_earlier):
            chances = (
                stages.price_moves[stage - 1, price] if n_earlier > 1 else stages.price_chances
            )
            _mix(chances if n_prices > 1 else np.ones(1), before, after[price])
    return after[0]


@compiled(**NO_REFCOUNT)
def _step_back(
    stages: Stages,
    caps: Caps,
    place: tuple[int, int, int],
    after: Floats,
    before: Floats,
    room: Floats,
) -> None:
    """For one stage at one price and one net load. The tables are by cap and charge."""
    stage, price, state = place
    site, net_kw, n_charges = stages.sites[stage], stages.net_kw[stage, state], after.shape[1]
    buy, limit_kw = stages.buy_price[stage, price], stages.limit_kw[stage]
    sell = clip(stages.sell_price[stage, price], 0.0, max(buy, 0.0)) * (site.export_max_kw > 0.0)
    export_kw = -site.export_max_kw if sell > 0.0 else 0.0
    spacing_kwh = (site.max_kwh - site.min_kwh) / (n_charges - 1)
    if price == 0 and state == 0:
        for i in range(n_charges):
            room[0, i], room[1, i] = battery_room_kw(site, site.min_kwh + i * spacing_kwh)
    worths, is_metered = worths_per_kwh(site, buy, sell), stages.is_metered[stage]
    for cap in range(len(caps.kw) - 1, -1, -1):
        most_kw = min(caps.kw[cap], limit_kw) if is_metered else limit_kw
        values = after[cap]
        buy_up_to = _level(values, worths[0] * spacing_kwh, 0)
        use_down_to = _level(values, worths[1] * spacing_kwh, buy_up_to)
        store_up_to = _level(values, worths[2] * spacing_kwh, buy_up_to)
        sell_down_to = _level(values, worths[3] * spacing_kwh, store_up_to)
        for i in range(n_charges):
            change_kwh = (clip(i, buy_up_to, use_down_to) - i) * spacing_kwh
            battery_kw = clip(power_for_change_kw(site, change_kwh), room[0, i], room[1, i])
            grid_kw = clip(net_kw + battery_kw, 0.0, most_kw)
            if grid_kw == 0.0:
                change_kwh = (clip(i, store_up_to, sell_down_to) - i) * spacing_kwh
                battery_kw = clip(power_for_change_kw(site, change_kwh), room[0, i], room[1, i])
                grid_kw = clip(net_kw + battery_kw, export_kw, 0.0)
                if net_kw + battery_kw < export_kw and battery_kw >= 0.0:  # or it is spilled
                    top = _level(values, site.wear_cost / site.charge_efficiency * spacing_kwh, i)
                    stored_kw = power_for_change_kw(site, (top - i) * spacing_kwh)
                    grid_kw = min(grid_kw, net_kw + stored_kw)
            battery_kw = clip(grid_kw - net_kw, room[0, i], room[1, i])
            grid_kw = max(net_kw + battery_kw, export_kw)
            cost = stage_cost(stages, stage, grid_kw, battery_kw, buy if grid_kw > 0.0 else sell)
            charge = max(i + charge_change_kwh(site, battery_kw) / spacing_kwh, 0.0)
            cost += value_at(after, caps, cap, grid_kw if is_metered else 0.0, charge)
            before[cap, i] = cost if cap == len(caps.kw) - 1 else min(cost, before[cap + 1, i])


@compiled(**NO_REFCOUNT, forceinline=True)
def stage_cost(
    stages: Stages, stage: int, grid_kw: float, battery_kw: float, price: float
) -> float:
    site = stages.sites[stage]
    cost = site.step_hours * (grid_kw * price + site.wear_cost * abs(battery_kw))
    if grid_kw <= stages.limit_kw[stage]:
        return cost
    unserved_kwh = site.step_hours * max(grid_kw - site.import_max_kw, 0.0)
    excess_kw = grid_kw - stages.limit_kw[stage]
    return cost + (stages.excess_price[stage] * excess_kw + site.unserved_penalty * unserved_kwh)


@compiled(**NO_REFCOUNT, forceinline=True)
def value_at(values: Floats, caps: Caps, cap: int, peak_kw: float, charge: float) -> float:
    """After an import of `peak_kw` under that cap. `charge` counts in the grid's spacings."""
    i = min(int(charge), values.shape[1] - 2)
    share, last = charge - i, len(caps.kw) - 1
    if peak_kw > caps.kw[cap] + 1e-9 and last > 0:
        cap = min(cap, last - 1)
        while cap < last - 1 and caps.kw[cap + 1] < peak_kw:
            cap += 1
        lower = values[cap, i] + share * (values[cap, i + 1] - values[cap, i])
        upper = values[cap + 1, i] + share * (values[cap + 1, i + 1] - values[cap + 1, i])
        way = (peak_kw - caps.kw[cap]) / (caps.kw[cap + 1] - caps.kw[cap])
        return upper if caps.is_stepped else lower + way * (upper - lower)
    return values[cap, i] + share * (values[cap, i + 1] - values[cap, i])


@compiled(**NO_REFCOUNT, forceinline=True)
def _level(values: Floats, worth: float, start: int) -> int:
    """Up to which one more spacing of charge saves more than `worth`."""
    level = start
    while level < len(values) - 1 and values[level] - values[level + 1] > worth:
        level += 1
    return level


@compiled
def _expect(moves: Floats, values: Floats, expected: Floats) -> None:
    for state in range(len(moves)):
        _mix(moves[state], values, expected[state])


@compiled
def _mix(chances: Floats, tables: Floats, mean: Floats) -> None:
    flat_mean, flat_tables = mean.reshape(-1), tables.reshape(len(tables), -1)
    flat_mean[:] = 0.0
    for k in range(len(chances)):
        chance, table = chances[k], flat_tables[k]
        for i in range(len(flat_mean)):
            flat_mean[i] += chance * table[i]
