"""The study's two microgrids, for tests that do not go through the configuration."""

from dataclasses import replace

import numpy as np

from gridmimic.plant.parameters import (
    BandSafety,
    Battery,
    Curtailment,
    Generator,
    Grid,
    Microgrid,
    RangeSafety,
)

BAND = BandSafety(alpha=0.1, renewable_error_kw=80, load_error_kw=80)
RANGE = RangeSafety(alpha=0.1, renewable_kw=(0, 2500), load_kw=(1200, 4400))

_GENERATORS = (
    Generator(200, 2000, 300, 0.024, 0.000864, 7, 5, 5),
    Generator(210, 2100, 315, 0.048, 0.000648, 12.5, 4, 4),
    Generator(230, 2300, 345, 0.036, 0.000173, 9, 5.5, 5.5),
    Generator(220, 2200, 330, 0.030, 0.000346, 10, 4.5, 4.5),
    Generator(190, 1900, 285, 0.042, 0.000545, 11, 3.5, 3.5),
)


def default_microgrid(n_generators=3):
    return Microgrid(
        step_hours=1 / 12,
        generators=_GENERATORS[:n_generators],
        battery=Battery(120, 1350, 600, 0.9, 0.9, 0.5, 0.005),
        grid=Grid(15000),
        curtailment=Curtailment(0.2, 1.5),
    )


def paper_microgrid(n_generators=3):
    microgrid = default_microgrid(n_generators)
    generators = tuple(
        replace(
            generator,
            fuel_linear=generator.fuel_linear / 5,
            fuel_quadratic=generator.fuel_quadratic * 1000,
            start_cost=generator.start_cost * 10,
            stop_cost=generator.stop_cost * 10,
        )
        for generator in microgrid.generators
    )
    return replace(
        microgrid, generators=generators, battery=replace(microgrid.battery, max_power_kw=None)
    )


def held_after(microgrid, held_hours, before_kw, generator_kw):
    """The generators' timers, one step on."""
    return microgrid.step_hours + np.where((generator_kw > 0) == (before_kw > 0), held_hours, 0)
