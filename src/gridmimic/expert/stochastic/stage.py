"""One stage of the dynamic program: what it costs, and where it leads from each level of charge."""

import math
from typing import NamedTuple

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.plant.physics import battery_room_kw, charge_change_kwh
from gridmimic.plant.records import Site

# Rows of the work space, which has a column for each level of charge.
_LEVEL, _ROOM_OUT, _ROOM_IN, COST, GRID, NEXT_LEVEL, N_ROWS = range(7)


class StageCosts(NamedTuple):
    """Per kW in one stage. `excess` and `unserved` are on import above the limit before each."""

    buy: float
    sell: float
    wear: float
    limit_kw: float
    excess: float
    import_max_kw: float
    unserved: float


@compiled(forceinline=True)
def stage_cost(costs: StageCosts, grid_kw: float, battery_kw: float) -> float:
    cost = grid_kw * (costs.buy if grid_kw > 0.0 else costs.sell) + costs.wear * abs(battery_kw)
    cost += costs.excess * _higher(grid_kw - costs.limit_kw, 0.0)
    return cost + costs.unserved * _higher(grid_kw - costs.import_max_kw, 0.0)


class _Battery(NamedTuple):
    """`charge_change_kwh` and its inverse, in spacings of the grid and without a division."""

    at_rest: float
    per_kw_in: float
    per_kw_out: float
    kw_in: float
    kw_out: float


@compiled(**NO_REFCOUNT, forceinline=True)
def battery_on_grid(site: Site, spacing_kwh: float) -> _Battery:
    inward = site.step_hours * site.charge_efficiency / spacing_kwh
    outward = site.step_hours / site.discharge_efficiency / spacing_kwh
    at_rest = charge_change_kwh(site, 0.0) / spacing_kwh
    return _Battery(at_rest, inward, outward, 1 / inward, 1 / outward)


@compiled(**NO_REFCOUNT)
def fill_room(work: Floats, site: Site) -> None:
    """Once for each stage, before `act_from_each_charge`."""
    for i in range(work.shape[1]):
        soc_kwh = site.min_kwh + i * (site.max_kwh - site.min_kwh) / (work.shape[1] - 1)
        work[_LEVEL, i] = i
        work[_ROOM_OUT, i], work[_ROOM_IN, i] = battery_room_kw(site, soc_kwh)


@compiled(**NO_REFCOUNT, forceinline=True)
def act_from_each_charge(
    work: Floats,
    battery: _Battery,
    costs: StageCosts,
    levels: tuple[int, int, int, int, int],
    net_kw: float,
    export_kw: float,
    import_kw: float,
) -> None:
    """Toward the levels to buy, use, store, sell and spill at.

    It has no branches, so that all charges move at once.
    """
    for i in range(work.shape[1]):
        level, out_kw, in_kw = work[_LEVEL, i], work[_ROOM_OUT, i], work[_ROOM_IN, i]
        buying_kw = _within(_toward(battery, level, levels[0], levels[1]), out_kw, in_kw)
        selling_kw = _within(_toward(battery, level, levels[2], levels[3]), out_kw, in_kw)
        unspilled_kw = net_kw + _toward(battery, level, levels[4], math.inf)
        is_spilling = (net_kw + selling_kw < export_kw) & (selling_kw >= 0.0)
        sold_kw = _within(net_kw + selling_kw, export_kw, 0.0)
        sold_kw = _lower(sold_kw, unspilled_kw) if is_spilling else sold_kw
        bought_kw = _lower(net_kw + buying_kw, import_kw)
        battery_kw = _within((bought_kw if bought_kw > 0.0 else sold_kw) - net_kw, out_kw, in_kw)
        grid_kw = _higher(net_kw + battery_kw, export_kw)
        change = battery_kw * (battery.per_kw_in if battery_kw >= 0.0 else battery.per_kw_out)
        work[COST, i], work[GRID, i] = stage_cost(costs, grid_kw, battery_kw), grid_kw
        work[NEXT_LEVEL, i] = _higher(level + battery.at_rest + change, 0.0)


@compiled(forceinline=True)
def _toward(battery: _Battery, level: float, low: float, high: float) -> float:
    """The power that takes the charge to the nearest level from `low` to `high`."""
    change = _within(level, float(low), float(high)) - level - battery.at_rest
    return change * (battery.kw_in if change >= 0.0 else battery.kw_out)


# Unlike `min`, `max` and `clip`, these take no care of NaN, and so are one instruction each.
@compiled(forceinline=True)
def _lower(one: float, other: float) -> float:
    return one if one < other else other


@compiled(forceinline=True)
def _higher(one: float, other: float) -> float:
    return one if one > other else other


@compiled(forceinline=True)
def _within(value: float, low: float, high: float) -> float:
    return _lower(_higher(value, low), high)
