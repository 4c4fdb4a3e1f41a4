"""A dataset's days end to end, and windows of made-up days cut from them.

A few months of data are too few: a network learns their weather by heart. So a window takes its
load, its renewable power and its prices from different weeks of the same season, and scales each.
Every series keeps its own forecasts, so these err as they really did.
"""

import math
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.features.blocks import BUY, LOAD, N_SERIES, RENEWABLE, SELL, fill_blocks
from gridmimic.control.features.layout import PackedLayout
from gridmimic.control.site_policy import month_left
from gridmimic.learning.demonstrations import SERIES
from gridmimic.learning.examples import column
from gridmimic.plant.records import Ahead

SAME_DAY, NEW_DAY, NEW_MONTH = 0, 1, 2
_SEASON_WEEKS = 4
_LOAD_SPREAD, _RENEWABLE_SPREAD, _PRICE_SPREAD = 0.15, 0.2, 0.6  # of the factors' logarithms
_LEAST_DISTINCT_DAYS = 0.5  # the share of days with prices of their own that makes a market


class Tape(NamedTuple):
    """A row a step. `truth` has the series of `blocks`. `then` says what follows each step."""

    blocks: Float32Array
    truth: Floats
    hour: Floats
    month_left: Floats
    then: NDArray[np.int8]


class Splice(NamedTuple):
    """For each series: its first row on the tape, and a factor and a shift for its values."""

    first: NDArray[np.int64]
    factor: Floats
    shift: Floats


def make_tape(pieces: list[Tape], days: NDArray[np.datetime64]) -> Tape:
    """Join the pieces of `read_piece`. `days` has each step's local date."""
    tape = Tape(*map(np.concatenate, zip(*pieces, strict=True)))
    months = days.astype("datetime64[M]")
    tape.then[:-1] = (days[1:] != days[:-1]).astype(int) + (months[1:] != months[:-1])
    tape.then[-1] = NEW_MONTH
    return tape


def read_piece(table: pl.DataFrame, layout: PackedLayout) -> Tape:
    rows = Ahead(*(column(table, name) for name in SERIES))
    blocks = np.empty((table.height, N_SERIES, 1 + layout["n_blocks"][0]), np.float32)
    _fill_rows(blocks, layout, rows)
    powers_kw = (column(table, name) for name in ("true_load_kw", "true_renewable_kw"))
    truth = np.column_stack([*powers_kw, rows.buy_price[:, 0], rows.sell_price[:, 0]])
    left = np.array([month_left(time) for time in table["time"]])
    return Tape(blocks, truth, column(table, "hour"), left, np.zeros(table.height, np.int8))


class Splicer:
    """Draws windows of `n_days`. Each is a month of its own, to a peak charge."""

    def __init__(self, tape: Tape, n_days: int, steps_per_day: int, strength: float) -> None:
        self._tape, self._strength, n_steps = tape, strength, n_days * steps_per_day
        self._days = np.append(0, np.flatnonzero(tape.then[:-1]) + 1)
        daily_prices = np.add.reduceat(tape.truth[:, BUY], self._days).round(9)
        self._is_market = len(set(daily_prices)) > _LEAST_DISTINCT_DAYS * max(len(self._days), 8)
        self._low_price = max(float(np.quantile(tape.truth[:, BUY], 0.02)), 0.0)
        self._sells_at_market = bool(np.ptp(tape.truth[:, SELL]) > 0)
        then = np.zeros(n_steps, np.int8)
        then[steps_per_day - 1 :: steps_per_day], then[-1] = NEW_DAY, NEW_MONTH
        self._then, self._month_left = then, 1 - np.arange(n_steps) / n_steps

    def draw(self, random: np.random.Generator) -> tuple[Tape, float]:
        """A window, and the factor on its prices."""
        splice, n_steps = self._splice(random), len(self._then)
        blocks = np.empty((n_steps, *self._tape.blocks.shape[1:]), np.float32)
        truth, hour = np.empty((n_steps, N_SERIES)), np.empty(n_steps)
        window = Tape(blocks, truth, hour, self._month_left, self._then)
        _cut(window, self._tape, splice)
        return window, float(splice.factor[BUY])

    def _splice(self, random: np.random.Generator) -> Splice:
        days = np.full(N_SERIES, random.integers(len(self._days)))
        factor, shift, strength = np.ones(N_SERIES), np.zeros(N_SERIES), self._strength
        if strength and random.random() < 0.75:  # the rest keeps how weather moves load and price
            days[RENEWABLE] += random.integers(-7 * _SEASON_WEEKS, 7 * _SEASON_WEEKS + 1)
            days[[BUY, SELL]] += 7 * random.integers(-_SEASON_WEEKS, _SEASON_WEEKS + 1)
        factor[LOAD] = math.exp(random.normal(0, strength * _LOAD_SPREAD))
        factor[RENEWABLE] = math.exp(random.normal(0, strength * _RENEWABLE_SPREAD))
        if self._is_market and strength:
            prices = [BUY, SELL] if self._sells_at_market else [BUY]
            factor[prices] = math.exp(random.normal(0, strength * _PRICE_SPREAD))
            # Stretched about the cheap hours, so that the swings grow more than the level.
            shift[prices] = (1 - factor[BUY]) * self._low_price * random.random()
        return Splice(self._days[days % len(self._days)], factor, shift)


@compiled
def _fill_rows(blocks: Float32Array, layout: PackedLayout, rows: Ahead) -> None:
    load_kw, renewable_kw, buy_price, sell_price = rows
    for row in range(len(blocks)):
        ahead = Ahead(load_kw[row], renewable_kw[row], buy_price[row], sell_price[row])
        fill_blocks(blocks[row], layout[0], ahead)


@compiled(nogil=True)
def _cut(window: Tape, tape: Tape, splice: Splice) -> None:
    """Past its end, the tape starts again."""
    source, target = tape.blocks, window.blocks
    for series in range(N_SERIES):
        factor, shift = np.float32(splice.factor[series]), np.float32(splice.shift[series])
        for step in range(len(window.hour)):
            row = (splice.first[series] + step) % len(tape.hour)
            for block in range(source.shape[2]):
                target[step, series, block] = factor * source[row, series, block] + shift
            window.truth[step, series] = factor * np.float32(tape.truth[row, series]) + shift
            if series == BUY:
                window.hour[step] = tape.hour[row]
