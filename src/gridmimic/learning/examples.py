"""A dataset's rows as features and targets.

A target is an interval, and the loss is the squared distance from it. For the paper's outputs it
is a point, which gives the mean squared error. For `output=battery` it is open on the side where
a limit holds the teacher, since any output beyond that limit gives the same action.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from gridmimic.compiled import compiled
from gridmimic.learning.dataset import Dataset
from gridmimic.learning.demonstrations import SERIES
from gridmimic.learning.recipe import PolicySettings
from gridmimic.learning.task import DemonstrationTask
from gridmimic.microgrid.physics import running_range_kw
from gridmimic.microgrid.records import Generators, PackedSite, pack
from gridmimic.microgrid.signals import Floats
from gridmimic.policy.features import Singles, fill_features
from gridmimic.policy.layout import Layout, PackedLayout
from gridmimic.policy.outputs import battery_range_kw
from gridmimic.profiles.scenarios import spread

_SHARDS_FOR_SCALE = 6
_AT_LIMIT_KW = 1e-4
_NO_CURTAILMENT = 1e-7


class Examples(NamedTuple):
    """`labels` are what the teacher did; any output from `low` to `high` does the same."""

    features: Singles
    labels: Singles
    low: Singles
    high: Singles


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


def make_features(table: pl.DataFrame, task: DemonstrationTask, layout: Layout) -> Singles:
    features = np.empty((table.height, layout.n_features), np.float32)
    columns = (column(table, name) for name in ("state", *SERIES, "hour"))
    _fill_rows(features, layout.packed(), float(task.microgrid.curtailment.max_fraction), *columns)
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

    load_kw, renewable_kw = (column(table, name)[:, 0] for name in SERIES[:2])
    served_kw = (1 - actions[:, -1]) * load_kw - renewable_kw
    levels = actions.copy()
    levels[:, -2] = actions[:, :-1].sum(axis=1) - served_kw
    least, most = np.zeros_like(levels), np.zeros_like(levels)
    site, generators = pack(task.microgrid, task.safety)
    _fill_limits(least, most, site, generators, column(table, "state"), served_kw)

    tolerance = np.array([_AT_LIMIT_KW] * (len(generators) + 1) + [_NO_CURTAILMENT])
    is_on = levels > tolerance
    is_on[:, -2] = True
    low = np.where(is_on & (levels > least + tolerance), levels, -np.inf)
    high = np.where(is_on & (levels < most - tolerance), levels, np.inf)
    switches = np.delete(np.where(is_on, 1.0, -1.0), -2, axis=1)
    return Examples(
        features,
        np.hstack([levels, switches], dtype=np.float32),
        np.hstack([low, np.where(switches > 0, 1, -np.inf)], dtype=np.float32),
        np.hstack([high, np.where(switches < 0, -1, np.inf)], dtype=np.float32),
    )


@compiled
def _fill_rows(
    features: Singles,
    layout: PackedLayout,
    max_curtailment: float,
    state: Floats,
    load_kw: Floats,
    renewable_kw: Floats,
    buy_price: Floats,
    sell_price: Floats,
    hour: Floats,
) -> None:
    for row in range(len(features)):
        fill_features(
            features[row],
            layout,
            max_curtailment,
            state[row, 0],
            state[row, 1:],
            load_kw[row],
            renewable_kw[row],
            buy_price[row],
            sell_price[row],
            hour[row],
        )


@compiled
def _fill_limits(
    least: Floats,
    most: Floats,
    site: PackedSite,
    generators: Generators,
    state: Floats,
    served_kw: Floats,
) -> None:
    n = len(generators)
    for row in range(len(state)):
        for i in range(n):
            least[row, i], most[row, i] = running_range_kw(generators[i], state[row, 1 + i])
        least[row, n], most[row, n] = battery_range_kw(site[0], state[row, 0], served_kw[row])
        most[row, n + 1] = site[0].max_fraction
