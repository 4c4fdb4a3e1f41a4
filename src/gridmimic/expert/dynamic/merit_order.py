"""The cheapest way to supply one step, as a merit order: segments of power, by rising price.

Supply starts at its least, with the most sold and all renewable power spilled that may be. Each
segment that is taken then adds to it, and what the load leaves of it goes to the battery.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.dynamic.curves import PIECE, Curve, put
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, CURTAILMENT, GRID
from gridmimic.plant.physics import (
    TOLERANCE_KW,
    charge_change_kwh,
    clip,
    economic_kw,
    grid_cost,
    grid_range_kw,
    wear_cost,
)
from gridmimic.plant.records import GeneratorRecord, Site

Segments: TypeAlias = Any  # records of _SEGMENT

# A segment's source is the column of a plan's table that it adds to.
_SEGMENT = np.dtype([("price", "f8"), ("kw", "f8"), ("source", "i8")], align=True)
NO_COLUMN = -99
AT_LIMIT = 1e-7  # in kW or kWh, how near a limit counts as on it
FUEL_PIECES = 4  # for each generator whose fuel curve is not a line

# A set of running generators is an integer with a bit for each. This one stands for generators that
# have no minimum, start or ramp, and cost no more than they truly can.
RELAXED = -1


class StepWork(NamedTuple):
    segments: Segments
    stage: Curve


@compiled
def new_step_work(n_generators: int) -> StepWork:
    size = 7 + (FUEL_PIECES + 1) * n_generators
    return StepWork(np.empty(size, _SEGMENT), np.empty(size + 1, PIECE))


@compiled
def n_sides(site: Site, step: Any) -> int:
    """Where selling pays more than buying costs, each of the two has its own merit order."""
    export_kw, import_kw = grid_range_kw(site)
    return 2 if step.sell_price > step.buy_price and export_kw < 0.0 < import_kw else 1


@compiled(**NO_REFCOUNT)
def site_segments(problem: Problem, t: int, side: int, segments: Segments) -> tuple[int, float]:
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
    count = insert(segments, 0, 0.0, step.renewable_kw if site.protected else 0.0, NO_COLUMN)
    count = insert(segments, count, step.sell_price, turn_kw - low_kw, GRID)
    cap_kw = clip(step.soft_cap_kw, turn_kw, high_kw)
    count = insert(segments, count, step.buy_price, cap_kw - turn_kw, GRID)
    if cap_kw < high_kw:
        count = insert(segments, count, step.buy_price + step.excess_price, high_kw - cap_kw, GRID)
    return insert(segments, count, site.penalty, step.curtailable_kw, CURTAILMENT), low_kw


@compiled
def least_supply(site: Site, step: Any, grid_kw: float) -> tuple[float, float]:
    """The battery's power and the step's cost while no segment is taken."""
    battery_kw = grid_kw - (step.load_kw if site.protected else step.net_kw)
    return battery_kw, grid_cost(site, grid_kw, step.buy_price, step.sell_price)


@compiled(**NO_REFCOUNT)
def _merit_order(
    problem: Problem, t: int, side: int, running: int, segments: Segments
) -> tuple[int, float, float, float]:
    """All segments. Return their number and the least exchange, then `least_supply`.

    Load may be shed, and generated power spilled, whatever the battery does.
    """
    site, step = problem.packed[0], problem.steps[t]
    count, grid_kw = site_segments(problem, t, side, segments)
    battery_kw, cost = least_supply(site, step, grid_kw)
    if count < 0:
        return count, grid_kw, battery_kw, cost
    for i in range(len(problem.generators)):
        generator = problem.generators[i]
        if running == RELAXED:
            count = _insert_tangents(segments, count, site, generator, i)
        elif running >> i & 1:
            price, least_kw = generator.fuel_linear, generator.min_kw
            count = insert(segments, count, price, generator.max_kw - least_kw, i)
            battery_kw += least_kw
            cost += site.step_hours * (generator.running_cost + price * least_kw)
    if site.protected and running > 0 and battery_kw > 0.0:
        count, battery_kw = insert(segments, count, 0.0, battery_kw, NO_COLUMN), 0.0
    if step.import_max_kw >= grid_range_kw(site)[1]:  # the plant imports all it can before it sheds
        count = insert(segments, count, site.unserved_penalty, step.sheddable_kw, NO_COLUMN)
    return count, grid_kw, battery_kw, cost


@compiled(**NO_REFCOUNT)
def stage_cost(problem: Problem, t: int, side: int, running: int, work: StepWork) -> int:
    """Into `work.stage`, as a curve over the change in charge, self-discharge included."""
    site, step, (segments, out) = problem.packed[0], problem.steps[t], work
    n_segments, _, from_kw, cost = _merit_order(problem, t, side, running, segments)
    count, low_kw, high_kw = 0, step.battery_min_kw, step.battery_max_kw
    for k in range(n_segments):
        if from_kw >= high_kw:
            break
        price, to_kw = segments[k].price, min(from_kw + segments[k].kw, high_kw)
        left_kw = max(from_kw, low_kw)
        while left_kw < to_kw:  # twice if the battery turns from discharging to charging
            right_kw, slope = to_kw, (price + site.wear_cost) / site.charge_efficiency
            if left_kw < 0.0:
                right_kw = min(to_kw, 0.0)
                slope = (price - site.wear_cost) * site.discharge_efficiency
            value = cost + site.step_hours * price * (left_kw - from_kw) + wear_cost(site, left_kw)
            left, right = charge_change_kwh(site, left_kw), charge_change_kwh(site, right_kw)
            put(out[count], left, right, value, slope)
            count, left_kw = count + 1, right_kw
        from_kw, cost = to_kw, cost + site.step_hours * price * (to_kw - from_kw)
    if (
        n_segments >= 0
        and count == 0
        and low_kw - TOLERANCE_KW <= from_kw <= high_kw + TOLERANCE_KW
    ):
        change = charge_change_kwh(site, from_kw)  # the only one that is possible
        put(out[0], change, change, cost + wear_cost(site, from_kw), 0.0)
        return 1
    return count


@compiled(**NO_REFCOUNT)
def draft_step(
    problem: Problem, t: int, side: int, running: int, segments: Segments, kw: float, row: Floats
) -> None:
    """Write the cheapest supply for a battery power of `kw` to a row of a plan's table."""
    count, grid_kw, first_kw, _ = _merit_order(problem, t, side, running, segments)
    for column in range(len(row)):
        row[column] = 0.0
    for i in range(len(problem.generators)):
        if running != RELAXED and running >> i & 1:
            row[i] = problem.generators[i].min_kw
    row[BATTERY], row[GRID] = kw, grid_kw
    take(segments[: max(count, 0)], kw - first_kw, row)


