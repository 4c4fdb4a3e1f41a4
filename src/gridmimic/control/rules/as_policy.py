"""A site's rules as a policy, so that they are stored, run live and exported as any other.

Its features are the coming day's prices, its network passes them on, and its decoder is the rules.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.checks import require_count, require_number
from gridmimic.control.decoders.decoder import Decoder
from gridmimic.control.features.feature_set import FeatureSet
from gridmimic.control.features.site import load_site_meter
from gridmimic.control.network.network import Network
from gridmimic.control.policy import Policy
from gridmimic.control.rules.site_rules import Market, SiteRules, follow_rules
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.records import (
    Ahead,
    Exogenous,
    Generators,
    PackedMicrogrid,
    Setpoint,
    Site,
    State,
    pack_microgrid,
    packed_contract,
)
from gridmimic.tariffs.tables import PackedContract

# As a count and as differences, so that single precision breaks no tie.
_COLUMNS = ("n_cheaper_steps", "price_above_lowest", "price_below_highest")
_ENDLESS = 1e30  # JSON has no infinity


@dataclass(frozen=True)
class RulesLayout(FeatureSet):
    """`rules` has the fields of `SiteRules`."""

    name, version, is_standardised, outlook, price_scale = "rules", 1, True, True, 1.0

    n_generators: int
    horizon: int
    n_prices: int
    rules: dict[str, Any]

    def __post_init__(self) -> None:
        require_count("n_generators", self.n_generators)
        require_count("horizon", self.horizon, low=1)
        require_count("n_prices", self.n_prices, low=self.horizon)
        rules = SiteRules(**self.rules)
        for value in (*rules[:-1], *rules.demand_caps_kw):
            require_number("each of the rules", value, low=-math.inf)

    @property
    def columns(self) -> list[str]:
        return list(_COLUMNS)

    @property
    def decoder(self) -> Decoder:
        return RULES_DECODER

    def pack(self, microgrid: Microgrid) -> "MarketFeatures":
        contract, n_steps = packed_contract(microgrid), round(24 / microgrid.step_hours)
        return MarketFeatures(
            contract,
            microgrid.contract is not None,
            min(n_steps, self.n_prices),
            (1, len(_COLUMNS)),
            contract.n_registers,
        )


class MarketFeatures(NamedTuple):
    contract: PackedContract
    has_contract: bool
    n_steps: int
    summary_shape: tuple[int, int]
    n_registers: int

    def summarise(self, summary: Float32Array, ahead: Ahead, hour: float, minute: int) -> None:
        now, n_cheaper = ahead.buy_price[0], 0
        lowest = highest = now
        for step in range(self.n_steps):
            price = ahead.buy_price[step]
            n_cheaper += int(price < now)
            lowest, highest = min(lowest, price), max(highest, price)
        summary[0, 0], summary[0, 1], summary[0, 2] = n_cheaper, now - lowest, highest - now

    def fill_forecast_features(
        self, features: Float32Array, summary: Float32Array, hour: float, month_left: float
    ) -> None:
        for i in range(len(features)):
            features[i] = summary[0, i]

    def fill_state_features(
        self,
        features: Float32Array,
        site: Site,
        generators: Generators,
        summary: Float32Array,
        state: State,
        meter: Floats,
        known_cap_kw: float,
        work: Float32Array,
    ) -> float:
        return site.import_max_kw

    def load_meter(self, meter: Floats, given: Floats, minute: int) -> float:
        return load_site_meter(self, meter, given, minute)


class RulesDecoder(NamedTuple):
    microgrid: PackedMicrogrid
    rules: SiteRules
    n_steps: int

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
        now = forecast.buy_price
        market = Market(np.float64(outputs[0]) / self.n_steps, now - outputs[1], now + outputs[2])
        return follow_rules(
            self.microgrid, self.rules, state, meter, forecast, market, generator_kw
        )


def _pack(microgrid: Microgrid, layout: Any, _: str) -> RulesDecoder:
    rules = SiteRules(**layout.rules).packed()
    return RulesDecoder(pack_microgrid(microgrid), rules, layout.pack(microgrid).n_steps)


RULES_DECODER = Decoder("rules", 1, lambda _: _COLUMNS, _pack)


def rules_policy(
    microgrid: Microgrid, safety: Safety, rules: SiteRules, horizon: int, n_prices: int
) -> Policy:
    stored = {
        name: np.clip(np.array(value, float), -_ENDLESS, _ENDLESS).tolist()
        for name, value in rules._asdict().items()
    }
    zeros, ones = np.zeros(len(_COLUMNS), np.float32), np.ones(len(_COLUMNS), np.float32)
    passing = Network(zeros, ones, (np.diag(ones),), (zeros,), zeros, ones)
    layout = RulesLayout(microgrid.n_generators, horizon, n_prices, stored)
    return Policy(microgrid, safety, "grid_first", layout, passing)
