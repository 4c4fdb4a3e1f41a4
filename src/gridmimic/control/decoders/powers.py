"""The decoders `action` and `battery`, version 1: the outputs are powers.

They start with one for each generator, then the grid's, then the curtailment. In `battery`, the
battery's planned power takes the grid's place, and switches follow, one for each generator and one
for curtailment. A switch is on above 0.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.decoders.decoder import Decoder
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.physics import allowed_kw, battery_room_kw, clip, net_load_kw
from gridmimic.plant.projection import project
from gridmimic.plant.records import (
    NO_BAND,
    Exogenous,
    Generators,
    Setpoint,
    Site,
    State,
)
from gridmimic.plant.safe_set import band_interval_kw, battery_limit_kw, range_interval_kw


class PowersDecoder(NamedTuple):
    battery_output: bool
    nearest: bool  # the kind of projection

    def add_anchors(self, outputs: Float32Array, features: Float32Array) -> None:
        pass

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
        wanted = _wanted(self, site, generators, outputs, state, forecast, generator_kw)
        return project(site, generators, self.nearest, state, forecast, wanted)


def _action_columns(layout: Any) -> list[str]:
    return [*(f"generator_{i}_kw" for i in range(layout.n_generators)), "grid_kw", "curtailment"]


def _battery_columns(layout: Any) -> list[str]:
    powers = [*_action_columns(layout)[:-2], "battery_kw", "curtailment"]
    switches = (f"generator_{i}_switch" for i in range(layout.n_generators))
    return [*powers, *switches, "curtailment_switch"]


def _pack(battery_output: bool, _: Microgrid, __: Any, projection: str) -> PowersDecoder:
    return PowersDecoder(battery_output, projection == "nearest")


ACTION_DECODER = Decoder("action", 1, _action_columns, partial(_pack, False))
BATTERY_DECODER = Decoder("battery", 1, _battery_columns, partial(_pack, True))


class Columns(NamedTuple):
    """Where each output stands. The generators' powers come first."""

    balance: int  # the grid's power, or the battery's
    curtailment: int
    switches: int  # the first generator's, and so the number of outputs that are no switch
    curtailment_switch: int


@compiled
def output_columns(n_generators: int) -> Columns:
    return Columns(n_generators, n_generators + 1, n_generators + 2, 2 * n_generators + 2)


@compiled(forceinline=True)
def _wanted(
    decoder: PowersDecoder,
    site: Site,
    generators: Generators,
    outputs: Float32Array,
    state: State,
    forecast: Exogenous,
    generator_kw: Floats,
) -> Setpoint:
    at = output_columns(len(generators))
    for i in range(len(generators)):
        generator_kw[i] = outputs[i]
    grid_kw: float = np.float64(outputs[at.balance])
    curtailment: float = np.float64(outputs[at.curtailment])
    if decoder.battery_output:
        # Limits come before the balance, so that the grid covers what the others cannot do.
        curtailing = outputs[at.curtailment_switch] > 0.0
        curtailment = clip(curtailment, 0.0, site.max_fraction) if curtailing else 0.0
        net_kw = net_load_kw(forecast.load_kw, forecast.renewable_kw, curtailment)
        least_kw, most_kw = battery_range_kw(site, state.soc_kwh, net_kw)
        grid_kw = net_kw + clip(outputs[at.balance], least_kw, most_kw)
        for i in range(len(generators)):
            is_wanted = outputs[at.switches + i] > 0.0
            generator_kw[i] = switched_kw(generators, state, i, is_wanted, generator_kw[i])
            grid_kw -= generator_kw[i]
    return Setpoint(generator_kw, grid_kw, curtailment, math.inf, NO_BAND)


@compiled(inline="always")
def switched_kw(generators: Generators, state: State, i: int, is_wanted: bool, kw: float) -> float:
    """Generator i near `kw` if it is wanted on, or else off, or on its way there."""
    low, high, may_be_off = allowed_kw(generators, state, i)
    if is_wanted and low <= high:
        return clip(kw, low, high)
    return 0.0 if may_be_off else low


@compiled
def battery_range_kw(site: Site, soc_kwh: float, net_kw: float) -> tuple[float, float]:
    """The safe planned powers of the battery, given the net load that is served."""
    if site.protected:
        return battery_room_kw(site, soc_kwh)
    limit_kw = max(battery_limit_kw(site), 0.0)
    band_low, band_high = band_interval_kw(site, soc_kwh)
    supply_low, supply_high = range_interval_kw(site, soc_kwh)
    return (
        clip(max(band_low, supply_low - net_kw), -limit_kw, limit_kw),
        clip(min(band_high, supply_high - net_kw), -limit_kw, limit_kw),
    )
