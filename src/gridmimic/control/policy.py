"""The deployed controller: from an observation to a safe action in one compiled call."""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.checks import require_choice
from gridmimic.common.errors import InputError
from gridmimic.common.jit.borrowing import borrowed
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.decoders.powers import Constants, safe_action
from gridmimic.control.features.layout import PackedLayout
from gridmimic.control.features.paper import fill_features, hour_of_day
from gridmimic.control.network.network import Network, forward, new_work
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.projection import PROJECTIONS
from gridmimic.plant.records import NO_TIMERS, Ahead, Exogenous, Generators, PackedSite, State, pack
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.step import require_generator_count


class Policy:
    """A trained controller. It keeps no state, so threads may share one."""

    folder: Path | None = None  # where it was loaded from

    def __init__(
        self,
        microgrid: Microgrid,
        safety: Safety,
        projection: str,
        layout: Any,  # a `Layout`, or a subclass's own
        network: Network,
    ) -> None:
        require_choice("projection", projection, PROJECTIONS)
        needed = (microgrid.n_generators, layout.n_features, layout.n_outputs)
        found = (layout.n_generators, network.widths[0], network.widths[-1])
        if needed != found:
            raise InputError(f"generators, features and outputs must number {needed}, not {found}")
        self.microgrid = microgrid
        self.safety = safety
        self.projection = projection
        self.layout = layout
        self.network = network
        self._packed = network.packed()
        self.constants = self._pack()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.microgrid, self.safety, self.projection, self.layout, self.network)

    @property
    def horizon(self) -> int:
        return self.layout.horizon

    @property
    def n_weights(self) -> int:
        return self.network.n_weights

    def act(self, observation: Observation) -> Action:
        """The safe action. Forecasts and prices beyond those it was trained on are ignored."""
        hour = self._checked_hour(observation)
        generator_kw = np.empty(self.layout.n_generators)
        grid_kw, curtailment = self._kernel(
            observation.soc_kwh,
            observation.generator_kw,
            NO_TIMERS if observation.held_hours is None else observation.held_hours,
            observation.load_kw,
            observation.renewable_kw,
            observation.buy_price,
            observation.sell_price,
            hour,
            generator_kw,
        )
        return tuple.__new__(Action, (generator_kw, grid_kw, curtailment))  # spares a Python call

    def features(self, observation: Observation) -> Float32Array:
        """The network's input, before standardisation."""
        hour = self._checked_hour(observation)
        features = np.empty(self.layout.n_features, np.float32)
        most_curtailed = float(self.microgrid.curtailment.max_fraction)
        state, ahead = observation.state, observation.ahead
        fill_features(features, self.constants.layout, most_curtailed, state, ahead, hour)
        return features

    def forward(self, features: Float32Array) -> Float32Array:
        """The network alone. Its outputs are not projected, so they are not safe to apply."""
        features = np.ascontiguousarray(features, np.float32)
        if features.shape != self.network.input_mean.shape:
            raise InputError(
                f"the network takes {self.layout.n_features} features, not {features.shape}"
            )
        work = new_work(self._packed.widths)
        work[: len(features)] = features
        forward(*self._packed, work)
        return work[: self.layout.n_outputs]

    def _pack(self) -> Any:
        site, nearest = pack(self.microgrid, self.safety), self.projection == "nearest"
        return Constants(*site, nearest, self.layout.packed(), *self._packed)

    @cached_property
    def _kernel(self) -> Callable[..., tuple[float, float]]:
        # Calling the machine code directly skips Numba's look at each argument's type. That is
        # safe because an Observation holds nothing but floats and its own flat arrays.
        series = np.empty(0)
        arguments = (*self.constants, 0.0, *[series] * 6, 0.0, series)
        machine_code = cast(Any, _act).compile(tuple(map(numba.typeof, arguments)))
        return partial(machine_code, *self.constants)

    def _checked_hour(self, observation: Observation) -> float:
        if not isinstance(observation, Observation):
            raise InputError(f"expected a gridmimic.Observation, not {type(observation).__name__}")
        layout = self.layout
        if len(observation.generator_kw) != layout.n_generators:
            require_generator_count(
                observation.generator_kw, layout.n_generators, "the policy was trained for"
            )
        if len(observation.load_kw) < layout.horizon:
            raise InputError(
                f"load_kw and renewable_kw have {len(observation.load_kw)} steps, "
                f"but the policy needs {layout.horizon}"
            )
        if len(observation.buy_price) < layout.n_prices:
            also = " It also needs time." if layout.outlook and observation.time is None else ""
            raise InputError(
                f"buy_price and sell_price have {len(observation.buy_price)} steps, "
                f"but the policy needs {layout.n_prices} steps of published prices.{also}"
            )
        if not layout.outlook:
            return 0.0
        if observation.time is None:
            raise InputError("the observation has no time, and the policy needs the site's clock")
        return hour_of_day(observation.time)


@compiled
def _act(
    site: PackedSite,
    generators: Generators,
    nearest: bool,
    layout: PackedLayout,
    numbers: Float32Array,
    widths: NDArray[np.int64],
    soc_kwh: float,
    before_kw: Floats,
    held_hours: Floats,
    load_kw: Floats,
    renewable_kw: Floats,
    buy_price: Floats,
    sell_price: Floats,
    hour: float,
    generator_kw: Floats,
) -> tuple[float, float]:
    """Python hands a kernel flat arguments many times faster than records."""
    policy = Constants(site, generators, nearest, layout, numbers, widths)
    state = State(soc_kwh, before_kw, held_hours)
    ahead = Ahead(load_kw, renewable_kw, buy_price, sell_price)
    policy, state, ahead, generator_kw = borrowed((policy, state, ahead, generator_kw))
    work = new_work(widths)
    fill_features(work, layout, site[0].max_fraction, state, ahead, hour)
    forward(numbers, widths, work)
    forecast = Exogenous(load_kw[0], renewable_kw[0], buy_price[0], sell_price[0])
    action = safe_action(policy, work, state, forecast, generator_kw)
    return action.grid_kw, action.curtailment
