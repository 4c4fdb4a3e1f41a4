"""The lowest cap on import that the battery can hold through the coming day.

A cap holds if no stretch of the day draws more from the battery than it has. Each pass finds the
stretch that draws most, and raises the cap until that one fits. Several caps are found at once:
from the present charge and from a full battery, for a net load some spreads above its forecast.
"""

from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.control.features.blocks import spread_kw
from gridmimic.control.features.windows import is_charged
from gridmimic.plant.episode import LOAD, RENEWABLE

# With fewer than 16, the compiler uses no vector instructions, and takes three times as long.
_N_SPREADS = np.tile(np.array([0.5, -0.5, 0, 1, 1.5, 2.25, 3, 4.5], np.float32), 2)
_FROM_PRESENT = np.repeat(np.array([1, 0], np.float32), 8)
N_CAPS = len(_N_SPREADS)
# Places in the work space, after the caps themselves.
_USED, _HOURS, _MOST_USED, _MOST_HOURS = range(N_CAPS, 5 * N_CAPS, N_CAPS)
_MOST_PASSES = 4


class Shaver(NamedTuple):
    """The battery, in what it delivers, and the blocks of a day."""

    kwh: float
    discharge_kw: float
    charge_kw: float
    step_hours: float
    block_hours: float
    n_blocks: int


@compiled(**NO_REFCOUNT)
def fill_least_caps(
    work: Float32Array,
    shaver: Shaver,
    blocks: Float32Array,
    j: int,
    stored_kwh: float,
    least_kw: float,
) -> None:
    """For demand charge j, at the start of `work`."""
    for i in range(N_CAPS):
        work[i] = least_kw
    for block in range(shaver.n_blocks + 1):
        if is_charged(blocks, j, block):
            beyond_kw = blocks[LOAD, block] - blocks[RENEWABLE, block]
            beyond_kw, spread = (
                beyond_kw - np.float32(shaver.discharge_kw),
                spread_kw(blocks, block),
            )
            for i in range(N_CAPS):
                work[i] = max(work[i], beyond_kw + _N_SPREADS[i] * spread)
    for _ in range(_MOST_PASSES):
        _find_worst_stretches(work, shaver, blocks, j, stored_kwh)
        most_short_kwh = 0.0
        for i in range(N_CAPS):
            short_kwh = max(work[_MOST_USED + i] - shaver.kwh, 0.0)
            work[i] += short_kwh / max(work[_MOST_HOURS + i], shaver.step_hours)
            most_short_kwh = max(most_short_kwh, short_kwh)
        if most_short_kwh < 1e-4 * shaver.kwh:
            break


@compiled(**NO_REFCOUNT, forceinline=True)
def _find_worst_stretches(
    work: Float32Array, shaver: Shaver, blocks: Float32Array, j: int, stored_kwh: float
) -> None:
    zero, recharge_kw = np.float32(0), np.float32(-shaver.charge_kw)
    for i in range(N_CAPS):
        work[_USED + i] = _FROM_PRESENT[i] * (shaver.kwh - stored_kwh)
        work[_HOURS + i] = work[_MOST_USED + i] = work[_MOST_HOURS + i] = zero
    for block in range(shaver.n_blocks + 1):
        hours = np.float32(shaver.block_hours if block > 0 else shaver.step_hours)
        net_kw, capped_hours = blocks[LOAD, block] - blocks[RENEWABLE, block], hours
        if not is_charged(blocks, j, block):
            net_kw, capped_hours = np.float32(-1e30), zero
        spread = spread_kw(blocks, block)
        for i in range(N_CAPS):  # without branches, so that all caps move at once
            drawn_kw = max(net_kw + _N_SPREADS[i] * spread - work[i], recharge_kw)
            used_kwh = max(work[_USED + i] + hours * drawn_kw, zero)
            used_hours = work[_HOURS + i] + capped_hours
            most_kwh, most_hours = work[_MOST_USED + i], work[_MOST_HOURS + i]
            work[_MOST_HOURS + i] = used_hours if used_kwh > most_kwh else most_hours
            work[_MOST_USED + i] = max(used_kwh, most_kwh)
            work[_HOURS + i] = used_hours if used_kwh > zero else zero
            work[_USED + i] = used_kwh
