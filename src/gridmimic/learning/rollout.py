"""A policy's closed loop over recorded days, and the gradient of its settled cost.

The gradient runs backwards through the real projection and plant by finite differences, so that
no equation is written a second time for torch. It holds the on/off choices as they were made.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.borrowing import borrowed
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.decoders.powers import Constants, output_columns, safe_action
from gridmimic.control.features.layout import Layout
from gridmimic.control.features.paper import fill_state
from gridmimic.control.network.network import forward, new_work
from gridmimic.control.policy import Policy
from gridmimic.learning.examples import column, make_features, state_of
from gridmimic.learning.task import DemonstrationTask
from gridmimic.plant.physics import next_held_hours, stored_worth
from gridmimic.plant.records import Exogenous, Site, State
from gridmimic.plant.step import advance

_STATE_NUDGE = 1e-3  # of the charge's range, or of a generator's ramp
_FINE = 10.0  # per kWh, in curtailment penalties or buy prices, whichever is more


class Day(NamedTuple):
    """A row of `signals`: forecast load and renewable power, the true ones, buy and sell price."""

    features: Float32Array
    signals: Floats
    soc_kwh: float


class Rollout(NamedTuple):
    """A row of `states` is the charge and the generators' powers. The last follows the day."""

    settled_cost: float
    states: Floats
    features: Float32Array
    outputs: Float32Array
    held_hours: Floats  # at each state; no columns without timers
    violations: int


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
    held_hours = np.full((n_steps + 1, layout.n_generators * policy.microgrid.has_timers), np.inf)
    rollout = Rollout(0.0, states, features, outputs, held_hours, 0)
    cost, violations = _run(policy.constants, day.signals, rollout, float(value_per_kwh))
    return rollout._replace(settled_cost=cost, violations=violations)


def validation_figures(policy: Policy, days: list[Day], value_per_kwh: float) -> dict[str, float]:
    """The mean settled cost, and how many steps broke a limit."""
    rollouts = (roll_out(policy, day, value_per_kwh) for day in days)
    costs, violations = zip(
        *((each.settled_cost, each.violations) for each in rollouts), strict=True
    )
    return {"validation_cost": float(np.mean(costs)), "validation_violations": sum(violations)}


def cost_gradient(
    policy: Policy, day: Day, rollout: Rollout, value_per_kwh: float, nudge: float
) -> Float32Array:
    """The settled cost's slope in each step's standardised outputs, over a span of ±`nudge`."""
    n_generators, battery = policy.layout.n_generators, policy.microgrid.battery
    ramps_kw = [generator.ramp_kw for generator in policy.microgrid.generators]
    gradient = np.zeros_like(rollout.outputs)
    _run_backwards(
        policy.constants,
        day.signals,
        rollout._replace(features=rollout.features.copy(), outputs=rollout.outputs.copy()),
        value_per_kwh,
        _STATE_NUDGE * np.array([battery.max_kwh - battery.min_kwh, *ramps_kw]),
        nudge * policy.network.output_scale[: output_columns(n_generators).switches],
        gradient,
    )
    return gradient / nudge


@compiled(inline="always")
def _decide(policy: Constants, state: State, features: Float32Array, work: Float32Array) -> None:
    """Put the state into `features`, and the network's outputs at the start of `work`."""
    fill_state(features, policy.layout[0], state)
    for i in range(len(features)):
        work[i] = features[i]
    forward(policy.numbers, policy.widths, work)


@compiled
def _apply(
    policy: Constants, signals: Floats, state: State, outputs: Float32Array, after: Floats
) -> tuple[float, float]:
    """Write the next row of states to `after`. Return the step's cost, and the fine within it."""
    site = policy.site[0]
    forecast = Exogenous(signals[0], signals[1], signals[4], signals[5])
    truth = Exogenous(signals[2], signals[3], signals[4], signals[5])
    setpoint = safe_action(policy, outputs, state, forecast, after[1:])
    outcome = advance(site, policy.generators, state, setpoint, truth)
    after[0], fine = outcome.soc_kwh, 0.0
    if outcome.broken:
        fine = _fine(site, state.soc_kwh, outcome.soc_kwh, outcome.battery_kw, truth.buy_price)
    return outcome.cost + fine, fine


