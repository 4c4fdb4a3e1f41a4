"""The network's outputs as an action.

They start with one power for each generator, then the grid's, then the curtailment. With
`battery_output`, the battery's planned power takes the grid's place, and switches follow, one for
each generator and one for curtailment. A switch is on above 0.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.features.layout import PackedLayout
from gridmimic.plant.physics import allowed_kw, battery_room_kw, clip, net_load_kw
from gridmimic.plant.projection import project
from gridmimic.plant.records import Exogenous, Generators, PackedSite, Setpoint, Site, State
from gridmimic.plant.safe_set import band_interval_kw, battery_limit_kw, range_interval_kw


class Constants(NamedTuple):
    """A policy as kernels read it. `numbers` and `widths` are its packed network."""

    site: PackedSite
    generators: Generators
    nearest: bool
    layout: PackedLayout
    numbers: Float32Array
    widths: NDArray[np.int64]


class Columns(NamedTuple):
    """Where each output stands. The generators' powers come first."""

    balance: int  # the grid's power, or the battery's
    curtailment: int
    switches: int  # the first generator's, and so the number of outputs that are no switch
    curtailment_switch: int


@compiled
def output_columns(n_generators: int) -> Columns:
    return Columns(n_generators, n_generators + 1, n_generators + 2, 2 * n_generators + 2)


@compiled(inline="always")
def safe_action(
    policy: Constants,
    outputs: Float32Array,
    state: State,
    forecast: Exogenous,
    generator_kw: Floats,
) -> Setpoint:
    """What the outputs ask for, projected. Its powers go to `generator_kw`."""
    site, generators = policy.site[0], policy.generators
    at = output_columns(len(generators))
    for i in range(len(generators)):
        generator_kw[i] = outputs[i]
    grid_kw: float = np.float64(outputs[at.balance])
    curtailment: float = np.float64(outputs[at.curtailment])
    if policy.layout[0].battery_output:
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
    wanted = Setpoint(generator_kw, grid_kw, curtailment, math.inf)
    return project(site, generators, policy.nearest, state, forecast, wanted)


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
