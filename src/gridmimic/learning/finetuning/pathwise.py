"""A policy's settled cost on a day, and the gradient of that along the day's own path.

The gradient runs backwards through the real projection and plant by finite differences, so that
no equation is written a second time for torch. It holds the on/off choices as they were made.
"""

import math

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.borrowing import borrowed
from gridmimic.common.jit.compiled import compiled, generic, specialised
from gridmimic.common.jit.copying import copy
from gridmimic.control.packed_policy import PackedPolicy, run_network, safe_action
from gridmimic.learning.finetuning.replay import Replay, replay
from gridmimic.learning.recorded import RecordedSteps
from gridmimic.plant.episode import BUY, exogenous
from gridmimic.plant.physics import TOLERANCE_KW, power_for_change_kw, stored_worth
from gridmimic.plant.records import PackedMicrogrid, PackedSite, Site
from gridmimic.plant.state import PAID, SOC, view
from gridmimic.plant.step import step
from gridmimic.tariffs.tables import NO_CHARGES

_STATE_NUDGE = 1e-3  # of the charge's range, or of a generator's ramp
_FINE = 10.0  # per kWh, in curtailment penalties or buy prices, whichever is more


def replay_day(policy: PackedPolicy, day: RecordedSteps) -> tuple[Replay, int]:
    # A single day cannot weigh a month's charges.
    microgrid = PackedMicrogrid(policy.site, policy.generators, NO_CHARGES)
    return replay(policy, microgrid, day.episode, day.summaries, day.states[0, SOC])


def settled_cost(
    policy: PackedPolicy, day: RecordedSteps, value_per_kwh: float
) -> tuple[float, int, Replay]:
    """With the fines for energy past the battery's limits, and the number of fined steps."""
    done, n_broken = replay_day(policy, day)
    first, last, fines = done.states[0], done.states[-1], np.zeros(len(day.states) * bool(n_broken))
    if n_broken:
        _fill_fines(policy.site, done.states, day.episode.truth, fines)
    worth = stored_worth(policy.site[0], float(value_per_kwh), first[SOC], last[SOC])
    return float(last[PAID] + fines.sum() - worth), int(np.count_nonzero(fines)), done


def cost_gradient(done: Replay, value_per_kwh: float, nudges: Float32Array) -> Float32Array:
    """Half the change in the settled cost, as each step's first outputs go from -nudge to nudge."""
    site, ramps_kw = done.microgrid.site[0], done.microgrid.generators["ramp_kw"]
    state_nudges = _STATE_NUDGE * np.array([site["max_kwh"] - site["min_kwh"], *ramps_kw])
    gradient = np.zeros_like(done.run.outputs)
    specialised(_run_backwards, done)(done, float(value_per_kwh), state_nudges, nudges, gradient)
    return gradient


@generic(nogil=True)
def _run_backwards(
    done: Replay,
    value_per_kwh: float,
    state_nudges: Floats,
    output_nudges: Float32Array,
    gradient: Float32Array,
) -> None:
    done = borrowed(done)
    run, states, n = done.run, done.states, len(done.microgrid.generators)
    n_state, n_levels, width = len(state_nudges), len(output_nudges), states.shape[1]
    # The slope of all later costs in the charge and each power, after this step and before it.
    later, earlier = np.zeros(n_state), np.zeros(n_state)
    later[0] = -value_per_kwh
    nudged, after, powers_kw = np.empty(width), np.empty(width), np.empty(n)
    features, again = np.empty(run.features.shape[1], np.float32), run.work
    for t in range(len(run.outputs) - 1, -1, -1):
        row, reached, decided = states[t], states[t + 1], run.outputs[t]
        cost = _step_cost(done, t, row, decided, powers_kw, after)
        for k in range(n_levels):
            if output_nudges[k] == 0.0:
                continue
            level = decided[k]
            for sign in (-1.0, 1.0):
                decided[k] = level + sign * output_nudges[k]
                extra = _step_cost(done, t, row, decided, powers_kw, after) - cost
                gradient[t, k] += 0.5 * sign * _with_later_costs(extra, later, reached, after)
            decided[k] = level
        copy(run.features[t], features, len(features))
        for j in range(n_state):
            earlier[j] = 0.0
            if j > 0 and row[SOC + j] <= state_nudges[j]:
                continue  # an idle generator has no power to nudge
            copy(row, nudged, width)
            nudged[SOC + j] -= state_nudges[j]
            run_network(run.policy, features, run.summaries[t], view(nudged, n), math.nan, again)
            for k in range(n_levels, len(decided)):
                again[k] = decided[k]
            extra = _step_cost(done, t, nudged, again, powers_kw, after) - cost
            earlier[j] = -_with_later_costs(extra, later, reached, after) / state_nudges[j]
        later, earlier = earlier, later


@generic(forceinline=True)
def _step_cost(
    done: Replay, t: int, row: Floats, outputs: Float32Array, generator_kw: Floats, after: Floats
) -> float:
    """Of step t, from the state in `row` to that which it writes to `after`, with any fine."""
    forecast, truth = exogenous(done.episode.forecast, t), exogenous(done.episode.truth, t)
    state = view(row, len(generator_kw))
    setpoint = safe_action(done.run.policy, outputs, state, forecast, generator_kw)
    copy(row, after, len(row))
    outcome, _ = step(done.microgrid, after, setpoint, done.episode, t)
    if outcome.broken:
        return outcome.cost + _fine(done.microgrid.site[0], row[SOC], after[SOC], truth.buy_price)
    return outcome.cost


@compiled
def _fill_fines(packed: PackedSite, states: Floats, truth: Floats, fines: Floats) -> None:
    for t in range(len(fines)):
        fines[t] = _fine(packed[0], states[t, SOC], states[t + 1, SOC], truth[t, BUY])


@compiled
def _fine(site: Site, before_kwh: float, after_kwh: float, price: float) -> float:
    """Where the safe set can be empty, energy past the battery's limits must not come free."""
    below_kwh = min(site.min_kwh, before_kwh) - after_kwh
    above_kwh = after_kwh - max(site.max_kwh, before_kwh)
    battery_kw = power_for_change_kw(site, after_kwh - before_kwh)
    too_fast_kw = max(battery_kw - site.charge_max_kw, -battery_kw - site.discharge_max_kw)
    excess_kwh = max(below_kwh, above_kwh, site.step_hours * too_fast_kw)
    return _FINE * max(site.penalty, abs(price)) * excess_kwh if excess_kwh > TOLERANCE_KW else 0.0


@compiled
def _with_later_costs(extra: float, slopes: Floats, reached: Floats, after: Floats) -> float:
    """Add what ending in `after` rather than `reached` costs later. A switch has no slope."""
    for j in range(len(slopes)):
        if j > 0 and (after[SOC + j] > 0.0) != (reached[SOC + j] > 0.0):
            return 0.0
        extra += slopes[j] * (after[SOC + j] - reached[SOC + j])
    return extra
