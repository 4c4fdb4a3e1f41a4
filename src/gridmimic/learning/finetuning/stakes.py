"""What is at stake in a window, by which its slopes are scaled and limited."""

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.learning.recipe import CostateSettings
from gridmimic.plant.parameters import Microgrid

_LEAST_GAIN = 0.05  # of the typical price, on the battery's energy each day


def stake_of(microgrid: Microgrid, truth: Floats, price_scale: float) -> float:
    """Roughly the most that the battery can save over whole days.

    That is a daily cycle between the cheapest and the dearest kWh, and a slice off each peak.
    """
    battery, hours = microgrid.battery, microgrid.step_hours
    load_kw, renewable_kw, buy, sell = truth.T.reshape(4, -1, round(24 / hours))
    net_kw, kwh = load_kw - renewable_kw, battery.max_kwh - battery.lowest_kwh
    used_kwh = np.minimum(hours * np.maximum(net_kw, 0).sum(axis=1), kwh)
    stored_kwh = np.minimum(hours * np.maximum(-net_kw, 0).sum(axis=1), used_kwh)
    sell = sell * (microgrid.grid.export_limit_kw > 0)
    cheapest, dearest = _quantiles(buy, 0.1, 0.9)
    gain = np.maximum(0.9 * dearest - cheapest - 2 * battery.wear_cost, 0)
    daily = (used_kwh - stored_kwh) * gain + stored_kwh * np.abs(dearest - sell.mean(axis=1))
    daily += kwh * (np.maximum(0.9 * sell.max(axis=1) - cheapest, 0) + _LEAST_GAIN * price_scale)
    shaved_kw = min(battery.discharge_limit_kw, kwh / 2.5, 0.6 * np.ptp(net_kw))
    per_kw = sum(charge.steepest_price_per_kw for charge in microgrid.demand_charges)
    return float(daily.sum() + per_kw * shaved_kw)


def _quantiles(rows: Floats, *shares: float) -> list[Floats]:
    """Of each row. `np.quantile` would take a tenth of the time of fine-tuning."""
    ordered, last = np.sort(rows, axis=1), rows.shape[1] - 1
    places = (divmod(share * last, 1) for share in shares)
    return [
        (1 - way) * ordered[:, int(i)] + way * ordered[:, min(int(i) + 1, last)]
        for i, way in places
    ]


def limited_slopes(
    features: Float32Array,
    slopes: Float32Array,
    stake: float,
    has_peak: bool,
    settings: CostateSettings,
) -> tuple[Float32Array, Float32Array]:
    """The steps with a slope, in stakes. One window in a hundred would else outweigh the others.

    A window's size is that of the gradient that it would give a linear policy.
    """
    has_slope = slopes.any(axis=1)
    features, slopes = features[has_slope], slopes[has_slope] / np.float32(stake)
    largest = settings.largest_gradient_with_peak if has_peak else settings.largest_gradient
    size = float(np.linalg.norm(features.T @ slopes))
    slopes *= largest / max(size, largest)
    return features, slopes
