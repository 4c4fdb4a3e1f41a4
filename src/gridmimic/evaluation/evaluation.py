"""Running a controller over many scenarios, and storing what happened."""

import dataclasses
import functools
import json
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path, write_csv
from gridmimic.common.parallel import map_scenarios
from gridmimic.common.progress import bar
from gridmimic.control.controller import Controller
from gridmimic.control.loop import Trajectory, simulate
from gridmimic.data.scenarios import Scenario
from gridmimic.evaluation.metrics import summarise
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.plant.parameters import Microgrid

ControllerFactory = Callable[[], Controller]

_FORMAT_VERSION = 1
_WARM_UP_STEPS = 3
_LONG_HOURS = 10 * 24
_SITE_COLUMNS = (
    *("grid_setpoint_kw", "renewable_limit_kw", "spilled_kw", "unserved_kw"),
    *("energy_cost", "fuel_cost", "wear_cost", "curtailment_cost", "unserved_cost"),
)
_warm_for: str | None = None  # the evaluation whose kernels this process has loaded


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One row per scenario, and one per step. The lower bound has no steps."""

    scenarios: pl.DataFrame
    trajectories: pl.DataFrame = dataclasses.field(default_factory=pl.DataFrame)

    def save(self, folder: Path) -> None:
        with atomic_path(folder) as temporary:
            temporary.mkdir()
            (temporary / "format.json").write_text(json.dumps({"version": _FORMAT_VERSION}))
            self.scenarios.write_parquet(temporary / "scenarios.parquet")
            self.trajectories.write_parquet(temporary / "steps.parquet")

    @classmethod
    def load(cls, folder: Path) -> "Evaluation":
        try:
            version = json.loads((folder / "format.json").read_text())["version"]
            if version == _FORMAT_VERSION:
                names = ("scenarios.parquet", "steps.parquet")
                return cls(*(pl.read_parquet(folder / name, glob=False) for name in names))
        except (OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError) as error:
            raise InputError(f"{folder} holds no readable evaluation: {error}") from error
        raise InputError(f"{folder} has evaluation format {version}; this is {_FORMAT_VERSION}")


def evaluate(
    make_controller: ControllerFactory,
    microgrid: Microgrid,
    scenarios: Sequence[Scenario],
    forecast: ForecastSettings,
    mean_buy_price: float,
    n_workers: int | None = 1,
    description: str | None = None,
    warm_up: bool = True,
    itemise: bool = False,
) -> Evaluation:
    """Simulate each scenario with a new controller. Only timings depend on `n_workers`.

    `warm_up` first gives one of them a few steps that do not count. `itemise` gives the steps
    their times and the parts of their cost, as the protected plant's always have.
    """
    if not scenarios:
        raise InputError("there are no scenarios to evaluate")
    token = uuid.uuid4().hex if warm_up else None
    itemise = itemise or microgrid.is_protected
    run = functools.partial(
        _run, token, itemise, make_controller, microgrid, forecast, mean_buy_price
    )
    rows, steps = zip(*map_scenarios(run, scenarios, n_workers, description), strict=True)
    columns = {name: np.concatenate([part[name] for part in steps]) for name in steps[0]}
    powers_kw = columns["generator_kw"]
    generator_kw = (
        pl.Series(powers_kw).arr.to_list()
        if microgrid.n_generators
        else pl.Series([[]] * len(powers_kw), dtype=pl.List(pl.Float64))
    )
    table = pl.DataFrame(rows, infer_schema_length=None).fill_null(0)
    names = table["scenario"].gather(np.repeat(np.arange(table.height), table["steps"].to_numpy()))
    return Evaluation(
        table, pl.DataFrame({"scenario": names} | columns | {"generator_kw": generator_kw})
    )


def write_scenarios(evaluations: Mapping[str, Evaluation], folder: Path) -> pl.DataFrame:
    """Write and return one row for each controller and scenario."""
    scenarios = pl.concat(
        [
            evaluation.scenarios.select(pl.lit(name).alias("controller"), pl.all())
            for name, evaluation in evaluations.items()
        ],
        how="diagonal_relaxed",
    )
    write_csv(scenarios, folder / "scenarios.csv")
    return scenarios


def write_trajectories(evaluations: Mapping[str, Evaluation], path: Path) -> None:
    """Write every controller's steps as one Parquet file."""
    tables = [
        evaluation.trajectories.select(pl.lit(name).alias("controller"), pl.exclude("seconds"))
        for name, evaluation in evaluations.items()
        if evaluation.trajectories.height
    ]
    with atomic_path(path) as temporary:
        pl.concat(tables).write_parquet(temporary)


def _run(
    token: str | None,
    itemise: bool,
    make_controller: ControllerFactory,
    microgrid: Microgrid,
    forecast: ForecastSettings,
    mean_buy_price: float,
    scenario: Scenario,
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    global _warm_for
    if token is not None and _warm_for != token:
        # Loading compiled code takes a second, once per process, and is no part of a step.
        opening = dataclasses.replace(scenario, n_steps=min(scenario.n_steps, _WARM_UP_STEPS))
        simulate(make_controller(), microgrid, opening, forecast)
        _warm_for = token
    controller = make_controller()
    # A backtest is one long scenario. Its bar goes below that of the references.
    is_long = scenario.n_steps * scenario.step_hours > _LONG_HOURS
    with bar("steps" if is_long else None, scenario.n_steps, "step", line=1) as progress:
        on_step = None if progress.disable else lambda *_: progress.update()
        trajectory = simulate(controller, microgrid, scenario, forecast, on_step)
    paths = {f"path_{name}": n for name, n in sorted(getattr(controller, "paths", {}).items())}
    row, columns = summarise(trajectory, microgrid, mean_buy_price), _step_columns(trajectory)
    if itemise:
        row["last_charge_kwh"] = float(trajectory.soc_kwh[-1])
        columns |= _site_columns(trajectory)
    return row | paths, columns


def _step_columns(trajectory: Trajectory) -> dict[str, np.ndarray]:
    scenario, n_steps = trajectory.scenario, trajectory.scenario.n_steps
    return {
        "step": np.arange(n_steps),
        "soc_kwh": trajectory.soc_kwh[:n_steps],
        "generator_kw": trajectory.generator_kw,
        "grid_kw": trajectory.grid_kw,
        "curtailment": trajectory.curtailment,
        "battery_kw": trajectory.battery_kw,
        "load_kw": scenario.load_kw[:n_steps],
        "renewable_kw": scenario.renewable_kw[:n_steps],
        "buy_price": scenario.buy_price[:n_steps],
        "sell_price": scenario.sell_price[:n_steps],
        "cost": trajectory.cost,
        "seconds": trajectory.seconds,
    }


def _site_columns(trajectory: Trajectory) -> dict[str, np.ndarray]:
    """What a bill needs. `time` is the step's start on the site's own clock."""
    times = [time.replace(tzinfo=None) for time in trajectory.scenario.times()[:-1]]
    return {"time": np.array(times, "datetime64[us]")} | {
        name: getattr(trajectory, name) for name in _SITE_COLUMNS
    }
