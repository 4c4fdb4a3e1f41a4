"""What a careful operator would program by hand: price rules for generators and battery."""

import math
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.controller import CompiledController
from gridmimic.plant.episode import Episode, exogenous
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.physics import (
    battery_power_kw,
    charge_change_kwh,
    clip,
    economic_kw,
    generator_cost,
)
from gridmimic.plant.projection import nearest_allowed_kw, project
from gridmimic.plant.records import (
    NO_BAND,
    Ahead,
    Exogenous,
    GeneratorRecord,
    Generators,
    PackedMicrogrid,
    Setpoint,
    Site,
    State,
    pack_microgrid,
)
from gridmimic.plant.safe_set import battery_limit_kw
from gridmimic.plant.state import LoopState
from gridmimic.tariffs.calendar import Calendar

# The charge, and its change in a step at full power: charging, then discharging.
_Battery = tuple[float, float, float]


class Rules(NamedTuple):
    """The tunable part. The two thresholds apply when the published prices decide nothing."""

    charge_below_price: float
    discharge_above_price: float
    margin_per_kwh: float  # what a round trip must earn on top of its losses and wear
    commit_hours: float  # how far ahead prices count when starting or stopping a generator
    payback_hours: float  # a start and a stop must be earned back within this time


class RuleController(CompiledController):
    """Uses only the observation, and goes through the `grid_first` projection."""

    def __init__(self, microgrid: Microgrid, safety: Safety | None, rules: Rules) -> None:
        self.microgrid, self._packed = microgrid, pack_microgrid(microgrid, safety)
        self._rules = Rules(*map(float, rules))

    def pack(self, ahead: Ahead, calendar: Calendar) -> "PackedRules":
        return PackedRules(self._packed, self._rules, ahead.buy_price, ahead.sell_price)


class PackedRules(NamedTuple):
    microgrid: PackedMicrogrid
    rules: Rules
    buy_price: Floats
    sell_price: Floats

    def decide(
        self, state: LoopState, episode: Episode, t: int, generator_kw: Floats
    ) -> tuple[Setpoint, bool]:
        site, generators = self.microgrid.site[0], self.microgrid.generators
        now, prices = exogenous(episode.forecast, t), (self.buy_price[t], self.sell_price[t])
        grid_kw = _propose(site, generators, self.rules, state.plant, now, prices, generator_kw)
        wanted = Setpoint(generator_kw, grid_kw, 0.0, math.inf, NO_BAND)
        return project(site, generators, False, state.plant, now, wanted), True


@compiled
def _propose(
    site: Site,
    generators: Generators,
    rules: Rules,
    timed: State,
    now: Exogenous,
    prices_ahead: tuple[Floats, Floats],
    generator_kw: Floats,
) -> float:
    """Write the generators' powers, and return the grid's."""
    charge_below, discharge_above, margin, commit_hours, payback_hours = rules
    (soc_kwh, before_kw, held_hours), (buy, sell) = timed, prices_ahead
    state = State(soc_kwh, before_kw, held_hours[:0])  # the projection minds the timers
    n_ahead = max(round(commit_hours / site.step_hours), 1)

    # Generators answer to the buy price, or to the price at which they would no longer export,
    # but never to less than the sell price.
    for weight in np.linspace(0.0, 1.0, 5):
        prices = (1.0 - weight) * buy[:n_ahead] + weight * sell[:n_ahead]
        for i in range(len(generators)):
            wanted_kw = _generator_kw(site, generators[i], before_kw[i], prices, payback_hours)
            generator_kw[i] = nearest_allowed_kw(generators, state, i, wanted_kw)
        surplus_kw = battery_power_kw(generator_kw.sum(), 0.0, now.load_kw, now.renewable_kw)
        if surplus_kw <= 0.0:
            break

    power_kw = clip(battery_limit_kw(site), 1e-9, (site.max_kwh - site.min_kwh) / site.step_hours)
    battery = (soc_kwh, charge_change_kwh(site, power_kw), charge_change_kwh(site, -power_kw))
    if _should_charge(site, battery, buy[0], buy, margin, charge_below):
        battery_kw = power_kw
    elif _should_discharge(site, battery, sell[0], buy, margin, discharge_above):
        battery_kw = -power_kw
    elif surplus_kw > 0.0:
        stores = _should_charge(site, battery, sell[0], buy, margin, charge_below)
        battery_kw = min(surplus_kw, power_kw) if stores else 0.0
    else:
        covers = _should_discharge(site, battery, buy[0], buy, margin, discharge_above)
        battery_kw = max(surplus_kw, -power_kw) if covers else 0.0
    return battery_kw - surplus_kw


@compiled
def _generator_kw(
    site: Site, generator: GeneratorRecord, before_kw: float, prices: Floats, payback_hours: float
) -> float:
    """Run while the coming prices pay for it, at the power whose marginal cost is the price."""
    price = prices.mean()
    kw = economic_kw(site, generator, price)
    profit_per_hour = price * kw - generator_cost(site, generator, kw, kw) / site.step_hours
    switching_per_hour = (generator.start_cost + generator.stop_cost) / payback_hours
    if profit_per_hour > (0.0 if before_kw > 0.0 else switching_per_hour):
        return economic_kw(site, generator, prices[0])
    return 0.0


@compiled
def round_trip_gain(site: Site, charge_price: float, discharge_price: float) -> float:
    """Per kWh stored."""
    earned = (discharge_price - site.wear_cost) * site.discharge_efficiency
    return earned - (charge_price + site.wear_cost) / site.charge_efficiency


@compiled
def _should_charge(
    site: Site, battery: _Battery, price: float, buy: Floats, margin: float, threshold: float
) -> bool:
    """Yes if dear steps will use the energy up, no if cheaper ones will fill the battery first."""
    soc_kwh, up_kwh, down_kwh = battery
    soc_kwh = min(soc_kwh + up_kwh, site.max_kwh)
    for later in buy[1:]:
        if later < price:
            soc_kwh += up_kwh
            if soc_kwh >= site.max_kwh:
                return False
        elif round_trip_gain(site, price, later) > margin:
            soc_kwh += down_kwh
            if soc_kwh <= site.min_kwh:
                return True
    return price < threshold


@compiled
def _should_discharge(
    site: Site, battery: _Battery, price: float, buy: Floats, margin: float, threshold: float
) -> bool:
    """Yes if cheap steps will refill the battery, no if dearer ones will empty it first."""
    soc_kwh, up_kwh, down_kwh = battery
    soc_kwh = max(soc_kwh + down_kwh, site.min_kwh)
    for later in buy[1:]:
        if later > price:
            soc_kwh += down_kwh
            if soc_kwh <= site.min_kwh:
                return False
        elif round_trip_gain(site, later, price) > margin:
            soc_kwh += up_kwh
            if soc_kwh >= site.max_kwh:
                return True
    return price > threshold
