"""The feature set `paper`, version 1: the state, and the forecasts as they are.

With `outlook`, the later steps are means over spans, prices reach as far as they are published,
and the clock is read.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.checks import require_choice, require_count, require_number
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.common.jit.copying import copy
from gridmimic.control.decoders.decoder import Decoder
from gridmimic.control.decoders.powers import ACTION_DECODER, BATTERY_DECODER
from gridmimic.control.features.feature_set import FeatureSet, column_names
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import (
    Ahead,
    Generators,
    Site,
    State,
)

# With `outlook`, the nearest steps come one by one, and then means over these spans.
N_SINGLE_STEPS = 12
_SPANS = tuple(pairwise((N_SINGLE_STEPS, 16, 24, 32, 48, 64, 96, 128, 192, 288, 576)))
N_HARMONICS = 3


@dataclass(frozen=True)
class Layout(FeatureSet):
    name, version, is_standardised = "paper", 1, False

    n_generators: int
    horizon: int
    n_prices: int
    n_beta: int
    t_w: int
    outlook: bool
    battery_output: bool
    price_scale: float

    def __post_init__(self) -> None:
        # Kernels index by these without checking.
        for name in ("n_generators", "horizon", "n_prices", "n_beta", "t_w"):
            require_count(name, getattr(self, name))
        for name in ("outlook", "battery_output"):
            require_choice(name, getattr(self, name), (True, False))
        require_number("horizon", self.horizon, low=max(self.t_w, 1), high=self.n_prices)
        require_number("price_scale", self.price_scale, low=1e-12)

    @cached_property
    def columns(self) -> list[str]:
        widths = {"soc_kwh": 1, "generator_kw": self.n_generators}
        if self.outlook:
            widths |= {"is_on": self.n_generators, "load_kw": 1, "net_load_kw": 1}
            widths |= {"net_load_change_kw": _count_spans(self.horizon) - 1}
            widths |= {"sell_price": _count_spans(self.horizon)}
            widths |= {"buy_price": _count_spans(self.n_prices), "clock": 2 * N_HARMONICS}
        else:
            widths |= dict.fromkeys(Ahead._fields, self.horizon)
        return column_names(widths | {"surplus_kw": self.n_beta * self.t_w})

    @property
    def decoder(self) -> Decoder:
        return BATTERY_DECODER if self.battery_output else ACTION_DECODER

    def pack(self, microgrid: Microgrid) -> "PaperFeatures":
        return PaperFeatures(
            self.horizon,
            self.n_prices,
            self.n_beta,
            self.t_w,
            self.outlook,
            float(self.price_scale),
            float(microgrid.curtailment.max_fraction),
            first_forecast=1 + self.n_generators * (2 if self.outlook else 1),
            summary_shape=(1, self.n_features),
        )


def _count_spans(n_steps: int) -> int:
    return min(n_steps, N_SINGLE_STEPS) + sum(start < n_steps for start, _ in _SPANS)


class PaperFeatures(NamedTuple):
    """Its summary is one row of features, in which those of the state are left out."""

    horizon: int
    n_prices: int
    n_beta: int
    t_w: int
    outlook: bool
    price_scale: float
    max_curtailment: float
    first_forecast: int
    summary_shape: tuple[int, int]
    n_registers: int = 0

    def summarise(self, summary: Float32Array, ahead: Ahead, hour: float, minute: int) -> None:
        _fill_forecasts(summary[0], self, ahead, hour)

    def fill_forecast_features(
        self, features: Float32Array, summary: Float32Array, hour: float, month_left: float
    ) -> None:
        first = self.first_forecast
        copy(summary[0][first:], features[first:], self.summary_shape[1] - first)

    def fill_state_features(
        self,
        features: Float32Array,
        site: Site,
        generators: Generators,
        summary: Float32Array,
        state: State,
        meter: Floats,
        known_cap_kw: float,
        work: Float32Array,
    ) -> float:
        _fill_state(features, self.outlook, state)
        return site.import_max_kw

    def load_meter(self, meter: Floats, given: Floats, minute: int) -> float:
        return 0.0


@compiled(**NO_REFCOUNT)
def _fill_state(features: Float32Array, outlook: bool, state: State) -> None:
    features[0], before_kw = state.soc_kwh, state.generator_kw
    n_generators = len(before_kw)
    for i in range(n_generators):
        features[1 + i] = before_kw[i]
        if outlook:
            features[1 + n_generators + i] = 1.0 if before_kw[i] > 0.0 else 0.0


@compiled(forceinline=True, **NO_REFCOUNT)
def _fill_forecasts(
    features: Float32Array, layout: PaperFeatures, ahead: Ahead, hour: float
) -> None:
    load_kw, renewable_kw, buy_price, sell_price = ahead
    at = layout.first_forecast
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
        served = 1.0 - layout.max_curtailment * level / max(layout.n_beta - 1, 1)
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
