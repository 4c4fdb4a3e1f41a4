"""How much stored energy the forecasts have a better use for than the present price.

Say that a stored kWh is worth p. A later step then discharges if its price beats p, or if its load
is above the cap on import, and charges if its power is cheaper than p. Going back in time, add
what each step takes out and subtract what it puts in, within the battery's range. What remains is
the level below which a kWh is worth more than p.

For p at the present buy and sell price, these levels are the optimal plan of a lone battery on
perfect forecasts. Forecasts are not perfect, so the network also gets the levels for other p, and
for duller and brighter days, and learns how far to move from the first four.
"""

from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.control.features.blocks import mean_price, spread_kw
from gridmimic.plant.episode import BUY, LOAD, RENEWABLE, SELL
from gridmimic.plant.physics import worths_per_kwh
from gridmimic.plant.records import Site

N_LEVELS = 16
_BUYING, _USING, _STORING, _SELLING, _NEEDING, _SPILLING = range(6)
_TIE = 0.002  # above 0, a later step at the same price counts as cheaper


class Variants(NamedTuple):
    """For each level: what p is, a share of the typical price to add to it, and the day assumed."""

    kind: Float32Array
    margin: Float32Array
    load_factor: Float32Array
    renewable_factor: Float32Array
    n_spreads: Float32Array  # that are added to the net load
    ends_at_lowest_price: bool  # what the last kWh is worth; otherwise about the mean price


def _variants(*rows: tuple[float, ...], ends_at_lowest_price: bool) -> Variants:
    return Variants._make([*np.array(rows, np.float32).T.copy(), ends_at_lowest_price])


BY_FACTOR = _variants(
    (_BUYING, _TIE, 1, 1, 0),
    (_USING, _TIE, 1, 1, 0),
    (_STORING, -_TIE, 1, 1, 0),
    (_SELLING, -_TIE, 1, 1, 0),
    (_BUYING, -_TIE, 1, 1, 0),
    (_BUYING, 0.1, 1, 1, 0),
    (_USING, -0.1, 1, 1, 0),
    (_BUYING, _TIE, 1.2, 0.6, 0),
    (_BUYING, -_TIE, 1.2, 0.6, 0),
    (_BUYING, -_TIE, 0.85, 1.3, 0),
    (_USING, _TIE, 1.2, 0.6, 0),
    (_STORING, -_TIE, 1.2, 0.6, 0),
    (_SELLING, -_TIE, 1.2, 0.6, 0),
    (_NEEDING, 0, 1, 1, 0),
    (_NEEDING, 0, 1.3, 0.6, 0),
    (_SPILLING, _TIE, 1, 1, 0),
    ends_at_lowest_price=False,
)
BY_SPREAD = _variants(
    (_BUYING, _TIE, 1, 1, 0),
    (_USING, _TIE, 1, 1, 0),
    (_STORING, -_TIE, 1, 1, 0),
    (_SELLING, -_TIE, 1, 1, 0),
    (_BUYING, -_TIE, 1, 1, 0),
    (_BUYING, 0.1, 1, 1, 0),
    (_USING, -0.1, 1, 1, 0),
    (_BUYING, -_TIE, 1, 1, 0.7),
    (_BUYING, -_TIE, 1, 1, -0.7),
    (_USING, _TIE, 1, 1, 0.7),
    (_STORING, _TIE, 1, 1, 1),
    (_SELLING, -_TIE, 1, 1, 0.7),
    (_STORING, -_TIE, 1, 1, -1),
    (_NEEDING, 0, 1, 1, 0.5),
    (_NEEDING, 0, 1, 1, 1.5),
    (_NEEDING, 0, 1, 1, 3),
    ends_at_lowest_price=True,
)
RESERVE_LEVEL = 15  # of `BY_SPREAD`
_HUGE = np.float32(1e30)
_CHEAP, _DEAR, _LEVEL, WORK_END = range(0, 4 * N_LEVELS, N_LEVELS)  # places in the work space


