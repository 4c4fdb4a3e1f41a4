"""One step of the beam search: the ways in which each partial plan can go on.

A set of generators is an integer with a bit for each.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.common.jit.copying import copy
from gridmimic.expert.dynamic.curves import Curve, value_at
from gridmimic.expert.dynamic.forward import next_charge_kwh
from gridmimic.expert.dynamic.merit_order import (
    FUEL_PIECES,
    Segments,
    insert,
    least_supply,
    site_segments,
    take,
)
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, GRID, SOC
from gridmimic.plant.physics import (
    allowed_kw,
    battery_room_kw,
    clip,
    generator_cost,
    may_switch,
    next_held_hours,
    power_for_change_kw,
    running_range_kw,
    wear_cost,
)
from gridmimic.plant.records import GeneratorRecord, Generators, Site, State

ALL_ON = -1  # among the switches: start every generator that can start
_CHARGE_LEVELS = 32
_DEAD_END = 1e9  # the cost to go from where a cap on import cannot be kept
# The cost to go knows no starts, so in the ranking a running generator gets part of its own back.
_START_CREDIT = 0.5
# For each kWh held an hour. Of equal plans the fuller wins, as it holds up when forecasts err.
_RESERVE_BONUS = 1e-7


class PartialPlans(NamedTuple):
    """The last step of each of several partial plans."""

    rows: Floats  # as in a plan's table
    held_hours: Floats
    cost: Floats
    rank: Floats  # infinite in an empty slot
    parent: NDArray[np.int64]


@compiled(**NO_REFCOUNT)
def expand(
    problem: Problem,
    t: int,
    side: int,
    beam: PartialPlans,
    switches: NDArray[np.int64],
    later: Curve,
    scratch: tuple[Segments, Segments, Floats],
    slots: PartialPlans,
) -> None:
    """Try each plan with each switch, and with each battery power that can be best."""
    site, generators, step = problem.packed[0], problem.generators, problem.steps[t]
    n, rows, held_hours, ranks = len(generators), beam.rows, beam.held_hours, slots.rank
    common, segments, least_kw, powers_kw = scratch[0], scratch[1], scratch[2][:n], scratch[2][n:]
    n_common, grid_kw = site_segments(problem, t, side, common)
    unmet_kw, grid_cost = least_supply(site, step, grid_kw)
    level_kwh, enough_kwh = _level_kwh(site, generators), _enough_kwh(site, generators, later)
    credit_share = _START_CREDIT if t < len(problem.steps) - 1 else 0.0

    for parent in range(len(rows)):
        soc_kwh = rows[parent, SOC]
        low_kw, high_kw = battery_room_kw(site, soc_kwh)
        was_on, can_run, must_run = _sets(
            generators, State(soc_kwh, rows[parent], held_hours[parent])
        )
        for switch in switches:
            on = can_run if switch == ALL_ON else (was_on ^ switch) & can_run | must_run
            if switch > 0 and on != was_on ^ switch:
                continue

            # The merit order, from these generators' least powers on.
            copy(common, segments, n_common)
            count, first_kw, cost = n_common, unmet_kw, beam.cost[parent] + grid_cost
            key, credit = on, 0.0
            for i in range(n):
                generator, before_kw, least_kw[i] = generators[i], rows[parent, i], 0.0
                if on >> i & 1:
                    least_kw[i], most_kw = running_range_kw(generator, before_kw)
                    count = _insert_chords(
                        segments, count, site, generator, i, least_kw[i], most_kw
                    )
                    credit += credit_share * generator.start_cost
                first_kw += least_kw[i]
                cost += generator_cost(site, generator, before_kw, least_kw[i])
                held = next_held_hours(site, held_hours[parent, i], before_kw, least_kw[i])
                key = 2 * key + may_switch(generator, least_kw[i], held)

            # The battery at rest, at what stores just enough, and at the merit order's corners.
            powers_kw[1], powers_kw[2] = power_for_change_kw(site, enough_kwh - soc_kwh), first_kw
            for k in range(count):
                powers_kw[k + 3] = powers_kw[k + 2] + segments[k].kw
            last_kw = np.nan
            for k in range(count + 3):
                kw = clip(powers_kw[k], low_kw, high_kw)
                supply_cost, short_kw = _price(segments, count, kw - first_kw)
                # The plant sheds load, or spills generated power, only with the battery at a limit.
                is_possible = (short_kw < 1e-9 or kw == low_kw) and (
                    kw >= first_kw or kw == high_kw
                )
                if kw == last_kw or not is_possible:
                    continue
                last_kw, after_kwh = kw, next_charge_kwh(site, soc_kwh, kw)
                hourly = supply_cost + site.unserved_penalty * short_kw - _RESERVE_BONUS * after_kwh
                total = cost + site.step_hours * hourly + wear_cost(site, kw)
                rank = total - credit + min(value_at(later, after_kwh), _DEAD_END)
                slot = (key * 389 + int(after_kwh / level_kwh)) % len(ranks)
                if rank < ranks[slot]:
                    ranks[slot], slots.cost[slot], slots.parent[slot] = rank, total, parent
                    row = slots.rows[slot]
                    for column in range(len(row)):
                        row[column] = least_kw[column] if column < n else 0.0
                    row[GRID], row[BATTERY], row[SOC] = grid_kw, kw, after_kwh
                    take(segments[:count], kw - first_kw, row)
                    for i in range(n):
                        slots.held_hours[slot, i] = next_held_hours(
                            site, held_hours[parent, i], rows[parent, i], row[i]
                        )


@compiled(**NO_REFCOUNT)
def _sets(generators: Generators, state: State) -> tuple[int, int, int]:
    """The generators that were on, that can be on now, and that must be."""
    was_on = can_run = must_run = 0
    for i in range(len(generators)):
        low_kw, high_kw, may_be_off = allowed_kw(generators, state, i)
        was_on |= int(state.generator_kw[i] > 0.0) << i
        can_run |= int(low_kw <= high_kw) << i
        must_run |= int(not may_be_off) << i
    return was_on, can_run, must_run


@compiled(**NO_REFCOUNT)
def _enough_kwh(site: Site, generators: Generators, later: Curve) -> float:
    """The charge beyond which a stored kWh saves less than the cheapest fuel for it costs."""
    price = np.inf
    for i in range(len(generators)):
        price = min(price, (generators[i].fuel_linear + site.wear_cost) / site.charge_efficiency)
    for j in range(len(later)):
        if -later[j].slope < price:
            return later[j].left
    return later[-1].right if len(later) else site.max_kwh


@compiled(**NO_REFCOUNT)
def _level_kwh(site: Site, generators: Generators) -> float:
    """Charges this close are alike. With short steps, one step's choices must still differ."""
    most_kwh = 0.0
    for i in range(len(generators)):
        most_kwh += site.step_hours * generators[i].max_kw
    return min(site.max_kwh - site.min_kwh, 2.0 * most_kwh) / _CHARGE_LEVELS


@compiled(**NO_REFCOUNT)
def _insert_chords(
    segments: Segments,
    count: int,
    site: Site,
    generator: GeneratorRecord,
    source: int,
    low_kw: float,
    high_kw: float,
) -> int:
    n_pieces = FUEL_PIECES if generator.fuel_quadratic else 1
    width_kw = (high_kw - low_kw) / n_pieces
    for k in range(n_pieces):
        middle_kwh = site.step_hours * (low_kw + (k + 0.5) * width_kw)
        price = generator.fuel_linear + 2.0 * generator.fuel_quadratic * middle_kwh
        count = insert(segments, count, price, width_kw, source)
    return count


@compiled(**NO_REFCOUNT)
def _price(segments: Segments, count: int, kw: float) -> tuple[float, float]:
    """What the cheapest `kw` of them cost for an hour, and how many of them are missing."""
    cost, kw = 0.0, max(kw, 0.0)
    for k in range(count):
        taken_kw = min(kw, segments[k].kw)
        cost, kw = cost + segments[k].price * taken_kw, kw - taken_kw
    return cost, kw
