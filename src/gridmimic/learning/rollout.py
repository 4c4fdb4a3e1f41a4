"""A policy's closed loop over recorded days, and the gradient of its settled cost.

The gradient runs backwards through the real projection and plant by finite differences, so that
no equation is written a second time for torch. It holds the on/off choices as they were made.
"""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from gridmimic.compiled import compiled
from gridmimic.learning.examples import column, make_features
from gridmimic.learning.task import DemonstrationTask
from gridmimic.microgrid.plant import advance
from gridmimic.microgrid.records import Site
from gridmimic.microgrid.signals import Floats
from gridmimic.policy.features import Singles, fill_state
from gridmimic.policy.layout import Layout
from gridmimic.policy.network import forward, new_work
from gridmimic.policy.outputs import safe_action
from gridmimic.policy.policy import Policy

Constants = tuple[Any, ...]  # Policy.constants

_STATE_NUDGE = 1e-3  # of the charge's range, or of a generator's ramp
_FINE = 10.0  # per kWh, in curtailment penalties or buy prices, whichever is more


class Day(NamedTuple):
    """A row of `signals`: forecast load and renewable power, the true ones, buy and sell price."""

    features: Singles
    signals: Floats
    soc_kwh: float


class Rollout(NamedTuple):
    """A row of `states` is the charge and the generators' powers. The last follows the day."""

    settled_cost: float
    states: Floats
    features: Singles
    outputs: Singles


def make_days(table: pl.DataFrame, task: DemonstrationTask, layout: Layout) -> list[Day]:
    features = make_features(table, task, layout)
    signals = table.select(
        pl.col("load_kw", "renewable_kw").arr.first(),
        pl.col("true_load_kw", "true_renewable_kw"),
        pl.col("buy_price", "sell_price").arr.first(),
    ).to_numpy(order="c", writable=True)
    starts = np.flatnonzero(table["step"].to_numpy() == 0)
    charges_kwh = column(table, "state")[starts, 0].tolist()
    return list(
        map(Day, np.split(features, starts[1:]), np.split(signals, starts[1:]), charges_kwh)
    )


def roll_out(policy: Policy, day: Day, value_per_kwh: float) -> Rollout:
    n_steps, layout = len(day.features), policy.layout
    states = np.zeros((n_steps + 1, 1 + layout.n_generators))
    states[0, 0] = day.soc_kwh
    features, outputs = day.features.copy(), np.empty((n_steps, layout.n_outputs), np.float32)
    cost = _run(policy.constants, day.signals, states, features, outputs)
    return Rollout(cost - value_per_kwh * (states[-1, 0] - day.soc_kwh), states, features, outputs)


def mean_settled_cost(policy: Policy, days: list[Day], value_per_kwh: float) -> float:
    return float(np.mean([roll_out(policy, day, value_per_kwh).settled_cost for day in days]))


def cost_gradient(
    policy: Policy, day: Day, rollout: Rollout, value_per_kwh: float, nudge: float
) -> Singles:
    """The settled cost's slope in each step's standardised outputs, over a span of ±`nudge`."""
    n_generators, battery = policy.layout.n_generators, policy.microgrid.battery
    ramps_kw = [generator.ramp_kw for generator in policy.microgrid.generators]
    gradient = np.zeros_like(rollout.outputs)
    _run_backwards(
        policy.constants,
        day.signals,
        rollout.states,
        rollout.features.copy(),
        rollout.outputs.copy(),
        value_per_kwh,
        _STATE_NUDGE * np.array([battery.max_kwh - battery.min_kwh, *ramps_kw]),
        nudge * policy.network.output_scale[: n_generators + 2],
        gradient,
    )
    return gradient / nudge


@compiled
def _decide(constants: Constants, state: Floats, features: Singles, work: Singles) -> None:
    """Put the state into `features`, and the network's outputs at the start of `work`."""
    _, _, _, layout, numbers, widths = constants
    fill_state(features, layout[0], state[0], state[1:])
    for i in range(len(features)):
        work[i] = features[i]
    forward(numbers, widths, work)


