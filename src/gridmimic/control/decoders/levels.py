"""The decoder `levels`, version 1: four levels of charge, a cap on import, and the generators.

The battery is run by four charge levels, as an optimal plan runs it. Buy to charge up to the
first. Cover the load down to the second. Store a surplus up to the third. Sell down to the fourth.
In between, the grid's set-point is exactly 0, and the battery takes any forecast error.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.control.decoders.decoder import Decoder
from gridmimic.control.decoders.powers import switched_kw
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.physics import (
    battery_room_kw,
    clip,
    grid_range_kw,
    may_switch,
    net_load_kw,
    power_for_change_kw,
    running_range_kw,
    total_power_kw,
)
from gridmimic.plant.projection import project
from gridmimic.plant.records import (
    NO_BAND,
    Band,
    Exogenous,
    Generators,
    Setpoint,
    Site,
    State,
    packed_contract,
)
from gridmimic.tariffs.meter import cap_kw
from gridmimic.tariffs.tables import PackedContract

# The outputs, in order. A power for each generator follows, and then a switch for each.
_COLUMNS = ("buy_up_to", "use_down_to", "store_up_to", "sell_down_to", "cap", "reserve")
BUY_UP_TO, USE_DOWN_TO, STORE_UP_TO, SELL_DOWN_TO, CAP, RESERVE, POWERS = range(len(_COLUMNS) + 1)

LEVEL_GAIN = 0.5  # an output of 1 moves a level by this much, where -1 is empty and 1 is full
_RESERVE_GAIN, _MOST_RESERVE = 0.25, 40.0  # an output of 1 is that share of the typical load
_ALIKE = 0.05  # of the range of the battery's power


class LevelsDecoder(NamedTuple):
    """The network gives the levels and the cap as corrections to the features at two places."""

    contract: PackedContract
    power_scale_kw: float
    price_scale: float  # with which fine-tuning values what is left in the battery
    first_level_feature: int
    least_cap_feature: int
    keeps_least_cap: bool

    def add_anchors(self, outputs: Float32Array, features: Float32Array) -> None:
        _add_anchors(self, outputs, features)

    def decode(
        self,
        site: Site,
        generators: Generators,
        outputs: Float32Array,
        state: State,
        meter: Floats,
        forecast: Exogenous,
        generator_kw: Floats,
    ) -> Setpoint:
        most_kw = cap_kw(self.contract, meter, outputs[CAP] * self.power_scale_kw)
        scale_kw = self.power_scale_kw
        wanted = follow_levels(
            site, generators, outputs, state, forecast, scale_kw, most_kw, False, generator_kw
        )
        return project(site, generators, False, state, forecast, wanted)


def _columns(layout: Any) -> list[str]:
    kinds, n_generators = ("power", "switch"), layout.n_generators
    return [*_COLUMNS, *(f"generator_{i}_{kind}" for kind in kinds for i in range(n_generators))]


def _pack(microgrid: Microgrid, layout: Any, _: str) -> LevelsDecoder:
    if not microgrid.is_protected:
        raise InputError("policy=site needs microgrid.plant=protected")
    return LevelsDecoder(
        packed_contract(microgrid),
        float(layout.power_scale_kw),
        float(layout.price_scale),
        layout.columns.index("level_0"),
        layout.columns.index("least_cap"),
        # With no generator, a lower cap would only empty the battery, and leave the peak to chance.
        bool(microgrid.peak and microgrid.peak.price_per_kw and not microgrid.generators),
    )


LEVELS_DECODER = Decoder("levels", 1, _columns, _pack)


@compiled
def _add_anchors(decoder: LevelsDecoder, outputs: Float32Array, features: Float32Array) -> None:
    if decoder.keeps_least_cap:
        outputs[CAP] = max(outputs[CAP], np.float32(0))
    add_levels(outputs, features, decoder.first_level_feature)
    outputs[CAP] += max(features[decoder.least_cap_feature], np.float32(0))


@compiled(forceinline=True)
def add_levels(outputs: Float32Array, features: Float32Array, first_feature: int) -> None:
    for level in range(SELL_DOWN_TO + 1):
        outputs[level] += features[first_feature + level] / np.float32(LEVEL_GAIN)


@compiled(**NO_REFCOUNT)
def follow_levels(
    site: Site,
    generators: Generators,
    outputs: Float32Array,
    state: State,
    forecast: Exogenous,
    power_scale_kw: float,
    most_kw: float,
    holds_limits: bool,
    generator_kw: Floats,
) -> Setpoint:
    """The action that the levels ask for, under a cap of `most_kw`.

    With `holds_limits`, a battery that is to take or give all it can is asked for more than that.
    Then the grid takes the forecast's error, and the battery is spared its losses and wear.
    """
    export_kw, import_kw = grid_range_kw(site)
    import_kw = min(import_kw, most_kw)
    if forecast.sell_price <= 0.0:
        export_kw = 0.0
    is_dear = forecast.buy_price > site.penalty and import_kw > 0
    curtailable_kw = site.max_fraction * forecast.load_kw if is_dear else 0.0
    net_kw = net_load_kw(forecast.load_kw, forecast.renewable_kw, 0.0)
    room_kw = battery_room_kw(site, state.soc_kwh)

    reserve_kw = 0.0
    if len(generators):
        if outputs[RESERVE] > 0.0:
            reserve_kw = _RESERVE_GAIN * power_scale_kw * min(outputs[RESERVE], _MOST_RESERVE)
        needed_kw = net_kw - curtailable_kw + reserve_kw + room_kw[0] - import_kw
        _commit(generators, outputs, state, needed_kw, generator_kw)
        _dispatch(
            generators, outputs, state, needed_kw, net_kw + room_kw[1] - export_kw, generator_kw
        )
        net_kw -= total_power_kw(generator_kw)

    # The battery's power if the grid sets the price by what is bought, and if by what is sold.
    buying_kw = _between_kw(site, state, room_kw, outputs[BUY_UP_TO], outputs[USE_DOWN_TO])
    selling_kw = _between_kw(site, state, room_kw, outputs[STORE_UP_TO], outputs[SELL_DOWN_TO])
    # Cutting load pays only as far as it lowers the import, or raises an export that is dear too.
    paying_kw = net_kw + buying_kw
    if forecast.sell_price > site.penalty:
        paying_kw = max(paying_kw, net_kw + selling_kw - export_kw)
    curtailed_kw = clip(paying_kw, 0.0, curtailable_kw)
    net_kw -= curtailed_kw
    bought_kw = clip(net_kw + buying_kw, 0.0, import_kw)
    sold_kw = clip(net_kw + selling_kw, export_kw, 0.0)
    sells = sold_kw < 0.0 and (bought_kw == 0.0 or forecast.sell_price > forecast.buy_price)
    grid_kw, limit_kw = sold_kw if sells else bought_kw, math.inf
    if holds_limits:
        if buying_kw >= room_kw[1] and (selling_kw >= room_kw[1] or not sells):
            grid_kw = import_kw
        elif buying_kw <= room_kw[0] and not sells:
            grid_kw = 0.0

    # At a negative price, renewable power makes way for the grid's, or is at least not exported.
    demand_kw = net_kw + forecast.renewable_kw
    if forecast.buy_price < 0.0 and not sells:
        grid_kw = clip(demand_kw + buying_kw, 0.0, import_kw)
        limit_kw = demand_kw + buying_kw - grid_kw
    elif forecast.sell_price < 0.0 and site.export_max_kw > 0.0:
        limit_kw = demand_kw + room_kw[1]

    curtailment = curtailed_kw / forecast.load_kw if curtailed_kw > 0.0 else 0.0
    band = NO_BAND
    if site.has_band:
        band = _band(buying_kw, selling_kw, sells, room_kw, (export_kw, import_kw))
    return Setpoint(generator_kw, grid_kw, curtailment, limit_kw, band)


@compiled(forceinline=True)
def _band(
    buying_kw: float,
    selling_kw: float,
    sells: bool,
    room_kw: tuple[float, float],
    range_kw: tuple[float, float],
) -> Band:
    """The levels ask for two powers, but a band has one. Past 0 it gives the battery everything.

    That is right on a side where the levels ask for all it can do. If neither side does, the
    forecast chooses, unless the two powers are nearly the same.
    """
    is_alike = selling_kw - buying_kw <= _ALIKE * (room_kw[1] - room_kw[0])
    if is_alike:
        return Band(selling_kw if sells else buying_kw, range_kw[0], range_kw[1])
    if selling_kw < room_kw[1] and (sells or buying_kw <= room_kw[0]):
        return Band(selling_kw, range_kw[0], 0.0)
    return Band(buying_kw, 0.0, range_kw[1])


@compiled
def _commit(
    generators: Generators,
    outputs: Float32Array,
    state: State,
    needed_kw: float,
    generator_kw: Floats,
) -> None:
    """Give each generator that is to run its highest power, and the others their lowest.

    Those run whose switch is on, or whose timer holds them. While they cannot give `needed_kw`,
    more join them, in the order of their switches.
    """
    n = len(generators)
    for i in range(n):
        before_kw = state.generator_kw[i]
        is_held = before_kw > 0.0 and len(state.held_hours) > 0
        is_held = is_held and not may_switch(generators[i], before_kw, state.held_hours[i])
        is_wanted = is_held or outputs[POWERS + n + i] > 0.0
        generator_kw[i] = switched_kw(generators, state, i, is_wanted, math.inf)
    while total_power_kw(generator_kw) < needed_kw:
        best, best_kw = -1, 0.0
        for i in range(n):
            kw = switched_kw(generators, state, i, True, math.inf)
            is_first = best < 0 or outputs[POWERS + n + i] > outputs[POWERS + n + best]
            if kw > generator_kw[i] and is_first:
                best, best_kw = i, kw
        if best < 0:
            return
        generator_kw[best] = best_kw


@compiled
def _dispatch(
    generators: Generators,
    outputs: Float32Array,
    state: State,
    needed_kw: float,
    useful_kw: float,
    generator_kw: Floats,
) -> None:
    """Turn them down to their outputs' powers, but in sum to `needed_kw` at least.

    Above `useful_kw` power would be spilled, so there all go further down alike.
    """
    most_kw, asked_kw, least_kw = total_power_kw(generator_kw), 0.0, 0.0
    for i in range(len(generators)):
        low_kw, kw = _asked_kw(generators, outputs, state, i, generator_kw[i])
        least_kw, asked_kw = least_kw + low_kw, asked_kw + kw
    goal_kw = clip(min(max(asked_kw, needed_kw), useful_kw), least_kw, most_kw)
    for i in range(len(generators)):
        low_kw, kw = _asked_kw(generators, outputs, state, i, generator_kw[i])
        if goal_kw > asked_kw:
            kw += (generator_kw[i] - kw) * (goal_kw - asked_kw) / (most_kw - asked_kw)
        elif goal_kw < asked_kw:
            kw -= (kw - low_kw) * (asked_kw - goal_kw) / (asked_kw - least_kw)
        generator_kw[i] = kw


@compiled(inline="always")
def _asked_kw(
    generators: Generators, outputs: Float32Array, state: State, i: int, high_kw: float
) -> tuple[float, float]:
    """Generator i's lowest power, and that of its output: -1 is its minimum, 1 its maximum."""
    generator = generators[i]
    low_kw = min(running_range_kw(generator, state.generator_kw[i])[0], high_kw)
    kw = generator.min_kw + 0.5 * (1 + outputs[POWERS + i]) * (generator.max_kw - generator.min_kw)
    return low_kw, min(kw, high_kw) if kw > low_kw else low_kw


@compiled
def _between_kw(
    site: Site, state: State, room_kw: tuple[float, float], up_to: float, down_to: float
) -> float:
    """The power that charges up to one level, or discharges down to the other, or rests."""
    kw = max(
        min(_reaching_kw(site, state.soc_kwh, down_to), 0.0),
        _reaching_kw(site, state.soc_kwh, up_to),
    )
    return clip(kw, room_kw[0], room_kw[1])


@compiled
def _reaching_kw(site: Site, soc_kwh: float, output: float) -> float:
    share = 0.5 * (1 + LEVEL_GAIN * output)
    return power_for_change_kw(site, site.min_kwh + share * (site.max_kwh - site.min_kwh) - soc_kwh)
