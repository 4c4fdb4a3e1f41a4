"""One generator that sells at given prices: its exact best schedule.

A shortest path over runs of consecutive on-steps. Within a run, the least cost so far is a
convex function of the current power, kept as the corners of its piecewise linear slope.
"""

import math

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.problem import Problem, first_wait, timer_steps
from gridmimic.expert.structured.modes import OFF, ON, Modes
from gridmimic.expert.structured.relaxed_schedule import fill_relaxed_costs, follow_relaxed_schedule
from gridmimic.plant.physics import can_be_off, clip, running_range_kw
from gridmimic.plant.records import GeneratorRecord

_STAYED_OFF = -1


@compiled
def commitment_workspace(horizon: int) -> Floats:
    return np.empty((horizon + 8, 2 * horizon + 6))


@compiled(**NO_REFCOUNT)
def schedule_generator(
    problem: Problem, column: int, prices: Floats, fixed: Modes, work: Floats, table: Floats
) -> float:
    """Write the best powers to `table[:, column]`, and return their cost less their earnings.

    The result is infinite if no schedule has the `fixed` modes.
    """
    horizon, step_hours = len(prices), problem.packed[0].step_hours
    generator, before_kw = problem.generators[column], problem.before_kw[column]
    (n_up, n_down), wait = timer_steps(problem, column), first_wait(problem, column)
    bound_on, bound_off, off_cost, origin = work[0], work[1], work[2], work[3]
    kw, slope, scratch_kw, scratch_slope = work[4], work[5], work[6], work[7]
    best_kw = work[8:]  # [s, t]: the best power at t of a run from s, were it to end there
    curvature = 2.0 * generator.fuel_quadratic * step_hours**2
    running = generator.running_cost * step_hours

    # Relaxed costs to go never exceed the true ones, so they cut runs short. Often they are exact.
    fill_relaxed_costs(generator, step_hours, before_kw, prices, fixed, work)
    best = follow_relaxed_schedule(
        generator, before_kw, (n_up, n_down), wait, work, table[:, column]
    )
    if not math.isnan(best):
        return best

    last_forced = -1
    for t in range(horizon):
        last_forced = t if fixed[t] == ON else last_forced
        # The least cost up to t after which it may start, and where its last run began.
        off_cost[t], origin[t], table[t, column] = math.inf, _STAYED_OFF, 0.0

    best, was_on = math.inf, before_kw > 0.0
    if can_be_off(generator, before_kw) and not (was_on and wait > 0):
        cost, rested = (generator.stop_cost, n_down) if was_on else (0.0, max(wait, 1))
        best = cost if last_forced < 0 else math.inf
        if _may_be_off(fixed, 0, rested):
            off_cost[rested - 1] = cost
    last_start, last_end = 0, -1

    for start in range(horizon):
        if start == 0:
            cost = 0.0 if was_on else generator.start_cost
            if wait > 0 and not was_on:
                continue
        else:
            cost = off_cost[start - 1] + generator.start_cost
            if fixed[start] != ON and off_cost[start - 1] <= off_cost[start]:
                off_cost[start], origin[start] = off_cost[start - 1], _STAYED_OFF
            if off_cost[start - 1] + bound_off[start] >= best:
                continue
        kw[0], kw[1] = running_range_kw(generator, before_kw if start == 0 else 0.0)
        if kw[0] > kw[1]:
            continue
        slope[0] = slope[1] = 0.0
        size, lowest_kw = 2, kw[0]
        first_stop = wait if start == 0 and was_on else start + n_up
        for t in range(start, horizon):
            if fixed[t] == OFF:
                break
            if t > start:
                size = _widen(generator, kw, slope, size, lowest_kw, scratch_kw, scratch_slope)
            linear = step_hours * (generator.fuel_linear - prices[t])
            for j in range(size):
                slope[j] += linear + curvature * kw[j]
            cost += running + (linear + 0.5 * curvature * lowest_kw) * lowest_kw
            next_kw = _lowest_kw(kw, slope, size)
            cost += _rise(kw, slope, size, lowest_kw, next_kw)
            lowest_kw = best_kw[start, t] = next_kw
            if cost + bound_on[t + 1] >= best:
                break
            if t == horizon - 1:
                best, last_start, last_end = cost, start, t
            elif fixed[t + 1] != ON and t + 1 >= first_stop and can_be_off(generator, kw[0]):
                stopped = cost + generator.stop_cost
                if lowest_kw > generator.ramp_kw:
                    stopped += _rise(kw, slope, size, lowest_kw, max(generator.ramp_kw, kw[0]))
                if _may_be_off(fixed, t + 1, n_down) and stopped < off_cost[t + n_down]:
                    off_cost[t + n_down], origin[t + n_down] = stopped, start
                if stopped < best and last_forced <= t:
                    best, last_start, last_end = stopped, start, t

    while last_end >= 0:
        after_kw = best_kw[last_start, last_end] if last_end == horizon - 1 else 0.0
        for t in range(last_end, last_start - 1, -1):
            ramp_kw = generator.ramp_kw
            after_kw = clip(best_kw[last_start, t], after_kw - ramp_kw, after_kw + ramp_kw)
            table[t, column] = after_kw
        t = last_start - 1
        while t > 0 and origin[t] == _STAYED_OFF:
            t -= 1
        last_start, last_end = int(origin[max(t, 0)]), t - n_down
    return best


