"""Finds the best modes (on or off, charging or not, buying or selling) by branch and bound.

Two tools do the work. `relax` takes prices, and gives a lower bound and the modes that look best
at those prices. `dispatch` takes modes, and gives their best plan and the prices in that plan.

A node is a set of fixed modes. Its *guide* is the cheapest dispatch known that obeys them. The
node is relaxed at the guide's prices, and the modes that come out are the guide's *rival*:
- if the bound reaches the best plan's cost, the node is closed;
- if the rival's dispatch is cheaper than the guide's, it becomes the guide;
- otherwise the prices cannot tell the two apart, and the node is split where they differ.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.dynamic.curves import Curve
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import ABSOLUTE_GAP, GRID, cutoff
from gridmimic.expert.structured.ascent import climb
from gridmimic.expert.structured.dispatch import Desk, new_desk
from gridmimic.expert.structured.modes import (
    FREE,
    GRID_ROW,
    Modes,
    assign,
    copy,
    disagreement,
    obeys,
)
from gridmimic.expert.structured.relaxation import Relaxed, new_relaxed, relax
from gridmimic.expert.structured.tried import (
    Best,
    Tried,
    find,
    keep_if_better,
    new_tried,
    try_modes,
)

_GUESSES = 2
_DEEPEST = 256
_BRANCHINGS_BEFORE_CLIMBING = 2  # most searches end sooner, and climbing would only slow them
# A search that has found no plan by now rarely does; the general solver is better at that.
_DISPATCHES_WITHOUT_PLAN = 40
_NONE = -1


class _Nodes(NamedTuple):
    """The stack of open nodes."""

    fixed: Modes
    bound: Floats
    prices: Floats  # those that gave the bound
    guide: NDArray[np.int64]  # its index in `Tried`


@compiled
def search(
    problem: Problem, gap: float, budget: int, table: Floats, room: Curve
) -> tuple[float, float, int, int]:
    """Write the best plan found within `budget` dispatches to `table`.

    Return its cost, a lower bound, and the numbers of dispatches and of branchings.
    """
    horizon, n = len(problem.steps), len(problem.generators)
    relaxed, prices = new_relaxed(horizon, n, room), np.empty(horizon)
    free = np.empty(relaxed.modes.shape, np.int8)
    best = Best(table, np.empty(1), np.empty(len(problem.held_hours)))
    bound = _guess(problem, gap, prices, free, relaxed, best)
    if not -math.inf < bound < cutoff(best.cost[0], gap):
        return best.cost[0], bound, 0, 0

    nodes = _Nodes(
        np.empty((_DEEPEST, len(free), horizon), np.int8),
        np.empty(_DEEPEST),
        np.empty((_DEEPEST, horizon)),
        np.empty(_DEEPEST, np.int64),
    )
    copy(free, nodes.fixed[0])
    assign(prices, nodes.prices[0])
    nodes.bound[0], nodes.guide[0] = bound, _NONE
    tried, desk = new_tried(budget, free), new_desk(horizon, n)
    bound, n_tried, n_branchings = _branch(problem, gap, nodes, tried, relaxed, desk, best)
    return best.cost[0], bound, n_tried, n_branchings


@compiled(**NO_REFCOUNT)
def _guess(
    problem: Problem, gap: float, prices: Floats, free: Modes, relaxed: Relaxed, best: Best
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
    nodes: _Nodes,
    tried: Tried,
    relaxed: Relaxed,
    desk: Desk,
    best: Best,
) -> tuple[float, int, int]:
    budget, least = len(tried.cost), best.cost
    top, n_tried, n_branchings, closed_bound, is_new = 0, 0, 0, math.inf, False
    while top >= 0:
        # 1. Relax the node at its guide's prices, in a long search first at better ones. The root
        # has no guide yet, but has been relaxed.
        guide, fixed, prices = nodes.guide[top], nodes.fixed[top], nodes.prices[top]
        is_long = n_branchings >= _BRANCHINGS_BEFORE_CLIMBING
        if is_new and is_long and nodes.bound[top] < cutoff(least[0], gap) < math.inf:
            bound = climb(problem, prices, fixed, least[0], relaxed, desk.spare)
            nodes.bound[top] = max(nodes.bound[top], bound)
        is_new = False
        if guide != _NONE and nodes.bound[top] < cutoff(least[0], gap):
            bound = relax(problem, tried.prices[guide], fixed, relaxed)
            if math.isnan(bound):
                break
            if bound > nodes.bound[top]:
                nodes.bound[top] = bound
                assign(tried.prices[guide], prices)
        if nodes.bound[top] >= cutoff(least[0], gap):
            closed_bound = min(closed_bound, nodes.bound[top])
            top, is_new = top - 1, True
            continue

        # 2. Dispatch the rival, unless that was done before.
        rival = find(tried, n_tried, relaxed.modes)
        if rival == n_tried:
            if n_tried == budget or (n_tried >= _DISPATCHES_WITHOUT_PLAN and least[0] == math.inf):
                break
            assign(prices if guide == _NONE else tried.prices[guide], tried.prices[rival])
            precision = _precision(nodes.bound[top], least[0], gap)
            try_modes(problem, relaxed, tried, rival, precision, gap, desk, best)
            n_tried += 1

        # 3. The rival takes over from a guide that is dearer, or that a split has ruled out.
        ruled_out = guide == _NONE or not obeys(tried.modes[guide], fixed)
        if rival != guide and (ruled_out or tried.cost[rival] < tried.cost[guide]):
            nodes.guide[top] = rival
            continue

        # 4. Split the node.
        is_over = top + 1 == _DEEPEST or n_branchings == 8 * budget
        if is_over or not _split(nodes, top, tried, rival):
            break
        top, n_branchings, is_new = top + 1, n_branchings + 1, True

    for node in range(top + 1):
        closed_bound = min(closed_bound, nodes.bound[node])
    return closed_bound, n_tried, n_branchings


@compiled
def _precision(bound: float, best: float, gap: float) -> float:
    """A small part of the gap allowed on the optimum, which lies between `bound` and `best`."""
    least_size = 0.0 if bound < 0.0 < best else min(abs(best), abs(bound))
    return 0.05 * max(gap * least_size, ABSOLUTE_GAP)


@compiled(**NO_REFCOUNT)
def _split(nodes: _Nodes, top: int, tried: Tried, rival: int) -> bool:
    """Replace the top node by two that fix one more mode, or return False if none would help.

    The mode is picked by the larger cause of the node's gap: the chords in the guide's dispatch,
    or the rival's other modes. The half on the guide's side goes on top, to be searched first.
    """
    guide = nodes.guide[top]
    modes_gap = 0.0 if rival == guide else max(tried.cost[guide] - nodes.bound[top], 0.0)
    if tried.chord_error[guide] > modes_gap:
        t, guides_mode = tried.worst_chord[guide, 0], tried.worst_chord[guide, 1]
        row, other_guide = nodes.fixed.shape[1] + GRID_ROW, guide
    elif rival != guide:
        row, t = disagreement(tried.modes[rival], tried.modes[guide])
        rivals_mode, other_guide = tried.modes[rival, row, t], rival
        guides_mode = tried.modes[guide, row, t] if rivals_mode == FREE else 1 - rivals_mode
    else:
        return False
    copy(nodes.fixed[top], nodes.fixed[top + 1])
    assign(nodes.prices[top], nodes.prices[top + 1])
    nodes.bound[top + 1] = nodes.bound[top]
    nodes.fixed[top, row, t], nodes.guide[top] = 1 - guides_mode, other_guide
    nodes.fixed[top + 1, row, t], nodes.guide[top + 1] = guides_mode, guide
    return True
