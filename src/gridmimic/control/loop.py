"""A scenario in closed loop: the compiled rollout, a step at a time for a controller in Python."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats, as_floats
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import bound, specialised
from gridmimic.common.progress import bar
from gridmimic.control.controller import CompiledController, Controller
from gridmimic.control.inverter import Miss, MissingInverter
from gridmimic.control.rollout import STEP_COLUMNS, new_recording, rollout
from gridmimic.data.scenarios import Scenario
from gridmimic.forecasting.forecasts import ForecastSettings, make_forecasts
from gridmimic.plant.episode import LOAD, RENEWABLE, Episode, rows_of
from gridmimic.plant.metering import Metering
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import (
    N_SETPOINT_NUMBERS,
    Ahead,
    Setpoint,
    pack_microgrid,
    setpoint_from,
)
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.state import GENERATORS, PAID, SOC, LoopState, first_row
from gridmimic.plant.step import Outcome, require_applicable
from gridmimic.tariffs.calendar import calendar_of, day_number
from gridmimic.tariffs.daily_peaks import DailyPeaks
from gridmimic.tariffs.meter import month_fee

_STEPS_AT_ONCE = 2000  # between them Python hears Ctrl-C, and frees their copy of the forecasts
_LONG_HOURS = 10 * 24
_GRID, _SECONDS = STEP_COLUMNS.index("grid_kw"), STEP_COLUMNS.index("seconds")


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One value a step, but `soc_kwh`: the charge at each step's start, then the last charge."""

    scenario: Scenario
    soc_kwh: Floats
    generator_kw: Floats  # steps by generators
    grid_kw: Floats  # the true exchange
    grid_setpoint_kw: Floats
    renewable_limit_kw: Floats  # infinite for none
    battery_setpoint_kw: Floats  # these three are the band, or NaN
    grid_min_kw: Floats
    grid_max_kw: Floats
    curtailment: Floats
    battery_kw: Floats
    spilled_kw: Floats
    unserved_kw: Floats
    cost: Floats  # the sum of the next five
    energy_cost: Floats
    fuel_cost: Floats
    wear_cost: Floats
    curtailment_cost: Floats
    unserved_cost: Floats
    peak_cost: Floats  # all that a month's bill adds to its steps, at the last
    broken: np.ndarray  # sums of `Limit` flags
    solved: np.ndarray  # False where the controller found no plan
    seconds: Floats  # from observation to action


class _Given(NamedTuple):
    """An action that Python has chosen. Its generators' powers are in the recording already."""

    values: Floats

    def decide(
        self, state: LoopState, episode: Episode, t: int, generator_kw: Floats
    ) -> tuple[Setpoint, bool]:
        return setpoint_from(generator_kw, self.values), True


