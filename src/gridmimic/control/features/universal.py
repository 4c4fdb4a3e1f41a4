"""The feature set `universal`, version 1: the same columns on any site without generators.

They are those of `site`, and then the forecasts' spread, the battery, the inverter and the tariff.
Of a contract's demand charges they show one: the strictest of those that meter now, or else the
next. Powers count in what the battery can shave, so one network can serve a home and a factory.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.checks import require_count
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.common.sections import read_section
from gridmimic.control.decoders.decoder import Decoder
from gridmimic.control.decoders.universal import UNIVERSAL_DECODER
from gridmimic.control.features import levels, windows
from gridmimic.control.features import site as common
from gridmimic.control.features.blocks import (
    CHARGED,
    LOAD_SPREAD,
    PERIOD,
    RENEWABLE_SPREAD,
    fill_blocks,
    mean_over,
    mean_price,
    span_of,
)
from gridmimic.control.features.feature_set import column_names, positions
from gridmimic.control.features.least_caps import N_CAPS, Shaver, fill_least_caps
from gridmimic.control.features.site import SiteFeatures, SiteLayout, compressed
from gridmimic.forecasting.spread import FULL_SPREAD_HOURS, Spread, class_of
from gridmimic.plant.episode import BUY, LOAD, RENEWABLE, SELL
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.physics import clip
from gridmimic.plant.records import Ahead, Generators, Site, State
from gridmimic.tariffs import demand
from gridmimic.tariffs.energy import fill_price_shifts
from gridmimic.tariffs.meter import billed_kw
from gridmimic.tariffs.tables import DemandRecord

_SPREAD_HOURS = (0, 2, 6, 12, 24)
_CAP_HOURS = (0, 1, 3, 6)
_FACTS = (
    *("battery_energy", "discharge_power", "charge_power", "round_trip_loss", "export_limit"),
    *("step", "has_band", "first_error", "renewable_error", "low_errors", "error_tail"),
    *("error_persistence", "price_error"),
)
_WIDTHS = {
    **common.WIDTHS,
    **dict.fromkeys(_FACTS, 1),
    "spread": 1,
    "spread_ahead": len(_SPREAD_HOURS) - 1,
    "wear": 1,
    "charging_gain": 1,
    "selling_gain": 1,
    # From here on, all are 0 without a demand charge in the coming day.
    "demand_window": 1,
    "demand_price": 1,
    "least_caps": N_CAPS,
    "net_load_over_cap": 1,
    "net_load_ahead_over_cap": len(_CAP_HOURS) - 1,
    "highest_over_cap": 1,
    "high_day_over_cap": 1,
    "stricter_cap": 1,
    "stricter_cap_wait": 1,
}
AT, COLUMNS = positions(_WIDTHS), column_names(_WIDTHS)
_PRICE_HOURS = 100.0  # a typical charge per kW is the price of so many kWh


@dataclass(frozen=True)
class UniversalLayout(SiteLayout):
    """`power_scale_kw` is about what the battery can take off a peak."""

    name, version = "universal", 1

    spread: Spread

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("n_generators", self.n_generators, high=0)
        if not isinstance(self.spread, Spread):  # as read from a file
            object.__setattr__(self, "spread", read_section(Spread, self.spread, "spread"))

    @classmethod
    def of(
        cls, microgrid: Microgrid, horizon: int, n_prices: int, price_scale: float, spread: Spread
    ) -> "UniversalLayout":
        battery = microgrid.battery
        range_kwh = battery.max_kwh - battery.lowest_kwh
        # A battery that mostly trades dwarfs the load.
        site_kw = max(spread.high_kw / 2, spread.usual_kw / 2, range_kwh / 24)
        scale_kw = min(battery.discharge_limit_kw, range_kwh / 2, site_kw)
        return cls(0, horizon, n_prices, float(scale_kw), price_scale, spread)

    @cached_property
    def columns(self) -> list[str]:
        return list(COLUMNS)

    @property
    def decoder(self) -> Decoder:
        return UNIVERSAL_DECODER

    def pack(self, microgrid: Microgrid) -> "UniversalFeatures":
        site, spread = super().pack(microgrid)._replace(is_priced_per_kw=False), self.spread
        grid, step_hours = site.grid, float(microgrid.step_hours)
        most_kw = site.battery_kwh / step_hours
        shaver = Shaver(
            site.battery_kwh,
            min(site.battery_kw, most_kw),
            float(min(microgrid.battery.charge_limit_kw, most_kw)),
            step_hours,
            grid.block_hours,
            min(round(24 / grid.block_hours), grid.n_blocks),
        )
        lead_hours = np.append(0, step_hours + grid.block_hours * np.arange(grid.n_blocks))
        grown = np.minimum(lead_hours / FULL_SPREAD_HOURS, 1)
        return UniversalFeatures(
            site,
            shaver,
            self._facts(microgrid, shaver),
            np.array([lead_hours, grown], np.float32),
            np.square([spread.first, spread.full], dtype=np.float32),
            float(spread.usual_kw),
            float(spread.high_kw),
            (RENEWABLE_SPREAD + 1, site.summary_shape[1]),
            site.n_registers,
        )

    def _facts(self, microgrid: Microgrid, shaver: Shaver) -> Float32Array:
        """Each is held to about what pretraining has seen."""
        battery, spread, scale_kw = microgrid.battery, self.spread, self.power_scale_kw
        facts = (
            math.log(shaver.kwh / scale_kw / 3),
            math.log(shaver.discharge_kw / scale_kw),
            math.log(shaver.charge_kw / scale_kw),
            min(5 * (1 - battery.charge_efficiency * battery.discharge_efficiency), 1.5),
            min(microgrid.grid.export_limit_kw / scale_kw / 3, 1.0),
            min(max(math.log2(2 * microgrid.step_hours), -1.0), 1.0),
            1.0 if microgrid.has_band else -1.0,
            2 * min(sum(spread.first) / (sum(spread.full) + 1e-9), 1.0) - 1,
            2 * spread.renewable_share - 1,
            math.log(max(spread.low_side, 0.2)),
            math.log(max(spread.tail, 1.0) / 3),
            2 * spread.persistence - 1,
            min(4 * spread.price_share, 1.0),
        )
        return np.clip(facts, -2.5, 2.5).astype(np.float32)


class UniversalFeatures(NamedTuple):
    """`leads` has each block's lead in hours, and how far its variance has grown from the first.

    `variances` has the squares of the first and of the full spread, for each class of time.
    """

    site: SiteFeatures
    shaver: Shaver
    facts: Float32Array
    leads: Float32Array
    variances: Float32Array
    usual_kw: float
    high_kw: float
    summary_shape: tuple[int, int]
    n_registers: int

    def summarise(self, summary: Float32Array, ahead: Ahead, hour: float, minute: int) -> None:
        fill_blocks(summary, self.site.grid, ahead)
        _fill_windows_and_spreads(summary, self, hour, minute)

    def fill_forecast_features(
        self, features: Float32Array, summary: Float32Array, hour: float, month_left: float
    ) -> None:
        common.fill_from_blocks(features, self.site, summary, hour, month_left)
        _fill_facts_and_spreads(features, self, summary)

    def fill_state_features(
        self,
        features: Float32Array,
        site: Site,
        generators: Generators,
        summary: Float32Array,
        state: State,
        meter: Floats,
        known_cap_kw: float,
        work: Float32Array,
    ) -> float:
        common.fill_plant(features, site, generators, state)
        return _fill_caps_and_levels(
            features, self, site, summary, state.soc_kwh, meter, known_cap_kw, work
        )

    def load_meter(self, meter: Floats, given: Floats, minute: int) -> float:
        return common.load_site_meter(self.site, meter, given, minute)


@compiled(**NO_REFCOUNT)
def _fill_windows_and_spreads(
    blocks: Float32Array, layout: UniversalFeatures, hour: float, minute: int
) -> None:
    site, variances = layout.site, layout.variances
    now = 24 * (minute // 1440) + hour  # without a meter, every day is a Thursday
    for block in range(blocks.shape[1]):
        kind, grown = class_of(int(now + layout.leads[0, block] + 1e-3)), layout.leads[1, block]
        share = math.sqrt(variances[0, kind] + grown * (variances[1, kind] - variances[0, kind]))
        blocks[LOAD_SPREAD, block] = share * (layout.usual_kw + blocks[LOAD, block])
        blocks[RENEWABLE_SPREAD, block] = share * blocks[RENEWABLE, block]
        blocks[CHARGED, block], blocks[PERIOD, block] = len(site.contract.demand), 0
    if site.has_contract:
        windows.fill_windows(blocks, site.contract, site.grid.block_steps, minute)


@compiled(**NO_REFCOUNT)
def _fill_facts_and_spreads(
    features: Float32Array, layout: UniversalFeatures, blocks: Float32Array
) -> None:
    for i in range(len(layout.facts)):
        features[AT.battery_energy + i] = layout.facts[i]
    gain = 2 / layout.site.power_scale_kw
    features[AT.spread] = compressed(gain * (blocks[LOAD_SPREAD, 0] + blocks[RENEWABLE_SPREAD, 0]))
    for i in range(len(_SPREAD_HOURS) - 1):
        span = span_of(layout.site.grid, _SPREAD_HOURS[i], _SPREAD_HOURS[i + 1])
        kw = mean_over(blocks, LOAD_SPREAD, span) + mean_over(blocks, RENEWABLE_SPREAD, span)
        features[AT.spread_ahead + i] = compressed(gain * kw)


@compiled(**NO_REFCOUNT)
def _fill_trades(
    features: Float32Array, layout: UniversalFeatures, site: Site, blocks: Float32Array
) -> None:
    """What a kWh gains if bought now for the dearest hour, and if sold now and bought back."""
    size, lowest = mean_price(blocks, layout.site.price_scale)[1], blocks[BUY, 0]
    highest, kept = lowest, site.charge_efficiency * site.discharge_efficiency
    for block in range(layout.shaver.n_blocks + 1):
        lowest, highest = min(lowest, blocks[BUY, block]), max(highest, blocks[BUY, block])
    charging = kept * highest - blocks[BUY, 0] - 2 * site.wear_cost
    selling = kept * blocks[SELL, 0] - lowest - 2 * site.wear_cost
    features[AT.wear] = min(10 * site.wear_cost / size, 2.0)
    features[AT.charging_gain] = compressed(4 * charging / size)
    features[AT.selling_gain] = compressed(2 * selling / size) if layout.site.may_sell else -2.0


@compiled(**NO_REFCOUNT)
def _fill_caps_and_levels(
    features: Float32Array,
    layout: UniversalFeatures,
    site: Site,
    blocks: Float32Array,
    soc_kwh: float,
    meter: Floats,
    known_cap_kw: float,
    work: Float32Array,
) -> float:
    """Return the present cap. The levels are kept if nothing that they assume has changed."""
    contract, caps_kw, shaver = layout.site.contract, work[levels.WORK_END :], layout.shaver
    stored_kwh = clip((soc_kwh - site.min_kwh) * site.discharge_efficiency, 0.0, shaver.kwh)
    if math.isnan(known_cap_kw):
        _fill_trades(features, layout, site, blocks)
    for i in range(AT.demand_window, AT.end):
        features[i] = 0.0
    features[AT.cap] = features[AT.reached_peak] = features[AT.cap_above_least] = 0.0
    shown_wait, shown_kw = shaver.n_blocks + 1, math.inf
    for charge in contract.demand:
        caps_kw[charge.index] = site.import_max_kw
        is_open = windows.is_charged(blocks, charge.index, 0)
        change = windows.next_change(blocks, charge.index, shaver.n_blocks)
        wait = 0 if is_open else change
        if wait <= shaver.n_blocks:
            least_kw = 0.0
            if change > shaver.n_blocks:  # the battery can then refill only under the cap
                least_kw = max(_mean_net_kw(layout, blocks, 0, 24), 0.0)
            least_caps_kw = caps_kw[len(contract.demand) :]
            fill_least_caps(least_caps_kw, shaver, blocks, charge.index, stored_kwh, least_kw)
            aim_kw = np.float64(least_caps_kw[0])
            kw = min(demand.cap_kw(contract, charge, meter, aim_kw), site.import_max_kw)
            caps_kw[charge.index] = kw
            if wait < shown_wait or (wait == shown_wait and kw < shown_kw):
                shown_wait, shown_kw = wait, kw
                share = change / (shaver.n_blocks + 1)
                features[AT.demand_window] = 0.5 + 0.5 * share if is_open else share - 1.5
                _show_charge(features, layout, charge, blocks, meter, kw, least_caps_kw)
    most_kw = np.float64(windows.block_cap_kw(contract, site, caps_kw, blocks, 0))
    if len(contract.demand) > 1 and shown_wait == 0:
        _show_stricter_cap(features, layout, site, blocks, caps_kw)
    if len(contract.periods):
        shifts = caps_kw[len(contract.demand) :]
        fill_price_shifts(shifts, contract, meter, billed_kw(contract, meter))
    if most_kw != known_cap_kw or layout.site.has_contract:
        windows.fill_levels_in_windows(features, layout.site, levels.BY_SPREAD, site, blocks, work)
    return most_kw


@compiled(**NO_REFCOUNT)
def _show_charge(
    features: Float32Array,
    layout: UniversalFeatures,
    charge: DemandRecord,
    blocks: Float32Array,
    meter: Floats,
    cap_kw: float,
    least_caps_kw: Float32Array,
) -> None:
    """`cap` is the logarithm of the first least cap, which the decoder corrects."""
    contract, scale_kw = layout.site.contract, layout.site.power_scale_kw
    gain, least_kw = 2 / scale_kw, np.float64(least_caps_kw[0])
    features[AT.cap] = math.log(1 + least_kw / scale_kw)
    features[AT.reached_peak] = compressed(gain * (demand.free_kw(charge, meter) - least_kw))
    features[AT.cap_above_least] = compressed(gain * (cap_kw - least_kw))
    added = demand.fee(contract, charge, cap_kw + scale_kw) - demand.fee(contract, charge, cap_kw)
    usual = _PRICE_HOURS * scale_kw * mean_price(blocks, layout.site.price_scale)[1]
    features[AT.demand_price] = clip(math.log(added / usual + 0.02), -3.0, 2.0)
    for i in range(N_CAPS):
        features[AT.least_caps + i] = compressed(gain * (least_caps_kw[i] - cap_kw))
    highest_kw = blocks[LOAD, 0] - blocks[RENEWABLE, 0]
    features[AT.net_load_over_cap] = compressed(gain * (highest_kw - cap_kw))
    for i in range(len(_CAP_HOURS) - 1):
        net_kw = _mean_net_kw(layout, blocks, _CAP_HOURS[i], _CAP_HOURS[i + 1])
        features[AT.net_load_ahead_over_cap + i] = compressed(gain * (net_kw - cap_kw))
    for block in range(layout.shaver.n_blocks + 1):
        highest_kw = max(highest_kw, blocks[LOAD, block] - blocks[RENEWABLE, block])
    features[AT.highest_over_cap] = compressed(gain * (highest_kw - cap_kw))
    features[AT.high_day_over_cap] = compressed(0.5 * gain * (layout.high_kw - cap_kw))


@compiled(**NO_REFCOUNT)
def _show_stricter_cap(
    features: Float32Array,
    layout: UniversalFeatures,
    site: Site,
    blocks: Float32Array,
    caps_kw: Float32Array,
) -> None:
    """How far the day's lowest cap lies below the present one, and how soon it comes."""
    contract, n_blocks = layout.site.contract, layout.shaver.n_blocks
    now_kw = windows.block_cap_kw(contract, site, caps_kw, blocks, 0)
    lowest_kw = now_kw
    for block in range(1, n_blocks + 1):
        kw = windows.block_cap_kw(contract, site, caps_kw, blocks, block)
        if kw < lowest_kw:
            lowest_kw, features[AT.stricter_cap_wait] = kw, 1 - block / (n_blocks + 1)
    features[AT.stricter_cap] = compressed(2 * (now_kw - lowest_kw) / layout.site.power_scale_kw)


@compiled(**NO_REFCOUNT)
def _mean_net_kw(
    layout: UniversalFeatures, blocks: Float32Array, from_hours: Any, to_hours: Any
) -> float:
    span = span_of(layout.site.grid, from_hours, to_hours)
    return mean_over(blocks, LOAD, span) - mean_over(blocks, RENEWABLE, span)
