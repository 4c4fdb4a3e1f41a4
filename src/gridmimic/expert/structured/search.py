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

from gridmimic.compiled import compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import ABSOLUTE_GAP, GRID, N_OTHER_COLUMNS, cutoff
from gridmimic.expert.structured.ascent import climb
from gridmimic.expert.structured.commitment import commitment_workspace
from gridmimic.expert.structured.modes import (
    FREE,
    GRID_ROW,
    N_OTHER_ROWS,
    Modes,
    assign,
    copy,
    disagreement,
    obeys,
)
from gridmimic.expert.structured.relaxation import relax
from gridmimic.expert.structured.storage import storage_workspace
from gridmimic.expert.structured.tried import Tried, find, keep_if_better, new_tried, try_modes
from gridmimic.microgrid.records import Floats

_GUESSES = 2
_DEEPEST = 256
_BRANCHINGS_BEFORE_CLIMBING = 4  # most searches end sooner, and climbing would only slow them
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
    problem: Problem, gap: float, budget: int, best_table: Floats
) -> tuple[float, float, int, int]:
    """Write the best plan found within `budget` dispatches to `best_table`.

    Return its cost, a lower bound, and the numbers of dispatches and of branchings.
    """
    horizon, n = len(problem.steps), len(problem.generators)
    n_rows = n + N_OTHER_ROWS
    work = (commitment_workspace(horizon), storage_workspace(horizon))
    table, prices = np.zeros((horizon, n + N_OTHER_COLUMNS)), np.empty(horizon)
    free, modes = np.empty((n_rows, horizon), np.int8), np.empty((n_rows, horizon), np.int8)
    for t in range(horizon):
        prices[t] = problem.steps[t].buy_price
        for row in range(n_rows):
            free[row, t] = FREE

    # Most problems end here: the grid sets each step's price, and only its direction is open.
    best, root_bound = math.inf, -math.inf
    for _ in range(_GUESSES):
        bound = relax(problem, prices, free, work, table, modes)
        if not math.isfinite(bound):
            return best, bound if bound == math.inf else root_bound, 0, 0
        root_bound, best = max(root_bound, bound), keep_if_better(problem, table, best, best_table)
        if root_bound >= cutoff(best, gap):
            return best, root_bound, 0, 0
        for t in range(horizon):
            step = problem.steps[t]
            prices[t] = step.buy_price if table[t, GRID] >= 0.0 else step.sell_price

    tried, nodes = new_tried(budget, free), _root(free, root_bound, prices)
    top, n_tried, n_branchings, closed_bound = 0, 0, 0, math.inf
    while top >= 0:
        # 1. Relax the node at its guide's prices. The root has no guide yet, but has been relaxed.
        guide = nodes.guide[top]
        if guide != _NONE and nodes.bound[top] < cutoff(best, gap):
            bound = relax(problem, tried.prices[guide], nodes.fixed[top], work, table, modes)
            if math.isnan(bound):
                break
            if bound > nodes.bound[top]:
                nodes.bound[top] = bound
                assign(tried.prices[guide], nodes.prices[top])
        if nodes.bound[top] >= cutoff(best, gap):
            closed_bound = min(closed_bound, nodes.bound[top])
            top -= 1
            continue

        # 2. Dispatch the rival, unless that was done before.
        rival = find(tried, n_tried, modes)
        if rival == n_tried:
            if n_tried == budget or (n_tried >= _DISPATCHES_WITHOUT_PLAN and best == math.inf):
                break
            assign(prices if guide == _NONE else tried.prices[guide], tried.prices[rival])
            precision = _precision(nodes.bound[top], best, gap)
            best = try_modes(problem, modes, tried, rival, precision, gap, table, best, best_table)
            n_tried += 1

        # 3. The rival takes over from a guide that is dearer, or that a split has ruled out.
        ruled_out = guide == _NONE or not obeys(tried.modes[guide], nodes.fixed[top])
        if rival != guide and (ruled_out or tried.cost[rival] < tried.cost[guide]):
            nodes.guide[top] = rival
            continue

        # 4. In a long search, better prices may yet close the node.
        if n_branchings >= _BRANCHINGS_BEFORE_CLIMBING and best < math.inf:
            bound = climb(problem, nodes.prices[top], nodes.fixed[top], work, table, best)
            nodes.bound[top] = max(nodes.bound[top], bound)
            if nodes.bound[top] >= cutoff(best, gap):
                continue

        # 5. Split it.
        if (
            top + 1 == _DEEPEST
            or n_branchings == 8 * budget
            or not _split(nodes, top, tried, rival)
        ):
            break
        top, n_branchings = top + 1, n_branchings + 1

    for node in range(top + 1):
        closed_bound = min(closed_bound, nodes.bound[node])
    return best, closed_bound, n_tried, n_branchings


@compiled(inline="always")
def _root(free: Modes, bound: float, prices: Floats) -> _Nodes:
    nodes = _Nodes(
        np.empty((_DEEPEST, free.shape[0], free.shape[1]), np.int8),
        np.empty(_DEEPEST),
        np.empty((_DEEPEST, len(prices))),
        np.empty(_DEEPEST, np.int64),
    )
    copy(free, nodes.fixed[0])
    assign(prices, nodes.prices[0])
    nodes.bound[0], nodes.guide[0] = bound, _NONE
    return nodes


@compiled(inline="always")
def _precision(bound: float, best: float, gap: float) -> float:
    """A small part of the gap allowed on the optimum, which lies between `bound` and `best`."""
    least_size = 0.0 if bound < 0.0 < best else min(abs(best), abs(bound))
    return 0.02 * max(gap * least_size, ABSOLUTE_GAP)


@compiled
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
