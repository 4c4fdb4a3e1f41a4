"""A site policy on the protected plant through a tape, compiled: its run, and what-if runs."""

import math
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.borrowing import borrowed
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.decoders.levels import LEVEL_GAIN, add_anchors, site_action
from gridmimic.control.features.blocks import BUY, LOAD, RENEWABLE, SELL
from gridmimic.control.features.levels import LEVELS_WORK, fill_levels, mean_price
from gridmimic.control.features.site import expected_cap_kw, fill_peak, fill_state, fill_view
from gridmimic.control.features.site_layout import CAP, POWERS, RESERVE, SiteConstants
from gridmimic.control.network.network import forward, new_work
from gridmimic.learning.site.tape import NEW_DAY, NEW_MONTH, Tape
from gridmimic.plant.flows import protected_flows, step_costs, total_cost
from gridmimic.plant.physics import clip, next_held_hours
from gridmimic.plant.records import Exogenous, State
from gridmimic.tariffs.meter import end_day, nth_peak_kw, reached_kw, tier_of

_SAME = 1e-5  # of the battery's range, or of the typical load


class Run(NamedTuple):
    """A row a step, and for `states` and `paid` one more. `paid` is the bill up to each step.

    A row of `states` holds the charge, the generators' powers, their timers and the ranked peaks.
    `caps_kw` is the cap that the features assume, and `outputs` are whole.
    """

    states: Floats
    paid: Floats
    features: Float32Array
    caps_kw: Floats
    outputs: Float32Array


class Trial(NamedTuple):
    """Steps from `start` to before `stop` are nudged, and `n_followed` more are run at most."""

    start: int
    stop: int
    n_followed: int
    weight: float  # how many such trials it stands for


class Scratch(NamedTuple):
    """The state that a run has reached, and room for one step's work."""

    soc_kwh: Floats
    before_kw: Floats
    held_hours: Floats
    peaks_kw: Floats
    row: Floats  # all four, as in `Run.states`
    generator_kw: Floats
    features: Float32Array
    work: Float32Array
    levels: Float32Array
    nudge: Float32Array


def new_scratch(policy: SiteConstants) -> Scratch:
    n, n_days = len(policy.generators), int(policy.layout["n_peak_days"][0])
    row = np.zeros(1 + 2 * n + (n_days + 1 if n_days else 0))
    soc_kwh, before_kw, held_hours, peaks_kw = np.split(row, [1, 1 + n, 1 + 2 * n])
    features, levels = np.zeros(policy.widths[0], np.float32), np.zeros(LEVELS_WORK, np.float32)
    work, nudge = new_work(policy.widths), np.zeros(policy.widths[-1], np.float32)
    state = soc_kwh, before_kw, held_hours, peaks_kw
    return Scratch(*state, row, np.zeros(n), features, work, levels, nudge)


def run_policy(policy: SiteConstants, tape: Tape, soc_kwh: float, scratch: Scratch) -> Run:
    n_steps = len(tape.hour)
    run = Run(
        np.empty((n_steps + 1, len(scratch.row))),
        np.zeros(n_steps + 1),
        np.empty((n_steps, policy.widths[0]), np.float32),
        np.full(n_steps, math.nan),
        np.empty((n_steps, policy.widths[-1]), np.float32),
    )
    scratch.row[:] = 0
    scratch.soc_kwh[0], scratch.held_hours[:] = soc_kwh, math.inf
    _run(policy, tape, run, scratch)
    return run


@compiled(nogil=True)
def _run(policy: SiteConstants, tape: Tape, run: Run, scratch: Scratch) -> None:
    policy, tape, run, scratch = borrowed((policy, tape, run, scratch))
    _copy(scratch.row, run.states[0])
    for step in range(len(tape.hour)):
        blocks, features = tape.blocks[step], run.features[step]
        fill_view(features, policy.layout[0], blocks, tape.hour[step], tape.month_left[step])
        run.caps_kw[step] = _decide(policy, blocks, features, math.nan, scratch)
        _copy(scratch.features, features)
        _copy(scratch.work, run.outputs[step])
        run.paid[step + 1] = run.paid[step] + _apply(policy, tape, step, scratch)
        _copy(scratch.row, run.states[step + 1])


@compiled
def what_if(
    policy: SiteConstants,
    tape: Tape,
    run: Run,
    scratch: Scratch,
    trial: Trial,
) -> tuple[float, int]:
    """What `run` would cost more with `scratch.nudge` on its outputs, and the first step changed.

    Most runs soon meet the original again, at a full or an empty battery, and then the answer is
    exact. Otherwise the difference in charge is settled. One in the peaks is followed to the end.
    """
    start, nudge_end, n_followed, _ = trial
    nudge = scratch.nudge
    n_steps, paid, first_changed, is_apart = len(tape.hour), run.paid[start], -1, False
    _copy(run.states[start], scratch.row)
    step = start
    while step < n_steps:
        if is_apart:
            _decide(policy, tape.blocks[step], run.features[step], run.caps_kw[step], scratch)
        else:
            for k in range(len(nudge)):
                scratch.work[k] = run.outputs[step, k]
        if step < nudge_end:
            for k in range(len(nudge)):
                if nudge[k] != 0.0:
                    scratch.work[k] = within_range(policy, k, scratch.work[k]) + nudge[k]
        paid += _apply(policy, tape, step, scratch)
        step += 1
        plant_differs, peaks_differ = _differences(policy, scratch, run.states[step])
        is_apart = plant_differs or peaks_differ
        if first_changed < 0 and (is_apart or abs(paid - run.paid[step]) > 1e-9 * abs(paid)):
            first_changed = step - 1
        is_late = step >= nudge_end + n_followed and not peaks_differ
        if step >= nudge_end and (is_late or not is_apart):
            break
    gained_kwh = scratch.soc_kwh[0] - run.states[step, 0]
    if is_apart:
        paid -= gained_kwh * _value_per_kwh(policy, tape.blocks[min(step, n_steps - 1)])
    return paid - run.paid[step], first_changed


