"""A dataset's rows as features and targets.

A target is an interval, and the loss is the squared distance from it. For the paper's outputs it
is a point, which gives the mean squared error. For `output=battery` it is open on the side where
a limit holds the teacher, since any output beyond that limit gives the same action.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.decoders.powers import battery_range_kw, output_columns
from gridmimic.control.features.layout import Layout, PackedLayout
from gridmimic.control.features.paper import fill_features
from gridmimic.data.split import spread
from gridmimic.learning.dataset import Dataset
from gridmimic.learning.demonstrations import SERIES
from gridmimic.learning.recipe import PolicySettings
from gridmimic.learning.task import DemonstrationTask
from gridmimic.plant.physics import (
    battery_power_kw,
    net_load_kw,
    running_range_kw,
    total_power_kw,
)
from gridmimic.plant.records import Ahead, Generators, PackedSite, State, pack

_SHARDS_FOR_SCALE = 6
_AT_LIMIT_KW = 1e-4
_NO_CURTAILMENT = 1e-7


class Examples(NamedTuple):
    """`labels` are what the teacher did; any output from `low` to `high` does the same."""

    features: Float32Array
    labels: Float32Array
    low: Float32Array
    high: Float32Array


def make_layout(dataset: Dataset, policy: PolicySettings) -> Layout:
    task = dataset.task
    n_prices, price_scale = task.forecast.horizon, 1.0
    if policy.outlook:
        some = spread(range(dataset.n_shards), _SHARDS_FOR_SCALE)
        prices = np.concatenate([column(dataset.read_shard(i)[::7], "buy_price") for i in some])
        n_prices, price_scale = prices.shape[1], float(np.abs(prices[:, 0]).mean()) or 1.0
    return Layout(
        n_generators=task.microgrid.n_generators,
        horizon=task.forecast.horizon,
        n_prices=n_prices,
        n_beta=policy.n_beta,
        t_w=policy.t_w,
        outlook=policy.outlook,
        battery_output=policy.output == "battery",
        price_scale=price_scale,
    )


def column(table: pl.DataFrame, name: str) -> Floats:
    """A column in the one array type that kernels are compiled for."""
    return np.require(table[name].to_numpy(), np.float64, ["C", "W"])


def make_features(table: pl.DataFrame, task: DemonstrationTask, layout: Layout) -> Float32Array:
    features = np.empty((table.height, layout.n_features), np.float32)
    most_curtailed = float(task.microgrid.curtailment.max_fraction)
    states, hours = column(table, "state"), column(table, "hour")
    _fill_rows(features, layout.packed(), most_curtailed, states, _read_ahead(table), hours)
    return features


def join(parts: list[Examples]) -> Examples:
    return Examples(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def make_examples(
    table: pl.DataFrame, task: DemonstrationTask, layout: Layout, label: str
) -> Examples:
    """Examples from the steps that the teacher could solve."""
    table = table.filter("solved")
    features, actions = make_features(table, task, layout), column(table, label)
    if not layout.battery_output:
        labels = actions.astype(np.float32)
        return Examples(features, labels, labels, labels)

    site, generators = pack(task.microgrid, task.safety)
    labels, low, high = (np.empty((table.height, layout.n_outputs), np.float32) for _ in range(3))
    examples = Examples(features, labels, low, high)
    _fill_targets(examples, site, generators, column(table, "state"), _read_ahead(table), actions)
    return examples


def _read_ahead(table: pl.DataFrame) -> Ahead:
    """Every row's, so each series has two dimensions."""
    return Ahead(*(column(table, name) for name in SERIES))


@compiled
def state_of(row: Floats, held_hours: Floats) -> State:
    """A row of a dataset's `state`: the charge, then the generators' previous powers."""
    return State(row[0], row[1:], held_hours)


@compiled
def _fill_rows(
    features: Float32Array,
    layout: PackedLayout,
    max_curtailment: float,
    states: Floats,
    rows: Ahead,
    hours: Floats,
) -> None:
    load_kw, renewable_kw, buy_price, sell_price = rows
    no_timers = np.empty(0)
    for row in range(len(features)):
        ahead = Ahead(load_kw[row], renewable_kw[row], buy_price[row], sell_price[row])
        state = state_of(states[row], no_timers)
        fill_features(features[row], layout, max_curtailment, state, ahead, hours[row])


@compiled
def _fill_targets(
    examples: Examples,
    packed: PackedSite,
    generators: Generators,
    states: Floats,
    rows: Ahead,
    actions: Floats,
) -> None:
    """Restate actions as the outputs of `output=battery`.

    An action names the grid's power, but that output is the battery's, which the power balance
    gives. Generators and curtailment each get a switch, and no target on their level while off.
    """
    site, at, no_timers = packed[0], output_columns(len(generators)), np.empty(0)
    for row in range(len(states)):
        state, action = state_of(states[row], no_timers), actions[row]
        generator_kw, curtailment = action[: at.balance], action[at.curtailment]
        for i in range(len(generators)):
            limits_kw = running_range_kw(generators[i], state.generator_kw[i])
            _set_level(examples, row, i, generator_kw[i], limits_kw, _AT_LIMIT_KW)
            _set_switch(examples, row, at.switches + i, i, generator_kw[i] > _AT_LIMIT_KW)

        load_kw, renewable_kw = rows.load_kw[row, 0], rows.renewable_kw[row, 0]
        supply_kw = total_power_kw(generator_kw) + action[at.balance]
        battery_kw = battery_power_kw(supply_kw, curtailment, load_kw, renewable_kw)
        net_kw = net_load_kw(load_kw, renewable_kw, curtailment)
        limits_kw = battery_range_kw(site, state.soc_kwh, net_kw)
        _set_level(examples, row, at.balance, battery_kw, limits_kw, _AT_LIMIT_KW)

        fractions, is_curtailing = (0.0, site.max_fraction), curtailment > _NO_CURTAILMENT
        _set_level(examples, row, at.curtailment, curtailment, fractions, _NO_CURTAILMENT)
        _set_switch(examples, row, at.curtailment_switch, at.curtailment, is_curtailing)


@compiled
def _set_level(
    examples: Examples,
    row: int,
    output: int,
    level: float,
    limits: tuple[float, float],
    near: float,
) -> None:
    examples.labels[row, output] = level
    examples.low[row, output] = level if level > limits[0] + near else -np.inf
    examples.high[row, output] = level if level < limits[1] - near else np.inf


@compiled
def _set_switch(examples: Examples, row: int, output: int, level_output: int, is_on: bool) -> None:
    _set_level(examples, row, output, 1.0 if is_on else -1.0, (-1.0, 1.0), 0.0)
    if not is_on:
        examples.low[row, level_output], examples.high[row, level_output] = -np.inf, np.inf
