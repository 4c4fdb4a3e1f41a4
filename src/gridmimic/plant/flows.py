"""Where the power goes in one step of either plant, and what that costs. Nothing is judged here."""

from typing import NamedTuple

from gridmimic.common.jit.compiled import compiled
from gridmimic.plant import physics
from gridmimic.plant.band import aim_kw
from gridmimic.plant.physics import clip
from gridmimic.plant.records import Exogenous, Generators, Setpoint, Site, State


class Flows(NamedTuple):
    """`soc_kwh` is the charge at the step's end. `spilled_kw` includes withheld renewable power."""

    soc_kwh: float
    battery_kw: float
    grid_kw: float
    curtailed_kw: float
    spilled_kw: float
    unserved_kw: float


class Costs(NamedTuple):
    energy: float
    fuel: float
    wear: float
    curtailment: float
    unserved: float


@compiled(inline="always")
def plant_flows(site: Site, state: State, setpoint: Setpoint, truth: Exogenous) -> Flows:
    if site.protected:
        return protected_flows(site, state, setpoint, truth)
    return paper_flows(site, state, setpoint, truth)


@compiled(inline="always")
def paper_flows(site: Site, state: State, setpoint: Setpoint, truth: Exogenous) -> Flows:
    """The grid does as told, and the battery takes the rest, past its limits if need be."""
    supply_kw = physics.total_power_kw(setpoint.generator_kw) + setpoint.grid_kw
    battery_kw = physics.battery_power_kw(
        supply_kw, setpoint.curtailment, truth.load_kw, truth.renewable_kw
    )
    soc_kwh = state.soc_kwh + physics.charge_change_kwh(site, battery_kw)
    curtailed_kw = setpoint.curtailment * truth.load_kw
    return Flows(soc_kwh, battery_kw, setpoint.grid_kw, curtailed_kw, 0.0, 0.0)


@compiled(inline="always")
def protected_flows(site: Site, state: State, setpoint: Setpoint, truth: Exogenous) -> Flows:
    """The battery holds the grid's set-point as far as it can, and then the grid gives way.

    What neither can take is spilled, and what neither can give comes from the reserve, or else
    goes unserved.
    """
    renewable_kw = clip(setpoint.renewable_limit_kw, 0.0, truth.renewable_kw)
    generated_kw = physics.total_power_kw(setpoint.generator_kw)
    spare_kw = physics.battery_power_kw(
        generated_kw, setpoint.curtailment, truth.load_kw, renewable_kw
    )
    low_kw, high_kw = physics.battery_room_kw(site, state.soc_kwh)
    held_kw = aim_kw(site, setpoint, -spare_kw)
    battery_kw = clip(spare_kw + held_kw, low_kw, high_kw)
    # As a change of the set-point, so that one that is held comes back to the last digit.
    asked_kw = held_kw + (battery_kw - (spare_kw + held_kw))
    export_kw, import_kw = physics.grid_range_kw(site)
    grid_kw = clip(asked_kw, export_kw, import_kw)
    least_kwh = site.min_kwh
    if site.backup_kwh > 0.0 and asked_kw > grid_kw:
        least_kwh -= site.backup_kwh
        low_kw = physics.battery_room_kw(site, state.soc_kwh + site.backup_kwh)[0]
        backup_kw = clip(battery_kw - low_kw, 0.0, asked_kw - grid_kw)
        battery_kw, asked_kw = battery_kw - backup_kw, asked_kw - backup_kw

    soc_kwh = state.soc_kwh + physics.charge_change_kwh(site, battery_kw)
    # Self-discharge stops at the lower bound. At the upper one, this only removes rounding.
    soc_kwh = clip(soc_kwh, min(state.soc_kwh, least_kwh), max(state.soc_kwh, site.max_kwh))
    return Flows(
        soc_kwh,
        battery_kw,
        grid_kw,
        setpoint.curtailment * truth.load_kw,
        max(grid_kw - asked_kw, 0.0) + (truth.renewable_kw - renewable_kw),
        max(asked_kw - grid_kw, 0.0),
    )


@compiled(inline="always")
def step_costs(
    site: Site,
    generators: Generators,
    state: State,
    setpoint: Setpoint,
    truth: Exogenous,
    flows: Flows,
) -> Costs:
    """All but the peak charge, which is a month's."""
    fuel = 0.0
    for i in range(len(generators)):
        before_kw, kw = state.generator_kw[i], setpoint.generator_kw[i]
        fuel += physics.generator_cost(site, generators[i], before_kw, kw)
    return Costs(
        physics.grid_cost(site, flows.grid_kw, truth.buy_price, truth.sell_price),
        fuel,
        physics.wear_cost(site, flows.battery_kw),
        physics.curtailment_cost(site, flows.curtailed_kw),
        site.unserved_penalty * site.step_hours * flows.unserved_kw,
    )


@compiled
def total_cost(costs: Costs) -> float:
    return costs.energy + costs.fuel + costs.wear + costs.curtailment + costs.unserved
