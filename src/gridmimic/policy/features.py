"""An observation as the network's input. Training and the deployed controller both call these."""

import math
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from gridmimic.compiled import compiled
from gridmimic.microgrid.signals import Floats
from gridmimic.policy.layout import N_HARMONICS, SPAN_ENDS, LayoutRecord, PackedLayout

Singles = NDArray[np.float32]

# Lets sums be reordered into vector instructions, without assuming that values are finite.
VECTORISE = {"reassoc", "contract", "nsz", "arcp"}


def hour_of_day(time: datetime) -> float:
    return time.hour + time.minute / 60


@compiled
def fill_state(features: Singles, layout: LayoutRecord, soc_kwh: float, before_kw: Floats) -> int:
    """Write the features that earlier actions decide. They come first; return their number."""
    features[0] = soc_kwh
    n_generators = len(before_kw)
    for i in range(n_generators):
        features[1 + i] = before_kw[i]
        if layout.outlook:
            features[1 + n_generators + i] = 1.0 if before_kw[i] > 0.0 else 0.0
    return 1 + n_generators * (2 if layout.outlook else 1)


@compiled
def fill_features(
    features: Singles,
    packed: PackedLayout,
    max_curtailment: float,
    soc_kwh: float,
    before_kw: Floats,
    load_kw: Floats,
    renewable_kw: Floats,
    buy_price: Floats,
    sell_price: Floats,
    hour: float,
) -> None:
    layout = packed[0]
    at = fill_state(features, layout, soc_kwh, before_kw)
    horizon = layout.horizon
    if layout.outlook:
        features[at] = load_kw[0]
        at += 1
        start, net_kw = 0, load_kw[0] - renewable_kw[0]
        for end in SPAN_ENDS:
            if start < horizon:
                stop = min(end, horizon)
                span_kw = _mean(load_kw, start, stop) - _mean(renewable_kw, start, stop)
                # As a difference it shows the present forecast's error, which would else drown.
                features[at] = span_kw - net_kw if start else net_kw
                features[at + 1] = _squashed(_mean(sell_price, start, stop) / layout.price_scale)
                at += 2
            if start < layout.n_prices:
                stop = min(end, layout.n_prices)
                features[at] = _squashed(_mean(buy_price, start, stop) / layout.price_scale)
                at += 1
            start = end
        for harmonic in range(1, N_HARMONICS + 1):
            features[at] = math.sin(harmonic * hour * math.pi / 12)
            features[at + 1] = math.cos(harmonic * hour * math.pi / 12)
            at += 2
    else:
        for step in range(horizon):
            features[at + step] = load_kw[step]
            features[at + horizon + step] = renewable_kw[step]
            features[at + 2 * horizon + step] = buy_price[step]
            features[at + 3 * horizon + step] = sell_price[step]
        at += 4 * horizon

    for level in range(layout.n_beta):
        served = 1.0 - max_curtailment * level / max(layout.n_beta - 1, 1)
        for step in range(layout.t_w):
            features[at] = renewable_kw[step] - served * load_kw[step]
            at += 1


@compiled(fastmath=VECTORISE)
def _mean(series: Floats, start: int, stop: int) -> float:
    total = 0.0
    for step in range(start, stop):
        total += series[np.uint64(step)]  # a test for a negative index would stop vectorisation
    return total / (stop - start)


@compiled
def _squashed(price: float) -> float:
    """Spikes reach hundreds of times the usual price, and would drown it."""
    return math.copysign(math.log(1.0 + abs(price)), price)
