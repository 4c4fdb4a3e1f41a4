"""Finds the best modes (on or off, charging or not, buying or selling) by branch and bound.

Two tools do the work. `relax` takes prices, and gives a lower bound and the modes that look best
at those prices. `dispatch` takes modes, and gives their best plan and the prices in that plan.

A node is a set of fixed modes. Its *primal* is the cheapest dispatch known that obeys them. The
node is relaxed at the primal's prices, and the modes that come out are the *proposal*:
- if the bound reaches the incumbent's cost, the node is closed;
- if the proposal's dispatch is cheaper than the primal, it becomes the primal;
- otherwise the prices cannot tell the two apart, and the node is split where they differ.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.clock import Clock, nanoseconds
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.common.jit.copying import copy
from gridmimic.expert.dynamic.curves import Curve
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import ABSOLUTE_GAP, BRANCHING, DISPATCH, GRID, PRICES, cutoff
from gridmimic.expert.structured.ascent import ascend
from gridmimic.expert.structured.dispatch import DispatchWorkspace, new_dispatch_workspace
from gridmimic.expert.structured.modes import FREE, GRID_ROW, Modes, copy_rows, disagreement, obeys
from gridmimic.expert.structured.pool import (
    Incumbent,
    SolutionPool,
    add_to_pool,
    find,
    keep_if_better,
    new_pool,
)
from gridmimic.expert.structured.relaxation import Relaxation, new_relaxation, relax

_GUESSES = 2
_DEEPEST = 256
_BRANCHINGS_BEFORE_ASCENT = 2  # most searches end sooner, and an ascent would only slow them
# A search that has found no plan by now rarely does; the general solver is better at that.
_DISPATCHES_WITHOUT_PLAN = 40
_NONE = -1


class _Nodes(NamedTuple):
    """The stack of open nodes."""

    fixed: Modes
    bound: Floats
    prices: Floats  # those that gave the bound
    primal: NDArray[np.int64]  # its index in `SolutionPool`


@compiled
def search(
    problem: Problem, gap: float, budget: int, seconds: float, table: Floats, buffer: Curve
) -> tuple[float, float, int, bool]:
    """Write the best plan found within `budget` dispatches and about `seconds` to `table`.

    Return its cost, a lower bound, the path that ended the search, and whether time ran out.
    """
    horizon, n = len(problem.steps), len(problem.generators)
    relaxed, prices = new_relaxation(horizon, n, buffer), np.empty(horizon)
    free = np.empty(relaxed.modes.shape, np.int8)
    best = Incumbent(table, np.empty(1), np.empty(len(problem.held_hours)))
    bound = _guess(problem, gap, prices, free, relaxed, best)
    if not -math.inf < bound < cutoff(best.cost[0], gap):
        return best.cost[0], bound, PRICES, False

    nodes = _Nodes(
        np.empty((_DEEPEST, len(free), horizon), np.int8),
        np.empty(_DEEPEST),
        np.empty((_DEEPEST, horizon)),
        np.empty(_DEEPEST, np.int64),
    )
    copy_rows(free, nodes.fixed[0])
    copy(prices, nodes.prices[0], horizon)
    nodes.bound[0], nodes.primal[0] = bound, _NONE
    pool, work = new_pool(budget, free), new_dispatch_workspace(horizon, n)
    clock = np.empty(2, np.int64)
    deadline = (clock, nanoseconds(clock) + 1e9 * seconds)
    bound, path, is_late = _branch(problem, gap, deadline, nodes, pool, relaxed, work, best)
    return best.cost[0], bound, path, is_late


@compiled(**NO_REFCOUNT)
def _guess(
    problem: Problem, gap: float, prices: Floats, free: Modes, relaxed: Relaxation, best: Incumbent
) -> float:
    """Most problems end here: the grid sets each step's price, and only its direction is open."""
    for t in range(len(prices)):
        prices[t] = problem.steps[t].buy_price
        for row in range(len(free)):
            free[row, t] = FREE
    best.cost[0], root_bound = math.inf, -math.inf
    for _ in range(_GUESSES):
        bound = relax(problem, prices, free, relaxed)
        if not math.isfinite(bound):
            return bound if bound == math.inf else -math.inf
        keep_if_better(problem, relaxed.table, best)
        root_bound = max(root_bound, bound)
        if root_bound >= cutoff(best.cost[0], gap):
            break
        for t in range(len(prices)):
            step = problem.steps[t]
            prices[t] = step.buy_price if relaxed.table[t, GRID] >= 0.0 else step.sell_price
    return root_bound


