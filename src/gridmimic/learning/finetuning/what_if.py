"""What a replay would have cost, had some of the policy's outputs been nudged for a while."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled, generic
from gridmimic.common.jit.copying import copy
from gridmimic.control.decoders.levels import CAP, LEVEL_GAIN, POWERS, RESERVE
from gridmimic.control.packed_policy import run_network, safe_action
from gridmimic.control.rollout import Recording, new_recording, rollout
from gridmimic.learning.finetuning.replay import Replay, value_per_kwh
from gridmimic.plant.episode import Episode, exogenous
from gridmimic.plant.physics import clip
from gridmimic.plant.records import NO_BAND, GeneratorRecord, PackedMicrogrid, Setpoint
from gridmimic.plant.state import PAID, SOC, LoopState, view
from gridmimic.tariffs.meter import largest_difference_kw, month_fee
from gridmimic.tariffs.tables import ENERGY_COST, N_COMMON, N_PER_PERIOD

_SAME = 1e-5  # of the battery's range, or of the typical load


class Trial(NamedTuple):
    """Steps from `start` to before `stop` are nudged, and `n_followed` more are run at most."""

    start: int
    stop: int
    n_followed: int
    weight: float  # how many such trials it stands for


class Workspace(NamedTuple):
    """`nudge` is what to add to each output. The rest is room for one what-if run."""

    nudge: Float32Array
    row: Floats
    features: Float32Array
    first_changed: NDArray[np.int64]
    recording: Recording


def new_workspace(done: Replay) -> Workspace:
    nudge, features = np.zeros_like(done.run.outputs[0]), done.run.features[0].copy()
    recording = new_recording(done.states[0], len(done.microgrid.generators))
    return Workspace(nudge, done.states[0].copy(), features, np.zeros(1, np.int64), recording)


class _Nudged(NamedTuple):
    """The replay's policy with the nudge. It ends its rollout once the answer is known."""

    done: Replay
    workspace: Workspace
    trial: Trial

    def decide(
        self, state: LoopState, episode: Episode, t: int, generator_kw: Floats
    ) -> tuple[Setpoint, bool]:
        return _decide(self.done, self.workspace, self.trial, state, t, generator_kw)


@generic
def what_if(done: Replay, workspace: Workspace, trial: Trial) -> tuple[float, int]:
    """What the replay would cost more with the nudge, and the first step changed, or -1.

    Most runs soon meet the original again, at a full or an empty battery, and then the answer is
    exact. Otherwise the difference in charge is settled. One in the peaks is followed to the end.
    """
    row, n_steps, nudged = workspace.row, len(done.run.outputs), _Nudged(done, workspace, trial)
    copy(done.states[trial.start], row, len(row))
    workspace.first_changed[0] = -1
    t, _ = rollout(
        nudged, done.microgrid, done.episode, row, workspace.recording, trial.start, n_steps
    )
    state, paid = view(row, len(done.microgrid.generators)), row[PAID]
    if _compare(done, workspace, state, t)[0]:
        blocks, price_scale = (
            done.run.summaries[min(t, n_steps - 1)],
            done.run.policy.decoder.price_scale,
        )
        worth = value_per_kwh(done.microgrid.site[0], blocks, price_scale)
        paid -= (row[SOC] - done.states[t, SOC]) * worth
    if t < n_steps:
        paid += _extra_fee(done, state.meter, t)
    return paid - done.states[t, PAID], workspace.first_changed[0]


@generic
def _extra_fee(done: Replay, meter: Floats, t: int) -> float:
    """What tiers, netting and a minimum make of the energy by which `meter` differs at step t.

    It takes the rest of the month as the replay had it, and overwrites `meter`.
    """
    contract, n = done.microgrid.contract, len(done.microgrid.generators)
    if len(contract.periods) == 0 and sum(contract.minimum) == 0.0:
        return 0.0
    then, last = view(done.states[t], n).meter, view(done.states[len(done.states) - 2], n).meter
    for i in range(len(meter)):
        is_sum = ENERGY_COST <= i < N_COMMON + N_PER_PERIOD * len(contract.periods)
        meter[i] = last[i] + (meter[i] - then[i] if is_sum else 0.0)
    return month_fee(contract, meter) - month_fee(contract, last)


@compiled(forceinline=True)
def within_range(n_generators: int, output: int, value: float) -> float:
    """Where a nudge starts. From further out it would change nothing, and so teach nothing."""
    if output < CAP:
        return clip(value, -1 / LEVEL_GAIN, 1 / LEVEL_GAIN)
    if output == RESERVE:
        return max(value, 0.0)
    return clip(value, -1.0, 1.0) if POWERS <= output < POWERS + n_generators else value


@generic(forceinline=True)
def _decide(
    done: Replay, workspace: Workspace, trial: Trial, state: LoopState, t: int, generator_kw: Floats
) -> tuple[Setpoint, bool]:
    run, nudge, features, outputs = done.run, workspace.nudge, workspace.features, done.run.work
    is_apart, peaks_differ = _compare(done, workspace, state, t)
    is_late = t >= trial.stop + trial.n_followed and not peaks_differ
    if t >= trial.stop and (is_late or not is_apart):
        return Setpoint(generator_kw, 0.0, 0.0, math.inf, NO_BAND), False
    if is_apart:
        copy(run.features[t], features, len(features))
        run_network(run.policy, features, run.summaries[t], state, run.caps_kw[t], outputs)
    else:
        copy(run.outputs[t], outputs, len(nudge))
    if t < trial.stop:
        for k in range(len(nudge)):
            if nudge[k] != 0.0:
                outputs[k] = within_range(len(generator_kw), k, outputs[k]) + nudge[k]
    forecast = exogenous(done.episode.forecast, t)
    return safe_action(run.policy, outputs, state, forecast, generator_kw), True


@generic(forceinline=True)
def _compare(done: Replay, workspace: Workspace, state: LoopState, t: int) -> tuple[bool, bool]:
    """Whether the state is apart from the replay's, and whether in its peaks. Notes a change."""
    microgrid, other = done.microgrid, view(done.states[t], len(done.microgrid.generators))
    difference_kw = largest_difference_kw(microgrid.contract, state.meter, other.meter)
    peaks_differ = difference_kw > _SAME * done.run.policy.decoder.power_scale_kw
    is_apart = peaks_differ or _plants_differ(microgrid, state, other)
    has_changed = is_apart or abs(state.paid - other.paid) > 1e-9 * abs(state.paid)
    if has_changed and workspace.first_changed[0] < 0:
        workspace.first_changed[0] = t - 1
    return is_apart, peaks_differ


@compiled(forceinline=True)
def _plants_differ(microgrid: PackedMicrogrid, first: LoopState, second: LoopState) -> bool:
    site, one, other = microgrid.site[0], first.plant, second.plant
    differs = abs(one.soc_kwh - other.soc_kwh) > _SAME * (site.max_kwh - site.min_kwh)
    for i in range(len(microgrid.generators)):
        generator, kw = microgrid.generators[i], one.generator_kw[i]
        hours = _timer(generator, kw, one.held_hours[i]) - _timer(
            generator, kw, other.held_hours[i]
        )
        differs |= max(abs(kw - other.generator_kw[i]), abs(hours)) > _SAME
    return differs


@compiled
def _timer(generator: GeneratorRecord, kw: float, held_hours: float) -> float:
    """Timers that have run out are all alike, so that two runs can meet."""
    return min(held_hours, generator.min_up_hours if kw > 0.0 else generator.min_down_hours)
