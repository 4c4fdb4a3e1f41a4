"""An observation as a site policy's input. All features are ratios, of about -1 to 1.

Prices count against those ahead, so a year that is three times as dear looks much the same.
"""

import math

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.control.features.blocks import BUY, LOAD, RENEWABLE, SELL
from gridmimic.control.features.layout import LayoutRecord
from gridmimic.control.features.levels import mean_price
from gridmimic.control.features.site_layout import PEAK_AT, PER_GENERATOR, STATE_AT, VIEW_AT
from gridmimic.plant.physics import clip
from gridmimic.plant.records import Generators, Site, State
from gridmimic.tariffs.meter import cap_kw, reached_kw

# Means are taken over the spans between these hours from the present step's end.
_NET_HOURS = (0, 1, 2, 3, 4, 6, 9, 12, 18, 24, 36)
_PRICE_HOURS = (0, 1, 3, 6, 12, 24, 36)
_BISECTIONS = 7
_LARGEST = 4.0  # no spike takes the network far from what it has seen
# The least cap is the day's mean net load or, for a charge per kW, what the battery can shave to.
LEAST_CAP_AT, MONTH_LEFT_AT = VIEW_AT, PEAK_AT


@compiled(**NO_REFCOUNT)
def fill_view(
    features: Float32Array,
    layout: LayoutRecord,
    blocks: Float32Array,
    hour: float,
    month_left: float,
) -> None:
    """The features that no action changes. `month_left` is a share of the month."""
    at = _fill_powers(features, VIEW_AT, layout, blocks)
    at = _fill_prices(features, at, layout, blocks)
    for i in range(VIEW_AT, at):
        features[i] = clip(features[i], -_LARGEST, _LARGEST)
    sine, cosine = math.sin(hour * math.pi / 12), math.cos(hour * math.pi / 12)
    features[at], features[at + 1] = sine, cosine
    features[at + 2], features[at + 3] = 2 * sine * cosine, cosine**2 - sine**2
    features[MONTH_LEFT_AT] = 2 * month_left - 1 if layout.n_peak_days else 0.0


@compiled
def expected_cap_kw(
    features: Float32Array, site: Site, layout: LayoutRecord, tiers: Floats, peaks_kw: Floats
) -> float:
    """The cap that the levels assume. None holds for long below the least that the day allows."""
    if layout.n_peak_days == 0:
        return site.import_max_kw
    day_kw = features[LEAST_CAP_AT] * layout.power_scale_kw
    return min(cap_kw(tiers, peaks_kw, day_kw), site.import_max_kw)


@compiled
def fill_peak(
    features: Float32Array, layout: LayoutRecord, peaks_kw: Floats, cap_kw: float
) -> None:
    features[PEAK_AT + 1] = features[PEAK_AT + 2] = features[PEAK_AT + 3] = 0.0
    if layout.n_peak_days:
        cap, reached = cap_kw / layout.power_scale_kw, reached_kw(peaks_kw) / layout.power_scale_kw
        features[PEAK_AT + 1] = min(cap - 1, _LARGEST)
        features[PEAK_AT + 2] = min(reached - 1, _LARGEST)
        features[PEAK_AT + 3] = min(cap - features[LEAST_CAP_AT], 1.0)


@compiled
def fill_state(features: Float32Array, site: Site, generators: Generators, state: State) -> None:
    share = (state.soc_kwh - site.min_kwh) / (site.max_kwh - site.min_kwh)
    features[STATE_AT] = 2 * clip(share, 0.0, 1.0) - 1
    for i in range(len(generators)):
        generator, kw, at = generators[i], state.generator_kw[i], STATE_AT + 1 + PER_GENERATOR * i
        needed_hours = generator.min_up_hours if kw > 0.0 else generator.min_down_hours
        features[at] = 1.0 if kw > 0.0 else -1.0
        features[at + 1] = min(kw / generator.max_kw, 1.0)
        features[at + 2] = 0.0
        if len(state.held_hours) and state.held_hours[i] < needed_hours:
            features[at + 2] = 1 - state.held_hours[i] / needed_hours


@compiled(**NO_REFCOUNT)
def _fill_powers(
    features: Float32Array, at: int, layout: LayoutRecord, blocks: Float32Array
) -> int:
    gain, day = 1 / layout.power_scale_kw, _span(layout, 0, 24)
    day_load_kw, highest_kw = _mean(blocks, LOAD, day), -math.inf
    for block in range(day[0], day[1]):
        highest_kw = max(highest_kw, blocks[LOAD, block] - blocks[RENEWABLE, block])
    features[at] = gain * (day_load_kw - _mean(blocks, RENEWABLE, day))
    if layout.price_per_kw > 0.0:
        features[at] = gain * _shaved_kw(layout, blocks, day, features[at] / gain, highest_kw)
    features[at + 1] = gain * day_load_kw - 1
    features[at + 2] = 0.5 * gain * highest_kw
    features[at + 3] = 0.5 * gain * (blocks[LOAD, 0] - blocks[RENEWABLE, 0])
    features[at + 4] = 0.5 * gain * blocks[RENEWABLE, 0]
    at += 5
    for i in range(len(_NET_HOURS) - 1):
        span = _span(layout, _NET_HOURS[i], _NET_HOURS[i + 1])
        features[at] = 0.5 * gain * (_mean(blocks, LOAD, span) - _mean(blocks, RENEWABLE, span))
        at += 1
    return at


@compiled(**NO_REFCOUNT)
def _shaved_kw(
    layout: LayoutRecord,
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
            used_kwh = max(used_kwh + layout.block_hours * above_kw, 0.0)
            most_kwh = max(most_kwh, used_kwh)
        low_kw, high_kw = (kw, high_kw) if most_kwh > layout.battery_kwh else (low_kw, kw)
    return high_kw


@compiled(**NO_REFCOUNT)
def _fill_prices(
    features: Float32Array, at: int, layout: LayoutRecord, blocks: Float32Array
) -> int:
    (mean, size), day = mean_price(layout, blocks), _span(layout, 0, 24)
    gain, now = 2 / size, np.float64(blocks[BUY, 0])
    lowest = highest = now
    for block in range(day[0], day[1]):
        lowest, highest = min(lowest, blocks[BUY, block]), max(highest, blocks[BUY, block])
    features[at] = gain * (now - mean)
    features[at + 1] = 0.5 * gain * blocks[SELL, 0] if layout.may_sell else 0.0
    features[at + 2], features[at + 3] = gain * (now - lowest), gain * (highest - now)
    features[at + 4] = 0.5 * math.log(size / layout.price_scale + 0.1)
    features[at + 5] = 0.5 * math.log((highest - lowest) / layout.price_scale + 0.2)
    at += 6
    for i in range(len(_PRICE_HOURS) - 1):
        span = _span(layout, _PRICE_HOURS[i], _PRICE_HOURS[i + 1])
        features[at] = gain * (_mean(blocks, BUY, span) - now)
        at += 1
    return at


@compiled
def _span(layout: LayoutRecord, from_hours: float, to_hours: float) -> tuple[int, int]:
    """The columns of blocks between two times: at least one, and none past the last."""
    stop = min(max(round(to_hours / layout.block_hours), 1), layout.n_blocks)
    return 1 + min(round(from_hours / layout.block_hours), stop - 1), 1 + stop


@compiled(**NO_REFCOUNT)
def _mean(blocks: Float32Array, row: int, span: tuple[int, int]) -> float:
    total = 0.0
    for block in range(span[0], span[1]):
        total += blocks[row, block]
    return total / (span[1] - span[0])
