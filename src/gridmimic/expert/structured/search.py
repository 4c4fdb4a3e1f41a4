"""Branch and bound over the modes, with bounds from prices and prices from dispatches."""

import math

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.replay import replay
from gridmimic.expert.solution import ABSOLUTE_GAP, GRID, N_OTHER_COLUMNS, cutoff
from gridmimic.expert.structured.ascent import climb
from gridmimic.expert.structured.commitment import commitment_workspace
from gridmimic.expert.structured.dispatch import dispatch
from gridmimic.expert.structured.exchange import chord_error
from gridmimic.expert.structured.modes import (
    FREE,
    GRID_ROW,
    N_OTHER_ROWS,
    copy,
    disagreement,
    obeys,
    same,
)
from gridmimic.expert.structured.relaxation import relax
from gridmimic.expert.structured.storage import storage_workspace
from gridmimic.microgrid.signals import Floats

_GUESSES = 2
_DEEPEST = 256
_BRANCHINGS_BEFORE_CLIMBING = 4  # most searches end sooner, and climbing would only slow them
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

    # Every dispatch so far: its modes, its prices, its cost, and what its chords left out.
    seen_modes = np.empty((budget, n_rows, horizon), np.int8)
    seen_prices, seen_cost = np.empty((budget, horizon)), np.empty(budget)
    seen_error, seen_split = np.empty(budget), np.empty((budget, 2), np.int64)
    # The stack of open nodes: fixed modes, a bound with the prices that gave it, and the guide:
    # the dispatch whose prices to try first.
    fixed = np.empty((_DEEPEST, n_rows, horizon), np.int8)
    bounds, guides = np.empty(_DEEPEST), np.empty(_DEEPEST, np.int64)
    best_prices = np.empty((_DEEPEST, horizon))
    copy(free, fixed[0])
    _assign(prices, best_prices[0])
    bounds[0], guides[0] = root_bound, -1
    top, n_seen, n_branchings, closed_bound = 0, 0, 0, math.inf
    while top >= 0:
        guide = guides[top]
        if guide >= 0 and bounds[top] < cutoff(best, gap):
            bound = relax(problem, seen_prices[guide], fixed[top], work, table, modes)
            if math.isnan(bound):
                break
            if bound > bounds[top]:
                bounds[top] = bound
                _assign(seen_prices[guide], best_prices[top])
        if bounds[top] >= cutoff(best, gap):
            closed_bound = min(closed_bound, bounds[top])
            top -= 1
            continue

        # At the guide's prices, other modes look cheaper than its own. See what they cost.
        rival = 0
        while rival < n_seen and not same(modes, seen_modes[rival]):
            rival += 1
        if rival == n_seen:
            if n_seen == budget or (n_seen >= _DISPATCHES_WITHOUT_PLAN and best == math.inf):
                break
            copy(modes, seen_modes[rival])
            _assign(prices if guide < 0 else seen_prices[guide], seen_prices[rival])
            level = 0.0 if bounds[top] < 0.0 < best else min(abs(best), abs(bounds[top]))
            precision = 0.02 * max(gap * level, ABSOLUTE_GAP)
            for sharpness in (1.0, 1e-4):
                cost = dispatch(problem, modes, sharpness * precision, seen_prices[rival], table)
                error = chord_error(problem, modes, table, seen_split[rival])
                best = _keep_if_better(problem, table, best, best_table)
                # Without the grid to take up its rounding, a draft may just miss a limit.
                if cost + error >= cutoff(best, 0.5 * gap):
                    break
            seen_cost[rival], seen_error[rival] = cost, error
            n_seen += 1
        stale = guide < 0 or not obeys(seen_modes[guide], fixed[top])
        if rival != guide and (stale or seen_cost[rival] < seen_cost[guide]):
            guides[top] = rival
            continue

        if n_branchings >= _BRANCHINGS_BEFORE_CLIMBING and best < math.inf:
            bound = climb(problem, best_prices[top], fixed[top], work, table, best)
            bounds[top] = max(bounds[top], bound)
            if bounds[top] >= cutoff(best, gap):
                continue

        # Branch on the larger cause of the gap: the chords, or the choice of modes.
        modes_gap = 0.0 if rival == guide else max(seen_cost[guide] - bounds[top], 0.0)
        if seen_error[guide] > modes_gap:
            row, t, first = n_rows + GRID_ROW, seen_split[guide, 0], seen_split[guide, 1]
            rival = guide
        elif rival != guide:
            row, t = disagreement(modes, seen_modes[guide])
            first = 1 - modes[row, t] if modes[row, t] != FREE else seen_modes[guide, row, t]
        else:
            break
        if top + 1 == _DEEPEST or n_branchings == 8 * budget:
            break
        copy(fixed[top], fixed[top + 1])
        fixed[top, row, t], guides[top] = 1 - first, rival
        fixed[top + 1, row, t], guides[top + 1] = first, guide
        bounds[top + 1] = bounds[top]
        _assign(best_prices[top], best_prices[top + 1])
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
def _assign(source: Floats, target: Floats) -> None:
    for t in range(len(source)):
        target[t] = source[t]
