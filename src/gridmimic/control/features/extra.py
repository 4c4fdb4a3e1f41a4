"""Features that a user's own function adds after those of a feature set."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array
from gridmimic.common.errors import InputError
from gridmimic.common.jit.callbacks import Callback
from gridmimic.common.own_code import OwnCode, blaming
from gridmimic.control.features.blocks import block_grid
from gridmimic.control.features.feature_set import FeatureSet
from gridmimic.control.features.site import AT, SiteLayout
from gridmimic.plant.episode import N_SERIES
from gridmimic.plant.parameters import Microgrid


class FeatureInputs(NamedTuple):
    """What the function gets at each step. `columns` has the feature set's own features.

    Only a site's policy has the rest. Each series has the present step, and then a mean for every
    `block_hours` of the next 36 hours.
    """

    soc_kwh: float
    columns: Mapping[str, float]
    hour: float | None = None
    block_hours: float | None = None
    load_kw: Float32Array | None = None
    renewable_kw: Float32Array | None = None
    buy_price: Float32Array | None = None
    sell_price: Float32Array | None = None


@dataclass(frozen=True)
class ExtraFeatures:
    """The network gets each of the function's `columns` as `(value - mean) * gain`."""

    code: OwnCode
    columns: Sequence[str]
    mean: Sequence[float]
    gain: Sequence[float]

    def __post_init__(self) -> None:
        if not len(self.columns) == len(self.mean) == len(self.gain) > 0:
            raise InputError(f"{self.code.key} needs a mean and a gain for each of its columns")


class FeatureFunction:
    """A user's function on one site. It is imported at its first call."""

    def __init__(self, code: OwnCode, layout: FeatureSet, microgrid: Microgrid) -> None:
        self._code, self._names, self._blamed = code, layout.columns, f"{code.key}: {code.name}"
        self.summary_shape = layout.pack(microgrid).summary_shape
        self._block_hours = None
        if isinstance(layout, SiteLayout):
            self._block_hours = block_grid(1, 1, microgrid.step_hours).block_hours

    @cached_property
    def function(self) -> Callable[[FeatureInputs], Any]:
        function, positional, named = self._code.load()
        if isinstance(function, type):
            with blaming(self._blamed):
                return function(*positional, **named)
        return functools.partial(function, *positional, **named)

    def values(
        self, features: Float32Array, summary: Float32Array, soc_kwh: float
    ) -> dict[str, float]:
        numbers = features.tolist()
        inputs = FeatureInputs(soc_kwh, dict(zip(self._names, numbers, strict=False)))
        if self._block_hours:
            hour = (
                round(math.atan2(numbers[AT.clock], numbers[AT.clock + 1]) * 12 / math.pi, 4) % 24
            )
            series = summary.reshape(self.summary_shape)[:N_SERIES].copy()
            inputs = FeatureInputs(*inputs[:2], hour, self._block_hours, *series)
        with blaming(self._blamed):
            found = self.function(inputs)
            if not (isinstance(found, Mapping) and found):
                raise TypeError(f"it must return a dictionary of names and numbers, not {found!r}")
            values = {str(name): float(value) for name, value in found.items()}
            if not math.isfinite(sum(values.values())):
                raise ValueError(f"its numbers must be finite, not {values}")
        return values

    def filler(self, extra: ExtraFeatures) -> Callable[[Float32Array, Float32Array, float], None]:
        """It writes the last columns of a step's `features`."""
        first, columns = len(self._names), list(extra.columns)
        mean, gain = np.array(extra.mean), np.array(extra.gain)

        def fill(features: Float32Array, summary: Float32Array, soc_kwh: float) -> None:
            values = self.values(features, summary, soc_kwh)
            if list(values) != columns:
                raise InputError(f"{self._blamed} must always give {columns}, not {list(values)}")
            features[first:] = (list(values.values()) - mean) * gain

        return fill

    def callback(self, extra: ExtraFeatures) -> Callback:
        sizes = len(self._names) + len(extra.columns), math.prod(self.summary_shape)
        return Callback(self.filler(extra), sizes)
