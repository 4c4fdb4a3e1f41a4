"""Branch and bound over the modes, with bounds from prices and prices from dispatches."""

import math

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.replay import replay
from gridmimic.expert.solution import ABSOLUTE_GAP, GRID, N_OTHER_COLUMNS, cutoff
from gridmimic.expert.structured.commitment import commitment_workspace
from gridmimic.expert.structured.dispatch import dispatch
from gridmimic.expert.structured.modes import FREE, N_OTHER_ROWS, Modes
from gridmimic.expert.structured.relaxation import relax
from gridmimic.expert.structured.storage import storage_workspace
from gridmimic.microgrid.signals import Floats

_GUESSES = 2
_DEEPEST = 256
# A search that has found no plan by now rarely does; the general solver is better at that.
_DISPATCHES_WITHOUT_PLAN = 40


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
        root_bound, best = max(root_bound, bound), _keep_if_better(problem, table, best, best_table)
        if root_bound >= cutoff(best, gap):
            return best, root_bound, 0, 0
        for t in range(horizon):
            step = problem.steps[t]
            prices[t] = step.buy_price if table[t, GRID] >= 0.0 else step.sell_price

    # Every dispatch so far: its modes, its prices and its cost.
    seen_modes = np.empty((budget, n_rows, horizon), np.int8)
    seen_prices, seen_cost = np.empty((budget, horizon)), np.empty(budget)
    # The stack of open nodes: fixed modes, a bound, and the dispatch whose prices to try first.
    fixed = np.empty((_DEEPEST, n_rows, horizon), np.int8)
    bounds, guides = np.empty(_DEEPEST), np.empty(_DEEPEST, np.int64)
    _copy(free, fixed[0])
    bounds[0], guides[0] = root_bound, -1
    top, n_seen, n_branchings, closed_bound = 0, 0, 0, math.inf
    while top >= 0:
        guide = guides[top]
        if guide >= 0 and bounds[top] < cutoff(best, gap):
            bound = relax(problem, seen_prices[guide], fixed[top], work, table, modes)
            if math.isnan(bound):
                break
            bounds[top] = max(bounds[top], bound)
        if bounds[top] >= cutoff(best, gap):
            closed_bound = min(closed_bound, bounds[top])
            top -= 1
            continue

        # At the guide's prices, other modes look cheaper than its own. See what they cost.
        rival = 0
        while rival < n_seen and not _same(modes, seen_modes[rival]):
            rival += 1
        if rival == n_seen:
            if n_seen == budget or (n_seen >= _DISPATCHES_WITHOUT_PLAN and best == math.inf):
                break
            _copy(modes, seen_modes[rival])
            for t in range(horizon):
                seen_prices[rival, t] = prices[t] if guide < 0 else seen_prices[guide, t]
            level = 0.0 if bounds[top] < 0.0 < best else min(abs(best), abs(bounds[top]))
            precision = 0.02 * max(gap * level, ABSOLUTE_GAP)
            seen_cost[rival] = dispatch(problem, modes, precision, seen_prices[rival], table)
            best = _keep_if_better(problem, table, best, best_table)
            n_seen += 1
        if rival == guide or top + 1 == _DEEPEST or n_branchings == 8 * budget:
            break
        stale = guide < 0 or not _obeys(seen_modes[guide], fixed[top])
        if stale or seen_cost[rival] < seen_cost[guide]:
            guides[top] = rival
            continue

        row, t = _disagreement(modes, seen_modes[guide])
        _copy(fixed[top], fixed[top + 1])
        choice = modes[row, t] if modes[row, t] != FREE else 1 - seen_modes[guide, row, t]
        fixed[top, row, t], guides[top] = choice, rival
        fixed[top + 1, row, t], guides[top + 1] = 1 - choice, guide
        bounds[top + 1] = bounds[top]
        top, n_branchings = top + 1, n_branchings + 1

    for node in range(top + 1):
        closed_bound = min(closed_bound, bounds[node])
    return best, closed_bound, n_seen, n_branchings


@compiled
def _keep_if_better(problem: Problem, table: Floats, best: float, best_table: Floats) -> float:
    cost, feasible = replay(problem, table)
    if not (feasible and cost < best):
        return best
    for t in range(table.shape[0]):
        for column in range(table.shape[1]):
            best_table[t, column] = table[t, column]
    return cost


@compiled
def _disagreement(first: Modes, second: Modes) -> tuple[int, int]:
    """The middle of the longest stretch over which two sets of modes differ."""
    longest, where = 0, (0, 0)
    for row in range(first.shape[0]):
        length = 0
        for t in range(first.shape[1]):
            length = length + 1 if first[row, t] != second[row, t] else 0
            if length > longest:
                longest, where = length, (row, t - length // 2)
    return where


@compiled
def _obeys(modes: Modes, fixed: Modes) -> bool:
    for row in range(modes.shape[0]):
        for t in range(modes.shape[1]):
            if fixed[row, t] != FREE and modes[row, t] != fixed[row, t]:
                return False
    return True


@compiled
def _same(first: Modes, second: Modes) -> bool:
    for row in range(first.shape[0]):
        for t in range(first.shape[1]):
            if first[row, t] != second[row, t]:
                return False
    return True


@compiled
def _copy(source: Modes, target: Modes) -> None:
    # Slice assignment would do, but takes Numba seconds to compile.
    for row in range(source.shape[0]):
        for t in range(source.shape[1]):
            target[row, t] = source[row, t]
