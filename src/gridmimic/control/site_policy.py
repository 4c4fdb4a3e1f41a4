"""The deployed site controller: from an observation to a safe action in one compiled call."""

import calendar
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.decoders.levels import add_anchors, site_action
from gridmimic.control.features.blocks import N_SERIES, fill_blocks
from gridmimic.control.features.layout import PackedLayout
from gridmimic.control.features.levels import LEVELS_WORK, fill_levels
from gridmimic.control.features.paper import hour_of_day
from gridmimic.control.features.site import expected_cap_kw, fill_peak, fill_state, fill_view
from gridmimic.control.features.site_layout import SiteConstants, SiteLayout
from gridmimic.control.network.network import Network, forward, new_work
from gridmimic.control.policy import Policy
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import Ahead, Exogenous, Generators, PackedSite, State, pack
from gridmimic.plant.signals import Action, Observation
from gridmimic.tariffs.meter import ranked_peaks


class SitePolicy(Policy):
    """It keeps no state: the month's peaks and the generators' timers come with the observation."""

    def act(self, observation: Observation) -> Action:
        return self._decide(observation)[0]

    def features(self, observation: Observation) -> Float32Array:
        return self._decide(observation)[1]

    def _pack(self) -> Any:
        return site_constants(self.microgrid, self.layout, self.network)

    def _decide(self, observation: Observation) -> tuple[Action, Float32Array]:
        hour, peak = self._checked_hour(observation), self.microgrid.peak
        generator_kw = np.empty(self.layout.n_generators)
        features = np.empty(self.layout.n_features, np.float32)
        constants: SiteConstants = self.constants
        fields = _act(
            *constants,
            *observation.state,
            ranked_peaks(observation.peaks_kw, peak.n_days if peak else 0),
            observation.load_kw[: self.horizon],
            observation.renewable_kw[: self.horizon],
            observation.buy_price[: self.layout.n_prices],
            observation.sell_price[: self.layout.n_prices],
            hour,
            month_left(observation.time) if peak and observation.time else 0.0,
            features,
            generator_kw,
        )
        return Action(generator_kw, *fields), features


def site_constants(microgrid: Microgrid, layout: SiteLayout, network: Network) -> SiteConstants:
    if not microgrid.is_protected:
        raise InputError("policy=site needs microgrid.plant=protected")
    tiers = np.array((microgrid.peak and microgrid.peak.tiers) or [], np.float64).reshape(-1, 2)
    return SiteConstants(*pack(microgrid, None), layout.packed(microgrid), tiers, *network.packed())


def month_left(time: datetime) -> float:
    """The share of the calendar month that is still to come."""
    n_days = calendar.monthrange(time.year, time.month)[1]
    return 1 - (time.day - 1 + hour_of_day(time) / 24) / n_days


@compiled
def _act(
    packed: PackedSite,
    generators: Generators,
    packed_layout: PackedLayout,
    tiers: Floats,
    numbers: Float32Array,
    widths: NDArray[np.int64],
    soc_kwh: float,
    before_kw: Floats,
    held_hours: Floats,
    peaks_kw: Floats,
    load_kw: Floats,
    renewable_kw: Floats,
    buy_price: Floats,
    sell_price: Floats,
    hour: float,
    month_left: float,
    features: Float32Array,
    generator_kw: Floats,
) -> tuple[float, float, float]:
    """Python hands a kernel flat arguments many times faster than records."""
    site, layout, state = packed[0], packed_layout[0], State(soc_kwh, before_kw, held_hours)
    blocks = np.empty((N_SERIES, 1 + layout.n_blocks), np.float32)
    fill_blocks(blocks, layout, Ahead(load_kw, renewable_kw, buy_price, sell_price))
    fill_view(features, layout, blocks, hour, month_left)
    cap_kw = expected_cap_kw(features, site, layout, tiers, peaks_kw)
    fill_levels(features, site, layout, blocks, cap_kw, np.empty(LEVELS_WORK, np.float32))
    fill_peak(features, layout, peaks_kw, cap_kw)
    fill_state(features, site, generators, state)

    work = new_work(widths)
    for i in range(len(features)):
        work[i] = features[i]
    forward(numbers, widths, work)
    policy = SiteConstants(packed, generators, packed_layout, tiers, numbers, widths)
    add_anchors(policy, work, features)
    forecast = Exogenous(load_kw[0], renewable_kw[0], buy_price[0], sell_price[0])
    action = site_action(policy, work, state, peaks_kw, forecast, generator_kw)
    return action.grid_kw, action.curtailment, action.renewable_limit_kw