@compiled(inline="always")
def within_range(policy: SiteConstants, output: int, value: float) -> float:
    """Where a nudge starts. From further out it would change nothing, and so teach nothing."""
    if output < CAP:
        return clip(value, -1 / LEVEL_GAIN, 1 / LEVEL_GAIN)
    if output == RESERVE:
        return max(value, 0.0)
    return clip(value, -1.0, 1.0) if POWERS <= output < POWERS + len(policy.generators) else value


@compiled(inline="always")
def _decide(
    policy: SiteConstants,
    blocks: Float32Array,
    known: Float32Array,
    known_cap_kw: float,
    scratch: Scratch,
) -> float:
    """Leave whole outputs at the start of `scratch.work`, and return the cap that they assume.

    `known` are the step's features in another state. Their levels hold if the cap is the same.
    """
    site, layout, features = policy.site[0], policy.layout[0], scratch.features
    _copy(known, features)
    cap_kw = expected_cap_kw(features, site, layout, policy.tiers, scratch.peaks_kw)
    if cap_kw != known_cap_kw:
        fill_levels(features, site, layout, blocks, cap_kw, scratch.levels)
    fill_peak(features, layout, scratch.peaks_kw, cap_kw)
    state = State(scratch.soc_kwh[0], scratch.before_kw, scratch.held_hours)
    fill_state(features, site, policy.generators, state)
    _copy(features, scratch.work)
    forward(policy.numbers, policy.widths, scratch.work)
    add_anchors(policy, scratch.work, features)
    return cap_kw


@compiled(inline="always")
def _apply(policy: SiteConstants, tape: Tape, step: int, scratch: Scratch) -> float:
    """Move the state in `scratch` one step on by the outputs there, and return what is paid."""
    site, generators, peaks_kw = policy.site[0], policy.generators, scratch.peaks_kw
    buy, sell = tape.truth[step, BUY], tape.truth[step, SELL]
    truth = Exogenous(tape.truth[step, LOAD], tape.truth[step, RENEWABLE], buy, sell)
    load_kw, renewable_kw = tape.blocks[step, LOAD, 0], tape.blocks[step, RENEWABLE, 0]
    forecast = Exogenous(np.float64(load_kw), np.float64(renewable_kw), buy, sell)
    state = State(scratch.soc_kwh[0], scratch.before_kw, scratch.held_hours)
    setpoint = site_action(policy, scratch.work, state, peaks_kw, forecast, scratch.generator_kw)
    flows = protected_flows(site, state, setpoint, truth)
    paid = total_cost(step_costs(site, generators, state, setpoint, truth, flows))

    scratch.soc_kwh[0] = flows.soc_kwh
    for i in range(len(generators)):
        generator, before_kw, kw = generators[i], state.generator_kw[i], setpoint.generator_kw[i]
        held_hours = next_held_hours(site, state.held_hours[i], before_kw, kw)
        # Timers that have run out are all alike, so that two runs can meet.
        needed_hours = generator.min_up_hours if kw > 0.0 else generator.min_down_hours
        state.held_hours[i], state.generator_kw[i] = min(held_hours, needed_hours), kw
    if len(peaks_kw):
        peaks_kw[-1] = max(peaks_kw[-1], flows.grid_kw)
        if tape.then[step] == NEW_DAY:
            end_day(peaks_kw)
        elif tape.then[step] == NEW_MONTH:
            paid += _close_month(policy, peaks_kw)
    return paid


@compiled
def _close_month(policy: SiteConstants, peaks_kw: Floats) -> float:
    kw, tiers = reached_kw(peaks_kw), policy.tiers
    for i in range(len(peaks_kw)):
        peaks_kw[i] = 0.0
    return tiers[tier_of(tiers, kw), 1] if len(tiers) else policy.layout[0].price_per_kw * kw


@compiled(inline="always")
def _differences(policy: SiteConstants, scratch: Scratch, other: Floats) -> tuple[bool, bool]:
    """Whether two states differ in charge or generators, and whether in the peaks that count."""
    site, n_plant = policy.site[0], len(scratch.row) - len(scratch.peaks_kw)
    same_kw = _SAME * policy.layout[0].power_scale_kw
    plant = abs(scratch.row[0] - other[0]) > _SAME * (site.max_kwh - site.min_kwh)
    for i in range(1, n_plant):
        plant |= abs(scratch.row[i] - other[i]) > _SAME
    peaks, other_kw = False, other[n_plant:]
    for rank in range(len(other_kw) - 1):
        peaks |= abs(nth_peak_kw(scratch.peaks_kw, rank) - nth_peak_kw(other_kw, rank)) > same_kw
    return plant, peaks


@compiled
def _value_per_kwh(policy: SiteConstants, blocks: Float32Array) -> float:
    """What a stored kWh saves: the prices ahead, or on an island the cheapest generator's."""
    site = policy.site[0]
    price = mean_price(policy.layout[0], blocks)[0]
    if site.import_max_kw == 0.0:
        price = policy.layout[0].price_scale
    return (price - site.wear_cost) * site.discharge_efficiency


@compiled(inline="always")
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(min(len(source), len(target))):
        target[i] = source[i]
