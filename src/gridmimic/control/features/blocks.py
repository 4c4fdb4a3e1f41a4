"""Forecasts and prices on one grid for any step and horizon: 36 hours, in blocks.

A table of blocks has a row for each series. Column 0 is the present step, and the blocks follow.
"""

from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.plant.episode import BUY, LOAD, N_SERIES, RENEWABLE, SELL
from gridmimic.plant.records import (
    Ahead,
)

# Further rows, in some tables: a bit for each demand charge that meters the block, the number of
# its energy period, and the spreads of the two powers' errors.
CHARGED, PERIOD, LOAD_SPREAD, RENEWABLE_SPREAD = range(N_SERIES, N_SERIES + 4)

_AHEAD_HOURS, _BLOCK_HOURS = 36, 0.5


class BlockGrid(NamedTuple):
    """`horizon` and `n_prices` are how many steps of powers and of prices are read."""

    horizon: int
    n_prices: int
    steps_per_day: int
    block_steps: int
    block_hours: float
    n_blocks: int


def block_grid(horizon: int, n_prices: int, step_hours: float) -> BlockGrid:
    """Blocks of about half an hour, or of a step if that is longer."""
    block_steps = max(round(_BLOCK_HOURS / step_hours), 1)
    hours, steps_per_day = float(block_steps * step_hours), round(24 / step_hours)
    return BlockGrid(
        horizon, n_prices, steps_per_day, block_steps, hours, round(_AHEAD_HOURS / hours)
    )


@compiled
def fill_blocks(blocks: Float32Array, grid: BlockGrid, ahead: Ahead) -> None:
    _fill_row(blocks[LOAD], grid, ahead.load_kw[: grid.horizon])
    _fill_row(blocks[RENEWABLE], grid, ahead.renewable_kw[: grid.horizon])
    _fill_row(blocks[BUY], grid, ahead.buy_price[: grid.n_prices])
    _fill_row(blocks[SELL], grid, ahead.sell_price[: grid.n_prices])


@compiled(**NO_REFCOUNT)
def mean_price(blocks: Float32Array, price_scale: float) -> tuple[float, float]:
    """The mean buy price ahead, and a size of it that is never 0."""
    total = size = 0.0
    for block in range(blocks.shape[1]):
        total += blocks[BUY, block]
        size += abs(blocks[BUY, block])
    return total / blocks.shape[1], size / blocks.shape[1] + 0.02 * price_scale


@compiled
def span_of(grid: BlockGrid, from_hours: float, to_hours: float) -> tuple[int, int]:
    """The columns of blocks between two times: at least one, and none past the last."""
    stop = min(max(round(to_hours / grid.block_hours), 1), grid.n_blocks)
    return 1 + min(round(from_hours / grid.block_hours), stop - 1), 1 + stop


@compiled(**NO_REFCOUNT)
def mean_over(blocks: Float32Array, row: int, span: tuple[int, int]) -> float:
    total = 0.0
    for block in range(span[0], span[1]):
        total += blocks[row, block]
    return total / (span[1] - span[0])


@compiled(**NO_REFCOUNT, forceinline=True)
def spread_kw(blocks: Float32Array, block: int) -> Any:
    """Of the net load, in single precision. It is 0 in a table without spreads."""
    if len(blocks) <= RENEWABLE_SPREAD:
        return np.float32(0)
    return blocks[LOAD_SPREAD, block] + blocks[RENEWABLE_SPREAD, block]


@compiled
def _fill_row(row: Float32Array, grid: BlockGrid, series: Floats) -> None:
    row[0] = series[0]
    for block in range(grid.n_blocks):
        first, total = 1 + block * grid.block_steps, 0.0
        for step in range(first, first + grid.block_steps):
            total += _at(series, step, grid.steps_per_day)
        row[1 + block] = total / grid.block_steps


@compiled(inline="always")
def _at(series: Floats, step: int, steps_per_day: int) -> float:
    """Past its end, a series repeats the day before, or else holds its last value."""
    while step >= len(series) and step >= steps_per_day:
        step -= steps_per_day
    return series[min(step, len(series) - 1)]
