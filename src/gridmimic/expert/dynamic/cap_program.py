"""The linear program of `planes.py`: the caps with the least sum of fees and the highest plane.

Steps that count for the same peaks are a group, and share their lowest cap. A plane has what a kW
saves in each group, and then its cost under caps of 0. Fees need not be convex: each choice of a
band for each peak is a program of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.dynamic.simplex import least_cost
from gridmimic.expert.peaks import FROM, JUMP, PRICE, TO, Peaks, bands_of, fee
from gridmimic.expert.problem import Problem
from gridmimic.tariffs.calendar import Integers


class Groups(NamedTuple):
    """`of_step` is -1 for a step that counts for no peak. `first_steps` has one step of each."""

    of_step: Integers
    first_steps: Integers


@compiled
def group_steps(peaks: Peaks, n_steps: int) -> Groups:
    of_step, first_steps, count = np.empty(n_steps, np.int64), np.empty(n_steps, np.int64), 0
    for t in range(n_steps):
        of_step[t], is_capped = -1, False
        for i in range(len(peaks.steps)):
            is_capped = is_capped or peaks.steps[i, t]
        for group in range(count):
            is_alike = True
            for i in range(len(peaks.steps)):
                is_alike = is_alike and peaks.steps[i, t] == peaks.steps[i, first_steps[group]]
            of_step[t] = group if is_alike else of_step[t]
        if is_capped and of_step[t] < 0:
            of_step[t], first_steps[count], count = count, t, count + 1
    return Groups(of_step, first_steps[:count])


@compiled
def best_caps(
    problem: Problem,
    peaks: Peaks,
    groups: Groups,
    planes: Floats,
    least_kw: Floats,
    caps_kw: Floats,
) -> float:
    """Write the caps with the least sum of fees and the highest plane, and return that sum.

    No cap is below its `least_kw`.
    """
    n_peaks, n_groups = len(caps_kw), len(groups.first_steps)
    n_columns, n_rows = n_peaks + n_groups + 1, 1 + n_peaks * (1 + n_groups) + len(planes)
    tableau, names = np.empty((n_rows, n_columns + 1)), np.empty(n_rows + n_columns, np.int64)
    x, choice, ranges = np.empty(n_columns), np.zeros(n_peaks, np.int64), np.empty((n_peaks, 4))
    limit_kw, best = problem.packed[0].import_max_kw, math.inf
    while True:
        cost, is_possible = math.inf, True
        for i in range(n_peaks):
            _write_range(ranges[i], bands_of(peaks, i), choice[i], least_kw[i], limit_kw)
            is_possible = is_possible and ranges[i, FROM] <= ranges[i, TO]
        if is_possible:
            n_used = _write_tableau(tableau, peaks, groups, planes, ranges)
            cost = least_cost(tableau[:n_used], names, x)
        if cost < best:
            best = cost
            for i in range(n_peaks):
                caps_kw[i] = ranges[i, FROM] + x[i]
        i = 0
        while i < n_peaks and choice[i] == count_choices(bands_of(peaks, i)) - 1:
            choice[i], i = 0, i + 1
        if i == n_peaks:
            return best
        choice[i] += 1


@compiled(**NO_REFCOUNT)
def count_choices(bands: Floats) -> int:
    """To stay below a first jump is one more."""
    return len(bands) + (bands[0, JUMP] > 0.0)


@compiled(**NO_REFCOUNT)
def _write_range(out: Floats, bands: Floats, choice: int, least_kw: float, limit_kw: float) -> None:
    """The caps of a choice as one band, whose jump is the fee at its start."""
    k = choice - (bands[0, JUMP] > 0.0)
    low_kw = high_kw = bands[0, FROM]
    if k >= 0:
        high_kw = max(min(bands[k, TO], limit_kw), bands[k, FROM])
        low_kw = bands[k, FROM] if bands[k, PRICE] > 0.0 else high_kw
    low_kw = max(low_kw, least_kw)
    out[FROM], out[TO], out[PRICE] = low_kw, high_kw, bands[max(k, 0), PRICE]
    out[JUMP] = fee(bands, low_kw)


@compiled(**NO_REFCOUNT)
def _write_tableau(
    tableau: Floats, peaks: Peaks, groups: Groups, planes: Floats, ranges: Floats
) -> int:
    """The columns are each cap's rise, each group's cap, and the cost above a floor."""
    n_peaks, n_groups = len(ranges), len(groups.first_steps)
    above, constant = n_peaks + n_groups, n_peaks + n_groups + 1
    for row in range(len(tableau)):
        for column in range(constant + 1):
            tableau[row, column] = 0.0
    highest_kw, row = 0.0, 1
    for i in range(n_peaks):
        tableau[0, i], highest_kw = ranges[i, PRICE], max(highest_kw, ranges[i, TO])
        tableau[0, constant] += ranges[i, JUMP]
        tableau[row, i], tableau[row, constant] = -1.0, ranges[i, TO] - ranges[i, FROM]
        row += 1
        for group in range(n_groups):
            if peaks.steps[i, groups.first_steps[group]]:
                tableau[row, i], tableau[row, n_peaks + group] = 1.0, -1.0
                tableau[row, constant], row = ranges[i, FROM], row + 1
    floor = -math.inf
    for k in range(len(planes)):
        floor = max(floor, planes[k, n_groups] - highest_kw * _sum(planes[k, :n_groups]))
    tableau[0, above], tableau[0, constant] = 1.0, tableau[0, constant] + floor
    for k in range(len(planes)):
        if planes[k, n_groups] == -math.inf:
            continue
        for group in range(n_groups):
            tableau[row, n_peaks + group] = planes[k, group]
        tableau[row, above], tableau[row, constant] = 1.0, floor - planes[k, n_groups]
        row += 1
    return row


@compiled(**NO_REFCOUNT)
def _sum(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total
