"""The closed loop: forecasts in, an action out, the true plant in between."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.errors import InputError
from gridmimic.control.controller import Controller
from gridmimic.data.scenarios import Scenario
from gridmimic.forecasting.forecasts import ForecastSettings, make_forecasts
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import NO_TIMERS
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.step import Outcome, Plant
from gridmimic.tariffs.charges import MonthPeaks

_RECORDED = (
    *Outcome._fields,
    "grid_setpoint_kw",
    "renewable_limit_kw",
    "curtailment",
    "solved",
    "seconds",
)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One value a step, but `soc_kwh`: the charge at each step's start, then the last charge."""

    scenario: Scenario
    soc_kwh: Floats
    generator_kw: Floats  # steps by generators
    grid_kw: Floats  # the true exchange
    grid_setpoint_kw: Floats
    renewable_limit_kw: Floats  # infinite for none
    curtailment: Floats
    battery_kw: Floats
    spilled_kw: Floats
    unserved_kw: Floats
    cost: Floats  # the sum of the next five. A peak charge is a month's, so no step has it
    energy_cost: Floats
    fuel_cost: Floats
    wear_cost: Floats
    curtailment_cost: Floats
    unserved_cost: Floats
    broken: np.ndarray  # sums of `Limit` flags
    solved: np.ndarray  # False where the controller found no plan
    seconds: Floats  # from observation to action


class Episode:
    """One scenario, advanced a step at a time. All generators have long been off at the first."""

    def __init__(
        self, microgrid: Microgrid, scenario: Scenario, forecast: ForecastSettings
    ) -> None:
        if not math.isclose(microgrid.step_hours, scenario.step_hours, rel_tol=1e-6):
            raise InputError(
                f"the microgrid's step is {60 * microgrid.step_hours:g} minutes, "
                f"the profile's {60 * scenario.step_hours:g}"
            )
        self.scenario = scenario
        self.step = 0
        self.plant = Plant(microgrid)
        self._forecasts = make_forecasts(scenario, forecast)
        self._times = scenario.times()
        series = (scenario.load_kw, scenario.renewable_kw, scenario.buy_price, scenario.sell_price)
        self._truth = np.column_stack(series)[: scenario.n_steps].tolist()
        self._soc_kwh = scenario.soc_kwh
        self._generator_kw = np.zeros(microgrid.n_generators)
        self._has_timers = microgrid.has_timers
        self._held_hours = (
            np.full(microgrid.n_generators, np.inf) if self._has_timers else NO_TIMERS
        )
        self._peaks = MonthPeaks() if microgrid.peak else None
        if self._peaks:
            self._peaks.begin_step(self._times[0])

    def observe(self) -> Observation:
        forecasts, step = self._forecasts, self.step
        return Observation(
            self._soc_kwh,
            self._generator_kw,
            forecasts.load_kw[step],
            forecasts.renewable_kw[step],
            forecasts.buy_price[step],
            forecasts.sell_price[step],
            self._times[step],
            self._held_hours if self._has_timers else None,
            self._peaks.peaks_kw if self._peaks else None,
        )

    def apply(self, action: Action) -> Outcome:
        truth: tuple[float, float, float, float] = self._truth[self.step]
        outcome = self.plant.step(
            self._soc_kwh, self._generator_kw, action, *truth, self._held_hours
        )
        if not math.isfinite(outcome.cost):
            raise FloatingPointError(f"step {self.step} of {self.scenario.name} got {action}")
        self._soc_kwh = outcome.soc_kwh
        if self._has_timers:
            self._held_hours = self.plant.held_after(
                self._held_hours, self._generator_kw, action.generator_kw
            )
        self._generator_kw[:] = action.generator_kw
        self.step += 1
        if self._peaks:
            self._peaks.record(outcome.grid_kw)
            self._peaks.begin_step(self._times[self.step])
        return outcome


def simulate(
    controller: Controller,
    microgrid: Microgrid,
    scenario: Scenario,
    forecast: ForecastSettings,
    on_step: Callable[[Observation, Action], None] | None = None,
) -> Trajectory:
    """Run a scenario. `on_step` gets each observation and its action, outside the timing."""
    episode = Episode(microgrid, scenario, forecast)
    generator_kw = np.empty((scenario.n_steps, microgrid.n_generators))
    rows = []
    for step in range(scenario.n_steps):
        observation = episode.observe()
        started = perf_counter()
        action = controller.act(observation)
        seconds = perf_counter() - started
        outcome = episode.apply(action)
        generator_kw[step] = action.generator_kw
        solved = getattr(controller, "last_solved", True)
        rows.append(
            (*outcome, action.grid_kw, action.limit_kw, action.curtailment, solved, seconds)
        )
        if on_step is not None:
            on_step(observation, action)
    columns = dict(zip(_RECORDED, np.array(rows, np.float64).T.copy(), strict=True))
    columns["soc_kwh"] = np.append(scenario.soc_kwh, columns["soc_kwh"])
    columns["broken"] = columns["broken"].astype(np.int64)
    columns["solved"] = columns["solved"].astype(bool)
    return Trajectory(scenario=scenario, generator_kw=generator_kw, **columns)
