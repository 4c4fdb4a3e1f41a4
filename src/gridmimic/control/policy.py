"""The trained controller: from an observation to a safe action in one compiled call."""

import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from gridmimic.common.arrays import Float32Array
from gridmimic.common.checks import require_choice
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import bound, specialised
from gridmimic.common.own_code import OwnCode
from gridmimic.control.controller import CompiledController
from gridmimic.control.decoders.decoder import Decoder
from gridmimic.control.features.extra import ExtraFeatures, FeatureFunction
from gridmimic.control.features.feature_set import FeatureSet
from gridmimic.control.network.network import Network, forward, new_work
from gridmimic.control.network.own import OwnNetwork
from gridmimic.control.packed_policy import PackedPolicy, PolicyRun, act, new_run, summaries_of
from gridmimic.plant.metering import Metering
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.projection import PROJECTIONS
from gridmimic.plant.records import Ahead, pack
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.step import require_generator_count
from gridmimic.tariffs.calendar import Calendar, hour_of_day

_Kernel = Callable[..., tuple[float, ...]]
_NONE = np.empty(0)


class Policy(CompiledController):
    """It keeps no state, so threads may share one: peaks and timers come with the observation."""

    folder: Path | None = None  # where it was loaded from

    def __init__(
        self,
        microgrid: Microgrid,
        safety: Safety,
        projection: str,
        layout: FeatureSet,
        network: Network | OwnNetwork,
        decoder: Decoder | None = None,
        extra: ExtraFeatures | None = None,
    ) -> None:
        require_choice("projection", projection, PROJECTIONS)
        decoder, n = decoder or layout.decoder, microgrid.n_generators
        needed = (
            n,
            layout.n_features + len(extra.columns if extra else ()),
            len(decoder.columns(layout)),
        )
        found = (layout.n_generators, network.widths[0], network.widths[-1])
        if needed != found:
            raise InputError(f"generators, features and outputs must number {needed}, not {found}")
        self.microgrid, self.safety, self.projection = microgrid, safety, projection
        self.layout, self.network, self.decoder = layout, network, decoder
        self._packed = network.packed()
        parts = layout.pack(microgrid), decoder.pack(microgrid, layout, projection)
        self.extra, self._function = extra, extra and FeatureFunction(extra.code, layout, microgrid)
        self._callback = self._function.callback(extra) if self._function and extra else None
        addresses = network.address, self._callback.address if self._callback else 0
        self.constants = PackedPolicy(*pack(microgrid, safety), *parts, *self._packed, *addresses)
        self._reads_meter = self.constants.features.n_registers > 0
        self._metering = Metering(microgrid)

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.layout, self.network, self.decoder, self.extra
        return type(self), (self.microgrid, self.safety, self.projection, *parts)

    def with_network(self, network: Network | OwnNetwork) -> "Policy":
        """One that has no inputs for the extra features does without them."""
        extra = self.extra if network.widths[0] > self.layout.n_features else None
        parts = self.layout, network, self.decoder, extra
        return Policy(self.microgrid, self.safety, self.projection, *parts)

    @property
    def own_code(self) -> list[OwnCode]:
        """What it needs beyond gridmimic in order to act."""
        network = [self.network.code] if isinstance(self.network, OwnNetwork) else []
        return network + ([self.extra.code] if self.extra else [])

    def load_own_code(self) -> None:
        """Import that code now, so that a fault shows before any step."""
        if isinstance(self.network, OwnNetwork):
            self.network.forward  # noqa: B018
        if self._function:
            self._function.function  # noqa: B018

    def plain_network(self, purpose: str) -> Network:
        """For an export, which can hold no Python."""
        if isinstance(self.network, OwnNetwork) or self.extra:
            code = self.own_code[0]
            raise InputError(f"{purpose} cannot hold {code.key}, which is your own {code.name}")
        return self.network

    @property
    def horizon(self) -> int:
        return self.layout.horizon

    @property
    def n_weights(self) -> int:
        return self.network.n_weights

    def act(self, observation: Observation, _features: Float32Array | None = None) -> Action:
        """The safe action. Forecasts and prices beyond those it was trained on are ignored."""
        layout = self.layout
        if not (
            isinstance(observation, Observation)
            and len(observation.generator_kw) == layout.n_generators
            and len(observation.load_kw) >= layout.horizon
            and len(observation.buy_price) >= layout.n_prices
            and (not layout.outlook or observation.time is not None)
        ):
            self._refuse(observation)
        time, generator_kw = (
            observation.time if layout.outlook else None,
            np.empty(layout.n_generators),
        )
        metered, minute = None, 0
        if self._reads_meter and time:
            minute = self._metering.minute(time)
            metered = _NONE if observation.peaks_kw is None else observation.peaks_kw
            if self.microgrid.contract:
                metered = self._metering.read(observation)
        kernel = self._kernel if _features is None else self._kernel_with_features
        grid_kw, curtailment, limit_kw, battery_kw, low_kw, high_kw = kernel(
            observation.soc_kwh,
            observation.generator_kw,
            _NONE if observation.held_hours is None else observation.held_hours,
            metered,
            observation.load_kw,
            observation.renewable_kw,
            observation.buy_price,
            observation.sell_price,
            0.0 if time is None else hour_of_day(time),
            minute,
            _features,
            generator_kw,
        )
        if not math.isnan(battery_kw):
            return Action(generator_kw, grid_kw, curtailment, limit_kw, battery_kw, low_kw, high_kw)
        if limit_kw == math.inf:  # spares a Python call
            return tuple.__new__(Action, (generator_kw, grid_kw, curtailment))
        return Action(generator_kw, grid_kw, curtailment, limit_kw)

    def features(self, observation: Observation) -> Float32Array:
        """The network's input, before standardisation. `layout.columns` names it.

        Any `extra.columns` follow, which are scaled already.
        """
        features = np.empty(self.network.widths[0], np.float32)
        Policy.act(self, observation, features)
        return features

    def forward(self, features: Float32Array) -> Float32Array:
        """The network alone. Its outputs are not projected, so they are not safe to apply."""
        features = np.ascontiguousarray(features, np.float32)
        if features.shape != self.network.input_mean.shape:
            raise InputError(
                f"the network takes {self.network.widths[0]} features, not {features.shape}"
            )
        if isinstance(self.network, OwnNetwork):
            return self.network.forward(features)
        work = new_work(self._packed.widths)
        work[: len(features)] = features
        forward(*self._packed, work)
        return work[: self.layout.n_outputs]

    def pack(self, ahead: Ahead, calendar: Calendar) -> PolicyRun:
        return new_run(self.constants, summaries_of(self.constants.features, ahead, calendar))

    def can_pack(self, microgrid: Microgrid, ahead: Ahead) -> bool:
        """Otherwise `act` decides, or says what is too short."""
        return (
            super().can_pack(microgrid, ahead)
            and microgrid.plant == self.microgrid.plant
            and ahead.load_kw.shape[1] >= self.layout.horizon
            and ahead.buy_price.shape[1] >= self.layout.n_prices
        )

    @cached_property
    def _kernel(self) -> _Kernel:
        return self._bind(None)

    @cached_property
    def _kernel_with_features(self) -> _Kernel:
        return self._bind(np.empty(0, np.float32))

    def _bind(self, features: Float32Array | None) -> _Kernel:
        # An Observation holds nothing but floats and its own flat arrays.
        metered = _NONE if self._reads_meter else None
        example = (0.0, _NONE, _NONE, metered, *[_NONE] * 4, 0.0, 0, features, _NONE)
        return bound(specialised(act, self.constants), (self.constants,), example)

    def _refuse(self, seen: Any) -> NoReturn:
        if not isinstance(seen, Observation):
            raise InputError(f"expected a gridmimic.Observation, not {type(seen).__name__}")
        layout = self.layout
        require_generator_count(
            seen.generator_kw, layout.n_generators, "the policy was trained for"
        )
        if len(seen.load_kw) < layout.horizon:
            raise InputError(
                f"load_kw and renewable_kw have {len(seen.load_kw)} steps, "
                f"but the policy needs {layout.horizon}"
            )
        if len(seen.buy_price) < layout.n_prices:
            also = " It also needs time." if layout.outlook and seen.time is None else ""
            raise InputError(
                f"buy_price and sell_price have {len(seen.buy_price)} steps, "
                f"but the policy needs {layout.n_prices} steps of published prices.{also}"
            )
        raise InputError("the observation has no time, and the policy needs the site's clock")
