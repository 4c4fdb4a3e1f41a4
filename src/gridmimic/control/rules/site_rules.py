"""What a careful operator would program at a real site, with or without generators."""

import math
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.controller import CompiledController
from gridmimic.control.rules.generators import run_those_that_pay, share_load, stage
from gridmimic.control.rules.price_rules import round_trip_gain
from gridmimic.plant.episode import Episode, exogenous
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.physics import battery_room_kw, clip, power_for_change_kw, total_power_kw
from gridmimic.plant.projection import project
from gridmimic.plant.records import (
    NO_BAND,
    Ahead,
    Band,
    Exogenous,
    Generators,
    PackedMicrogrid,
    Setpoint,
    Site,
    State,
    pack_microgrid,
)
from gridmimic.plant.state import LoopState
from gridmimic.tariffs import demand
from gridmimic.tariffs.calendar import Calendar
from gridmimic.tariffs.tables import PackedContract


class SiteRules(NamedTuple):
    """The defaults give self-consumption, with generators that follow the load.

    A level is a share of the battery's range. Hours are ranked by price within the coming day.
    """

    cheap_share: float = 0.0  # in the cheapest hours, charge from the grid...
    charge_level: float = 0.0  # ...to this level
    hold_share: float = 0.0  # in these cheapest hours, leave the battery alone
    sell_share: float = 0.0  # in the dearest hours, sell from it
    reserve_level: float = 0.0  # kept for what the grid cannot or should not supply
    cap_kw: float = math.inf  # import no more, unless the month's peak is already higher
    least_sell_price: float = -math.inf  # below it, renewable power is held back, not sold
    least_buy_price: float = -math.inf  # below it, load and battery take the grid's power first
    start_level: float = 0.0  # generators start before the charge falls below this...
    stop_level: float = 0.0  # ...and run until it is back here
    cover: float = 1.0  # meanwhile, their capacity as a share of the load that is left
    overload_kw: float = 0.0  # their power above that load: none follows it, much cycle-charges
    margin_kw: float = 0.0  # they also allow for a load this far above its forecast
    payback_hours: float = 1.0  # a start must be earned back within this time
    holds_full: float = 0.0  # at 1, the grid takes forecast errors while the battery is kept full
    demand_caps_kw: Any = ()  # a contract's: for each demand charge, a cap in its own windows

    def settings(self) -> dict[str, Any]:
        """Those that only a contract's rules have are left out at their defaults."""
        later = ("holds_full", "demand_caps_kw")
        return {name: value for name, value in self._asdict().items() if value or name not in later}

    def packed(self) -> "SiteRules":
        return SiteRules._make([*map(float, self[:-1]), np.array(self.demand_caps_kw, np.float64)])


class Market(NamedTuple):
    """The buy prices of the coming day. `rank` is the share of them below the present one."""

    rank: float
    lowest: float
    highest: float


class SiteRuleController(CompiledController):
    """Uses the present step's forecast and the coming day's prices. Its actions are projected."""

    def __init__(self, microgrid: Microgrid, safety: Safety | None, rules: SiteRules) -> None:
        self.microgrid, self._packed = microgrid, pack_microgrid(microgrid, safety)
        self._rules = rules.packed()

    def pack(self, ahead: Ahead, calendar: Calendar) -> "PackedSiteRules":
        day = ahead.buy_price[:, : round(24 / self.microgrid.step_hours)]
        markets = np.column_stack([(day < day[:, :1]).mean(1), day.min(1), day.max(1)])
        return PackedSiteRules(self._packed, self._rules, markets)


class PackedSiteRules(NamedTuple):
    microgrid: PackedMicrogrid
    rules: SiteRules
    markets: Floats  # a `Market` a row

    def decide(
        self, state: LoopState, episode: Episode, t: int, generator_kw: Floats
    ) -> tuple[Setpoint, bool]:
        market = Market(self.markets[t, 0], self.markets[t, 1], self.markets[t, 2])
        now = exogenous(episode.forecast, t)
        plant, meter = state.plant, state.meter
        return follow_rules(
            self.microgrid, self.rules, plant, meter, now, market, generator_kw
        ), True


