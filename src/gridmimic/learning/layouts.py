"""Which feature set a policy's settings ask for, and its sizes and scales on a dataset."""

from typing import Any

import numpy as np

from gridmimic.control.features.feature_set import FeatureSet
from gridmimic.control.network.own import OwnNetwork
from gridmimic.control.policy import Policy
from gridmimic.control.registry import newest_features
from gridmimic.data.split import spread
from gridmimic.forecasting.spread import fit_spread, leads_read
from gridmimic.learning.dataset import Dataset
from gridmimic.learning.recipe import PolicySettings
from gridmimic.learning.recorded import column
from gridmimic.plant.episode import BUY
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import Ahead

_SHARDS_FOR_SCALE = 6


def make_layout(
    dataset: Dataset, policy: PolicySettings, start: Policy | None = None
) -> FeatureSet:
    """A network that was trained on one site's scales, as `start` may be, keeps them."""
    task = dataset.task
    if policy.is_universal:
        return _universal_layout(dataset)
    fields = _site_fields(dataset) if policy.features == "site" else _paper_fields(dataset, policy)
    if policy.features == "site" and (contract := task.microgrid.contract):
        fields |= {"n_demand_charges": len(contract.demand), "n_periods": len(contract.periods)}
    if start:
        fields |= {name: getattr(start.layout, name) for name in ("power_scale_kw", "price_scale")}
    kind = features_for(policy, task.microgrid)
    return kind(n_generators=task.microgrid.n_generators, horizon=task.forecast.horizon, **fields)


def features_for(policy: PolicySettings, microgrid: Microgrid) -> Any:
    is_contract = policy.features == "site" and microgrid.contract is not None
    return newest_features("contract" if is_contract else policy.features)


def can_start_from(start: Policy, policy: PolicySettings, microgrid: Microgrid) -> bool:
    """Whether it has the features and the network of these settings. Extra features may be new."""
    own = {code.key: code.target for code in start.own_code}
    if type(start.layout) is not features_for(policy, microgrid):
        return False
    if isinstance(start.network, OwnNetwork) or policy.network:
        return own == policy.targets()
    shape = start.network.widths[1:-1], start.network.activation
    fits = shape == ([policy.n_neurons] * policy.n_layer, policy.activation)
    return fits and own in ({}, policy.targets())


def _universal_layout(dataset: Dataset) -> FeatureSet:
    microgrid, horizon = dataset.task.microgrid, dataset.task.forecast.horizon
    leads, parts = leads_read(microgrid.step_hours, horizon), []
    for table in dataset.shards():
        ahead = [column(table, name) for name in Ahead._fields]
        truth = [column(table, "true_load_kw"), column(table, "true_renewable_kw")]
        truth += [prices[:, 0] for prices in ahead[BUY:]]
        hours = table["time"].dt.epoch("s").to_numpy() / 3600
        parts.append([np.column_stack(truth), hours, *(each[:, leads] for each in ahead)])
    rows, hours, *forecasts = map(np.concatenate, zip(*parts, strict=True))
    is_metered = microgrid.charges is not None
    errors = fit_spread(rows, Ahead(*forecasts), leads, hours, microgrid.step_hours, is_metered)
    price, n_prices = float(np.abs(rows[:, BUY]).mean()) or 1.0, ahead[BUY].shape[1]
    return newest_features("universal").of(microgrid, horizon, n_prices, price, errors)


def _paper_fields(dataset: Dataset, policy: PolicySettings) -> dict[str, Any]:
    n_prices, price_scale = dataset.task.forecast.horizon, 1.0
    if policy.outlook:
        some = spread(range(dataset.n_shards), _SHARDS_FOR_SCALE)
        prices = np.concatenate([column(dataset.read_shard(i)[::7], "buy_price") for i in some])
        n_prices, price_scale = prices.shape[1], float(np.abs(prices[:, 0]).mean()) or 1.0
    return {
        "n_prices": n_prices,
        "n_beta": policy.n_beta,
        "t_w": policy.t_w,
        "outlook": policy.outlook,
        "battery_output": policy.output == "battery",
        "price_scale": price_scale,
    }


def _site_fields(dataset: Dataset) -> dict[str, Any]:
    microgrid, n_rows, load_kw, price = dataset.task.microgrid, 0, 0.0, 0.0
    for table in dataset.shards():
        prices = column(table, "buy_price")
        n_rows, price = n_rows + table.height, price + float(np.abs(prices[:, 0]).sum())
        load_kw += float(table["true_load_kw"].sum())
    load_kw, price, battery = load_kw / n_rows, price / n_rows, microgrid.battery
    if microgrid.grid.max_power_kw == 0 or price == 0:
        fuel_prices = (g.full_load_price(microgrid.step_hours) for g in microgrid.generators)
        price = min(fuel_prices, default=0)
    return {
        "n_prices": prices.shape[1],
        # A battery that mostly trades dwarfs the load.
        "power_scale_kw": max(load_kw, (battery.max_kwh - battery.lowest_kwh) / 48),
        "price_scale": price or 1.0,
    }
