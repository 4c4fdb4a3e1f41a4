"""Labels for the decoder `universal`, from the stochastic expert's own levels and cap.

The expert gives a range for each, in which it would do about as well. A level that this step cannot
reach needs only to stay out of reach. No level's range is open, or it could drift to where no small
change has any effect.
"""

from typing import Any

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.control.decoders.levels import CAP, LEVEL_GAIN, RESERVE
from gridmimic.control.features.levels import RESERVE_LEVEL
from gridmimic.control.features.universal import AT
from gridmimic.learning.labels.targets import Examples
from gridmimic.plant.parameters import Microgrid

_BEYOND = 0.15  # of the battery's range: how far a level may lie past what it must reach
_CAP_RANGE = 2.0  # in outputs: how far an open range of the cap goes


def advice_examples(
    microgrid: Microgrid,
    layout: Any,
    features: Float32Array,
    soc_kwh: Floats,
    advice: Floats,
) -> Examples:
    """`advice` is by step, least or most, and output."""
    battery, hours = microgrid.battery, microgrid.step_hours
    range_kwh = battery.max_kwh - battery.lowest_kwh
    share = (soc_kwh[:, None] - battery.lowest_kwh) / range_kwh
    lowest = np.maximum(share - hours * battery.discharge_limit_kw / range_kwh, 0.0)
    highest = np.minimum(share + hours * battery.charge_limit_kw / range_kwh, 1.0)
    least, most = ((advice[:, end, :CAP] - battery.lowest_kwh) / range_kwh for end in (0, 1))
    low = np.where(least <= lowest + 1e-9, least - _BEYOND, np.minimum(least, highest + _BEYOND))
    high = np.where(most >= highest - 1e-9, most + _BEYOND, np.maximum(most, lowest - _BEYOND))
    levels = features[:, AT.level :]
    anchors = np.maximum(levels[:, :CAP], levels[:, RESERVE_LEVEL, None])

    bounds = np.zeros((2, len(features), RESERVE + 1), np.float32)
    bounds[:, :, :CAP] = (2 * np.array([low, high]) - 1 - anchors) / LEVEL_GAIN
    caps = advice[:, :, CAP].T / layout.power_scale_kw - np.expm1(features[:, AT.cap])
    bounds[:, :, CAP] = caps.clip(-_CAP_RANGE, _CAP_RANGE)
    return Examples(features, np.zeros_like(bounds[0]).clip(*bounds), *bounds)
