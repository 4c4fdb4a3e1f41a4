"""The feature set `site`, version 1. All features are ratios, of about -1 to 1.

Prices count against those ahead, so a year that is three times as dear looks much the same.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.checks import require_count, require_number
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.control.decoders.decoder import Decoder
from gridmimic.control.decoders.levels import LEVELS_DECODER
from gridmimic.control.features.blocks import (
    BlockGrid,
    block_grid,
    fill_blocks,
    mean_over,
    mean_price,
    span_of,
)
from gridmimic.control.features.feature_set import FeatureSet, column_names, positions
from gridmimic.control.features.levels import N_LEVELS, fill_levels
from gridmimic.plant.episode import BUY, LOAD, N_SERIES, RENEWABLE, SELL
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.physics import clip
from gridmimic.plant.records import (
    Ahead,
    Generators,
    Site,
    State,
    packed_contract,
)
from gridmimic.tariffs import calendar
from gridmimic.tariffs.meter import cap_kw, load_daily_peaks, reached_kw
from gridmimic.tariffs.tables import PackedContract

# Means are taken over the spans between these hours from the present step's end.
_NET_HOURS = (0, 1, 2, 3, 4, 6, 9, 12, 18, 24, 36)
_PRICE_HOURS = (0, 1, 3, 6, 12, 24, 36)
_BISECTIONS = 7
LARGEST = 4.0  # no spike takes the network far from what it has seen
WIDTHS = {
    "level": N_LEVELS,
    # The day's mean net load or, for a charge per kW, the lowest import that the battery can hold.
    "least_cap": 1,
    "day_load": 1,
    "highest_net_load": 1,
    "net_load": 1,
    "renewable": 1,
    "net_load_ahead": len(_NET_HOURS) - 1,
    "buy_price": 1,
    "sell_price": 1,
    "price_above_lowest": 1,
    "price_below_highest": 1,
    "price_size": 1,
    "price_spread": 1,
    "price_ahead": len(_PRICE_HOURS) - 1,
    "clock": 4,
    "month_left": 1,
    "cap": 1,
    "reached_peak": 1,
    "cap_above_least": 1,
    "charge": 1,
}
AT = positions(WIDTHS)
_PER_GENERATOR = ("is_on", "power", "timer")  # these follow, from `AT.end` on
_N_PER_GENERATOR = len(_PER_GENERATOR)


@dataclass(frozen=True)
class SiteLayout(FeatureSet):
    """`power_scale_kw` is a typical load."""

    name, version, is_standardised, outlook = "site", 1, True, True

    n_generators: int
    horizon: int
    n_prices: int
    power_scale_kw: float
    price_scale: float

    def __post_init__(self) -> None:
        require_count("n_generators", self.n_generators)
        require_count("horizon", self.horizon, low=1)
        require_count("n_prices", self.n_prices, low=self.horizon)
        for name in ("power_scale_kw", "price_scale"):
            require_number(name, getattr(self, name), low=1e-12)

    @cached_property
    def columns(self) -> list[str]:
        own = (f"generator_{i}_{name}" for i in range(self.n_generators) for name in _PER_GENERATOR)
        return [*column_names(WIDTHS), *own]

    @property
    def decoder(self) -> Decoder:
        return LEVELS_DECODER

    def pack(self, microgrid: Microgrid) -> Any:
        battery, peak, contract = microgrid.battery, microgrid.peak, packed_contract(microgrid)
        grid = block_grid(self.horizon, self.n_prices, microgrid.step_hours)
        return SiteFeatures(
            contract,
            grid,
            float(self.power_scale_kw),
            float(self.price_scale),
            battery_kwh=float(battery.max_kwh - battery.lowest_kwh) * battery.discharge_efficiency,
            battery_kw=float(battery.discharge_limit_kw),
            may_sell=bool(microgrid.grid.export_limit_kw > 0),
            has_peak=microgrid.is_billed_monthly,
            has_contract=microgrid.contract is not None,
            is_priced_per_kw=bool(peak and peak.price_per_kw),
            summary_shape=(N_SERIES, 1 + grid.n_blocks),
            n_registers=contract.n_registers,
        )


class SiteFeatures(NamedTuple):
    """Its summary is a table of blocks."""

    contract: PackedContract
    grid: BlockGrid
    power_scale_kw: float
    price_scale: float
    battery_kwh: float
    battery_kw: float
    may_sell: bool
    has_peak: bool
    has_contract: bool
    is_priced_per_kw: bool
    summary_shape: tuple[int, int]
    n_registers: int

    def summarise(self, summary: Float32Array, ahead: Ahead, hour: float, minute: int) -> None:
        fill_blocks(summary, self.grid, ahead)

    def fill_forecast_features(
        self, features: Float32Array, summary: Float32Array, hour: float, month_left: float
    ) -> None:
        fill_from_blocks(features, self, summary, hour, month_left)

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
        fill_plant(features, site, generators, state)
        return fill_levels_and_peak(features, self, site, summary, meter, known_cap_kw, work)

    def load_meter(self, meter: Floats, given: Floats, minute: int) -> float:
        return load_site_meter(self, meter, given, minute)


@compiled
def load_site_meter(layout: Any, meter: Floats, given: Floats, minute: int) -> float:
    """`load_meter`, for any feature set that has a `contract` and says if it `has_contract`."""
    if layout.has_contract:
        for i in range(len(meter)):
            meter[i] = given[i]
    else:
        load_daily_peaks(layout.contract, meter, given, minute)
    return calendar.month_left(layout.contract, calendar.time_in(meter))


@compiled
def compressed(ratio: float) -> float:
    """Near the ratio while that is small, and never beyond `LARGEST`."""
    return ratio / (1 + abs(ratio) / LARGEST)


@compiled(**NO_REFCOUNT)
def fill_from_blocks(
    features: Float32Array,
    layout: SiteFeatures,
    blocks: Float32Array,
    hour: float,
    month_left: float,
) -> None:
    _fill_powers(features, layout, blocks)
    _fill_prices(features, layout, blocks)
    for i in range(AT.least_cap, AT.clock):
        features[i] = clip(features[i], -LARGEST, LARGEST)
    sine, cosine = math.sin(hour * math.pi / 12), math.cos(hour * math.pi / 12)
    features[AT.clock], features[AT.clock + 1] = sine, cosine
    features[AT.clock + 2], features[AT.clock + 3] = 2 * sine * cosine, cosine**2 - sine**2
    features[AT.month_left] = 2 * month_left - 1 if layout.has_peak else 0.0


@compiled
def fill_levels_and_peak(
    features: Float32Array,
    layout: SiteFeatures,
    site: Site,
    blocks: Float32Array,
    meter: Floats,
    known_cap_kw: float,
    work: Float32Array,
) -> float:
    """The levels assume a cap that is at least the lowest import that the battery can sustain."""
    scale_kw, most_kw = layout.power_scale_kw, site.import_max_kw
    features[AT.cap] = features[AT.reached_peak] = features[AT.cap_above_least] = 0.0
    if layout.has_peak:
        most_kw = min(cap_kw(layout.contract, meter, features[AT.least_cap] * scale_kw), most_kw)
        features[AT.cap] = min(most_kw / scale_kw - 1, LARGEST)
        features[AT.reached_peak] = min(reached_kw(layout.contract, meter) / scale_kw - 1, LARGEST)
        features[AT.cap_above_least] = min(most_kw / scale_kw - features[AT.least_cap], 1.0)
    if most_kw != known_cap_kw:
        levels, hours = features[AT.level :], layout.grid.block_hours
        fill_levels(levels, site, hours, layout.price_scale, blocks, most_kw, work)
    return most_kw


@compiled
def fill_plant(features: Float32Array, site: Site, generators: Generators, state: State) -> None:
    share = (state.soc_kwh - site.min_kwh) / (site.max_kwh - site.min_kwh)
    features[AT.charge] = 2 * clip(share, 0.0, 1.0) - 1
    for i in range(len(generators)):
        generator, kw, at = generators[i], state.generator_kw[i], AT.end + _N_PER_GENERATOR * i
        needed_hours = generator.min_up_hours if kw > 0.0 else generator.min_down_hours
        is_held = len(state.held_hours) > 0 and state.held_hours[i] < needed_hours
        features[at] = 1.0 if kw > 0.0 else -1.0
        features[at + 1] = min(kw / generator.max_kw, 1.0)
        features[at + 2] = 1 - state.held_hours[i] / needed_hours if is_held else 0.0


@compiled(**NO_REFCOUNT)
def _fill_powers(features: Float32Array, layout: SiteFeatures, blocks: Float32Array) -> None:
    gain, day = 1 / layout.power_scale_kw, span_of(layout.grid, 0, 24)
    day_load_kw, highest_kw = mean_over(blocks, LOAD, day), -math.inf
    for block in range(day[0], day[1]):
        highest_kw = max(highest_kw, blocks[LOAD, block] - blocks[RENEWABLE, block])
    features[AT.least_cap] = gain * (day_load_kw - mean_over(blocks, RENEWABLE, day))
    if layout.is_priced_per_kw:
        mean_kw = features[AT.least_cap] / gain
        features[AT.least_cap] = gain * _shaved_kw(layout, blocks, day, mean_kw, highest_kw)
    features[AT.day_load] = gain * day_load_kw - 1
    features[AT.highest_net_load] = 0.5 * gain * highest_kw
    features[AT.net_load] = 0.5 * gain * (blocks[LOAD, 0] - blocks[RENEWABLE, 0])
    features[AT.renewable] = 0.5 * gain * blocks[RENEWABLE, 0]
    for i in range(len(_NET_HOURS) - 1):
        span = span_of(layout.grid, _NET_HOURS[i], _NET_HOURS[i + 1])
        net_kw = mean_over(blocks, LOAD, span) - mean_over(blocks, RENEWABLE, span)
        features[AT.net_load_ahead + i] = 0.5 * gain * net_kw


@compiled(**NO_REFCOUNT)
def _shaved_kw(
    layout: SiteFeatures,
    blocks: Float32Array,
    day: tuple[int, int],
    mean_kw: float,
    highest_kw: float,
) -> float:
    """The lowest cap that a full battery could hold through the day's forecast, by bisection."""
    low_kw = max(mean_kw, highest_kw - layout.battery_kw)
    high_kw: float = np.float64(highest_kw)
    for _ in range(_BISECTIONS):
        kw, used_kwh, most_kwh = 0.5 * (low_kw + high_kw), 0.0, 0.0
        for block in range(day[0], day[1]):
            above_kw = blocks[LOAD, block] - blocks[RENEWABLE, block] - kw
            used_kwh = max(used_kwh + layout.grid.block_hours * above_kw, 0.0)
            most_kwh = max(most_kwh, used_kwh)
        low_kw, high_kw = (kw, high_kw) if most_kwh > layout.battery_kwh else (low_kw, kw)
    return high_kw


@compiled(**NO_REFCOUNT)
def _fill_prices(features: Float32Array, layout: SiteFeatures, blocks: Float32Array) -> None:
    (mean, size), day = mean_price(blocks, layout.price_scale), span_of(layout.grid, 0, 24)
    gain, now = 2 / size, np.float64(blocks[BUY, 0])
    lowest = highest = now
    for block in range(day[0], day[1]):
        lowest, highest = min(lowest, blocks[BUY, block]), max(highest, blocks[BUY, block])
    features[AT.buy_price] = gain * (now - mean)
    features[AT.sell_price] = 0.5 * gain * blocks[SELL, 0] if layout.may_sell else 0.0
    features[AT.price_above_lowest] = gain * (now - lowest)
    features[AT.price_below_highest] = gain * (highest - now)
    features[AT.price_size] = 0.5 * math.log(size / layout.price_scale + 0.1)
    features[AT.price_spread] = 0.5 * math.log((highest - lowest) / layout.price_scale + 0.2)
    for i in range(len(_PRICE_HOURS) - 1):
        span = span_of(layout.grid, _PRICE_HOURS[i], _PRICE_HOURS[i + 1])
        features[AT.price_ahead + i] = gain * (mean_over(blocks, BUY, span) - now)
