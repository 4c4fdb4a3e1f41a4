"""The feature set `contract`, version 1: those of `site`, and five more for each demand charge.

Its levels keep to each window's own cap, and to the price that tiers and netting put on one more
kWh. A charge with no window in the coming day has features of 0.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.checks import require_count
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.control.decoders.caps import CAPS_DECODER
from gridmimic.control.decoders.decoder import Decoder
from gridmimic.control.features import levels
from gridmimic.control.features.blocks import PERIOD, fill_blocks
from gridmimic.control.features.site import (
    AT,
    LARGEST,
    SiteFeatures,
    SiteLayout,
    compressed,
    fill_from_blocks,
    fill_plant,
    load_site_meter,
)
from gridmimic.control.features.windows import (
    block_cap_kw,
    fill_levels_in_windows,
    fill_windows,
    is_charged,
    next_change,
)
from gridmimic.plant.episode import LOAD, RENEWABLE
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.physics import clip
from gridmimic.plant.records import Ahead, Generators, Site, State
from gridmimic.tariffs import demand
from gridmimic.tariffs.energy import fill_price_shifts
from gridmimic.tariffs.meter import billed_kw

_PER_CHARGE = ("least_cap", "window", "cap", "reached", "sustained_cap")
_LEAST_CAP, _WINDOW, _CAP, _REACHED, _SUSTAINED, _N_PER_CHARGE = range(len(_PER_CHARGE) + 1)
_MOST_PASSES = 4
_SUSTAINED_HOURS = 8


@dataclass(frozen=True)
class ContractLayout(SiteLayout):
    name, version = "contract", 1

    n_demand_charges: int
    n_periods: int

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("n_demand_charges", "n_periods"):
            require_count(name, getattr(self, name), high=100)

    @cached_property
    def columns(self) -> list[str]:
        own = (f"demand_{j}_{name}" for j in range(self.n_demand_charges) for name in _PER_CHARGE)
        shifts = (f"period_{p}_price_shift" for p in range(self.n_periods))
        return [*super().columns, *own, *shifts]

    @property
    def decoder(self) -> Decoder:
        return CAPS_DECODER

    def pack(self, microgrid: Microgrid) -> "ContractFeatures":
        site = super().pack(microgrid)
        counts = len(site.contract.demand), len(site.contract.periods)
        if not microgrid.contract or counts != (self.n_demand_charges, self.n_periods):
            raise InputError("the features are for another contract than the microgrid's")
        first_shift = self.n_features - self.n_periods
        return ContractFeatures(
            site,
            first_shift - _N_PER_CHARGE * self.n_demand_charges,
            first_shift,
            min(round(24 / site.grid.block_hours), site.grid.n_blocks),
            float(min(microgrid.battery.charge_limit_kw, 1e9)),
            (PERIOD + 1, site.summary_shape[1]),
            site.n_registers,
        )


class ContractFeatures(NamedTuple):
    site: SiteFeatures
    first_charge: int
    first_shift: int
    n_day_blocks: int
    charging_kw: float
    summary_shape: tuple[int, int]
    n_registers: int

    def summarise(self, summary: Float32Array, ahead: Ahead, hour: float, minute: int) -> None:
        fill_blocks(summary, self.site.grid, ahead)
        fill_windows(summary, self.site.contract, self.site.grid.block_steps, minute)

    def fill_forecast_features(
        self, features: Float32Array, summary: Float32Array, hour: float, month_left: float
    ) -> None:
        fill_from_blocks(features, self.site, summary, hour, month_left)
        _fill_least_caps(features, self, summary)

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
        _fill_sustained_caps(features, self, site, summary, state.soc_kwh)
        return _fill_caps_and_levels(features, self, site, summary, meter, known_cap_kw, work)

    def load_meter(self, meter: Floats, given: Floats, minute: int) -> float:
        return load_site_meter(self.site, meter, given, minute)


@compiled(**NO_REFCOUNT)
def _fill_least_caps(
    features: Float32Array, layout: ContractFeatures, blocks: Float32Array
) -> None:
    """`window` is the time until it shuts or, below 0, until it opens."""
    n_blocks, gain = layout.n_day_blocks, 1 / layout.site.power_scale_kw
    for j in range(len(layout.site.contract.demand)):
        at, is_open = layout.first_charge + _N_PER_CHARGE * j, is_charged(blocks, j, 0)
        change = next_change(blocks, j, n_blocks)
        share = change / (n_blocks + 1)
        features[at + _WINDOW] = 0.5 + 0.5 * share if is_open else share - 1
        features[at + _LEAST_CAP] = 0.0
        if is_open or change <= n_blocks:
            low_kw = features[AT.least_cap] / gain if is_open and change > n_blocks else 0.0
            features[at + _LEAST_CAP] = min(gain * _shaved_kw(layout, blocks, j, low_kw), LARGEST)


@compiled(**NO_REFCOUNT)
def _shaved_kw(layout: ContractFeatures, blocks: Float32Array, j: int, low_kw: float) -> float:
    """The lowest cap that a full battery could hold in charge j's windows of the coming day.

    Each pass finds the stretch that draws most on the battery, and raises the cap until it fits.
    """
    kw, most = max(low_kw, 0.0), layout.site.battery_kwh / layout.site.grid.block_hours
    for _ in range(_MOST_PASSES):
        used, n_used, worst, n_worst, highest_kw = 0.0, 0, 0.0, 1, 0.0
        for block in range(layout.n_day_blocks + 1):
            if is_charged(blocks, j, block):
                net_kw = np.float64(blocks[LOAD, block] - blocks[RENEWABLE, block])
                used, n_used, highest_kw = used + net_kw - kw, n_used + 1, max(highest_kw, net_kw)
            else:
                used -= layout.charging_kw
            if used > worst:
                worst, n_worst = used, n_used
            if used <= 0.0:
                used, n_used = 0.0, 0
        raised_kw = max(kw + (worst - most) / n_worst, highest_kw - layout.site.battery_kw)
        if raised_kw <= kw + 1e-3 * layout.site.power_scale_kw:
            break
        kw = raised_kw
    return kw


@compiled(**NO_REFCOUNT)
def _fill_sustained_caps(
    features: Float32Array,
    layout: ContractFeatures,
    site: Site,
    blocks: Float32Array,
    soc_kwh: float,
) -> None:
    """The lowest cap that the present charge can hold through the next hours of an open window."""
    hours = layout.site.grid.block_hours
    stored_kwh = max(soc_kwh - site.min_kwh, 0.0) * site.discharge_efficiency
    for j in range(len(layout.site.contract.demand)):
        kw, short_kwh, elapsed, block = 0.0, -stored_kwh, 0.0, 0
        while elapsed < _SUSTAINED_HOURS and is_charged(blocks, j, block):
            length = hours if block > 0 else site.step_hours
            short_kwh += length * (blocks[LOAD, block] - blocks[RENEWABLE, block])
            elapsed, block = elapsed + length, block + 1
            if short_kwh > kw * elapsed:
                kw = short_kwh / elapsed
        at = layout.first_charge + _N_PER_CHARGE * j
        features[at + _SUSTAINED] = min(kw / layout.site.power_scale_kw, LARGEST)


@compiled(**NO_REFCOUNT)
def _fill_caps_and_levels(
    features: Float32Array,
    layout: ContractFeatures,
    site: Site,
    blocks: Float32Array,
    meter: Floats,
    known_cap_kw: float,
    work: Float32Array,
) -> float:
    """The levels are kept if neither a cap nor a price has changed. Returns the present cap."""
    contract, scale_kw = layout.site.contract, layout.site.power_scale_kw
    has_changed, caps_kw = math.isnan(known_cap_kw), work[levels.WORK_END :]
    for charge in contract.demand:
        at = layout.first_charge + _N_PER_CHARGE * charge.index
        kw = demand.cap_kw(contract, charge, meter, features[at + _LEAST_CAP] * scale_kw)
        caps_kw[charge.index] = min(kw, site.import_max_kw)
        cap = reached = np.float32(0)
        if features[at + _WINDOW] != 0.0:
            cap = np.float32(compressed(caps_kw[charge.index] / scale_kw))
            reached = np.float32(compressed(demand.reached_kw(charge, meter) / scale_kw))
        has_changed = has_changed or cap != features[at + _CAP]
        features[at + _CAP], features[at + _REACHED] = cap, reached
    if len(contract.periods):
        shifts = caps_kw[len(contract.demand) :]
        fill_price_shifts(shifts, contract, meter, billed_kw(contract, meter))
        for p in range(len(contract.periods)):
            shift = np.float32(shifts[p] / layout.site.price_scale)
            has_changed = has_changed or shift != features[layout.first_shift + p]
            features[layout.first_shift + p] = shift
    most_kw = np.float64(block_cap_kw(contract, site, caps_kw, blocks, 0))
    features[AT.cap] = min(most_kw / scale_kw - 1, LARGEST)
    net_kw = blocks[LOAD, 0] - blocks[RENEWABLE, 0]
    features[AT.cap_above_least] = clip((most_kw - net_kw) / scale_kw, -1.0, 1.0)
    features[AT.reached_peak] = 0.0
    if has_changed:
        fill_levels_in_windows(features, layout.site, levels.BY_FACTOR, site, blocks, work)
    return most_kw
