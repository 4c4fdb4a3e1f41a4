"""The stochastic expert as a controller. Generators and curtailment follow the expert's plan."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import bound, compiled
from gridmimic.control.controller import CompiledController
from gridmimic.expert.expert import Expert
from gridmimic.expert.stochastic.first_stage import N_ADVISED, advise, best_band, best_set_point_kw
from gridmimic.expert.stochastic.problem import Planner, first_stage, new_planner
from gridmimic.expert.stochastic.uncertainty import Uncertainty
from gridmimic.plant.band import safe_band
from gridmimic.plant.episode import Episode
from gridmimic.plant.metering import Metering
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.physics import battery_room_kw
from gridmimic.plant.records import Ahead, Setpoint, numbers_of, pack_microgrid, setpoint_from
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.state import LoopState
from gridmimic.tariffs.calendar import Calendar, day_number, hour_of_day

_LAST_SHARE = 0.95  # of the cheapest price: at less, a plan would empty the battery for nothing


class StochasticExpert(CompiledController):
    """`expert` is needed for generators and curtailment. `values_last_charge` is for a bill.

    `advice` has the labels of the latest step that `act` decided.
    """

    last_solved = True

    def __init__(
        self,
        microgrid: Microgrid,
        uncertainty: Uncertainty,
        expert: Expert | None = None,
        values_last_charge: bool = True,
    ) -> None:
        if not microgrid.is_protected:
            raise InputError("the stochastic expert needs microgrid.plant=protected")
        self.microgrid, self._metering = microgrid, Metering(microgrid)
        self.planner = new_planner(pack_microgrid(microgrid), uncertainty)
        self._expert = (
            expert if microgrid.generators or microgrid.curtailment.max_fraction else None
        )
        self._last_share = _LAST_SHARE * values_last_charge
        self.advice = np.empty((2, N_ADVISED))
        self.paths: Counter[str] = Counter()

    def act(self, observation: Observation) -> Action:
        if observation.time is None:
            raise InputError("the observation has no time, and the stochastic expert needs it")
        horizon, soc_kwh = self.planner.uncertainty.edges[-1], observation.soc_kwh
        if len(observation.load_kw) < horizon:
            raise InputError(
                f"load_kw has {len(observation.load_kw)} steps, but the horizon is {horizon}"
            )
        last_price = last_charge_price(self.microgrid, observation, self._last_share)
        supplied_kw, planned = np.zeros(horizon), Action(observation.generator_kw, 0.0, 0.0)
        if self._expert and (plan := self._expert.solve(observation, last_price).plan):
            curtailed_kw = plan.curtailment * observation.load_kw[:horizon]
            supplied_kw, planned = plan.generator_kw.sum(axis=1) + curtailed_kw, plan.action(0)
        hours = 24 * day_number(observation.time) + hour_of_day(observation.time)
        meter = self._metering.read(observation)
        grid_kw, _, limit_kw, *band = self._decide(
            observation.ahead, supplied_kw, hours, meter, soc_kwh, last_price, self.advice
        )
        return Action(planned.generator_kw, grid_kw, planned.curtailment, limit_kw).with_band(band)

    @cached_property
    def _decide(self) -> Callable[..., tuple[float, ...]]:
        row = np.empty(0)
        example = (Ahead(row, row, row, row), row, 0.0, row, 0.0, 0.0, self.advice)
        return bound(decide_step, (self.planner,), example)

    def can_pack(self, microgrid: Microgrid, ahead: Ahead) -> bool:
        is_long = ahead.load_kw.shape[1] >= self.planner.uncertainty.edges[-1]
        return super().can_pack(microgrid, ahead) and self._expert is None and is_long

    def pack(self, ahead: Ahead, calendar: Calendar) -> "PackedStochasticExpert":
        last_prices = last_charge_prices(ahead.buy_price, self._last_share)
        nothing_kw = np.zeros(self.planner.uncertainty.edges[-1])
        return PackedStochasticExpert(self.planner, ahead, last_prices, nothing_kw, self.advice[:0])


def last_charge_price(microgrid: Microgrid, observation: Observation, share: float = 0.5) -> float:
    """Half the cheapest kWh: too little to buy one for, but a surplus is not thrown away."""
    prices = [generator.fuel_linear for generator in microgrid.generators]
    if microgrid.grid.max_power_kw > 0:
        prices.append(float(observation.buy_price.min()))
    return share * max(min(prices, default=0.0), 0.0)


def last_charge_prices(buy_prices: Floats, share: float = _LAST_SHARE) -> Floats:
    """For each row of prices ahead, on a site without generators."""
    return share * np.maximum(buy_prices.min(axis=1), 0.0)


class PackedStochasticExpert(NamedTuple):
    planner: Planner
    ahead: Ahead
    last_prices: Floats
    supplied_kw: Floats
    advice: Floats

    def decide(
        self, state: LoopState, episode: Episode, t: int, generator_kw: Floats
    ) -> tuple[Setpoint, bool]:
        rows, calendar = self.ahead, episode.calendar
        ahead = Ahead(rows[0][t], rows[1][t], rows[2][t], rows[3][t])
        hours, soc_kwh = 24 * calendar.day[t] + calendar.hour[t], state.plant.soc_kwh
        numbers = decide_step(
            self.planner,
            ahead,
            self.supplied_kw,
            hours,
            state.meter,
            soc_kwh,
            self.last_prices[t],
            self.advice,
        )
        return setpoint_from(generator_kw, numbers), True


@compiled(nogil=True)
def decide_step(
    planner: Planner,
    ahead: Ahead,
    supplied_kw: Floats,
    clock_hours: float,
    meter: Floats,
    soc_kwh: float,
    last_price: float,
    advice: Floats,
) -> tuple[float, ...]:
    """The action's numbers. `advice` is filled if it has rows."""
    site = planner.microgrid.site[0]
    first = first_stage(planner, ahead, supplied_kw, clock_hours, meter, soc_kwh, last_price)
    band, limit_kw = best_band(first), math.inf
    if len(advice):
        advise(first, band, planner.uncertainty.price_scale, advice)
    if first.stages.buy_price[0, 0] < 0.0:
        limit_kw = max(ahead.load_kw[0] - supplied_kw[0] + band.battery_kw - band.grid_max_kw, 0.0)
    elif first.stages.sell_price[0, 0] < 0.0 and site.export_max_kw > 0.0:
        limit_kw = max(ahead.load_kw[0] - supplied_kw[0] + battery_room_kw(site, soc_kwh)[1], 0.0)
    grid_kw = best_set_point_kw(first)
    return numbers_of(Setpoint(supplied_kw, grid_kw, 0.0, limit_kw, safe_band(site, band)))
