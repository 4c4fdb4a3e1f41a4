"""One step of the true plant: its flows, their cost, the limits that broke, and the meter."""

from typing import NamedTuple

from gridmimic.common.arrays import Floats
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.episode import Episode, exogenous
from gridmimic.plant.flows import plant_flows, step_costs, total_cost
from gridmimic.plant.limits import broken_limits
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.physics import next_held_hours, stored_worth
from gridmimic.plant.records import (
    NO_TIMERS,
    Band,
    Exogenous,
    Generators,
    PackedMicrogrid,
    PackedSite,
    Setpoint,
    Site,
    State,
    pack,
)
from gridmimic.plant.signals import Action
from gridmimic.plant.state import PAID, SOC, view
from gridmimic.tariffs.meter import close_month, record


class Outcome(NamedTuple):
    """`soc_kwh` is the charge at the step's end; `broken` is a sum of `Limit` flags, 0 for none.

    `grid_kw` is the true exchange. `cost` is the sum of the last five, without the month's fee.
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
        require_applicable(action, self.microgrid)
        require_generator_count(generator_before_kw, len(self._generators), "the microgrid has")
        fields = _advance_flat(
            self._site,
            self._generators,
            soc_kwh,
            generator_before_kw,
            held_hours,
            *action,
            action.limit_kw,
            *action.band,
            load_kw,
            renewable_kw,
            buy_price,
            sell_price,
        )
        return tuple.__new__(Outcome, fields)

    def stored_worth(self, value_per_kwh: float, first_kwh: float, last_kwh: float) -> float:
        return stored_worth(self._site[0], float(value_per_kwh), float(first_kwh), float(last_kwh))


def require_applicable(action: Action, microgrid: Microgrid) -> None:
    require_generator_count(action.generator_kw, len(microgrid.generators), "the microgrid has")
    if action.renewable_limit_kw is not None and not microgrid.is_protected:
        raise InputError("an action's renewable_limit_kw needs microgrid.plant=protected")


def require_generator_count(generator_kw: Floats, n_generators: int, owner: str) -> None:
    if len(generator_kw) != n_generators:
        raise InputError(
            f"generator_kw has {len(generator_kw)} generators, but {owner} {n_generators}"
        )


@compiled(forceinline=True)
def step(
    microgrid: PackedMicrogrid, row: Floats, setpoint: Setpoint, episode: Episode, t: int
) -> tuple[Outcome, float]:
    """Move a closed loop's `row` through step t. Its meter must have begun that step.

    Also return the fee of a month that ends there.
    """
    site, generators, contract = microgrid.site[0], microgrid.generators, microgrid.contract
    paid, state, meter = view(row, len(generators))
    outcome = advance(site, generators, state, setpoint, exogenous(episode.truth, t))
    for i in range(len(generators)):
        before_kw, kw = state.generator_kw[i], setpoint.generator_kw[i]
        state.held_hours[i] = next_held_hours(site, state.held_hours[i], before_kw, kw)
        state.generator_kw[i] = kw
    fee = 0.0
    if len(meter):
        record(contract, meter, outcome.grid_kw, outcome.energy_cost)
        if episode.calendar.ends_month[t]:
            fee = close_month(contract, meter)
    row[PAID], row[SOC] = paid + (outcome.cost + fee), outcome.soc_kwh
    return outcome, fee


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
    battery_kw: float,
    grid_min_kw: float,
    grid_max_kw: float,
    load_kw: float,
    renewable_kw: float,
    buy_price: float,
    sell_price: float,
) -> tuple[float, ...]:
    """Python hands a kernel flat arguments, and takes a plain tuple, far faster than records."""
    state = State(float(soc_kwh), before_kw, held_hours)
    band = Band(battery_kw, grid_min_kw, grid_max_kw)
    setpoint = Setpoint(generator_kw, float(grid_kw), float(curtailment), limit_kw, band)
    truth = Exogenous(float(load_kw), float(renewable_kw), float(buy_price), float(sell_price))
    return advance(packed[0], generators, state, setpoint, truth)[:]
