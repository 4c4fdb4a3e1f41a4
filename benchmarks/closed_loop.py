"""What the solver and controller benchmarks share: problems from closed-loop days, and a clock."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gridmimic.control.controllers import ExpertController
from gridmimic.control.loop import Simulation, Trajectory, simulate
from gridmimic.data.profile import Profile
from gridmimic.expert.expert import Expert, SolverSettings
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.signals import Observation
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import Case, load_case


@dataclass(frozen=True)
class Problems:
    microgrid: Microgrid
    safety: Safety
    horizon: int
    forecast: ForecastSettings
    observations: list[Observation]
    trajectories: list[Trajectory]  # in which they were met

    def expert(self, solver: str | SolverSettings) -> Expert:
        settings = SolverSettings(solver) if isinstance(solver, str) else solver
        expert = Expert(self.microgrid, self.safety, self.horizon, settings)
        expert.warm_up()
        return expert


def case_of(overrides: Sequence[str], profile: Profile | None = None) -> Case:
    return load_case(read_settings(compose(list(overrides))), profile)


def closed_loop_problems(profile: Path | None, n_days: int, *overrides: str) -> Problems:
    data = ["data=file", f"data.path={profile}"] if profile else []
    return problems_of(case_of([*data, *overrides]), n_days)


def problems_of(case: Case, n_days: int) -> Problems:
    """Every problem that the expert meets on test days spread over the year, in order.

    In a backtest, those of the whole test period.
    """
    forecast = case.settings.forecast
    problems = Problems(case.microgrid, case.safety, forecast.horizon, forecast, [], [])
    controller = ExpertController(problems.expert(replace(case.settings.solver, hand_over=False)))
    for scenario in [case.period("test")] if case.is_backtest else case.scenarios("test", n_days):
        trajectory = simulate(
            controller,
            case.microgrid,
            scenario,
            forecast,
            on_step=lambda observation, _: problems.observations.append(observation),
        )
        problems.trajectories.append(trajectory)
    return problems


def rollout_seconds(problems: Problems) -> np.ndarray | None:
    """Each problem's wall time inside the compiled rollout, or None if that cannot run them.

    It is NaN where a proof has led the rollout to another state than the problem's.
    """
    controller, seconds = ExpertController(problems.expert("structured")), []
    microgrid, forecast = problems.microgrid, problems.forecast
    for met in problems.trajectories:
        if not controller.can_pack(microgrid, Simulation(microgrid, met.scenario, forecast).ahead):
            return None
        if not seconds:  # to load the rollout
            simulate(controller, microgrid, replace(met.scenario, n_steps=1), forecast)
        run = simulate(controller, microgrid, met.scenario, forecast)
        is_same = run.soc_kwh[:-1] == met.soc_kwh[:-1]
        is_same[1:] &= (run.generator_kw == met.generator_kw).all(axis=1)[:-1]
        seconds.append(np.where(is_same, run.seconds, np.nan))
    return np.concatenate(seconds)


def timed(function: Callable, observations: Sequence[Observation]) -> tuple[np.ndarray, list]:
    """Wall seconds and result of one call from Python for each observation."""
    seconds, results = [], []
    for observation in observations:
        started = time.perf_counter()
        result = function(observation)
        seconds.append(time.perf_counter() - started)
        results.append(result)
    return np.array(seconds), results


def stretches(problems: Problems, n_stretches: int, length: int) -> np.ndarray:
    """Indices of runs of consecutive problems, spread over the days and the times of day."""
    golden = (np.arange(n_stretches) * 0.618034) % 1
    firsts = np.sort((golden * (len(problems.observations) - length)).astype(int))
    return firsts[:, None] + np.arange(length)
