"""The expert's front door: checks a problem, and routes it to a solver that can prove it."""

import math
import time
from collections import Counter
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.checks import require_number
from gridmimic.common.errors import InputError
from gridmimic.expert.certificate import better_of
from gridmimic.expert.diagnosis import explain_infeasible, stuck_generator
from gridmimic.expert.dynamic.solver import solve_over_charge, solve_over_states, suits_switching
from gridmimic.expert.general.solver import BACKENDS, GeneralSolver
from gridmimic.expert.kernels import BRIEF_BUDGET, BUDGET, KernelSolver
from gridmimic.expert.peaks import FROM, NO_PEAKS, Peaks, plan_peaks, price_shifts
from gridmimic.expert.problem import Problem, observed_problem
from gridmimic.expert.solution import PATHS, Solution
from gridmimic.plant.band import band_of_plan
from gridmimic.plant.metering import Metering
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.records import Ahead, pack
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.step import require_generator_count
from gridmimic.tariffs.calendar import Integers
from gridmimic.tariffs.contract import Contract

MAX_HORIZON = 576
SOLVERS = ("structured", *BACKENDS)
APPROXIMATE = "planned approximately"


@dataclass(frozen=True)
class SolverSettings:
    """`gap` is relative to the plan's cost. The time limit is for each solve.

    Without `hand_over`, the structured solver keeps a plan that it cannot prove, and asks no other.
    """

    solver: str = "structured"
    gap: float = 1e-4
    time_limit_seconds: float | None = 60.0
    hand_over: bool = True

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS:
            raise InputError(f"solver must be one of {', '.join(SOLVERS)}, not {self.solver!r}")
        require_number("gap", self.gap, high=1)
        if self.time_limit_seconds is not None:
            require_number("time_limit_seconds", self.time_limit_seconds, low=1e-6)

    def to_dict(self) -> dict[str, Any]:
        """`hand_over` is left out at its default, so that older datasets keep their digests."""
        values = asdict(self)
        if self.hand_over:
            del values["hand_over"]
        return values


