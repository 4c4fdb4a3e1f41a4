"""The exact dynamic program for generators with a linear fuel cost, and ramps that cannot bind.

It keeps a cost to go over the charge for each step and each state of `phases.py`. A step back has
two parts: the best change under each set of running generators, and then each generator's choice.
"""

import math

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.dynamic.backward import Indices, last_cost_to_go, step_back
from gridmimic.expert.dynamic.curves import Curve, copy
from gridmimic.expert.dynamic.envelopes import lower
from gridmimic.expert.dynamic.forward import best_power, next_charge_kwh
from gridmimic.expert.dynamic.merit_order import (
    StepWork,
    draft_step,
    n_sides,
    new_step_work,
    stage_cost,
)
from gridmimic.expert.dynamic.phases import Digits, describe, new_digits, next_phase, phase_of
from gridmimic.expert.problem import Problem, charge_range_kwh

# These hold a solve to about a second and 130 MB.
_MOST_CURVES, _MOST_PIECES = 100_000, 3_000_000
_BEGIN, _END = 0, 1  # of a curve's span in the buffer


@compiled
def switching_draft(problem: Problem, table: Floats, buffer: Curve) -> float:
    """Write the best draft to `table`, and return its cost: NaN if the problem is too large."""
    digits, n_states = new_digits(problem, _MOST_CURVES // len(table))
    if n_states == 0:
        return math.nan
    work = new_step_work(len(digits))
    spans = np.empty((len(table) + 1, n_states, 2), np.int64)
    if not _costs_to_go(problem, digits, spans, work, buffer):
        return math.nan
    return _follow(problem, digits, spans, work, table, buffer)


@compiled(**NO_REFCOUNT)
def _costs_to_go(
    problem: Problem, digits: Digits, spans: Indices, work: StepWork, buffer: Curve
) -> bool:
    """Fill `spans[t, state]` for each step but the first. The buffer's last quarter is scratch."""
    site, charges_kwh, n_states = problem.packed[0], charge_range_kwh(problem), spans.shape[1]
    last_cost_to_go(problem, buffer)
    for state in range(n_states):
        spans[-1, state, _BEGIN], spans[-1, state, _END] = 0, 1
    n_kept, scratch = 1, 3 * len(buffer) // 4

    for t in range(len(problem.steps) - 1, 0, -1):
        now, top = spans[t], scratch
        for state in range(n_states):
            (running, earliest), count = describe(digits, state), 0
            later = buffer[spans[t + 1, state, _BEGIN] : spans[t + 1, state, _END]]
            for side in range(n_sides(site, problem.steps[t]) if earliest <= t + 1 else 0):
                n_stage = stage_cost(problem, t, side, running, work)
                count = step_back(
                    buffer[top:], count, site, charges_kwh, work.stage[:n_stage], later
                )
            now[state, _BEGIN], now[state, _END], top = top, top + count, top + count
        for i in range(len(digits)):
            top = _choose(problem, digits, i, t, now, buffer, top)
        for state in range(n_states):
            count = copy(buffer[now[state, _BEGIN] : now[state, _END]], buffer[n_kept:scratch])
            now[state, _BEGIN], now[state, _END], n_kept = n_kept, n_kept + count, n_kept + count
        if n_kept > _MOST_PIECES:
            return False
    return True


@compiled(**NO_REFCOUNT)
def _choose(
    problem: Problem, digits: Digits, i: int, t: int, spans: Indices, buffer: Curve, top: int
) -> int:
    """Turn digit i of `spans` from the phase after step t into that before. Return the new top."""
    generator, digit = problem.generators[i], digits[i]
    place, n_off = digit.place, digit.n_off
    for off in range(len(spans)):
        if phase_of(digit, off) != 0:
            continue
        on, tops = off + n_off * place, (top, top, top)
        stopped, started = on - place, off + (digit.n_phases - 1) * place
        if t >= digit.first_switch:
            middle = _cheaper(spans[off], spans[started], generator.start_cost, buffer, top)
            end = _cheaper(spans[on], spans[stopped], generator.stop_cost, buffer, middle)
            tops = (top, middle, end)
        for state in range(started, off, -place):
            if state != on:
                spans[state, _BEGIN] = spans[state - place, _BEGIN]
                spans[state, _END] = spans[state - place, _END]
        if t >= digit.first_switch:
            spans[off, _BEGIN], spans[off, _END] = tops[0], tops[1]
            spans[on, _BEGIN], spans[on, _END], top = tops[1], tops[2], tops[2]
    return top


@compiled(**NO_REFCOUNT)
def _cheaper(staying: Indices, switching: Indices, cost: float, buffer: Curve, top: int) -> int:
    kept = buffer[staying[_BEGIN] : staying[_END]]
    switched = buffer[switching[_BEGIN] : switching[_END]]
    return top + lower(kept, switched, cost, buffer[top:])


@compiled(**NO_REFCOUNT)
def _follow(
    problem: Problem, digits: Digits, spans: Indices, work: StepWork, table: Floats, buffer: Curve
) -> float:
    site, soc_kwh, least, state = problem.packed[0], problem.soc_kwh, math.inf, 0
    for i in range(len(digits)):
        state += digits[i].first * digits[i].place
    for t in range(len(table)):
        step, best, choice = problem.steps[t], math.inf, (0, 0, 0.0, 0)
        for running in range(1 << len(digits)):
            after, switching = _switch(problem, digits, state, t, running)
            for side in range(n_sides(site, step) if after >= 0 else 0):
                later = buffer[spans[t + 1, after, _BEGIN] : spans[t + 1, after, _END]]
                n_stage = stage_cost(problem, t, side, running, work)
                cost, kw = best_power(site, step, soc_kwh, work.stage[:n_stage], later, buffer[-1:])
                if cost + switching < best:
                    best, choice = cost + switching, (side, running, kw, after)
        if t == 0:
            least = best
        side, running, kw, state = choice
        draft_step(problem, t, side, running, work.segments, kw, table[t])
        soc_kwh = next_charge_kwh(site, soc_kwh, kw)
    return least


@compiled(**NO_REFCOUNT)
def _switch(
    problem: Problem, digits: Digits, state: int, t: int, running: int
) -> tuple[int, float]:
    """The state after a step with these generators on, or -1, and its starts' and stops' cost."""
    after, cost = 0, 0.0
    for i in range(len(digits)):
        digit, generator, on = digits[i], problem.generators[i], running >> i & 1 == 1
        phase = phase_of(digit, state)
        if on != (phase >= digit.n_off):
            cost += generator.start_cost if on else generator.stop_cost
        phase = next_phase(digit, phase, t, on)
        if phase < 0:
            return -1, 0.0
        after += phase * digit.place
    return after, cost