@compiled
def follow_rules(
    microgrid: PackedMicrogrid,
    rules: SiteRules,
    state: State,
    meter: Floats,
    now: Exogenous,
    market: Market,
    generator_kw: Floats,
) -> Setpoint:
    site, generators = microgrid.site[0], microgrid.generators
    cap_kw = min(_cap_kw(microgrid.contract, meter, rules), site.import_max_kw)
    net_kw = now.load_kw - now.renewable_kw
    run_those_that_pay(site, generators, state, now, rules.payback_hours, generator_kw)
    grid_kw, band = cap_kw, NO_BAND
    is_backed_up = _back_up(site, generators, rules, state, net_kw - cap_kw, generator_kw)
    generated_kw = total_power_kw(generator_kw)
    if not is_backed_up:
        band = _band(site, rules, state.soc_kwh, cap_kw, now, market)
        grid_kw = clip(net_kw - generated_kw + band.battery_kw, band.grid_min_kw, band.grid_max_kw)

    taken_kw = now.load_kw + battery_room_kw(site, state.soc_kwh)[1] - generated_kw
    limit_kw = math.inf
    if now.sell_price < rules.least_sell_price:
        limit_kw = taken_kw
    if now.buy_price < rules.least_buy_price:
        grid_kw = min(taken_kw, cap_kw)
        limit_kw, band = taken_kw - grid_kw, Band(0.0, cap_kw, cap_kw)
    wanted = Setpoint(generator_kw, grid_kw, 0.0, limit_kw, band)
    return project(site, generators, False, state, now, wanted)


@compiled
def _cap_kw(contract: PackedContract, meter: Floats, rules: SiteRules) -> float:
    """The strictest of the charges that meter this step. Each has its own cap, or else `cap_kw`."""
    most_kw = math.inf if len(contract.demand) else rules.cap_kw
    for charge in contract.demand:
        if demand.is_charged_now(charge, meter):
            has_own = charge.index < len(rules.demand_caps_kw)
            kw = rules.demand_caps_kw[charge.index] if has_own else rules.cap_kw
            kw = max(kw, demand.free_kw(charge, meter))
            most_kw = min(most_kw, demand.step_cap_kw(contract, charge, meter, kw))
    return most_kw


@compiled
def _band(
    site: Site, rules: SiteRules, soc_kwh: float, cap_kw: float, now: Exogenous, market: Market
) -> Band:
    """Self-consumption above a level that depends on the hour, and charging below it.

    An inverter without a band gets the exchange that this gives on the forecast.
    """
    level = rules.reserve_level
    if market.rank < rules.cheap_share and _trade_pays(site, now.buy_price, market.highest):
        level = max(level, rules.charge_level)
    to_level_kw = _power_to_reach_kw(site, soc_kwh, level)
    if rules.holds_full > 0.0 and level >= 1.0:
        return Band(0.0, cap_kw, cap_kw)
    if to_level_kw < 0.0:
        is_dear = market.rank >= 1.0 - rules.sell_share
        if is_dear and _trade_pays(site, market.lowest, now.sell_price):
            return Band(to_level_kw, -math.inf, 0.0)
        if market.rank < rules.hold_share and _trade_pays(site, now.buy_price, market.highest):
            return Band(0.0, 0.0, cap_kw)
    # The plant stops an empty battery by itself, with no forecast to get wrong.
    return Band(to_level_kw, 0.0, cap_kw if level > 0.0 else 0.0)


@compiled
def _back_up(
    site: Site,
    generators: Generators,
    rules: SiteRules,
    state: State,
    deficit_kw: float,
    generator_kw: Floats,
) -> bool:
    """Run generators for the load that the grid leaves, if the battery is low. Says if it did."""
    if len(generators) == 0:
        return False
    needed_kw = deficit_kw + rules.margin_kw
    needed_kw += _power_to_reach_kw(site, state.soc_kwh, rules.start_level)
    stop_kwh = site.min_kwh + rules.stop_level * (site.max_kwh - site.min_kwh)
    is_refilling = (
        total_power_kw(state.generator_kw) > 0.0 and state.soc_kwh < stop_kwh and deficit_kw > 0.0
    )
    if needed_kw <= 0.0 and not is_refilling:
        return False
    capacity_kw = max(needed_kw, rules.cover * deficit_kw)
    stage(site, generators, state, capacity_kw, rules.payback_hours, generator_kw)
    overload_kw = min(rules.overload_kw, battery_room_kw(site, state.soc_kwh)[1])
    share_load(generators, state, max(needed_kw, deficit_kw + overload_kw), generator_kw)
    return True


@compiled
def _power_to_reach_kw(site: Site, soc_kwh: float, level: float) -> float:
    change_kwh = site.min_kwh + level * (site.max_kwh - site.min_kwh) - soc_kwh
    low_kw, high_kw = battery_room_kw(site, soc_kwh)
    return clip(power_for_change_kw(site, change_kwh), low_kw, high_kw)


@compiled
def _trade_pays(site: Site, charge_price: float, discharge_price: float) -> bool:
    return round_trip_gain(site, charge_price, discharge_price) > 0.0