@compiled
def _fine(
    site: Site, before_kwh: float, after_kwh: float, battery_kw: float, price: float
) -> float:
    """Where the safe set can be empty, energy past the battery's limits must not come free."""
    below_kwh = min(site.min_kwh, before_kwh) - after_kwh
    above_kwh = after_kwh - max(site.max_kwh, before_kwh)
    too_fast_kw = max(battery_kw - site.charge_max_kw, -battery_kw - site.discharge_max_kw)
    too_fast_kwh = site.step_hours * too_fast_kw
    return _FINE * max(site.penalty, abs(price)) * max(below_kwh, above_kwh, too_fast_kwh, 0.0)


@compiled(nogil=True)
def _run(
    policy: Constants, signals: Floats, rollout: Rollout, value_per_kwh: float
) -> tuple[float, int]:
    """Fill the rollout's arrays. Return the settled cost, and the number of fined steps."""
    policy, signals, rollout = borrowed((policy, signals, rollout))
    site, states, held_hours = policy.site[0], rollout.states, rollout.held_hours
    total, violations, decided = 0.0, 0, new_work(policy.widths)
    for step in range(len(signals)):
        state = state_of(states[step], held_hours[step])
        _decide(policy, state, rollout.features[step], decided)
        for k in range(rollout.outputs.shape[1]):
            rollout.outputs[step, k] = decided[k]
        cost, fine = _apply(policy, signals[step], state, decided, states[step + 1])
        total, violations = total + cost, violations + (fine > 0.0)
        reached = state_of(states[step + 1], held_hours[step + 1])
        for i in range(len(state.held_hours)):
            reached.held_hours[i] = next_held_hours(
                site, state.held_hours[i], state.generator_kw[i], reached.generator_kw[i]
            )
    return total - stored_worth(site, value_per_kwh, states[0, 0], states[-1, 0]), violations


@compiled(nogil=True)
def _run_backwards(
    policy: Constants,
    signals: Floats,
    rollout: Rollout,
    value_per_kwh: float,
    state_nudges: Floats,
    output_nudges: Float32Array,
    gradient: Float32Array,
) -> None:
    policy, signals, rollout = borrowed((policy, signals, rollout))
    states, features, outputs = rollout.states, rollout.features, rollout.outputs
    n_state, n_levels = len(state_nudges), len(output_nudges)
    # The slope of all later costs in each part of the state, after this step and before it.
    later, earlier = np.zeros(n_state), np.zeros(n_state)
    later[0] = -value_per_kwh
    nudged, after, again = np.empty(n_state), np.empty(n_state), new_work(policy.widths)
    for step in range(len(signals) - 1, -1, -1):
        row, reached, decided = states[step], states[step + 1], outputs[step]
        state = state_of(row, rollout.held_hours[step])
        cost = _apply(policy, signals[step], state, decided, after)[0]
        for k in range(n_levels):
            if output_nudges[k] == 0.0:
                continue
            level = decided[k]
            for sign in (-1.0, 1.0):
                decided[k] = level + sign * output_nudges[k]
                extra = _apply(policy, signals[step], state, decided, after)[0] - cost
                gradient[step, k] += 0.5 * sign * _with_later_costs(extra, later, reached, after)
            decided[k] = level
        for j in range(n_state):
            earlier[j] = 0.0
            if j > 0 and row[j] <= state_nudges[j]:
                continue  # an idle generator has no power to nudge
            for i in range(n_state):
                nudged[i] = row[i]
            nudged[j] -= state_nudges[j]
            nearby = state_of(nudged, state.held_hours)
            _decide(policy, nearby, features[step], again)
            for k in range(n_levels, len(decided)):
                again[k] = decided[k]
            extra = _apply(policy, signals[step], nearby, again, after)[0] - cost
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