@compiled(**NO_REFCOUNT)
def fill_levels(
    features: Float32Array,
    site: Site,
    block_hours: float,
    price_scale: float,
    blocks: Float32Array,
    cap_kw: float,
    work: Float32Array,
) -> None:
    """Write the levels to the start of `features`, from -1 for empty to 1 for full."""
    set_thresholds(work, BY_FACTOR, site, price_scale, blocks, (0.0, 0.0))
    for block in range(blocks.shape[1] - 1, 0, -1):
        prices = blocks[BUY, block], blocks[SELL, block]
        add_block(work, BY_FACTOR, site, block_hours, blocks, block, prices, np.float32(cap_kw))
    write_levels(features, work)


@compiled(**NO_REFCOUNT, forceinline=True)
def add_block(
    work: Float32Array,
    variants: Variants,
    site: Site,
    block_hours: float,
    blocks: Float32Array,
    block: int,
    prices: tuple[Any, Any],
    import_kw: Any,
) -> None:
    """Take the levels back over one block. `prices` and `import_kw` are in single precision."""
    single, zero, one = np.float32, np.float32(0), np.float32(1)
    share_per_kw = block_hours / (site.max_kwh - site.min_kwh)
    per_charge = single(share_per_kw * site.charge_efficiency)
    per_discharge = single(share_per_kw / site.discharge_efficiency)
    most_in_kw, most_out_kw = single(site.charge_max_kw), single(site.discharge_max_kw)
    load_kw, renewable_kw, (buy, sell) = blocks[LOAD, block], blocks[RENEWABLE, block], prices
    export_kw = single(-site.export_max_kw) if sell > zero else zero
    sell = max(sell, zero) if export_kw < zero else zero
    spread = spread_kw(blocks, block)
    for i in range(N_LEVELS):  # without branches, so that all levels move at once
        net_kw = variants.load_factor[i] * load_kw - variants.renewable_factor[i] * renewable_kw
        net_kw += variants.n_spreads[i] * spread
        cheap, dear = work[_CHEAP + i], work[_DEAR + i]
        # The exchange up to which charging pays, and that down to which discharging does.
        charging_kw = export_kw if cheap > zero else -_HUGE
        charging_kw = zero if sell < cheap else charging_kw
        charging_kw = import_kw if buy < cheap else charging_kw
        discharging_kw = zero if buy > dear else import_kw
        discharging_kw = export_kw if sell > dear else discharging_kw
        in_kw = min(max(charging_kw - net_kw, zero), most_in_kw)
        out_kw = min(max(net_kw - discharging_kw, zero), most_out_kw)
        level = work[_LEVEL + i] + per_discharge * out_kw - per_charge * in_kw
        work[_LEVEL + i] = min(max(level, zero), one)


@compiled(**NO_REFCOUNT, forceinline=True)
def write_levels(features: Float32Array, work: Float32Array) -> None:
    for i in range(N_LEVELS):
        features[i] = 2 * work[_LEVEL + i] - 1


@compiled(**NO_REFCOUNT)
def set_thresholds(
    work: Float32Array,
    variants: Variants,
    site: Site,
    price_scale: float,
    blocks: Float32Array,
    shifts: tuple[float, float],
) -> None:
    """For each level: the prices that are cheap and dear beside its p, and where it ends.

    The shifts are added to the present prices.
    """
    mean, size = mean_price(blocks, price_scale)
    buy = blocks[BUY, 0] + shifts[0]
    sell = max(blocks[SELL, 0] + shifts[1], 0.0) if site.export_max_kw > 0.0 else 0.0
    wear, inward, outward = site.wear_cost, site.charge_efficiency, site.discharge_efficiency
    buying, using, storing, selling = worths_per_kwh(site, buy, sell)
    worths = (buying, using, storing, selling, 1e20, wear / inward)
    lowest = blocks[BUY, 0]
    if variants.ends_at_lowest_price:
        for block in range(blocks.shape[1]):
            lowest = min(lowest, blocks[BUY, block])
    last_worth = (lowest + shifts[0] - wear) * outward
    for i in range(N_LEVELS):
        worth = worths[int(variants.kind[i])] + variants.margin[i] * size
        work[_CHEAP + i], work[_DEAR + i] = worth * inward - wear, worth / outward + wear
        level = 0.5 + 2 * (mean * outward - worth) / size
        if variants.ends_at_lowest_price:
            level = 8 * (last_worth - worth) / size
        work[_LEVEL + i] = min(max(level, 0.0), 1.0)
