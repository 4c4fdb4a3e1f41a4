"""A version 2 of the site's features, with one more column, as a developer would add it."""

import math
from functools import cached_property
from typing import NamedTuple

from gridmimic.control.features.feature_set import (
    fill_forecast_features,
    fill_state_features,
    load_meter,
    summarise,
)
from gridmimic.control.features.site import SiteFeatures, SiteLayout
from gridmimic.plant.episode import RENEWABLE


class LaterLayout(SiteLayout):
    version = 2

    @cached_property
    def columns(self):
        return [*super().columns, "sunny_blocks"]

    def pack(self, microgrid):
        earlier = super().pack(microgrid)
        return LaterFeatures(earlier, earlier.summary_shape, earlier.n_registers)


class LaterFeatures(NamedTuple):
    earlier: SiteFeatures
    summary_shape: tuple[int, int]
    n_registers: int

    def summarise(self, summary, ahead, hour, minute):
        summarise(self.earlier, summary, ahead, hour, minute)

    def fill_forecast_features(self, features, summary, hour, month_left):
        fill_forecast_features(self.earlier, features, summary, hour, month_left)
        n_sunny = 0
        for kw in summary[RENEWABLE]:
            n_sunny += kw > self.earlier.power_scale_kw
        features[-1] = math.tanh(n_sunny / 10)

    def fill_state_features(self, features, site, generators, summary, state, meter, cap_kw, work):
        earlier = self.earlier
        return fill_state_features(
            earlier, features, site, generators, summary, state, meter, cap_kw, work
        )

    def load_meter(self, meter, given, minute):
        return load_meter(self.earlier, meter, given, minute)
