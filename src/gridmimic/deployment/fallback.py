"""The action for a reading that cannot be used whole.

The safe action holds the generators, which breaks no ramp and no timer, and lets the battery cover
the load. But that would empty it, and cost a month's peak or an island's light. So wherever it
can, the policy acts on a guess instead.
"""

import contextlib
import math

import numpy as np

from gridmimic.control.policy import Policy
from gridmimic.deployment.checks.doubts import Notes
from gridmimic.deployment.checks.registers import N_ERRORS, N_UNTIMED
from gridmimic.deployment.observer import Observer
from gridmimic.deployment.readings import Reader
from gridmimic.deployment.state import ControllerState
from gridmimic.deployment.turn import Turn
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.signals import Action


def act(policy: Policy, observer: Observer, state: ControllerState, turn: Turn) -> Action:
    """It never raises."""
    running_kw = _running_kw(observer.reader, state, turn)
    action = _safe_action(policy.microgrid, state, running_kw)
    turn.seen = None
    if policy.microgrid.is_protected:
        with contextlib.suppress(Exception):
            action = _on_a_guess(policy, observer, state, turn, action)
    return action


def _safe_action(
    microgrid: Microgrid, state: ControllerState, running_kw: list[float] | None
) -> Action:
    running_kw = running_kw or [0.0] * microgrid.n_generators
    held_kw = [
        float(min(max(kw, generator.min_kw), generator.max_kw)) if kw > 0 else 0.0
        for kw, generator in zip(running_kw, microgrid.generators, strict=True)
    ]
    # A protected battery may cover the load. The paper's has no protection, and should rest.
    grid_kw = 0.0
    if not microgrid.is_protected and state.net_load_kw is not None:
        grid_kw = state.net_load_kw - sum(held_kw)
    grid_kw = min(max(grid_kw, -microgrid.grid.export_limit_kw), microgrid.grid.max_power_kw)
    return Action(np.array(held_kw), grid_kw + 0.0, 0.0)


def _running_kw(reader: Reader, state: ControllerState, turn: Turn) -> list[float] | None:
    """As the reading reports, unless it is garbled or no newer than the latest."""
    if state.decision and turn.n_steps <= 0:
        return state.generator_kw
    with contextlib.suppress(Exception):
        return reader.generator_kw(turn.reading) or state.generator_kw
    return state.generator_kw


def _on_a_guess(
    policy: Policy, observer: Observer, state: ControllerState, turn: Turn, safe: Action
) -> Action:
    microgrid, reading = policy.microgrid, turn.reading
    if turn.checked is None:  # it has no time
        if state.history.now is None:
            return safe
        state.assume_step()
        notes = Notes()  # its error says enough of what it lacks
        turn.checked = observer.remember(state, 1, reading, notes)
        turn.notes.doubts |= notes.doubts
    turn.reserve_kwh = observer.reader.reserve_kwh(reading, turn.notes)
    is_first = state.checks[N_ERRORS] == 0
    has_stake = microgrid.demand_charges or turn.reserve_kwh or microgrid.battery.reserve_kwh
    if (is_first and not has_stake) or len(state.current.is_on) < microgrid.n_generators:
        return safe

    held_kw = safe.generator_kw
    seen = observer.guess(state.current, turn.checked.soc_kwh, reading, held_kw.tolist())
    action, _ = observer.checker.act(policy, state.checks, seen, turn.reserve_kwh)
    if not math.isfinite(sum(action.as_row())):
        return safe
    turn.seen = seen
    # Generators move only if their timers are right, which takes a step that follows the latest.
    if is_first or turn.n_steps != 1:
        return action._replace(generator_kw=held_kw)
    if state.checks[N_UNTIMED]:  # that step is assumed, so none is stopped
        return action._replace(generator_kw=np.maximum(action.generator_kw, held_kw))
    return action
