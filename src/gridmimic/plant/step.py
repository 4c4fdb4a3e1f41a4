"""One step of the true plant: its flows, their cost, and the limits that broke."""

from typing import NamedTuple

from gridmimic.common.arrays import Floats
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.flows import plant_flows, step_costs, total_cost
from gridmimic.plant.limits import Limit, broken_limits
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.physics import next_held_hours, stored_worth
from gridmimic.plant.records import (
    NO_TIMERS,
    Exogenous,
    Generators,
    PackedSite,
    Setpoint,
    Site,
    State,
    pack,
)
from gridmimic.plant.signals import Action

__all__ = ["Limit", "Outcome", "Plant", "advance", "next_state", "require_generator_count"]


class Outcome(NamedTuple):
    """`soc_kwh` is the charge at the step's end; `broken` is a sum of `Limit` flags, 0 for none.

    `grid_kw` is the true exchange. `cost` is the sum of the last five, with no peak charge.
    """

    soc_kwh: float
    battery_kw: float
    cost: float
    broken: int
    grid_kw: float
    spilled_kw: float
    unserved_kw: float
    energy_cost: float
    fuel_cost: float
    wear_cost: float
    curtailment_cost: float
    unserved_cost: float


class Plant:
    def __init__(self, microgrid: Microgrid) -> None:
        self.microgrid = microgrid
        self._site, self._generators = pack(microgrid, None)

    def step(
        self,
        soc_kwh: float,
        generator_before_kw: Floats,
        action: Action,
        load_kw: float,
        renewable_kw: float,
        buy_price: float,
        sell_price: float,
        held_hours: Floats = NO_TIMERS,
    ) -> Outcome:
        """Apply `action` under the true load, renewable power and prices."""
        require_generator_count(action.generator_kw, len(self._generators), "the microgrid has")
        require_generator_count(generator_before_kw, len(self._generators), "the microgrid has")
        if action.renewable_limit_kw is not None and not self.microgrid.is_protected:
            raise InputError("an action's renewable_limit_kw needs microgrid.plant=protected")
        fields = _advance_flat(
            self._site,
            self._generators,
            soc_kwh,
            generator_before_kw,
            held_hours,
            *action,
            action.limit_kw,
            load_kw,
            renewable_kw,
            buy_price,
            sell_price,
        )
        return tuple.__new__(Outcome, fields)

    def held_after(self, held_hours: Floats, before_kw: Floats, generator_kw: Floats) -> Floats:
        """The generators' timers, one step on."""
        after = held_hours.copy()
        for i, each in enumerate(zip(held_hours, before_kw, generator_kw, strict=True)):
            after[i] = next_held_hours(self._site[0], *each)
        return after

    def stored_worth(self, value_per_kwh: float, first_kwh: float, last_kwh: float) -> float:
        return stored_worth(self._site[0], float(value_per_kwh), float(first_kwh), float(last_kwh))


def require_generator_count(generator_kw: Floats, n_generators: int, owner: str) -> None:
    if len(generator_kw) != n_generators:
        raise InputError(
            f"generator_kw has {len(generator_kw)} generators, but {owner} {n_generators}"
        )


@compiled
def advance(
    site: Site, generators: Generators, state: State, setpoint: Setpoint, truth: Exogenous
) -> Outcome:
    flows = plant_flows(site, state, setpoint, truth)
    costs = step_costs(site, generators, state, setpoint, truth, flows)
    return Outcome(
        flows.soc_kwh,
        flows.battery_kw,
        total_cost(costs),
        broken_limits(site, generators, state, setpoint, flows),
        flows.grid_kw,
        flows.spilled_kw,
        flows.unserved_kw,
        costs.energy,
        costs.fuel,
        costs.wear,
        costs.curtailment,
        costs.unserved,
    )


@compiled(inline="always")
def next_state(site: Site, state: State, setpoint: Setpoint, soc_kwh: float) -> State:
    """The state after a step. It takes over the arrays of `state`."""
    for i in range(len(state.generator_kw)):
        before_kw, kw = state.generator_kw[i], setpoint.generator_kw[i]
        if len(state.held_hours):
            state.held_hours[i] = next_held_hours(site, state.held_hours[i], before_kw, kw)
        state.generator_kw[i] = kw
    return State(soc_kwh, state.generator_kw, state.held_hours)


@compiled
def _advance_flat(
    packed: PackedSite,
    generators: Generators,
    soc_kwh: float,
    before_kw: Floats,
    held_hours: Floats,
    generator_kw: Floats,
    grid_kw: float,
    curtailment: float,
    limit_kw: float,
    load_kw: float,
    renewable_kw: float,
    buy_price: float,
    sell_price: float,
) -> tuple[float, ...]:
    """Python hands a kernel flat arguments, and takes a plain tuple, far faster than records."""
    state = State(float(soc_kwh), before_kw, held_hours)
    setpoint = Setpoint(generator_kw, float(grid_kw), float(curtailment), limit_kw)
    truth = Exogenous(float(load_kw), float(renewable_kw), float(buy_price), float(sell_price))
    return advance(packed[0], generators, state, setpoint, truth)[:]