class Simulation:
    """One scenario, at the start of step `step`. `ahead` has a row for each step, and one more."""

    def __init__(
        self, microgrid: Microgrid, scenario: Scenario, forecast: ForecastSettings
    ) -> None:
        if not math.isclose(microgrid.step_hours, scenario.step_hours, rel_tol=1e-6):
            raise InputError(
                f"the microgrid's step is {60 * microgrid.step_hours:g} minutes, "
                f"the profile's {60 * scenario.step_hours:g}"
            )
        self.microgrid, self.scenario, self.step = microgrid, scenario, 0
        self.ahead = Ahead(**vars(make_forecasts(scenario, forecast)))
        self._times, n_steps, n = scenario.times(), scenario.n_steps, microgrid.n_generators
        self.packed, self._metering = pack_microgrid(microgrid), Metering(microgrid)
        self._shows_peaks = bool(microgrid.demand_charges)
        self.episode = Episode(
            as_floats(
                np.column_stack([getattr(scenario, name)[:n_steps] for name in Ahead._fields])
            ),
            as_floats(np.column_stack([series[:n_steps, 0] for series in self.ahead])),
            calendar_of(self._times[:-1], self.packed.contract, microgrid.timezone),
        )
        self.row = first_row(self.packed, scenario.soc_kwh)
        self.recording = new_recording(self.row, n, n_steps + 1, n_steps)
        self._before_kw, held_hours, self._meter = np.split(self.row[GENERATORS:], [n, 2 * n])
        self._held_hours = held_hours if microgrid.has_timers else None
        self._solved, self._given = np.ones(n_steps, bool), _Given(np.zeros(N_SETPOINT_NUMBERS))
        self._daily_peaks, self._n_logged = DailyPeaks(), 0

    @property
    def cost_so_far(self) -> float:
        """With this month's fee, were the month to end now."""
        fee = month_fee(self.packed.contract, self._meter) if len(self._meter) else 0.0
        return float(self.row[PAID] + fee)

    def start_as(self, seen: Observation) -> None:
        """Before the first step: take over the generators, timers and meter of a running site."""
        self._before_kw[:], self._meter[:] = seen.generator_kw, self._metering.read(seen)
        if self._held_hours is not None and seen.held_hours is not None:
            self._held_hours[:] = seen.held_hours
        today = day_number(self._times[0])
        for ago, kw in enumerate(() if seen.peaks_kw is None else seen.peaks_kw[::-1].tolist()):
            self._daily_peaks.record(today - ago, kw)

    def observe(self) -> Observation:
        t, (load_kw, renewable_kw, buy_price, sell_price) = self.step, self.ahead
        return Observation(
            self.row.item(SOC),
            self._before_kw,
            load_kw[t],
            renewable_kw[t],
            buy_price[t],
            sell_price[t],
            self._times[t],
            self._held_hours,
            self._month_peaks_kw() if self._shows_peaks else None,
            *self._metering.show(self._meter, self._times[t]),
        )

    def apply(self, action: Action, seconds: float = 0.0, solved: bool = True) -> None:
        require_applicable(action, self.microgrid)
        t = self.step
        self.recording.generator_kw[:] = action.generator_kw
        self._given.values[:] = action.grid_kw, action.curtailment, action.limit_kw, *action.band
        self.step, _ = self._roll_out_given(t, t + 1)
        self.recording.steps[t, _SECONDS], self._solved[t] = seconds, solved
        if not math.isfinite(self.row.item(PAID)):
            raise FloatingPointError(f"step {t} of {self.scenario.name} got {action}")

    def last_outcome(self) -> Outcome:
        outcome = Outcome(*self.recording.steps[self.step - 1, : len(Outcome._fields)].tolist())
        return outcome._replace(broken=int(outcome.broken))

    def act(
        self, controller: Controller, inverter: MissingInverter | None = None
    ) -> tuple[Observation, Action]:
        """One step, decided in Python."""
        observation, truth = self.observe(), self.episode.truth[self.step]
        started = perf_counter()
        applied = action = controller.act(observation)
        seconds = perf_counter() - started
        if inverter:
            applied = inverter.follow(observation, action)
        self.apply(applied, seconds, getattr(controller, "last_solved", True))
        if inverter:
            inverter.measure(truth[LOAD], truth[RENEWABLE], self.last_outcome())
        return observation, action

    def roll_out(self, controller: CompiledController, stop: int) -> None:
        """The steps up to `stop`. Python decides those at which the kernel finds no action."""
        first, rows = self.step, slice(self.step, stop)
        episode = rows_of(self.episode, rows)
        states, steps = self.recording.states, self.recording.steps
        ahead = Ahead(*map(as_floats, rows_of(self.ahead, rows)))
        started = perf_counter()
        packed = controller.pack(ahead, episode.calendar)
        packing_seconds = perf_counter() - started
        recording = self.recording._replace(states=states[first:], steps=steps[first:])
        kernel = specialised(rollout, packed)
        arguments = packed, self.packed, episode, self.row, recording
        while self.step < stop:
            n_done, _ = kernel(*arguments, self.step - first, stop - first)
            self.step = first + n_done
            if self.step < stop:
                spent_seconds = steps[self.step, _SECONDS]
                self.act(controller)
                steps[self.step - 1, _SECONDS] += spent_seconds
        steps[rows, _SECONDS] += packing_seconds / (stop - first)
        if not math.isfinite(self.row.item(PAID)):
            raise FloatingPointError(f"{self.scenario.name} has no finite cost by step {stop}")

    def trajectory(self) -> Trajectory:
        states, steps, *_ = self.recording
        columns = dict(zip(STEP_COLUMNS, steps.T.copy(), strict=True))
        columns["soc_kwh"] = states[:, SOC].copy()
        columns["broken"] = columns["broken"].astype(np.int64)
        generator_kw = states[1:, GENERATORS : GENERATORS + self.microgrid.n_generators].copy()
        return Trajectory(self.scenario, generator_kw=generator_kw, solved=self._solved, **columns)

    @cached_property
    def _roll_out_given(self) -> Callable[[int, int], tuple[int, int]]:
        constants = self._given, self.packed, self.episode, self.row, self.recording
        return bound(specialised(rollout, self._given), constants, (0, 1))

    def _month_peaks_kw(self) -> list[float]:
        days, steps = self.episode.calendar.day, self.recording.steps
        for t in range(self._n_logged, self.step):
            self._daily_peaks.record(days.item(t), steps.item(t, _GRID))
        self._n_logged = self.step
        return self._daily_peaks.of_month(day_number(self._times[self.step]))


def simulate(
    controller: Controller,
    microgrid: Microgrid,
    scenario: Scenario,
    forecast: ForecastSettings,
    on_step: Callable[[Observation, Action], None] | None = None,
    miss: Miss | None = None,
) -> Trajectory:
    """Run a scenario. `on_step` gets each observation and its action, outside the timing."""
    simulation, n_steps = Simulation(microgrid, scenario, forecast), scenario.n_steps
    inverter = miss and MissingInverter(microgrid, miss, float(scenario.load_kw.max()))
    # A backtest is one long scenario. Its bar goes below that of the references.
    title = "steps" if n_steps * scenario.step_hours > _LONG_HOURS else None
    with bar(title, n_steps, "step", line=1) as progress:
        if (
            on_step is None
            and inverter is None
            and isinstance(controller, CompiledController)
            and controller.can_pack(microgrid, simulation.ahead)
        ):
            for first in range(0, n_steps, _STEPS_AT_ONCE):
                simulation.roll_out(controller, min(first + _STEPS_AT_ONCE, n_steps))
                progress.update(simulation.step - first)
        for _ in range(simulation.step, n_steps):
            observation, action = simulation.act(controller, inverter)
            progress.update()
            if on_step is not None:
                on_step(observation, action)
    return simulation.trajectory()