@compiled(**NO_REFCOUNT)
def dearest_price(problem: Problem, t: int, segments: Segments, kw: float) -> float:
    """Of the segments that a battery power of `kw` takes: what a kWh less would save."""
    side = n_sides(problem.packed[0], problem.steps[t]) - 1
    count, _, taken_kw, _ = _merit_order(problem, t, side, RELAXED, segments)
    price = -math.inf
    for k in range(count):
        if taken_kw < kw - AT_LIMIT:
            price, taken_kw = segments[k].price, taken_kw + segments[k].kw
    return price


@compiled(**NO_REFCOUNT)
def insert(segments: Segments, count: int, price: float, kw: float, source: int) -> int:
    """After the segments that are no dearer."""
    if kw <= 0.0:
        return count
    k = count
    while k > 0 and segments[k - 1].price > price:
        segments[k] = segments[k - 1]
        k -= 1
    segment = segments[k]
    segment.price, segment.kw, segment.source = price, kw, source
    return count + 1


@compiled(**NO_REFCOUNT)
def take(segments: Segments, kw: float, row: Floats) -> None:
    """Add the cheapest `kw` of them to a row of a plan's table."""
    for k in range(len(segments)):
        taken_kw = clip(kw, 0.0, segments[k].kw)
        if segments[k].source != NO_COLUMN:
            row[segments[k].source] += taken_kw
        kw -= taken_kw


@compiled(**NO_REFCOUNT)
def _insert_tangents(
    segments: Segments, count: int, site: Site, generator: GeneratorRecord, source: int
) -> int:
    """A convex cost below the true one: the lowest cost per kWh up to its power, then tangents."""
    curvature = generator.fuel_quadratic * site.step_hours
    lowest_price = generator.fuel_linear + 2.0 * math.sqrt(curvature * generator.running_cost)
    efficient_kw = economic_kw(site, generator, lowest_price) if curvature else generator.max_kw
    price = generator.fuel_linear + curvature * efficient_kw + generator.running_cost / efficient_kw
    count = insert(segments, count, price, efficient_kw, source)
    # Tangents of a parabola meet halfway between their points, so the outer ones are half as long.
    width_kw = (generator.max_kw - efficient_kw) / (FUEL_PIECES - 1)
    for k in range(FUEL_PIECES):
        price = generator.fuel_linear + 2.0 * curvature * (efficient_kw + k * width_kw)
        share = 1.0 if 0 < k < FUEL_PIECES - 1 else 0.5
        count = insert(segments, count, price, share * width_kw, source)
    return count
