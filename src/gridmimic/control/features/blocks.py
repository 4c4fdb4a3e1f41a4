"""Forecasts and prices on one grid for any step and horizon: 36 hours, in blocks.

Column 0 of a table of blocks is the present step. The blocks begin with the step after it.
"""

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.features.layout import LayoutRecord
from gridmimic.plant.records import Ahead

LOAD, RENEWABLE, BUY, SELL = range(4)  # the rows
N_SERIES = 4


@compiled
def fill_blocks(blocks: Float32Array, layout: LayoutRecord, ahead: Ahead) -> None:
    for row, series in enumerate(ahead):
        blocks[row, 0] = series[0]
        for block in range(layout.n_blocks):
            first, total = 1 + block * layout.block_steps, 0.0
            for step in range(first, first + layout.block_steps):
                total += _at(series, step, layout.steps_per_day)
            blocks[row, 1 + block] = total / layout.block_steps


@compiled(inline="always")
def _at(series: Floats, step: int, steps_per_day: int) -> float:
    """Past its end, a series repeats the day before, or else holds its last value."""
    while step >= len(series) and step >= steps_per_day:
        step -= steps_per_day
    return series[min(step, len(series) - 1)]
