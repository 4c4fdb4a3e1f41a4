"""A policy as kernels run it: the features, the network and the decoder, for one step."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.borrowing import borrowed
from gridmimic.common.jit.callbacks import CallbackError, fails
from gridmimic.common.jit.compiled import generic, specialised
from gridmimic.common.jit.copying import copy
from gridmimic.control.decoders.decoder import add_anchors, decode
from gridmimic.control.features.feature_set import (
    fill_forecast_features,
    fill_state_features,
    load_meter,
    summarise,
)
from gridmimic.control.network.network import forward, new_work, work_size
from gridmimic.plant.episode import Episode, exogenous
from gridmimic.plant.records import (
    Ahead,
    Exogenous,
    Generators,
    PackedSite,
    Setpoint,
    State,
    numbers_of,
)
from gridmimic.plant.state import LoopState
from gridmimic.tariffs.calendar import Calendar
from gridmimic.tariffs.tables import MINUTE


class PackedPolicy(NamedTuple):
    """`numbers` and `widths` are its packed network.

    The last two are the addresses of callbacks into a user's own code, or 0.
    """

    site: PackedSite
    generators: Generators
    features: Any
    decoder: Any
    numbers: Float32Array
    widths: NDArray[np.int64]
    own_network: int = 0
    own_features: int = 0


class PolicyRun(NamedTuple):
    """A policy in a rollout. It keeps each step's features, whole outputs and assumed cap."""

    policy: PackedPolicy
    summaries: Float32Array
    features: Float32Array
    outputs: Float32Array
    caps_kw: Floats
    work: Float32Array

    def decide(
        self, state: LoopState, episode: Episode, t: int, generator_kw: Floats
    ) -> tuple[Setpoint, bool]:
        policy, features, summary = self.policy, self.features[t], self.summaries[t]
        hour, month_left = episode.calendar.hour[t], episode.calendar.month_left[t]
        fill_forecast_features(policy.features, features, summary, hour, month_left)
        self.caps_kw[t] = run_network(policy, features, summary, state, math.nan, self.work)
        copy(self.work, self.outputs[t], self.outputs.shape[1])
        forecast = exogenous(episode.forecast, t)
        return safe_action(policy, self.work, state, forecast, generator_kw), True


def new_run(policy: PackedPolicy, summaries: Float32Array) -> PolicyRun:
    n_steps, widths = len(summaries), policy.widths
    features, outputs = (np.empty((n_steps, widths[end]), np.float32) for end in (0, -1))
    return PolicyRun(policy, summaries, features, outputs, np.empty(n_steps), new_work(widths))


def summaries_of(features: Any, ahead: Ahead, calendar: Calendar) -> Float32Array:
    """A packed feature set's summary for each row of `ahead`."""
    summaries = np.zeros((len(calendar.hour), *features.summary_shape), np.float32)
    specialised(_summarise_rows, features)(features, summaries, ahead, calendar)
    return summaries


@generic(forceinline=True)
def run_network(
    policy: PackedPolicy,
    features: Float32Array,
    summary: Float32Array,
    state: LoopState,
    known_cap_kw: float,
    work: Float32Array,
) -> float:
    """Add the state to the forecasts' `features`, and leave whole outputs at the start of `work`.

    Return the cap that the features assume.
    """
    site, generators, plant, meter = policy.site[0], policy.generators, state.plant, state.meter
    cap_kw = fill_state_features(
        policy.features, features, site, generators, summary, plant, meter, known_cap_kw, work
    )
    if policy.own_features and fails(policy.own_features, features, summary, plant.soc_kwh):
        raise CallbackError
    if not policy.own_network:
        copy(features, work, len(features))
        forward(policy.numbers, policy.widths, work)
    elif fails(policy.own_network, features, work, 0.0):
        raise CallbackError
    add_anchors(policy.decoder, work, features)
    return cap_kw


@generic(forceinline=True)
def safe_action(
    policy: PackedPolicy,
    outputs: Float32Array,
    state: LoopState,
    forecast: Exogenous,
    generator_kw: Floats,
) -> Setpoint:
    site, generators, plant, meter = policy.site[0], policy.generators, state.plant, state.meter
    return decode(policy.decoder, site, generators, outputs, plant, meter, forecast, generator_kw)


@generic
def act(
    policy: PackedPolicy,
    soc_kwh: float,
    before_kw: Floats,
    held_hours: Floats,
    metered: Floats | None,
    load_kw: Floats,
    renewable_kw: Floats,
    buy_price: Floats,
    sell_price: Floats,
    hour: float,
    minute: int,
    features_out: Float32Array | None,
    generator_kw: Floats,
) -> tuple[float, ...]:
    """From an observation's fields to the action's numbers.

    It fills `generator_kw` and any `features_out`. Python passes flat arguments fastest, and each
    array that is None instead saves a twentieth of the time.
    """
    own_work = np.empty(work_size(policy.widths), np.float32)
    own_features = np.empty(policy.widths[0], np.float32)
    own_summary = np.empty(policy.features.summary_shape, np.float32)
    work, features, summary = borrowed((own_work, own_features, own_summary))
    plant = State(soc_kwh, before_kw, held_hours)
    ahead = Ahead(load_kw, renewable_kw, buy_price, sell_price)
    policy, plant, ahead, generator_kw = borrowed((policy, plant, ahead, generator_kw))
    meter, month_left = plant.held_hours[:0], 0.0
    if metered is not None:
        meter = np.empty(policy.features.n_registers)
        month_left = load_meter(policy.features, meter, metered, minute)
    state = LoopState(0.0, plant, meter)
    summarise(policy.features, summary, ahead, hour, minute)
    fill_forecast_features(policy.features, features, summary, hour, month_left)
    run_network(policy, features, summary, state, math.nan, work)
    forecast = Exogenous(ahead[0][0], ahead[1][0], ahead[2][0], ahead[3][0])
    action = safe_action(policy, work, state, forecast, generator_kw)
    if features_out is not None:
        copy(features, features_out, len(features))
    # Numba frees an array after its last use, whatever was borrowed from it.
    own_work[0] = own_features[0] = own_summary[0, 0] = 0.0
    return numbers_of(action)


@generic
def _summarise_rows(
    features: Any, summaries: Float32Array, rows: Ahead, calendar: Calendar
) -> None:
    features, summaries, rows, calendar = borrowed((features, summaries, rows, calendar))
    load_kw, renewable_kw, buy_price, sell_price = rows
    for t in range(len(summaries)):
        ahead = Ahead(load_kw[t], renewable_kw[t], buy_price[t], sell_price[t])
        summarise(features, summaries[t], ahead, calendar.hour[t], calendar.times[t, MINUTE])
