"""The closed loop, compiled. Simulation, fine-tuning and the tuning of rules all run this one."""

from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.borrowing import borrowed
from gridmimic.common.jit.clock import Clock, nanoseconds, new_clock
from gridmimic.common.jit.compiled import compiled, dispatched, generic
from gridmimic.common.jit.copying import copy
from gridmimic.plant.episode import Episode
from gridmimic.plant.records import PackedMicrogrid, Setpoint, numbers_of
from gridmimic.plant.state import LoopState, view
from gridmimic.plant.step import Outcome, step
from gridmimic.tariffs.calendar import time_in
from gridmimic.tariffs.meter import begin_step

STEP_COLUMNS = (
    *Outcome._fields,
    *("peak_cost", "grid_setpoint_kw", "curtailment", "renewable_limit_kw"),
    *("battery_setpoint_kw", "grid_min_kw", "grid_max_kw", "seconds"),
)


class Recording(NamedTuple):
    """What a rollout writes: `states` gets the state after step t in row t + 1, and `steps` its
    `STEP_COLUMNS` in row t. An array without rows is not written.

    `generator_kw` and `clock` are room for one step's work.
    """

    states: Floats
    steps: Floats
    generator_kw: Floats
    clock: Clock


def new_recording(row: Floats, n_generators: int, n_states: int = 0, n_steps: int = 0) -> Recording:
    """Of a rollout that starts from `row`."""
    states = np.empty((n_states, len(row)))
    states[:1] = row
    steps = np.empty((n_steps, len(STEP_COLUMNS)))
    return Recording(states, steps, np.zeros(n_generators), new_clock())


@dispatched
def decide(
    self: Any, state: LoopState, episode: Episode, t: int, generator_kw: Floats
) -> tuple[Setpoint, bool]:
    """A packed controller's action, with its powers in `generator_kw`, and whether it has one."""
    raise NotImplementedError


@generic(nogil=True)
def rollout(
    controller: Any,
    microgrid: PackedMicrogrid,
    episode: Episode,
    row: Floats,
    recording: Recording,
    start: int,
    stop: int,
) -> tuple[int, int]:
    """Move the state in `row` from step `start` to `stop`, or to one that finds no action.

    Return the step reached, and how many broke a limit.
    """
    controller, microgrid, episode = borrowed((controller, microgrid, episode))
    row, (states, steps, generator_kw, clock) = borrowed((row, recording))
    n_broken, is_timed = 0, len(steps) > 0
    for t in range(start, stop):
        started = nanoseconds(clock) if is_timed else 0
        state = view(row, len(generator_kw))
        if len(state.meter):
            begin_step(microgrid.contract, state.meter, time_in(episode.calendar.times[t]))
        setpoint, has_action = decide(controller, state, episode, t, generator_kw)
        seconds = 1e-9 * (nanoseconds(clock) - started) if is_timed else 0.0
        if not has_action:
            if is_timed:
                steps[t, -1] = seconds  # they count toward whoever decides this step instead
            return t, n_broken
        outcome, fee = step(microgrid, row, setpoint, episode, t)
        n_broken += outcome.broken != 0
        if len(states):
            copy(row, states[t + 1], len(row))
        if len(steps):
            _write_step(steps[t], outcome, (fee, *numbers_of(setpoint), seconds))
    return stop, n_broken


@compiled
def _write_step(columns: Floats, outcome: Any, others: tuple[float, ...]) -> None:
    values = (*outcome[:3], float(outcome.broken), *outcome[4:], *others)
    for column in range(len(values)):
        columns[column] = values[column]
