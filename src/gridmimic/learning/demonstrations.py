"""Runs the teacher in closed loop, and writes what it saw and did in shards that survive a kill."""

import functools
import hashlib
import json
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from filelock import FileLock, Timeout

from gridmimic.common.arrays import Floats
from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path
from gridmimic.common.parallel import map_scenarios
from gridmimic.control.loop import simulate
from gridmimic.control.stochastic_expert import StochasticExpert
from gridmimic.data.scenarios import Scenario
from gridmimic.forecasting.forecasts import make_forecasts
from gridmimic.learning.dataset import FORMAT_VERSION, MANIFEST, Dataset, open_dataset, shard_path
from gridmimic.learning.noise import covariance, draw_noise
from gridmimic.learning.task import DemonstrationTask
from gridmimic.learning.teacher import Teacher, make_teacher
from gridmimic.plant.metering import Metering
from gridmimic.plant.projection import Projector
from gridmimic.plant.records import Ahead
from gridmimic.plant.signals import Action, Observation
from gridmimic.tariffs.calendar import hour_of_day
from gridmimic.tariffs.clock import clock_minute

log = logging.getLogger(__name__)

_SCENARIOS_PER_SHARD = 8

Shard = tuple[Path, Sequence[Scenario]]
TeacherFactory = Callable[[DemonstrationTask, Scenario], Teacher]


def build_demonstrations(
    root: Path,
    task: DemonstrationTask,
    scenarios: Sequence[Scenario],
    n_workers: int | None,
    make: TeacherFactory = make_teacher,
) -> Dataset:
    """Make the shards that are not under `root` yet. Processes may do so at the same time."""
    folder = root / dataset_digest(task, scenarios)
    shards = [_shard(folder, scenarios, index) for index in range(count_shards(scenarios))]
    if (folder / MANIFEST).is_file() and all(path.is_file() for path, _ in shards):
        return open_dataset(folder)

    if task.settings.teacher == "none":  # that takes less time than to start a worker
        n_workers = 1
    # First pass over the shards that another process is making, then wait for those.
    for wait in (False, True):
        missing = [shard for shard in shards if not shard[0].is_file()]
        write = functools.partial(_write_shard, task, wait, make=make)
        list(map_scenarios(write, missing, n_workers, "demonstrations"))
    for leftover in folder.glob(".*.partial.parquet"):
        leftover.unlink(missing_ok=True)

    summary: Counter[str] = Counter()
    for path, _ in shards:
        summary.update(json.loads(pl.read_parquet_metadata(path)["summary"]))
    dataset = Dataset(folder, folder.name, task, len(shards), dict(sorted(summary.items())))
    dataset.write_manifest()
    log.info("demonstrations: %s", ", ".join(f"{key} {n}" for key, n in dataset.summary.items()))
    return dataset


