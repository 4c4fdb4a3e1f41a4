"""Rules for generators: when they pay, which ones back the battery, and how they share the load."""

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.physics import allowed_kw, clip, economic_kw, generator_cost, total_power_kw
from gridmimic.plant.records import Exogenous, GeneratorRecord, Generators, Site, State


@compiled
def run_those_that_pay(
    site: Site,
    generators: Generators,
    state: State,
    now: Exogenous,
    payback_hours: float,
    generator_kw: Floats,
) -> None:
    """Give each generator the least power that it is allowed, or more where the grid is dearer.

    The cheapest is the first to take the load.
    """
    left_kw = now.load_kw - now.renewable_kw
    for rank in range(len(generators)):
        i = _by_rank(site, generators, rank)
        generator = generators[i]
        low_kw, high_kw, may_be_off = allowed_kw(generators, state, i)
        own_use_kw = min(economic_kw(site, generator, now.buy_price), left_kw)
        selling_kw = min(economic_kw(site, generator, now.sell_price), left_kw + site.export_max_kw)
        kw = clip(max(own_use_kw, selling_kw), low_kw, high_kw)
        used_kw = clip(left_kw, 0.0, min(kw, site.import_max_kw))
        worth = used_kw * now.buy_price + min(kw - used_kw, site.export_max_kw) * now.sell_price
        if low_kw <= high_kw and worth > _hourly_cost(site, generator, state, i, kw, payback_hours):
            generator_kw[i] = kw
        else:
            generator_kw[i] = 0.0 if may_be_off else low_kw
        left_kw -= generator_kw[i]


@compiled
def stage(
    site: Site,
    generators: Generators,
    state: State,
    capacity_kw: float,
    payback_hours: float,
    generator_kw: Floats,
) -> None:
    """Add to the generators that are on the cheapest set that brings them to `capacity_kw`.

    Like a plant's sequencer, this starts from those that ran last, and switches one or two at a
    time for as long as that helps. Each that it adds gets its least power.
    """
    n = len(generators)
    # What switching each one would add. The last entry switches nothing.
    more_kw, more_cost = np.empty(n + 1), np.empty(n + 1)
    more_kw[n] = more_cost[n] = 0.0
    short_kw = capacity_kw
    for i in range(n):
        generator, more_kw[i], more_cost[i] = generators[i], 0.0, 0.0
        low_kw, high_kw, _ = allowed_kw(generators, state, i)
        if generator_kw[i] == 0.0 and low_kw <= high_kw:
            sign = -1.0 if state.generator_kw[i] > 0.0 else 1.0
            cost = _hourly_cost(site, generator, state, i, generator.max_kw, payback_hours)
            more_kw[i], more_cost[i] = sign * high_kw, sign * cost
        if generator_kw[i] > 0.0 or more_kw[i] < 0.0:
            short_kw -= high_kw

    for _ in range(2 * n):
        first, second = _best_switch(more_kw, more_cost, short_kw)
        if first == n:
            break
        for i in (first, second):
            short_kw -= more_kw[i]
            more_kw[i], more_cost[i] = -more_kw[i], -more_cost[i]
    for i in range(n):
        if more_kw[i] < 0.0:
            generator_kw[i] = allowed_kw(generators, state, i)[0]


@compiled
def share_load(generators: Generators, state: State, total_kw: float, generator_kw: Floats) -> None:
    """Raise those that are on toward `total_kw`, each by the same share of its headroom."""
    headroom_kw = 0.0
    for i in range(len(generators)):
        kw = generator_kw[i]
        if kw > 0.0:
            headroom_kw += allowed_kw(generators, state, i)[1] - kw
    if headroom_kw > 0.0:
        share = clip((total_kw - total_power_kw(generator_kw)) / headroom_kw, 0.0, 1.0)
        for i in range(len(generators)):
            kw = generator_kw[i]
            if kw > 0.0:
                generator_kw[i] += share * (allowed_kw(generators, state, i)[1] - kw)


@compiled
def _by_rank(site: Site, generators: Generators, rank: int) -> int:
    """The index of the generator with that rank in the cost of a kWh. Equals stay as listed."""
    for i in range(len(generators)):
        own, n_before = _full_load_price(site, generators[i]), 0
        for j in range(len(generators)):
            other = _full_load_price(site, generators[j])
            n_before += int(other < own or (other == own and j < i))
        if n_before == rank:
            return i
    return rank


@compiled
def _full_load_price(site: Site, generator: GeneratorRecord) -> float:
    return generator_cost(site, generator, generator.max_kw, generator.max_kw) / generator.max_kw


@compiled
def _best_switch(more_kw: Floats, more_cost: Floats, short_kw: float) -> tuple[int, int]:
    """The pair that leaves the least shortage, and then costs least."""
    nothing = len(more_kw) - 1
    best, least_kw, least_cost = (nothing, nothing), max(short_kw, 0.0), 0.0
    for i in range(nothing):
        for j in range(i + 1, nothing + 1):
            kw, cost = max(short_kw - more_kw[i] - more_kw[j], 0.0), more_cost[i] + more_cost[j]
            if kw < least_kw or (kw == least_kw and cost < least_cost):
                best, least_kw, least_cost = (i, j), kw, cost
    return best


@compiled
def _hourly_cost(
    site: Site, generator: GeneratorRecord, state: State, i: int, kw: float, payback_hours: float
) -> float:
    """One that is off must also earn back a start and a stop."""
    switching = 0.0 if state.generator_kw[i] > 0.0 else generator.start_cost + generator.stop_cost
    return generator_cost(site, generator, kw, kw) / site.step_hours + switching / payback_hours
