"""Step times on the grid, from the saved policies: one process, with no cell running beside it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import polars as pl
from tqdm import tqdm

from gridmimic.common.errors import InputError
from gridmimic.control.controller import Controller
from gridmimic.control.controllers import ExpertController
from gridmimic.control.loop import simulate
from gridmimic.control.network.network import forward, new_work
from gridmimic.control.policy import Policy
from gridmimic.control.storage import load_policy
from gridmimic.data.profile import Profile
from gridmimic.data.scenarios import Scenario
from gridmimic.data.split import spread
from gridmimic.expert.expert import Expert
from gridmimic.learning.teacher import make_teacher
from gridmimic.paper.study.cells import Cell
from gridmimic.paper.study.tables import GRID_KEYS, Row, group
from gridmimic.plant.signals import Observation
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import Case, load_case
from gridmimic.workflow.runs.stages import demonstration_task

_WARM_UP_STEPS = 12
_GUROBI_SOLVES = 150


def time_grid(cells: Sequence[Cell], profile: Profile, n_scenarios: int) -> pl.DataFrame:
    """`step_seconds` is the whole step. `core_seconds` is the network alone, or the solve alone.

    The nominal cell also times the teacher's step, and Gurobi on the expert's problems.
    """
    rows = []
    points = group(cells, *GRID_KEYS[:3])
    for point, here in tqdm(points.items(), "timing", disable=None, leave=False):
        place = dict(zip(GRID_KEYS, point, strict=False))
        cases = [load_case(read_settings(cell.config), profile) for cell in here]
        scenarios = cases[0].scenarios(cases[0].settings.evaluation.days, n_scenarios)
        is_nominal = here[0].labels["nominal"]
        rows.append(
            place | {"controller": "expert"} | _time_expert(cases[0], scenarios, is_nominal)
        )
        for cell, case in zip(here, cases, strict=True):
            times = _time_policy(cell, case, scenarios)
            rows.append(place | {"controller": cell.labels["controller"]} | times)
    return pl.DataFrame(rows, infer_schema_length=None)


def _time_expert(case: Case, scenarios: Sequence[Scenario], with_gurobi: bool) -> Row:
    problem = (case.microgrid, case.safety, case.settings.forecast.horizon)
    expert = Expert(*problem, case.settings.solver)
    times, seen = _time_steps(ExpertController(expert), case, scenarios)
    times |= _summary("core_seconds", _time_calls(expert.solve, seen))
    if with_gurobi:
        try:
            gurobi = Expert(*problem, replace(case.settings.solver, solver="gurobi"))
            seconds = _time_calls(gurobi.solve, spread(seen, _GUROBI_SOLVES))
        except InputError:  # the problem is too large for the licence
            return times
        times |= _summary("gurobi_seconds", seconds)
    return times


def _time_policy(cell: Cell, case: Case, scenarios: Sequence[Scenario]) -> Row:
    policy = load_policy(cell.folder / "policy")
    times, seen = _time_steps(policy, case, scenarios)
    times |= _summary("core_seconds", _time_network(policy, seen))
    if cell.labels["nominal"] and case.settings.policy.demonstrations.teacher != "expert":
        teacher = make_teacher(demonstration_task(case))
        times |= _time_steps(teacher, case, scenarios, "teacher_seconds")[0]
    return times


def _time_network(policy: Policy, seen: Sequence[Observation]) -> np.ndarray:
    """The kernel itself: the checks and copies of `Policy.forward` take longer than it does."""
    packed = policy.network.packed()
    work = np.tile(new_work(packed.widths), (len(seen), 1))
    work[:, : policy.layout.n_features] = [policy.features(each) for each in seen]
    return _time_calls(partial(forward, *packed), list(work))


def _time_steps(
    controller: Controller, case: Case, scenarios: Sequence[Scenario], name: str = "step_seconds"
) -> tuple[Row, list[Observation]]:
    microgrid, forecast = case.microgrid, case.settings.forecast
    simulate(controller, microgrid, replace(scenarios[0], n_steps=_WARM_UP_STEPS), forecast)
    seen: list[Observation] = []
    runs = [
        simulate(controller, microgrid, scenario, forecast, lambda each, _: seen.append(each))
        for scenario in scenarios
    ]
    return _summary(name, np.concatenate([run.seconds for run in runs])), seen


def _time_calls(function: Callable[[Any], object], arguments: Sequence[Any]) -> np.ndarray:
    function(arguments[0])
    seconds = np.empty(len(arguments))
    for index, argument in enumerate(arguments):
        started = perf_counter()
        function(argument)
        seconds[index] = perf_counter() - started
    return seconds


def _summary(name: str, seconds: np.ndarray) -> Row:
    return {
        name: float(seconds.mean()),
        f"{name}_p99": float(np.quantile(seconds, 0.99)),
        f"{name}_max": float(seconds.max()),
    }
