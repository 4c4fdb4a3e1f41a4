"""The cheapest way to supply one step, as a merit order: offers of power, by rising price.

Supply starts at its least, with the most sold and all renewable power spilled that may be. Each
offer that is taken then adds to it, and what the load leaves of it goes to the battery.
"""

import math
from typing import Any

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import CURTAILMENT, GRID
from gridmimic.microgrid.physics import clip, economic_kw, grid_cost, grid_range_kw
from gridmimic.microgrid.records import Floats, GeneratorRecord, Site

# An offer is a row of these. Its source is the column of a plan's table that it adds to.
PRICE, KW, SOURCE = 0, 1, 2
NO_COLUMN = -99
FUEL_PIECES = 4  # for each generator whose fuel curve is not a line


@compiled
def new_offers(n_generators: int) -> Floats:
    return np.empty((5 + (FUEL_PIECES + 1) * n_generators, 3))


@compiled
def n_sides(site: Site, step: Any) -> int:
    """Where selling pays more than buying costs, each of the two has its own merit order."""
    export_kw, import_kw = grid_range_kw(site)
    return 2 if step.sell_price > step.buy_price and export_kw < 0.0 < import_kw else 1


@compiled
def site_offers(problem: Problem, t: int, side: int, offers: Floats) -> tuple[int, float]:
    """List renewable power, the grid and curtailment. Return their number, and the least exchange.

    The number is negative if the grid can do nothing that is allowed on this side.
    """
    site, step = problem.packed[0], problem.steps[t]
    low_kw, high_kw = grid_range_kw(site)[0], step.import_max_kw
    if t == 0:  # with no generator, the `range` safe set bounds the grid alone
        low_kw = max(low_kw, step.net_kw + problem.excess_min_kw)
        high_kw = min(high_kw, step.net_kw + problem.excess_max_kw)
    if n_sides(site, step) == 2:
        low_kw, high_kw = (max(low_kw, 0.0), high_kw) if side else (low_kw, min(high_kw, 0.0))
    if low_kw > high_kw:
        return -1, 0.0
    turn_kw = clip(0.0, low_kw, high_kw)
    count = insert(offers, 0, 0.0, step.renewable_kw if site.protected else 0.0, NO_COLUMN)
    count = insert(offers, count, step.sell_price, turn_kw - low_kw, GRID)
    count = insert(offers, count, step.buy_price, high_kw - turn_kw, GRID)
    return insert(offers, count, site.penalty, step.curtailable_kw, CURTAILMENT), low_kw


@compiled
def before_offers(site: Site, step: Any, grid_kw: float) -> tuple[float, float]:
    """The battery's power and the step's cost while no offer is taken."""
    battery_kw = grid_kw - (step.load_kw if site.protected else step.net_kw)
    return battery_kw, grid_cost(site, grid_kw, step.buy_price, step.sell_price)


@compiled
def relaxed_offers(problem: Problem, t: int, side: int, offers: Floats) -> tuple[int, float]:
    """`site_offers`, with generators and unserved load at no more than they can truly cost.

    Load may be shed whatever the battery does, and generators have no minimum, start or ramp.
    """
    site, step = problem.packed[0], problem.steps[t]
    count, grid_kw = site_offers(problem, t, side, offers)
    if count < 0:
        return count, grid_kw
    for i in range(len(problem.generators)):
        count = _insert_tangents(offers, count, site, problem.generators[i], i)
    if step.import_max_kw >= grid_range_kw(site)[1]:  # the plant imports all it can before it sheds
        count = insert(offers, count, site.unserved_penalty, step.sheddable_kw, NO_COLUMN)
    return count, grid_kw


@compiled
def insert(offers: Floats, count: int, price: float, kw: float, source: int) -> int:
    """After the offers that are no dearer."""
    if kw <= 0.0:
        return count
    k = count
    while k > 0 and offers[k - 1, PRICE] > price:
        for column in range(3):
            offers[k, column] = offers[k - 1, column]
        k -= 1
    offers[k, PRICE], offers[k, KW], offers[k, SOURCE] = price, kw, source
    return count + 1


@compiled
def take(offers: Floats, kw: float, row: Floats) -> None:
    """Add the cheapest `kw` on offer to a row of a plan's table."""
    for k in range(len(offers)):
        taken_kw = clip(kw, 0.0, offers[k, KW])
        if offers[k, SOURCE] != NO_COLUMN:
            row[int(offers[k, SOURCE])] += taken_kw
        kw -= taken_kw


@compiled
def _insert_tangents(
    offers: Floats, count: int, site: Site, generator: GeneratorRecord, source: int
) -> int:
    """A convex cost below the true one: the lowest cost per kWh up to its power, then tangents."""
    curvature = generator.fuel_quadratic * site.step_hours
    lowest_price = generator.fuel_linear + 2.0 * math.sqrt(curvature * generator.running_cost)
    thrifty_kw = economic_kw(site, generator, lowest_price) if curvature else generator.max_kw
    price = generator.fuel_linear + curvature * thrifty_kw + generator.running_cost / thrifty_kw
    count = insert(offers, count, price, thrifty_kw, source)
    # Tangents of a parabola meet halfway between their points, so the outer ones are half as long.
    width_kw = (generator.max_kw - thrifty_kw) / (FUEL_PIECES - 1)
    for k in range(FUEL_PIECES):
        price = generator.fuel_linear + 2.0 * curvature * (thrifty_kw + k * width_kw)
        share = 1.0 if 0 < k < FUEL_PIECES - 1 else 0.5
        count = insert(offers, count, price, share * width_kw, source)
    return count
