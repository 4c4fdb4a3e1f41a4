"""A contract's windows among the blocks ahead, and the levels of charge that keep to their caps.

After the levels' own room, a work space has each charge's cap and then each period's price shift.
"""

from typing import Any

import numpy as np

from gridmimic.common.arrays import Float32Array
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.control.features import levels
from gridmimic.control.features.blocks import CHARGED, PERIOD
from gridmimic.control.features.site import AT, SiteFeatures
from gridmimic.plant.episode import BUY, SELL
from gridmimic.plant.records import Site
from gridmimic.tariffs import calendar, demand
from gridmimic.tariffs.tables import PackedContract


@compiled(**NO_REFCOUNT)
def fill_windows(
    blocks: Float32Array, contract: PackedContract, block_steps: int, minute: int
) -> None:
    """By each block's first step. Like prices, this learns of a clock change when it comes."""
    for block in range(blocks.shape[1]):
        step = 1 + (block - 1) * block_steps if block > 0 else 0
        time = calendar.locate(contract, minute + step * contract.step_minutes)
        blocks[CHARGED, block] = demand.charged_windows(contract, time)
        blocks[PERIOD, block] = time.period


@compiled(**NO_REFCOUNT, forceinline=True)
def fill_levels_in_windows(
    features: Float32Array,
    layout: SiteFeatures,
    variants: levels.Variants,
    site: Site,
    blocks: Float32Array,
    work: Float32Array,
) -> None:
    contract, caps_kw = layout.contract, work[levels.WORK_END :]
    buy_shift, sell_shift = _shifts(contract, caps_kw, blocks, 0)
    shifts = np.float64(buy_shift), np.float64(sell_shift)
    levels.set_thresholds(work, variants, site, layout.price_scale, blocks, shifts)
    for block in range(blocks.shape[1] - 1, 0, -1):
        buy_shift, sell_shift = _shifts(contract, caps_kw, blocks, block)
        prices = blocks[BUY, block] + buy_shift, blocks[SELL, block] + sell_shift
        kw = block_cap_kw(contract, site, caps_kw, blocks, block)
        levels.add_block(work, variants, site, layout.grid.block_hours, blocks, block, prices, kw)
    levels.write_levels(features[AT.level :], work)


@compiled(**NO_REFCOUNT, forceinline=True)
def block_cap_kw(
    contract: PackedContract, site: Site, caps_kw: Float32Array, blocks: Float32Array, block: int
) -> Any:
    kw = np.float32(site.import_max_kw)
    for j in range(len(contract.demand)):
        if is_charged(blocks, j, block):
            kw = min(kw, caps_kw[j])
    return kw


@compiled(**NO_REFCOUNT, forceinline=True)
def is_charged(blocks: Float32Array, j: int, block: int) -> bool:
    return calendar.has_bit(int(blocks[CHARGED, block]), j)


@compiled(**NO_REFCOUNT)
def next_change(blocks: Float32Array, j: int, n_blocks: int) -> int:
    """The block at which charge j's window opens or shuts. Past `n_blocks` if there is none."""
    is_open, change = is_charged(blocks, j, 0), 1
    while change <= n_blocks and is_charged(blocks, j, change) == is_open:
        change += 1
    return change


@compiled(**NO_REFCOUNT, forceinline=True)
def _shifts(
    contract: PackedContract, caps_kw: Float32Array, blocks: Float32Array, block: int
) -> tuple[Any, Any]:
    """Of the prices to buy and to sell."""
    shift = np.float32(0)
    if len(contract.periods):
        shift = caps_kw[len(contract.demand) + int(blocks[PERIOD, block])]
    return shift, shift if contract.is_netted else np.float32(0)