def count_shards(scenarios: Sequence[Scenario]) -> int:
    return -(-len(scenarios) // _SCENARIOS_PER_SHARD)


def build_shard(
    root: Path, task: DemonstrationTask, scenarios: Sequence[Scenario], index: int
) -> None:
    """One shard, as a cluster's job. `build_demonstrations` then finds it made."""
    if not 0 <= index < count_shards(scenarios):
        raise InputError(f"there is no shard {index}: the dataset has {count_shards(scenarios)}")
    _write_shard(task, True, _shard(root / dataset_digest(task, scenarios), scenarios, index))


def dataset_digest(task: DemonstrationTask, scenarios: Sequence[Scenario]) -> str:
    # Ways to write one task share a dataset: any noise keys with the same Σ, and 120 or 120.0.
    values = task.to_dict()
    values["settings"]["noise"] = (covariance(task.settings.noise, task.microgrid) + 0.0).tolist()
    values = json.loads(json.dumps([FORMAT_VERSION, values]), parse_int=float)
    digest = hashlib.sha256(json.dumps(values, sort_keys=True).encode())
    for scenario in scenarios:
        for part in scenario.fingerprint():
            digest.update(part)
    return digest.hexdigest()[:16]


def action_columns(
    name: str, actions: Sequence[Action], task: DemonstrationTask
) -> dict[str, Floats]:
    """Whole actions. The limit on renewables is infinite for none, and the band NaN."""
    columns = {name: np.array([action.as_row() for action in actions])}
    if task.microgrid.is_protected:
        columns[f"{name}_renewable_limit_kw"] = np.array([action.limit_kw for action in actions])
    if task.microgrid.has_band:
        columns[f"{name}_band"] = np.array([action.band for action in actions])
    return columns


def _shard(folder: Path, scenarios: Sequence[Scenario], index: int) -> Shard:
    first = index * _SCENARIOS_PER_SHARD
    return shard_path(folder, index), scenarios[first : first + _SCENARIOS_PER_SHARD]


def _write_shard(
    task: DemonstrationTask, wait: bool, shard: Shard, make: TeacherFactory = make_teacher
) -> None:
    path, scenarios = shard
    # Locks stay outside the dataset's folder, which then holds nothing but data.
    lock = path.parent.parent / ".locks" / f"{path.parent.name}-{path.stem}"
    try:
        with FileLock(lock, blocking=wait):
            if path.is_file():
                return
            if task.settings.teacher == "none":
                teachers, table = [], pl.concat(_untaught(task, each) for each in scenarios)
            else:
                teachers = [make(task, scenario) for scenario in scenarios]
                table = pl.concat(map(functools.partial(_demonstrate, task), teachers, scenarios))
            paths = sum((teacher.paths for teacher in teachers), Counter[str]())
            summary = {
                "scenarios": len(scenarios),
                "rows": table.height,
                "infeasible_steps": int((~table["solved"]).sum()),
                **{f"path_{name}": count for name, count in sorted(paths.items())},
            }
            with atomic_path(path) as temporary:
                metadata = {"summary": json.dumps(summary)}
                table.write_parquet(temporary, statistics=False, metadata=metadata)
    except Timeout:
        return


class _Demonstrator:
    """Applies the teacher's action with noise, and remembers both."""

    def __init__(self, teacher: Teacher, projector: Projector, noise: Floats) -> None:
        self._teacher, self._projector, self._noise = teacher, projector, noise
        self._is_noisy = bool(noise.any())
        self.observations: list[Observation] = []
        self.solved: list[bool] = []
        self.clean: list[Action] = []
        self.applied: list[Action] = []
        self.advice: list[Floats] = []

    def act(self, observation: Observation) -> Action:
        step = len(self.observations)
        action = self._teacher.act(observation)
        self.observations.append(observation)
        self.solved.append(self._teacher.last_solved)
        self.clean.append(action)
        if isinstance(self._teacher, StochasticExpert):
            self.advice.append(self._teacher.advice.flatten())
        if self._is_noisy and self._teacher.last_solved:
            noisy = Action.from_row(self._noise[step] + action.as_row(), action.renewable_limit_kw)
            action = self._projector.project(observation, noisy)
        self.applied.append(action)
        return action


def _demonstrate(task: DemonstrationTask, teacher: Teacher, scenario: Scenario) -> pl.DataFrame:
    n_steps = scenario.n_steps
    # Seeded by the scenario's name, so that no draw depends on shards or workers.
    random = np.random.default_rng([task.seed, *scenario.name.encode()])
    noise = draw_noise(covariance(task.settings.noise, task.microgrid), n_steps, random)
    projector = Projector(task.microgrid, task.safety, task.projection)
    demonstrator = _Demonstrator(teacher, projector, noise)
    simulate(demonstrator, task.microgrid, scenario, task.forecast)
    seen = demonstrator.observations
    states = np.array([[each.soc_kwh, *each.generator_kw.tolist()] for each in seen])
    ahead = Ahead._make(np.array([getattr(each, name) for each in seen]) for name in Ahead._fields)
    taught = action_columns("expert", demonstrator.clean, task)
    taught |= action_columns("applied", demonstrator.applied, task)
    table = _table(task, scenario, states, ahead, demonstrator.solved, taught)
    if task.microgrid.has_timers:
        table = table.with_columns(held_hours=np.array([each.held_hours for each in seen]))
    if demonstrator.advice:
        table = table.with_columns(advice=np.array(demonstrator.advice))
        if task.microgrid.charges:
            table = table.with_columns(
                meter=np.array(list(map(Metering(task.microgrid).read, seen)))
            )
    return table


def _untaught(task: DemonstrationTask, scenario: Scenario) -> pl.DataFrame:
    """What happened and what was forecast, which is all that fine-tuning needs."""
    n_steps, forecasts = scenario.n_steps, make_forecasts(scenario, task.forecast)
    ahead = Ahead._make(np.ascontiguousarray(each[:n_steps]) for each in vars(forecasts).values())
    states = np.full((n_steps, 1), scenario.soc_kwh)
    return _table(task, scenario, states, ahead, [True] * n_steps, {})


def _table(
    task: DemonstrationTask,
    scenario: Scenario,
    states: Floats,
    ahead: Ahead,
    solved: list[bool],
    taught: dict[str, Floats],
) -> pl.DataFrame:
    n_steps = scenario.n_steps
    times = scenario.times()[:n_steps]
    table = pl.DataFrame(
        {
            "scenario": [scenario.name] * n_steps,
            "step": np.arange(n_steps, dtype=np.int32),
            "hour": list(map(hour_of_day, times)),
            "state": states,
            **ahead._asdict(),
            "true_load_kw": scenario.load_kw[:n_steps],
            "true_renewable_kw": scenario.renewable_kw[:n_steps],
            "solved": solved,
            **taught,
        }
    )
    if task.microgrid.is_protected:
        table = table.with_columns(time=pl.Series([time.replace(tzinfo=None) for time in times]))
    if zone := task.microgrid.timezone:
        table = table.with_columns(tariff_minute=pl.Series([clock_minute(t, zone) for t in times]))
    return table