class Expert:
    """Economic MPC over `horizon` steps. `paths` counts what ended each solve."""

    def __init__(
        self,
        microgrid: Microgrid,
        safety: Safety | None,
        horizon: int,
        settings: SolverSettings | None = None,
        *,
        max_horizon: int = MAX_HORIZON,
    ) -> None:
        if type(horizon) is not int or not 1 <= horizon <= max_horizon:
            raise InputError(f"horizon must be from 1 to {max_horizon} steps, not {horizon!r}")
        self.microgrid, self.safety, self.horizon = microgrid, safety, horizon
        self.settings = settings or SolverSettings()
        self.limit_seconds = float(self.settings.time_limit_seconds or math.inf)
        self._paths: Counter[str] = Counter()
        self.rollout_path_counts = np.zeros(len(PATHS), np.int64)  # until `paths` adds them
        self._packed, self._generators = pack(microgrid, safety)
        self._start_cost = self._generators["start_cost"].copy()
        self._stop_cost = self._generators["stop_cost"].copy()
        budget = BUDGET if self.settings.hand_over else BRIEF_BUDGET
        self.kernel_solver = KernelSolver(
            self._packed, self._generators, horizon, float(self.settings.gap), budget
        )
        self._metering, self._has_peaks = Metering(microgrid), bool(microgrid.demand_charges)
        self._approximation = approximation(microgrid.charges, microgrid.step_hours)
        self._always_by_kernel = (
            not microgrid.is_protected if microgrid.generators else not self._has_peaks
        )
        self._suits_switching = suits_switching(self._generators)
        battery = microgrid.battery
        filling_kw = (battery.max_kwh - battery.lowest_kwh) / microgrid.step_hours
        self._most_charging_kw = min(
            battery.charge_limit_kw, filling_kw / battery.charge_efficiency
        )
        # The search knows no protected battery that is, or must fall, outside its bounds.
        self._can_hold = (
            battery.self_discharge_kw <= battery.charge_limit_kw * battery.charge_efficiency
        )
        self.kernel_charges_kwh = (-math.inf, math.inf)
        if not self._always_by_kernel:
            self.kernel_charges_kwh = (float(battery.lowest_kwh), float(battery.max_kwh))
        self._general = None
        if self.settings.solver != "structured":
            self._general = self._new_general(self.settings.solver)

    @property
    def paths(self) -> Counter[str]:
        self._paths += Counter(dict(zip(PATHS, self.rollout_path_counts.tolist(), strict=True)))
        self.rollout_path_counts[:] = 0
        return self._paths

    def starts_with_kernel(self, ahead: Ahead) -> bool:
        """Whether `solve` goes straight to `kernel_solver`, at any of `kernel_charges_kwh`.

        `ahead` has a row for each step. Rows that `solve` would refuse make the answer no.
        """
        is_own = getattr(self.solve, "__func__", None) is Expert.solve
        if not is_own or self._general is not None or self.microgrid.is_billed_monthly:
            return False
        if ahead.load_kw.shape[1] < self.horizon or min(map(np.min, ahead[:2])) < 0.0:
            return False
        if not all(np.isfinite(series.sum()) for series in ahead):
            return False
        return self._always_by_kernel or self._protected_methods(*ahead[:2]) == (False, True)

    def check(self, observation: Observation) -> None:
        """Refuse an observation of another shape than this expert's problem."""
        if len(observation.load_kw) < self.horizon:
            raise InputError(
                f"load_kw has {len(observation.load_kw)} steps, but the horizon is {self.horizon}"
            )
        require_generator_count(
            observation.generator_kw, len(self._generators), "the microgrid has"
        )
        if self.microgrid.is_billed_monthly:
            self._metering.check(observation)

    def warm_up(self) -> None:
        """Compile or load the kernels, so that no solve's time includes that."""
        off_kw, one = [0.0] * len(self._generators), [1.0]
        full_kwh, some_time = self.microgrid.battery.max_kwh, datetime(2000, 1, 1)
        observation = Observation(full_kwh, off_kw, one, one, one, one, some_time)
        settings = replace(self.settings, time_limit_seconds=None)
        expert = Expert(self.microgrid, self.safety, 1, settings)
        expert.solve(observation)
        if self._has_peaks and self._general is None:
            problem = expert._problem(observation, 0.0)
            solve_over_charge(problem, expert._peaks(observation), settings.gap)
        if self.microgrid.is_protected and self.microgrid.generators:
            # Which way a problem takes depends on its data.
            problem = expert._problem(observation, 0.0)
            solve_over_charge(problem, NO_PEAKS, settings.gap)
            if not self._has_peaks and self._suits_switching and settings.hand_over:
                solve_over_states(problem, settings.gap)

    def value_running(self, values: Floats) -> None:
        """From now on, a plan gains `values[i]` by leaving generator i on at its end.

        That equals a cheaper start and a dearer stop. Neither may fall below 0, so the values
        are held between minus the stop cost and the start cost.
        """
        values = np.minimum(np.maximum(values, -self._stop_cost), self._start_cost)
        self._generators["start_cost"] = self._start_cost - values
        self._generators["stop_cost"] = self._stop_cost + values

    def solve(
        self,
        observation: Observation,
        terminal_value_per_kwh: float = 0.0,
        spent_seconds: float = 0.0,
    ) -> Solution:
        """Each kWh that the plan adds to the charge takes the terminal value off its cost.

        `spent_seconds` of the time limit are gone already.
        """
        self.check(observation)
        value, seconds = float(terminal_value_per_kwh), self.limit_seconds - spent_seconds
        deadline = time.perf_counter() + seconds
        if len(self._metering.contract.periods):
            observation = self._at_marginal_prices(observation)

        if self._general is not None:
            solution = self._solve_general(self._general, observation, value, deadline)
        elif self._always_by_kernel:
            solution = self.kernel_solver.solve(observation, value, seconds)
        else:
            solution = self._solve_structured(observation, value, deadline)
        if solution.status == "optimal" and not self._approximation:
            self._paths[solution.path] += 1
            return solution

        if self._general is None and solution.status in ("unproven", "time_limit"):
            solution = self._hand_over(solution, observation, value, deadline)
        if solution.plan is None:
            solution = self._without_plan(solution, self._problem(observation, value), observation)
        if self._approximation and solution.plan is not None:
            solution = _as_approximate(solution, self._approximation)
        self._paths["time_limit" if solution.status == "time_limit" else solution.path] += 1
        return solution

    def first_action(self, observation: Observation, solution: Solution) -> Action:
        """With a band, if the inverter has one. That keeps the peaks that the plan has paid for."""
        plan = solution.plan
        if plan is None or not self.microgrid.has_band:
            return solution.action
        caps_kw = [
            max(bands[0, FROM], plan.grid_kw[steps].max())
            for steps, bands in self._peaks(observation).each()
            if steps[0]
        ]
        planned_kw = plan.battery_kw[0], plan.grid_kw[0], min(caps_kw, default=math.inf)
        return solution.action.with_band(band_of_plan(self._packed[0], *planned_kw))

    def _solve_structured(
        self, observation: Observation, value: float, deadline: float
    ) -> Solution:
        if not self._has_peaks:
            if solution := self._solve_protected(observation, value, deadline):
                return solution
        elif not self.microgrid.generators:
            month = self._metering.contract, *self._month(observation)
            if solution := self.kernel_solver.solve_with_peaks(observation, value, *month):
                return solution
        problem = self._problem(observation, value)
        if stuck_generator(problem):
            return Solution("infeasible", math.inf, math.inf, None, "beam")
        return solve_over_charge(problem, self._peaks(observation), self.settings.gap)

    def _solve_protected(
        self, observation: Observation, value: float, deadline: float
    ) -> Solution | None:
        """With generators. None leaves the problem to the beam search."""
        by_states, by_prices = self._protected_methods(
            observation.load_kw, observation.renewable_kw
        )
        if by_states and (
            solution := solve_over_states(self._problem(observation, value), self.settings.gap)
        ):
            return solution
        low_kwh, high_kwh = self.kernel_charges_kwh
        if not (by_prices and low_kwh <= observation.soc_kwh <= high_kwh):
            return None
        solution = self.kernel_solver.solve(observation, value, deadline - time.perf_counter())
        return solution if solution.plan is not None else None

    def _protected_methods(self, load_kw: Floats, renewable_kw: Floats) -> tuple[bool, bool]:
        """Whether to try the program over the generators' states, and then the search by prices."""
        microgrid = self.microgrid
        net_kw = (load_kw[..., : self.horizon] - renewable_kw[..., : self.horizon]).max()
        is_grid_strong = net_kw + self._most_charging_kw <= microgrid.grid.max_power_kw
        if not self.settings.hand_over and (microgrid.has_timers or not is_grid_strong):
            return False, False  # a brief search by prices seldom finds as good a plan there
        return self._suits_switching and not is_grid_strong, self._can_hold

    def _hand_over(
        self, solution: Solution, observation: Observation, value: float, deadline: float
    ) -> Solution:
        if solution.plan is not None and not self.settings.hand_over:
            return solution
        if time.perf_counter() >= deadline:
            return solution._replace(status="time_limit")
        # A fresh solver, so that a plan never depends on what was solved before it.
        second = self._solve_general(self._new_general("highs"), observation, value, deadline)
        return better_of(solution, second, self.settings.gap)

    def _without_plan(
        self, solution: Solution, problem: Problem, observation: Observation
    ) -> Solution:
        """Say why. On the protected plant, only a stuck generator leaves a problem without one."""
        if reason := stuck_generator(problem):
            return Solution("infeasible", math.inf, math.inf, None, solution.path, reason)
        if self.microgrid.is_protected:
            own = solve_over_charge(problem, self._peaks(observation), self.settings.gap)
            solution = better_of(own, solution, self.settings.gap)
            if solution.plan is not None:
                return solution
        if solution.status == "infeasible":
            return solution._replace(reason=explain_infeasible(problem))
        if solution.status == "time_limit":
            limit = self.settings.time_limit_seconds
            return solution._replace(reason=f"no plan was found within {limit} seconds")
        return solution

    def _new_general(self, name: str) -> GeneralSolver:
        return GeneralSolver(name, self._generators, self.horizon, self.settings.gap)

    def _solve_general(
        self, solver: GeneralSolver, observation: Observation, value: float, deadline: float
    ) -> Solution:
        return solver.solve(self._problem(observation, value), deadline, self._peaks(observation))

    def _problem(self, observation: Observation, value: float) -> Problem:
        return observed_problem(self._packed, self._generators, self.horizon, observation, value)

    def _month(self, observation: Observation) -> tuple[Floats, Integers]:
        """The meter, and each step's minute on the tariff's clock."""
        assert observation.time
        metering = self._metering
        return metering.read(observation), metering.minutes(observation.time, self.horizon)

    def _peaks(self, observation: Observation) -> Peaks:
        if not self._has_peaks:
            return NO_PEAKS
        return plan_peaks(self._metering.contract, *self._month(observation))

    def _at_marginal_prices(self, seen: Observation) -> Observation:
        contract, steps = self._metering.contract, slice(self.horizon)
        shifts = price_shifts(contract, *self._month(seen))
        sell_price = seen.sell_price[steps] + shifts * contract.is_netted
        powers = {name: getattr(seen, name)[steps] for name in ("load_kw", "renewable_kw")}
        return replace(
            seen, buy_price=seen.buy_price[steps] + shifts, sell_price=sell_price, **powers
        )


def approximation(contract: Contract | None, step_hours: float) -> str:
    """Why plans are not made for just the bill of this contract. Empty if they are."""
    if contract is None:
        return ""
    parts = {
        "a peak charge on the mean of several days": any(c.n_days > 1 for c in contract.demand),
        "a metering interval of several steps": any(
            (charge.interval_minutes or 0) > round(60 * step_hours) for charge in contract.demand
        ),
        "an energy tier": any(period.tiers for period in contract.periods),
        "net metering": contract.is_netted,
        "a minimum bill": contract.minimum.is_paid,
    }
    names = [name for name, is_there in parts.items() if is_there]
    return f"{' and '.join(names)} {'are' if names[1:] else 'is'} {APPROXIMATE}" if names else ""


def _as_approximate(solution: Solution, reason: str) -> Solution:
    """The solvers' bounds are on the cost that plans use, which here is not the one billed."""
    if solution.status == "optimal":
        return solution._replace(status="unproven", lower_bound=-math.inf, reason=reason)
    reason = f"{reason}, and the plan is not proven best for that either"
    return solution._replace(lower_bound=-math.inf, reason=reason)