@compiled
def _apply(
    constants: Constants, signals: Floats, state: Floats, outputs: Singles, after: Floats
) -> float:
    """Write the next state to `after`, and return the step's cost with any fine."""
    site, generators, nearest, layout, _, _ = constants
    before_kw, generator_kw = state[1:], after[1:]
    grid_kw, curtailment = safe_action(
        site,
        generators,
        nearest,
        layout[0].battery_output,
        outputs,
        state[0],
        before_kw,
        signals[0],
        signals[1],
        generator_kw,
    )
    after[0], battery_kw, cost, broken = advance(
        site,
        generators,
        state[0],
        before_kw,
        generator_kw,
        grid_kw,
        curtailment,
        signals[2],
        signals[3],
        signals[4],
        signals[5],
    )
    return cost + (_fine(site[0], state[0], after[0], battery_kw, signals[4]) if broken else 0.0)


@compiled
def _fine(
    site: Site, before_kwh: float, after_kwh: float, battery_kw: float, price: float
) -> float:
    """Where the safe set can be empty, energy past the battery's limits must not come free."""
    below_kwh = min(site.min_kwh, before_kwh) - after_kwh
    above_kwh = after_kwh - max(site.max_kwh, before_kwh)
    too_fast_kwh = site.step_hours * (abs(battery_kw) - site.battery_max_kw)
    return _FINE * max(site.penalty, abs(price)) * max(below_kwh, above_kwh, too_fast_kwh, 0.0)


@compiled
def _run(
    constants: Constants, signals: Floats, states: Floats, features: Singles, outputs: Singles
) -> float:
    cost, decided = 0.0, new_work(constants[5])
    for step in range(len(signals)):
        _decide(constants, states[step], features[step], decided)
        for k in range(outputs.shape[1]):
            outputs[step, k] = decided[k]
        cost += _apply(constants, signals[step], states[step], decided, states[step + 1])
    return cost


@compiled
def _run_backwards(
    constants: Constants,
    signals: Floats,
    states: Floats,
    features: Singles,
    outputs: Singles,
    value_per_kwh: float,
    state_nudges: Floats,
    output_nudges: Singles,
    gradient: Singles,
) -> None:
    n_state, n_levels = len(state_nudges), len(output_nudges)
    # The slope of all later costs in each part of the state, after this step and before it.
    later, earlier = np.zeros(n_state), np.zeros(n_state)
    later[0] = -value_per_kwh
    nudged, after, again = np.empty(n_state), np.empty(n_state), new_work(constants[5])
    for step in range(len(signals) - 1, -1, -1):
        state, reached, decided = states[step], states[step + 1], outputs[step]
        cost = _apply(constants, signals[step], state, decided, after)
        for k in range(n_levels):
            if output_nudges[k] == 0.0:
                continue
            level = decided[k]
            for sign in (-1.0, 1.0):
                decided[k] = level + sign * output_nudges[k]
                extra = _apply(constants, signals[step], state, decided, after) - cost
                gradient[step, k] += 0.5 * sign * _with_later_costs(extra, later, reached, after)
            decided[k] = level
        for j in range(n_state):
            earlier[j] = 0.0
            if j > 0 and state[j] <= state_nudges[j]:
                continue  # an idle generator has no power to nudge
            for i in range(n_state):
                nudged[i] = state[i]
            nudged[j] -= state_nudges[j]
            _decide(constants, nudged, features[step], again)
            for k in range(n_levels, len(decided)):
                again[k] = decided[k]
            extra = _apply(constants, signals[step], nudged, again, after) - cost
            earlier[j] = -_with_later_costs(extra, later, reached, after) / state_nudges[j]
        later, earlier = earlier, later


@compiled
def _with_later_costs(extra: float, slopes: Floats, reached: Floats, after: Floats) -> float:
    """Add what ending in `after` rather than `reached` costs later. A switch has no slope."""
    for j in range(len(slopes)):
        if j > 0 and (after[j] > 0.0) != (reached[j] > 0.0):
            return 0.0
        extra += slopes[j] * (after[j] - reached[j])
    return extra
