"""One MPC problem as every solver reads it, with the bounds that its data imply."""

import math
from typing import Any, NamedTuple

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.microgrid.physics import TOLERANCE_KW, can_be_off, power_for_change_kw
from gridmimic.microgrid.records import Generators, PackedSite, Site
from gridmimic.microgrid.safe_set import band_interval_kw, battery_limit_kw, range_interval_kw
from gridmimic.microgrid.signals import Floats

_STEP_FIELDS = (
    "load_kw",
    "renewable_kw",
    "net_kw",
    "buy_price",
    "sell_price",
    "curtailable_kw",
    "battery_min_kw",
    "battery_max_kw",
    # The least and the most that the grid could be asked for, were it unlimited.
    "demand_min_kw",
    "demand_max_kw",
)
_STEP = np.dtype([(name, "f8") for name in _STEP_FIELDS], align=True)


class Problem(NamedTuple):
    packed: PackedSite
    generators: Generators
    steps: Any  # records of _STEP
    soc_kwh: float
    before_kw: Floats
    terminal_value_per_kwh: float
    # The `range` safe set, as bounds on the first step's battery power less its curtailed power.
    excess_min_kw: float
    excess_max_kw: float


@compiled
def make_problem(
    packed: PackedSite,
    generators: Generators,
    horizon: int,
    soc_kwh: float,
    before_kw: Floats,
    load_kw: Floats,
    renewable_kw: Floats,
    buy_price: Floats,
    sell_price: Floats,
    terminal_value_per_kwh: float,
) -> Problem:
    site = packed[0]
    supply_min_kw, supply_max_kw = range_interval_kw(site, soc_kwh)
    excess_min_kw = supply_min_kw - (load_kw[0] - renewable_kw[0])
    excess_max_kw = supply_max_kw - (load_kw[0] - renewable_kw[0])
    span_kwh = site.max_kwh - site.min_kwh

    steps = np.empty(horizon, _STEP)
    for t in range(horizon):
        step: Any = steps[t]
        step.load_kw, step.renewable_kw = load_kw[t], renewable_kw[t]
        step.buy_price, step.sell_price = buy_price[t], sell_price[t]
        step.net_kw = load_kw[t] - renewable_kw[t]
        step.curtailable_kw = site.max_fraction * load_kw[t]
        if t == 0:
            low, high = band_interval_kw(site, soc_kwh)
            low = max(low, -battery_limit_kw(site), excess_min_kw)
            high = min(high, battery_limit_kw(site), excess_max_kw + step.curtailable_kw)
            fall_kwh, rise_kwh = site.min_kwh - soc_kwh, site.max_kwh - soc_kwh
        else:
            low, high = -site.battery_max_kw, site.battery_max_kw
            fall_kwh, rise_kwh = -span_kwh, span_kwh
        step.battery_min_kw = max(low, power_for_change_kw(site, fall_kwh))
        step.battery_max_kw = min(high, power_for_change_kw(site, rise_kwh))

        step.demand_min_kw = step.net_kw - step.curtailable_kw + step.battery_min_kw
        step.demand_max_kw = step.net_kw + step.battery_max_kw
        for i in range(len(generators)):
            generator = generators[i]
            step.demand_min_kw -= min(generator.max_kw, before_kw[i] + (t + 1) * generator.ramp_kw)
            earlier_kw = before_kw[i] - t * generator.ramp_kw
            if not can_be_off(generator, earlier_kw):
                step.demand_max_kw -= earlier_kw - generator.ramp_kw
    return Problem(
        packed,
        generators,
        steps,
        soc_kwh,
        before_kw,
        terminal_value_per_kwh,
        excess_min_kw,
        excess_max_kw,
    )


@compiled
def bounds_cross(problem: Problem) -> bool:
    """Whether the implied bounds alone prove that there is no plan."""
    limit_kw = problem.packed[0].grid_max_kw
    worst_kw = -math.inf
    for t in range(len(problem.steps)):
        step = problem.steps[t]
        worst_kw = max(worst_kw, step.battery_min_kw - step.battery_max_kw)
        worst_kw = max(worst_kw, step.demand_min_kw - limit_kw, -limit_kw - step.demand_max_kw)
    return worst_kw > TOLERANCE_KW or problem.excess_min_kw > problem.excess_max_kw + TOLERANCE_KW


@compiled
def waste_price(site: Site) -> float:
    """Below this price, charging and discharging at once would pay for its wear."""
    round_trip = site.charge_efficiency * site.discharge_efficiency
    return (
        -site.wear_cost * (1.0 + round_trip) / (1.0 - round_trip) if round_trip < 1 else -math.inf
    )
