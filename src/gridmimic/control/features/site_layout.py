"""What a site policy's network reads and writes, and its constants as kernels read them."""

from dataclasses import asdict, dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.checks import require_count, require_number
from gridmimic.control.features.layout import PackedLayout
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import Generators, PackedSite

# The features, in order: levels, what the forecasts show, the peak, the charge, the generators.
N_LEVELS, N_VIEW, N_PEAK, PER_GENERATOR = 16, 31, 4, 3
VIEW_AT = N_LEVELS
PEAK_AT = VIEW_AT + N_VIEW
STATE_AT = PEAK_AT + N_PEAK

# The outputs, in order. A power for each generator follows, and then a switch for each.
BUY_UP_TO, USE_DOWN_TO, STORE_UP_TO, SELL_DOWN_TO, CAP, RESERVE, POWERS = range(7)

_AHEAD_HOURS, _BLOCK_HOURS = 36, 0.5
_RECORD = np.dtype(
    [
        (name, "i8")
        for name in ("block_steps", "n_blocks", "steps_per_day", "n_peak_days", "may_sell")
    ]
    + [(name, "f8") for name in ("block_hours", "power_scale_kw", "price_scale", "price_per_kw")]
    + [(name, "f8") for name in ("battery_kwh", "battery_kw")],
    align=True,
)


@dataclass(frozen=True)
class SiteLayout:
    """`power_scale_kw` is a typical load, and `price_scale` a typical price."""

    outlook: ClassVar[bool] = True  # it reads the clock

    n_generators: int
    horizon: int
    n_prices: int
    power_scale_kw: float
    price_scale: float

    def __post_init__(self) -> None:
        require_count("n_generators", self.n_generators)
        require_count("horizon", self.horizon, low=1)
        require_count("n_prices", self.n_prices, low=self.horizon)
        for name in ("power_scale_kw", "price_scale"):
            require_number(name, getattr(self, name), low=1e-12)

    @property
    def n_features(self) -> int:
        return STATE_AT + 1 + PER_GENERATOR * self.n_generators

    @property
    def n_outputs(self) -> int:
        return POWERS + 2 * self.n_generators

    def packed(self, microgrid: Microgrid) -> PackedLayout:
        """The future is read in blocks of about half an hour, or of a step if that is longer."""
        block_steps = max(round(_BLOCK_HOURS / microgrid.step_hours), 1)
        block_hours, peak = block_steps * microgrid.step_hours, microgrid.peak
        battery = microgrid.battery
        values = asdict(self) | {
            "block_steps": block_steps,
            "block_hours": block_hours,
            "n_blocks": round(_AHEAD_HOURS / block_hours),
            "steps_per_day": round(24 / microgrid.step_hours),
            "battery_kwh": (battery.max_kwh - battery.min_kwh) * battery.discharge_efficiency,
            "battery_kw": battery.discharge_limit_kw,
            "may_sell": microgrid.grid.export_limit_kw > 0,
            "n_peak_days": peak.n_days if peak else 0,
            "price_per_kw": (peak.price_per_kw or 0.0) if peak else 0.0,
        }
        return np.array([tuple(values[name] for name in _RECORD.names or ())], _RECORD)


class SiteConstants(NamedTuple):
    """`tiers` has a row (up to kW, fee) for each. `numbers` and `widths` are the packed network."""

    site: PackedSite
    generators: Generators
    layout: PackedLayout
    tiers: Floats
    numbers: Float32Array
    widths: NDArray[np.int64]