@compiled(**NO_REFCOUNT)
def _may_be_off(fixed: Modes, first: int, n_steps: int) -> bool:
    """For so many steps, all within the horizon."""
    t = first
    while t < min(first + n_steps, len(fixed)) and fixed[t] != ON:
        t += 1
    return t == first + n_steps


@compiled(**NO_REFCOUNT)
def _lowest_kw(kw: Floats, slope: Floats, size: int) -> float:
    if slope[0] >= 0.0:
        return kw[0]
    for j in range(1, size):
        if slope[j] >= 0.0:
            return kw[j] - (kw[j] - kw[j - 1]) * slope[j] / (slope[j] - slope[j - 1])
    return kw[size - 1]


@compiled(**NO_REFCOUNT)
def _rise(kw: Floats, slope: Floats, size: int, from_kw: float, to_kw: float) -> float:
    """The function's change between two powers: the integral of its slope."""
    low, high = min(from_kw, to_kw), max(from_kw, to_kw)
    total = 0.0
    for j in range(1, size):
        left, right = max(low, kw[j - 1]), min(high, kw[j])
        if left < right:
            share = (0.5 * (left + right) - kw[j - 1]) / (kw[j] - kw[j - 1])
            total += (right - left) * (slope[j - 1] + share * (slope[j] - slope[j - 1]))
    return total if to_kw > from_kw else -total


@compiled(**NO_REFCOUNT)
def _widen(
    generator: GeneratorRecord,
    kw: Floats,
    slope: Floats,
    size: int,
    lowest_kw: float,
    wide_kw: Floats,
    wide_slope: Floats,
) -> int:
    """Replace the function by its minimum within one ramp, and return its new size.

    It is cut at its lowest point, the halves move a ramp apart, and a flat part joins them.
    """
    ramp_kw, count = generator.ramp_kw, 0
    for j in range(size):
        if slope[j] < 0.0:
            wide_kw[count], wide_slope[count] = kw[j] - ramp_kw, slope[j]
            count += 1
    wide_kw[count], wide_kw[count + 1] = lowest_kw - ramp_kw, lowest_kw + ramp_kw
    wide_slope[count] = wide_slope[count + 1] = 0.0
    count += 2
    for j in range(size):
        # At a price equal to the fuel's, the function is flat beyond its first lowest point.
        if slope[j] > 0.0 or (slope[j] == 0.0 and kw[j] > lowest_kw):
            wide_kw[count], wide_slope[count] = kw[j] + ramp_kw, slope[j]
            count += 1

    # The flat part spans `lowest_kw`, so both scans stop at it at the latest.
    first, last = 0, count - 1
    while wide_kw[first + 1] <= generator.min_kw:
        first += 1
    while wide_kw[last - 1] >= generator.max_kw:
        last -= 1
    size = last - first + 1
    for j in range(size):
        kw[j], slope[j] = wide_kw[first + j], wide_slope[first + j]
    for end, inner in ((0, 1), (size - 1, size - 2)):
        limit_kw = clip(kw[end], generator.min_kw, generator.max_kw)
        if limit_kw != kw[end]:
            slope[end] += (slope[inner] - slope[end]) * (limit_kw - kw[end]) / (kw[inner] - kw[end])
            kw[end] = limit_kw
    return size
