"""The expert's front door: checks a problem, and routes it to a solver that can prove it."""

import math
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from gridmimic.errors import InputError
from gridmimic.expert.diagnosis import explain_infeasible
from gridmimic.expert.general.solver import BACKENDS, GeneralSolver
from gridmimic.expert.problem import Problem, make_problem
from gridmimic.expert.solution import CURTAILMENT, GRID, Solution
from gridmimic.expert.structured.solver import StructuredSolver
from gridmimic.microgrid.parameters import Microgrid, Safety, require_number
from gridmimic.microgrid.plant import require_generator_count
from gridmimic.microgrid.projection import Projector
from gridmimic.microgrid.records import pack
from gridmimic.microgrid.signals import Floats, Observation

MAX_HORIZON = 288
SOLVERS = ("structured", *BACKENDS)


@dataclass(frozen=True)
class SolverSettings:
    """`gap` is relative to the plan's cost. The time limit is for each solve."""

    solver: str = "structured"
    gap: float = 1e-4
    time_limit_seconds: float | None = 60.0

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS:
            raise InputError(f"solver must be one of {', '.join(SOLVERS)}, not {self.solver!r}")
        require_number("gap", self.gap, high=1)
        if self.time_limit_seconds is not None:
            require_number("time_limit_seconds", self.time_limit_seconds, low=1e-6)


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
        self.paths: Counter[str] = Counter()
        self._packed, self._generators = pack(microgrid, safety)
        self._start_cost = self._generators["start_cost"].copy()
        self._stop_cost = self._generators["stop_cost"].copy()
        self._structured = StructuredSolver(
            self._packed, self._generators, horizon, self.settings.gap
        )
        self._projector = Projector(microgrid, safety) if safety else None
        self._general = None
        if self.settings.solver != "structured":
            self._general = self._new_general(self.settings.solver)

    def check(self, observation: Observation) -> None:
        """Refuse an observation of another shape than this expert's problem."""
        if len(observation.load_kw) < self.horizon:
            raise InputError(
                f"load_kw has {len(observation.load_kw)} steps, but the horizon is {self.horizon}"
            )
        require_generator_count(
            observation.generator_kw, len(self._generators), "the microgrid has"
        )

    def warm_up(self) -> None:
        """Compile or load the kernels, so that no solve's time includes that."""
        off_kw, one = [0.0] * len(self._generators), [1.0]
        observation = Observation(self.microgrid.battery.max_kwh, off_kw, one, one, one, one)
        settings = SolverSettings(self.settings.solver, time_limit_seconds=None)
        Expert(self.microgrid, self.safety, 1, settings).solve(observation)

    def value_running(self, values: Floats) -> None:
        """From now on, a plan gains `values[i]` by leaving generator i on at its end.

        That equals a cheaper start and a dearer stop. Neither may fall below 0, so the values
        are held between minus the stop cost and the start cost.
        """
        values = np.minimum(np.maximum(values, -self._stop_cost), self._start_cost)
        self._generators["start_cost"] = self._start_cost - values
        self._generators["stop_cost"] = self._stop_cost + values

    def solve(self, observation: Observation, terminal_value_per_kwh: float = 0.0) -> Solution:
        """Each kWh that the plan adds to the charge takes the terminal value off its cost."""
        self.check(observation)
        value, limit = float(terminal_value_per_kwh), self.settings.time_limit_seconds
        deadline = math.inf if limit is None else time.perf_counter() + limit

        if self._general is not None:
            solution = self._solve_general(self._general, observation, value, deadline)
        else:
            solution = self._structured.solve(observation, value, deadline)
            if solution.status == "time_limit" and time.perf_counter() < deadline:
                # A fresh solver, so that a plan never depends on what was solved before it.
                second = self._solve_general(
                    self._new_general("highs"), observation, value, deadline
                )
                solution = _better_of(solution, second)

        if solution.status == "infeasible":
            reason = explain_infeasible(self._problem(observation, value))
            solution = solution._replace(reason=reason)
        elif solution.plan is None:
            solution = solution._replace(reason=f"no plan was found within {limit} seconds")
        self.paths["time_limit" if solution.status == "time_limit" else solution.path] += 1
        return solution

    def _new_general(self, name: str) -> GeneralSolver:
        return GeneralSolver(name, len(self._generators), self.horizon, self.settings.gap)

    def _solve_general(
        self, solver: GeneralSolver, observation: Observation, value: float, deadline: float
    ) -> Solution:
        solution = solver.solve(self._problem(observation, value), deadline)
        if solution.plan is not None and self._projector is not None:
            # These solvers keep a limit only to their own tolerance, which the plant would count.
            action = self._projector.project(observation, solution.action)
            first = solution.plan.table[0]
            first[:GRID], first[GRID], first[CURTAILMENT] = action
        return solution

    def _problem(self, observation: Observation, value: float) -> Problem:
        return make_problem(
            self._packed,
            self._generators,
            self.horizon,
            observation.soc_kwh,
            observation.generator_kw,
            observation.load_kw,
            observation.renewable_kw,
            observation.buy_price,
            observation.sell_price,
            value,
        )


def _better_of(first: Solution, second: Solution) -> Solution:
    """The cheaper plan, under the higher bound."""
    if first.plan is None or second.status == "optimal":
        return second
    if second.plan is None:
        return first
    cheaper = first if first.cost < second.cost else second
    return cheaper._replace(lower_bound=max(first.lower_bound, second.lower_bound))
