"""The network's outputs as an action.

They start with one power for each generator, then the grid's, then the curtailment. With
`battery_output`, the battery's planned power takes the grid's place, and switches follow, one for
each generator and one for curtailment. A switch is on above 0.
"""

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.microgrid.physics import can_be_off, clip, running_range_kw
from gridmimic.microgrid.projection import project
from gridmimic.microgrid.records import Generators, PackedSite, Site
from gridmimic.microgrid.safe_set import band_interval_kw, battery_limit_kw, range_interval_kw
from gridmimic.microgrid.signals import Floats
from gridmimic.policy.features import Singles


@compiled
def safe_action(
    packed: PackedSite,
    generators: Generators,
    nearest: bool,
    battery_output: bool,
    outputs: Singles,
    soc_kwh: float,
    before_kw: Floats,
    load_kw: float,
    renewable_kw: float,
    generator_kw: Floats,
) -> tuple[float, float]:
    """Write the projected action's `generator_kw`, and return its grid power and curtailment."""
    site, n = packed[0], len(generators)
    for i in range(n):
        generator_kw[i] = outputs[i]
    grid_kw: float = np.float64(outputs[n])
    curtailment: float = np.float64(outputs[n + 1])

    if battery_output:
        # Limits come before the balance, so that the grid covers what the others cannot do.
        curtailing = outputs[2 * n + 2] > 0.0
        curtailment = clip(curtailment, 0.0, site.max_fraction) if curtailing else 0.0
        served_kw = (1.0 - curtailment) * load_kw - renewable_kw
        least_kw, most_kw = battery_range_kw(site, soc_kwh, served_kw)
        grid_kw = served_kw + clip(outputs[n], least_kw, most_kw)
        for i in range(n):
            low, high = running_range_kw(generators[i], before_kw[i])
            if outputs[n + 2 + i] > 0.0 and low <= high:
                generator_kw[i] = clip(generator_kw[i], low, high)
            else:
                generator_kw[i] = 0.0 if can_be_off(generators[i], before_kw[i]) else low
            grid_kw -= generator_kw[i]

    return project(
        packed,
        generators,
        nearest,
        soc_kwh,
        before_kw,
        load_kw,
        renewable_kw,
        generator_kw,
        grid_kw,
        curtailment,
    )


@compiled
def battery_range_kw(site: Site, soc_kwh: float, served_kw: float) -> tuple[float, float]:
    """The safe planned powers of the battery, given the net load that is served."""
    limit_kw = max(battery_limit_kw(site), 0.0)
    band_low, band_high = band_interval_kw(site, soc_kwh)
    supply_low, supply_high = range_interval_kw(site, soc_kwh)
    return (
        clip(max(band_low, supply_low - served_kw), -limit_kw, limit_kw),
        clip(min(band_high, supply_high - served_kw), -limit_kw, limit_kw),
    )
