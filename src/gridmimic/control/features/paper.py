"""An observation as the network's input. Training and the deployed controller both call these."""

import math
from datetime import datetime
from itertools import pairwise

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.control.features.layout import (
    N_HARMONICS,
    N_SINGLE_STEPS,
    SPAN_ENDS,
    LayoutRecord,
    PackedLayout,
)
from gridmimic.plant.records import Ahead, State

_SPANS = tuple(pairwise((N_SINGLE_STEPS, *SPAN_ENDS)))


def hour_of_day(time: datetime) -> float:
    return time.hour + time.minute / 60


@compiled(**NO_REFCOUNT)
def fill_state(features: Float32Array, layout: LayoutRecord, state: State) -> int:
    """Write the features that earlier actions decide. They come first; return their number."""
    features[0], before_kw = state.soc_kwh, state.generator_kw
    n_generators = len(before_kw)
    for i in range(n_generators):
        features[1 + i] = before_kw[i]
        if layout.outlook:
            features[1 + n_generators + i] = 1.0 if before_kw[i] > 0.0 else 0.0
    return 1 + n_generators * (2 if layout.outlook else 1)


@compiled(**NO_REFCOUNT)
def fill_features(
    features: Float32Array,
    packed: PackedLayout,
    max_curtailment: float,
    state: State,
    ahead: Ahead,
    hour: float,
) -> None:
    layout = packed[0]
    load_kw, renewable_kw, buy_price, sell_price = ahead
    at = fill_state(features, layout, state)
    if layout.outlook:
        at = _fill_powers(features, at, layout.horizon, load_kw, renewable_kw)
        at = _fill_prices(features, at, layout.horizon, sell_price, layout.price_scale)
        at = _fill_prices(features, at, layout.n_prices, buy_price, layout.price_scale)
        at = _fill_clock(features, at, hour)
    else:
        for series in (load_kw, renewable_kw, buy_price, sell_price):
            for step in range(layout.horizon):
                features[np.uint64(at + step)] = series[step]
            at += layout.horizon

    for level in range(layout.n_beta):
        served = 1.0 - max_curtailment * level / max(layout.n_beta - 1, 1)
        for step in range(layout.t_w):
            features[np.uint64(at + step)] = renewable_kw[step] - served * load_kw[step]
        at += layout.t_w


@compiled(**NO_REFCOUNT)
def _fill_powers(
    features: Float32Array, at: int, horizon: int, load_kw: Floats, renewable_kw: Floats
) -> int:
    net_kw = load_kw[0] - renewable_kw[0]
    features[at], features[at + 1] = load_kw[0], net_kw
    at += 2
    # As differences the later spans show the present forecast's error, which would else drown.
    for step in range(1, min(horizon, N_SINGLE_STEPS)):
        features[np.uint64(at)] = load_kw[step] - renewable_kw[step] - net_kw
        at += 1
    for start, end in _SPANS:
        if start >= horizon:
            break
        stop = min(end, horizon)
        features[at] = _mean(load_kw, start, stop) - _mean(renewable_kw, start, stop) - net_kw
        at += 1
    return at


@compiled(**NO_REFCOUNT)
def _fill_prices(
    features: Float32Array, first: int, n_steps: int, price: Floats, scale: float
) -> int:
    at = first
    for step in range(min(n_steps, N_SINGLE_STEPS)):
        features[np.uint64(at)] = price[step]
        at += 1
    for start, end in _SPANS:
        if start >= n_steps:
            break
        features[at] = _mean(price, start, min(end, n_steps))
        at += 1
    # Spikes reach hundreds of times the usual price, and would drown it. The eighth root acts
    # like a logarithm, in a fraction of the time.
    one, gain = np.float32(1), np.float32(1 / scale)
    for i in range(np.uint64(first), np.uint64(at)):
        root = np.sqrt(np.sqrt(np.sqrt(one + gain * abs(features[i]))))
        features[i] = math.copysign(root - one, features[i])
    return at


@compiled(**NO_REFCOUNT)
def _fill_clock(features: Float32Array, at: int, hour: float) -> int:
    turn = power = complex(math.cos(hour * math.pi / 12), math.sin(hour * math.pi / 12))
    for _ in range(N_HARMONICS):
        features[at], features[at + 1] = power.imag, power.real
        power *= turn
        at += 2
    return at


@compiled(**NO_REFCOUNT)
def _mean(series: Floats, start: int, stop: int) -> float:
    """Four sums, so that no addition waits for the one before."""
    a = b = c = d = 0.0
    step = start
    while step + 4 <= stop:
        a += series[np.uint64(step)]
        b += series[np.uint64(step + 1)]
        c += series[np.uint64(step + 2)]
        d += series[np.uint64(step + 3)]
        step += 4
    for last in range(step, stop):
        a += series[last]
    return (a + b + c + d) / (stop - start)
