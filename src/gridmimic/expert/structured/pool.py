"""The dispatches that a search has made, so that it makes none twice, and its best plan."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.replay import replay_with
from gridmimic.expert.solution import cutoff
from gridmimic.expert.structured.dispatch import DispatchWorkspace, dispatch
from gridmimic.expert.structured.exchange import chord_error
from gridmimic.expert.structured.modes import Modes, copy_rows, same
from gridmimic.expert.structured.relaxation import Relaxation


class Incumbent(NamedTuple):
    """The best plan so far, and an array for the timers of a replay."""

    table: Floats
    cost: Floats  # one number
    held_hours: Floats


class SolutionPool(NamedTuple):
    """An entry for each dispatch."""

    modes: Modes
    prices: Floats
    cost: Floats
    chord_error: Floats  # how far its chords understate that cost
    worst_chord: NDArray[np.int64]  # the step that adds most to that, and the grid's mode there


@compiled
def new_pool(size: int, modes: Modes) -> SolutionPool:
    n_rows, horizon = modes.shape
    return SolutionPool(
        np.empty((size, n_rows, horizon), np.int8),
        np.empty((size, horizon)),
        np.empty(size),
        np.empty(size),
        np.empty((size, 2), np.int64),
    )


@compiled(**NO_REFCOUNT)
def find(pool: SolutionPool, count: int, modes: Modes) -> int:
    """The entry with these modes, or `count` if they are new."""
    index = 0
    while index < count and not same(modes, pool.modes[index]):
        index += 1
    return index


@compiled(**NO_REFCOUNT)
def add_to_pool(
    problem: Problem,
    relaxed: Relaxation,
    pool: SolutionPool,
    index: int,
    precision: float,
    gap: float,
    work: DispatchWorkspace,
    best: Incumbent,
) -> None:
    """Dispatch the relaxed modes into entry `index`, whose prices hold a guess."""
    modes, table = relaxed.modes, relaxed.table
    copy_rows(modes, pool.modes[index])
    for sharpness in (1.0, 1e-4):
        cost = dispatch(problem, modes, sharpness * precision, pool.prices[index], table, work)
        error = chord_error(problem, modes, table, pool.worst_chord[index])
        keep_if_better(problem, table, best)
        # Without the grid to take up its rounding, a cheaper draft may just miss a limit.
        if cost + error >= cutoff(best.cost[0], 0.5 * gap):
            break
    pool.cost[index], pool.chord_error[index] = cost, error


@compiled(**NO_REFCOUNT)
def keep_if_better(problem: Problem, table: Floats, best: Incumbent) -> None:
    cost, feasible = replay_with(problem, table, best.held_hours)
    if feasible and cost < best.cost[0]:
        best.cost[0] = cost
        copy_rows(table, best.table)
