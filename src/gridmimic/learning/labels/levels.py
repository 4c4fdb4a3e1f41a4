"""Labels for the decoders `levels` and `caps`.

An action only brackets the four charge levels: a teacher that buys no charge shows that the level
to buy up to lies below the charge, and no more. The target is the least correction that
agrees with that. Open intervals would let a level drift to where no small change has any effect.
"""

from typing import Any

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.decoders.levels import (
    BUY_UP_TO,
    CAP,
    LEVEL_GAIN,
    POWERS,
    RESERVE,
    SELL_DOWN_TO,
    STORE_UP_TO,
    USE_DOWN_TO,
)
from gridmimic.learning.labels.targets import Examples, setpoint_of
from gridmimic.learning.recorded import RecordedSteps
from gridmimic.plant.episode import exogenous
from gridmimic.plant.flows import Flows, protected_flows
from gridmimic.plant.physics import battery_room_kw, grid_range_kw, running_range_kw
from gridmimic.plant.records import Generators, PackedMicrogrid, Site, State
from gridmimic.plant.state import view

_NEAR = 1e-4  # of the typical load, or of a generator's range
_FIRST_RESERVE = 0.5  # the teacher needs none, and at 0 a nudge would seldom show one's worth


def levels_examples(
    microgrid: PackedMicrogrid,
    layout: Any,
    steps: RecordedSteps,
    features: Float32Array,
    actions: Floats,
) -> Examples:
    shape = (len(actions), layout.n_outputs)
    low, high = np.full(shape, -np.inf, np.float32), np.full(shape, np.inf, np.float32)
    caps = [CAP, *range(POWERS + 2 * layout.n_generators, layout.n_outputs)]
    low[:, caps] = high[:, caps] = 0
    low[:, RESERVE] = high[:, RESERVE] = _FIRST_RESERVE
    near_kw = _NEAR * layout.power_scale_kw
    _bracket(microgrid, steps.states, steps.episode.truth, actions, near_kw, low, high)
    anchors = features[:, layout.columns.index("level_0") :][:, :CAP]
    for bound in (low, high):  # as corrections to the features
        bound[:, :CAP] = (bound[:, :CAP] - anchors) / LEVEL_GAIN
    labels = np.zeros(shape, np.float32).clip(low, high)
    low[:, :POWERS] = high[:, :POWERS] = labels[:, :POWERS]
    return Examples(features, labels, low, high)


@compiled
def _bracket(
    microgrid: PackedMicrogrid,
    states: Floats,
    truth: Floats,
    actions: Floats,
    near_kw: float,
    low: Float32Array,
    high: Float32Array,
) -> None:
    site, generators = microgrid.site[0], microgrid.generators
    for row in range(len(states)):
        state, done = view(states[row], len(generators)).plant, setpoint_of(actions[row])
        flows = protected_flows(site, state, done, exogenous(truth, row))
        _bracket_levels(site, state.soc_kwh, flows, near_kw, low[row], high[row])
        _bracket_generators(generators, state, done.generator_kw, low[row], high[row])


@compiled
def _bracket_levels(
    site: Site, soc_kwh: float, flows: Flows, near_kw: float, low: Float32Array, high: Float32Array
) -> None:
    """From -1 for empty to 1 for full. Where a limit held the teacher, that side stays open."""
    gain = 2 / (site.max_kwh - site.min_kwh)
    before, after = gain * (soc_kwh - site.min_kwh) - 1, gain * (flows.soc_kwh - site.min_kwh) - 1
    (out_kw, in_kw), (export_kw, import_kw) = battery_room_kw(site, soc_kwh), grid_range_kw(site)
    grid_kw, battery_kw = flows.grid_kw, flows.battery_kw
    buys, sells = grid_kw > near_kw, grid_kw < -near_kw
    charges, discharges = battery_kw > near_kw, battery_kw < -near_kw
    could_charge, could_discharge = battery_kw < in_kw - near_kw, battery_kw > out_kw + near_kw
    could_buy, could_sell = grid_kw < import_kw - near_kw, grid_kw > export_kw + near_kw

    if buys and charges:
        low[BUY_UP_TO] = after
    if could_buy and could_charge:
        high[BUY_UP_TO] = max(before, after)
    if buys and could_discharge:
        low[USE_DOWN_TO] = min(before, after)
    if could_buy and discharges:
        high[USE_DOWN_TO] = after
    if could_sell and charges:
        low[STORE_UP_TO] = after
    if sells and could_charge:
        high[STORE_UP_TO] = max(before, after)
    if could_sell and could_discharge:
        low[SELL_DOWN_TO] = min(before, after)
    if sells and discharges:
        high[SELL_DOWN_TO] = after


@compiled
def _bracket_generators(
    generators: Generators,
    state: State,
    generator_kw: Floats,
    low: Float32Array,
    high: Float32Array,
) -> None:
    n = len(generators)
    for i in range(n):
        generator, kw = generators[i], generator_kw[i]
        if kw <= 0.0:
            high[POWERS + n + i] = -1.0
            continue
        low[POWERS + n + i] = 1.0
        span_kw = max(generator.max_kw - generator.min_kw, 1e-9)
        least_kw, most_kw = running_range_kw(generator, state.generator_kw[i])
        if kw > least_kw + _NEAR * span_kw:
            low[POWERS + i] = 2 * (kw - generator.min_kw) / span_kw - 1
        if kw < most_kw - _NEAR * span_kw:
            high[POWERS + i] = 2 * (kw - generator.min_kw) / span_kw - 1
