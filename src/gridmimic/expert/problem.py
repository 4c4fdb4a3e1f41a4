"""One MPC problem as every solver reads it, with the bounds that its data imply."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.peaks import Peaks
from gridmimic.expert.solution import N_OTHER_COLUMNS
from gridmimic.plant.physics import (
    TOLERANCE_KW,
    battery_room_kw,
    can_be_off,
    grid_range_kw,
    may_switch,
    net_load_kw,
    power_for_change_kw,
)
from gridmimic.plant.records import Generators, PackedSite, Site
from gridmimic.plant.safe_set import band_interval_kw, battery_limit_kw, range_interval_kw
from gridmimic.plant.signals import Observation

_STEP_FIELDS = (
    "load_kw",
    "renewable_kw",
    "net_kw",
    "buy_price",
    "sell_price",
    "curtailable_kw",
    "battery_min_kw",
    "battery_max_kw",
    # The grid's limit, or a cap below it that keeps a peak charge down.
    "import_max_kw",
    # While caps are searched for: one that import may pass, for so much more per kWh.
    "soft_cap_kw",
    "excess_price",
    # The least and the most that the grid could be asked for, were it unlimited.
    "demand_min_kw",
    "demand_max_kw",
    # The most that a best plan spills, and leaves unserved. Both are 0 on the paper's plant.
    "spillable_kw",
    "sheddable_kw",
)
_STEP = np.dtype([(name, "f8") for name in _STEP_FIELDS], align=True)

# An observation's arrays: the generators' powers and timers, then the four series of `Ahead`.
Series = tuple[Floats, Floats, Floats, Floats, Floats, Floats]


class Problem(NamedTuple):
    packed: PackedSite
    generators: Generators
    steps: Any  # records of _STEP
    soc_kwh: float
    before_kw: Floats
    held_hours: Floats  # empty on the paper's plant
    terminal_value_per_kwh: float
    last_min_kwh: float  # only a whole period asks for a last charge
    # The `range` safe set, as bounds on the first step's battery power less its curtailed power.
    excess_min_kw: float
    excess_max_kw: float


def observed_problem(
    packed: PackedSite, generators: Generators, horizon: int, seen: Observation, value: float
) -> Problem:
    return make_problem(packed, generators, horizon, seen.soc_kwh, series_of(seen), value)


def series_of(seen: Observation) -> Series:
    return (
        seen.generator_kw,
        seen.timers_hours,
        seen.load_kw,
        seen.renewable_kw,
        seen.buy_price,
        seen.sell_price,
    )


def new_table(problem: Problem, n_steps: int | None = None) -> Floats:
    return np.empty((n_steps or len(problem.steps), len(problem.generators) + N_OTHER_COLUMNS))


def with_caps(problem: Problem, peaks: Peaks, caps_kw: Sequence[float]) -> Problem:
    steps = problem.steps.copy()
    limits_kw = steps["import_max_kw"]
    for is_capped, cap_kw in zip(peaks.steps, caps_kw, strict=True):
        np.minimum(limits_kw, cap_kw, out=limits_kw, where=is_capped)
    return problem._replace(steps=steps)


@compiled
def make_problem(
    packed: PackedSite,
    generators: Generators,
    horizon: int,
    soc_kwh: float,
    series: Series,
    terminal_value_per_kwh: float,
) -> Problem:
    before_kw, held_hours, load_kw, renewable_kw, buy_price, sell_price = series
    site, steps = packed[0], np.empty(horizon, _STEP)
    supply_min_kw, supply_max_kw = range_interval_kw(site, soc_kwh)
    first_net_kw = net_load_kw(load_kw[0], renewable_kw[0], 0.0)
    if site.protected and len(held_hours) == 0:
        held_hours = np.empty(len(generators))
        for i in range(len(generators)):
            held_hours[i] = math.inf  # the plan's own switches start the timers
    problem = Problem(
        packed,
        generators,
        steps,
        soc_kwh,
        before_kw,
        held_hours if site.protected else held_hours[:0],
        terminal_value_per_kwh,
        -math.inf,
        supply_min_kw - first_net_kw,
        supply_max_kw - first_net_kw,
    )
    _fill_steps(problem, load_kw, renewable_kw, buy_price, sell_price)
    return problem


@compiled(**NO_REFCOUNT)
def _fill_steps(
    problem: Problem, load_kw: Floats, renewable_kw: Floats, buy_price: Floats, sell_price: Floats
) -> None:
    site, steps = problem.packed[0], problem.steps
    low_kwh, high_kwh = charge_range_kwh(problem)
    low_kw = max(-site.discharge_max_kw, power_for_change_kw(site, low_kwh - high_kwh))
    high_kw = min(site.charge_max_kw, power_for_change_kw(site, high_kwh - low_kwh))
    for t in range(len(steps)):
        step: Any = steps[t]
        step.load_kw, step.renewable_kw = load_kw[t], renewable_kw[t]
        step.buy_price, step.sell_price = buy_price[t], sell_price[t]
        step.net_kw = net_load_kw(load_kw[t], renewable_kw[t], 0.0)
        step.curtailable_kw = site.max_fraction * load_kw[t]
        step.import_max_kw = grid_range_kw(site)[1]
        step.soft_cap_kw, step.excess_price = math.inf, 0.0
        step.battery_min_kw = min(low_kw, 0.0) if site.protected else low_kw
        step.battery_max_kw = high_kw
        if t == 0:
            step.battery_min_kw, step.battery_max_kw = _first_battery_range_kw(problem)
        _bound_demand(site, problem.generators, problem.before_kw, step, t)


@compiled(**NO_REFCOUNT)
def charge_range_kwh(problem: Problem) -> tuple[float, float]:
    """Where the charge can be after a step. A protected battery may rest where it was found."""
    site = problem.packed[0]
    if site.protected:
        return min(site.min_kwh, problem.soc_kwh), max(site.max_kwh, problem.soc_kwh)
    return site.min_kwh, site.max_kwh


@compiled(**NO_REFCOUNT)
def _first_battery_range_kw(problem: Problem) -> tuple[float, float]:
    site, soc_kwh = problem.packed[0], problem.soc_kwh
    if site.protected:
        return battery_room_kw(site, soc_kwh)
    low, high = band_interval_kw(site, soc_kwh)
    low = max(low, -battery_limit_kw(site), problem.excess_min_kw)
    high = min(
        high, battery_limit_kw(site), problem.excess_max_kw + problem.steps[0].curtailable_kw
    )
    return (
        max(low, power_for_change_kw(site, site.min_kwh - soc_kwh)),
        min(high, power_for_change_kw(site, site.max_kwh - soc_kwh)),
    )


@compiled(**NO_REFCOUNT)
def _bound_demand(site: Site, generators: Generators, before_kw: Floats, step: Any, t: int) -> None:
    least_kw = most_kw = 0.0  # of all generators, by their ramps
    for i in range(len(generators)):
        generator = generators[i]
        most_kw += min(generator.max_kw, before_kw[i] + (t + 1) * generator.ramp_kw)
        earlier_kw = before_kw[i] - t * generator.ramp_kw
        if not can_be_off(generator, earlier_kw):
            least_kw += earlier_kw - generator.ramp_kw
    step.demand_min_kw = step.net_kw - step.curtailable_kw + step.battery_min_kw - most_kw
    step.demand_max_kw = step.net_kw + step.battery_max_kw - least_kw
    step.spillable_kw = step.sheddable_kw = 0.0
    if site.protected:
        export_kw, import_kw = grid_range_kw(site)
        step.spillable_kw = step.renewable_kw + max(most_kw - step.load_kw + export_kw, 0.0)
        step.sheddable_kw = max(step.net_kw - import_kw, 0.0)
        step.demand_min_kw = min(step.demand_min_kw, import_kw)
        step.demand_max_kw = max(step.demand_max_kw + step.renewable_kw, export_kw)


@compiled(**NO_REFCOUNT)
def timer_steps(problem: Problem, i: int) -> tuple[int, int]:
    """For how many steps generator i stays on once started, and off once stopped."""
    return max(_steps_to_wait(problem, i, 1.0, 0.0), 1), max(
        _steps_to_wait(problem, i, 0.0, 0.0), 1
    )


@compiled(**NO_REFCOUNT)
def first_wait(problem: Problem, i: int) -> int:
    """The first step at which generator i may switch."""
    held_hours = problem.held_hours[i] if len(problem.held_hours) else math.inf
    return _steps_to_wait(problem, i, problem.before_kw[i], held_hours)


@compiled(**NO_REFCOUNT)
def _steps_to_wait(problem: Problem, i: int, kw: float, held_hours: float) -> int:
    """At most until the horizon ends. The paper's plant has no timers."""
    hours, t = problem.packed[0].step_hours, 0
    while t < len(problem.steps) and len(problem.held_hours):
        if may_switch(problem.generators[i], kw, held_hours + t * hours):
            break
        t += 1
    return t


@compiled(**NO_REFCOUNT)
def bounds_cross(problem: Problem) -> bool:
    """Whether the implied bounds alone prove that there is no plan."""
    export_kw, import_kw = grid_range_kw(problem.packed[0])
    worst_kw = -math.inf
    for t in range(len(problem.steps)):
        step = problem.steps[t]
        worst_kw = max(worst_kw, step.battery_min_kw - step.battery_max_kw)
        worst_kw = max(worst_kw, step.demand_min_kw - import_kw, export_kw - step.demand_max_kw)
    return worst_kw > TOLERANCE_KW or problem.excess_min_kw > problem.excess_max_kw + TOLERANCE_KW


@compiled
def waste_price(site: Site) -> float:
    """Below this price, charging and discharging at once would pay for its wear."""
    round_trip = site.charge_efficiency * site.discharge_efficiency
    return (
        -site.wear_cost * (1.0 + round_trip) / (1.0 - round_trip) if round_trip < 1 else -math.inf
    )