@compiled(**NO_REFCOUNT)
def _branch(
    problem: Problem,
    gap: float,
    deadline: tuple[Clock, float],
    nodes: _Nodes,
    pool: SolutionPool,
    relaxed: Relaxation,
    work: DispatchWorkspace,
    best: Incumbent,
) -> tuple[float, int, bool]:
    budget, least, is_late = len(pool.cost), best.cost, False
    top, count, n_branchings, closed_bound, is_new = 0, 0, 0, math.inf, False
    while top >= 0:
        # 1. Relax the node at its primal's prices, in a long search first at better ones. The root
        # has no primal yet, but has been relaxed.
        primal, fixed, prices = nodes.primal[top], nodes.fixed[top], nodes.prices[top]
        is_long = n_branchings >= _BRANCHINGS_BEFORE_ASCENT
        if is_new and is_long and nodes.bound[top] < cutoff(least[0], gap) < math.inf:
            bound = ascend(problem, prices, fixed, least[0], relaxed, work.scratch)
            nodes.bound[top] = max(nodes.bound[top], bound)
        is_new = False
        if primal != _NONE and nodes.bound[top] < cutoff(least[0], gap):
            bound = relax(problem, pool.prices[primal], fixed, relaxed)
            if math.isnan(bound):
                break
            if bound > nodes.bound[top]:
                nodes.bound[top] = bound
                copy(pool.prices[primal], prices, len(prices))
        if nodes.bound[top] >= cutoff(least[0], gap):
            closed_bound = min(closed_bound, nodes.bound[top])
            top, is_new = top - 1, True
            continue

        # 2. Dispatch the proposal, unless that was done before. There is always time for one.
        is_late = count > 0 and nanoseconds(deadline[0]) > deadline[1]
        if is_late:
            break
        proposal = find(pool, count, relaxed.modes)
        if proposal == count:
            if count == budget or (count >= _DISPATCHES_WITHOUT_PLAN and least[0] == math.inf):
                break
            guess = prices if primal == _NONE else pool.prices[primal]
            copy(guess, pool.prices[proposal], len(guess))
            precision = _precision(nodes.bound[top], least[0], gap)
            add_to_pool(problem, relaxed, pool, proposal, precision, gap, work, best)
            count += 1

        # 3. The proposal takes over from a primal that is dearer, or that a split has ruled out.
        ruled_out = primal == _NONE or not obeys(pool.modes[primal], fixed)
        if proposal != primal and (ruled_out or pool.cost[proposal] < pool.cost[primal]):
            nodes.primal[top] = proposal
            continue

        # 4. Split the node.
        is_over = top + 1 == _DEEPEST or n_branchings == 8 * budget
        if is_over or not _split(nodes, top, pool, proposal):
            break
        top, n_branchings, is_new = top + 1, n_branchings + 1, True

    for node in range(top + 1):
        closed_bound = min(closed_bound, nodes.bound[node])
    return closed_bound, BRANCHING if n_branchings else DISPATCH if count else PRICES, is_late


@compiled
def _precision(bound: float, best: float, gap: float) -> float:
    """A small part of the gap allowed on the optimum, which is between `bound` and `best`."""
    least_size = 0.0 if bound < 0.0 < best else min(abs(best), abs(bound))
    return 0.05 * max(gap * least_size, ABSOLUTE_GAP)


@compiled(**NO_REFCOUNT)
def _split(nodes: _Nodes, top: int, pool: SolutionPool, proposal: int) -> bool:
    """Replace the top node by two that fix one more mode, or return False if none would help.

    The mode is picked by the larger cause of the node's gap: the chords in the primal's dispatch,
    or the proposal's other modes. The half on the primal's side goes on top, to be searched first.
    """
    primal = nodes.primal[top]
    modes_gap = 0.0 if proposal == primal else max(pool.cost[primal] - nodes.bound[top], 0.0)
    if pool.chord_error[primal] > modes_gap:
        t, primal_mode = pool.worst_chord[primal, 0], pool.worst_chord[primal, 1]
        row, other_primal = nodes.fixed.shape[1] + GRID_ROW, primal
    elif proposal != primal:
        row, t = disagreement(pool.modes[proposal], pool.modes[primal])
        proposed_mode, other_primal = pool.modes[proposal, row, t], proposal
        primal_mode = pool.modes[primal, row, t] if proposed_mode == FREE else 1 - proposed_mode
    else:
        return False
    copy_rows(nodes.fixed[top], nodes.fixed[top + 1])
    copy(nodes.prices[top], nodes.prices[top + 1], nodes.prices.shape[1])
    nodes.bound[top + 1] = nodes.bound[top]
    nodes.fixed[top, row, t], nodes.primal[top] = 1 - primal_mode, other_primal
    nodes.fixed[top + 1, row, t], nodes.primal[top + 1] = primal_mode, primal
    return True
