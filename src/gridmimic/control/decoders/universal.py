"""The decoder `universal`, version 1: the outputs of `levels`, anchored to allow for errors.

No level starts below the reserve that the cap may need, and the cap starts at the lowest that the
present charge can hold. With a set-point, `reserve` moves the present step's forecast.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.decoders.decoder import Decoder
from gridmimic.control.decoders.levels import (
    CAP,
    LEVEL_GAIN,
    LEVELS_DECODER,
    RESERVE,
    follow_levels,
)
from gridmimic.control.features.levels import RESERVE_LEVEL
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.physics import clip
from gridmimic.plant.projection import project
from gridmimic.plant.records import Exogenous, Generators, Setpoint, Site, State, packed_contract
from gridmimic.tariffs.meter import cap_kw
from gridmimic.tariffs.tables import PackedContract

_MOST_ERRORS = 4.0


class UniversalDecoder(NamedTuple):
    """`error_kw` is what a `reserve` of 1 adds to the load."""

    contract: PackedContract
    power_scale_kw: float
    price_scale: float  # with which fine-tuning values what is left in the battery
    error_kw: float
    first_level_feature: int
    cap_feature: int

    def add_anchors(self, outputs: Float32Array, features: Float32Array) -> None:
        levels = features[self.first_level_feature :]
        for level in range(CAP):
            outputs[level] += max(levels[level], levels[RESERVE_LEVEL]) / np.float32(LEVEL_GAIN)
        outputs[CAP] += math.exp(np.float64(features[self.cap_feature])) - 1

    def decode(
        self,
        site: Site,
        generators: Generators,
        outputs: Float32Array,
        state: State,
        meter: Floats,
        forecast: Exogenous,
        generator_kw: Floats,
    ) -> Setpoint:
        most_kw = cap_kw(self.contract, meter, outputs[CAP] * self.power_scale_kw)
        wanted = wanted_action(self, site, generators, outputs, state, forecast, most_kw)
        return project(site, generators, False, state, forecast, wanted)


@compiled(forceinline=True)
def wanted_action(
    decoder: UniversalDecoder,
    site: Site,
    generators: Generators,
    outputs: Float32Array,
    state: State,
    forecast: Exogenous,
    most_kw: float,
) -> Setpoint:
    margin_kw = decoder.error_kw * clip(np.float64(outputs[RESERVE]), -_MOST_ERRORS, _MOST_ERRORS)
    load_kw = max(forecast.load_kw + margin_kw, 0.0)
    assumed = Exogenous(load_kw, forecast.renewable_kw, forecast.buy_price, forecast.sell_price)
    scale_kw, no_powers = decoder.power_scale_kw, state.generator_kw
    return follow_levels(
        site, generators, outputs, state, assumed, scale_kw, most_kw, True, no_powers
    )


def _pack(microgrid: Microgrid, layout: Any, _: str) -> UniversalDecoder:
    return UniversalDecoder(
        packed_contract(microgrid),
        float(layout.power_scale_kw),
        float(layout.price_scale),
        0.0 if microgrid.has_band else float(layout.spread.first_kw),
        layout.columns.index("level_0"),
        layout.columns.index("cap"),
    )


UNIVERSAL_DECODER = Decoder("universal", 1, LEVELS_DECODER.columns, _pack)
