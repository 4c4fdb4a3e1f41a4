"""The grid's part: how far the exchange can go, and the chords that stand in for a concave cost."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import GRID
from gridmimic.expert.structured.modes import BUYING, GRID_ROW, SELLING, Modes
from gridmimic.plant.physics import grid_cost, grid_range_kw
from gridmimic.plant.records import Site


@compiled
def exchange_range_kw(site: Site, step: Any, mode: int) -> tuple[float, float]:
    # Where selling pays more than buying costs, the bound is only as good as this range is
    # tight. Elsewhere a tight range would bind, and blur the prices that a dispatch finds.
    margin_kw = 0.0 if step.sell_price > step.buy_price else 0.1 * step.load_kw + 1.0
    low, high = grid_range_kw(site)
    low, high = max(low, step.demand_min_kw - margin_kw), min(high, step.demand_max_kw + margin_kw)
    return (max(low, 0.0) if mode == BUYING else low, min(high, 0.0) if mode == SELLING else high)


@compiled
def chord(step: Any, low_kw: float, high_kw: float) -> tuple[float, float]:
    """The price and the hourly cost at 0 kW of the line between the ends of the grid's cost.

    Where selling pays more than buying costs, it is the best convex stand-in for that cost.
    """
    price = (step.buy_price * high_kw - step.sell_price * low_kw) / (high_kw - low_kw)
    return price, (step.sell_price - price) * low_kw


@compiled(**NO_REFCOUNT)
def chord_error(problem: Problem, modes: Modes, table: Floats, split: NDArray[np.int64]) -> float:
    """How far chords understate a draft's cost. The worst step and its sign go to `split`."""
    site, total, worst = problem.packed[0], 0.0, 0.0
    for t in range(len(table)):
        step = problem.steps[t]
        low, high = exchange_range_kw(site, step, modes[GRID_ROW, t])
        if step.sell_price > step.buy_price and low < 0.0 < high:
            (price, constant), kw = chord(step, low, high), table[t, GRID]
            error = grid_cost(site, kw, step.buy_price - price, step.sell_price - price)
            error = max(error - site.step_hours * constant, 0.0)
            total += error
            if error > worst:
                worst, split[0], split[1] = error, t, BUYING if kw >= 0.0 else SELLING
    return total
