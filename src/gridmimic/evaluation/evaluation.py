"""Running a controller through scenarios, and storing what happened."""

import dataclasses
import functools
import hashlib
import json
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path
from gridmimic.common.parallel import map_scenarios
from gridmimic.control.controller import Controller
from gridmimic.control.inverter import Miss
from gridmimic.control.loop import Trajectory, simulate
from gridmimic.data.scenarios import Scenario
from gridmimic.evaluation.metrics import summarise
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.tariffs.clock import on_clock

ControllerFactory = Callable[[], Controller]

_FORMAT_VERSION = 1
_WARM_UP_STEPS = 3
_SITE_COLUMNS = (
    *("grid_setpoint_kw", "renewable_limit_kw", "spilled_kw", "unserved_kw"),
    *("energy_cost", "fuel_cost", "wear_cost", "curtailment_cost", "unserved_cost"),
)
_BAND_COLUMNS = ("battery_setpoint_kw", "grid_min_kw", "grid_max_kw")
_warm_for: str | None = None  # the evaluation whose kernels this process has loaded


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One row per scenario, and one per step. A lower bound has no steps, but may have months."""

    scenarios: pl.DataFrame
    trajectories: pl.DataFrame = dataclasses.field(default_factory=pl.DataFrame)
    months: pl.DataFrame = dataclasses.field(default_factory=pl.DataFrame)

    def save(self, folder: Path) -> None:
        with atomic_path(folder) as temporary:
            temporary.mkdir()
            (temporary / "format.json").write_text(json.dumps({"version": _FORMAT_VERSION}))
            self.scenarios.write_parquet(temporary / "scenarios.parquet")
            self.trajectories.write_parquet(temporary / "steps.parquet")
            if self.months.height:
                self.months.write_parquet(temporary / "months.parquet")

    @classmethod
    def load(cls, folder: Path) -> "Evaluation":
        try:
            version = json.loads((folder / "format.json").read_text())["version"]
            if version == _FORMAT_VERSION:
                paths = [folder / "scenarios.parquet", folder / "steps.parquet"]
                paths += folder.glob("months.parquet")
                return cls(*(pl.read_parquet(path, glob=False) for path in paths))
        except (OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError) as error:
            raise InputError(f"{folder} holds no readable evaluation: {error}") from error
        raise InputError(f"{folder} has evaluation format {version}; this is {_FORMAT_VERSION}")


@dataclass(frozen=True, eq=False)
class EvaluationProblem:
    """All that a controller's result depends on, but the controller.

    One that `is_billed` has a single scenario, its `period`, and is judged by the bill rather than
    by the settled cost. Only timings depend on `n_workers`.
    """

    microgrid: Microgrid
    safety: Safety
    scenarios: Sequence[Scenario]
    forecast: ForecastSettings
    mean_buy_price: float
    n_workers: int | None = 1
    is_billed: bool = False
    miss: Miss | None = None

    @property
    def period(self) -> Scenario:
        (period,) = self.scenarios
        return period

    @functools.cached_property
    def digest(self) -> str:
        return self._digest(self.scenarios, self.safety, self.forecast, self.miss)

    @property
    def truth_digest(self) -> str:
        """Without the safe set and the forecasts."""
        return self._digest([dataclasses.replace(each, forecasts=None) for each in self.scenarios])

    def run(self, make: ControllerFactory, name: str = "", warm_up: bool = True) -> Evaluation:
        """Simulate each scenario with a new controller. `name` labels a progress bar.

        `warm_up` first gives one of them a few steps that do not count.
        """
        if not self.scenarios:
            raise InputError("there are no scenarios to evaluate")
        bare = dataclasses.replace(self, scenarios=())  # a worker is sent one at a time
        run = functools.partial(bare._simulate, make, uuid.uuid4().hex if warm_up else None)
        label = name if len(self.scenarios) > 1 else None
        rows, steps = zip(*map_scenarios(run, self.scenarios, self.n_workers, label), strict=True)
        table = pl.DataFrame(rows, infer_schema_length=None).fill_null(0)
        names = table["scenario"].gather(np.repeat(np.arange(table.height), table["steps"]))
        columns = {key: np.concatenate([part[key] for part in steps]) for key in steps[0]}
        generator_kw = (
            pl.Series(columns["generator_kw"]).arr.to_list()
            if self.microgrid.n_generators
            else pl.Series([[]] * len(names), dtype=pl.List(pl.Float64))
        )
        return Evaluation(
            table, pl.DataFrame({"scenario": names} | columns | {"generator_kw": generator_kw})
        )

    def _simulate(
        self, make: ControllerFactory, token: str | None, scenario: Scenario
    ) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        global _warm_for
        if token is not None and _warm_for != token:
            # Loading compiled code takes a second, once per process, and is no part of a step.
            opening = dataclasses.replace(scenario, n_steps=min(scenario.n_steps, _WARM_UP_STEPS))
            simulate(make(), self.microgrid, opening, self.forecast)
            _warm_for = token
        controller = make()
        trajectory = simulate(controller, self.microgrid, scenario, self.forecast, miss=self.miss)
        paths = {f"path_{name}": n for name, n in sorted(getattr(controller, "paths", {}).items())}
        row = summarise(trajectory, self.microgrid, self.mean_buy_price)
        columns = _step_columns(trajectory)
        if self.is_billed or self.microgrid.is_protected:
            row["last_charge_kwh"] = float(trajectory.soc_kwh[-1])
            columns |= _site_columns(trajectory, self.microgrid.timezone)
        if self.microgrid.has_band:
            columns |= {name: getattr(trajectory, name) for name in _BAND_COLUMNS}
        return row | paths, columns

    def _digest(self, scenarios: Sequence[Scenario], *settings: object) -> str:
        site = (self.microgrid, self.mean_buy_price, self.is_billed, *settings)
        digest = hashlib.sha256(repr(site).encode())
        for scenario in scenarios:
            for part in scenario.fingerprint():
                digest.update(part)
        return digest.hexdigest()


def by_controller(tables: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """The tables one below the other, with their names in a first column."""
    named = (t.select(pl.lit(n).alias("controller"), pl.all()) for n, t in tables.items())
    return pl.concat(named, how="diagonal_relaxed")


def write_trajectories(evaluations: Mapping[str, Evaluation], path: Path) -> None:
    """Write every controller's steps as one Parquet file."""
    steps = {n: each.trajectories for n, each in evaluations.items() if each.trajectories.height}
    with atomic_path(path) as temporary:
        by_controller(steps).drop("seconds").write_parquet(temporary)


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


def _site_columns(trajectory: Trajectory, zone: str | None) -> dict[str, np.ndarray]:
    """What a bill needs. `time` is the step's start on the site's own clock."""
    times = trajectory.scenario.times()[:-1]
    clocks = {"time": None} | ({"tariff_time": zone} if zone else {})
    return {
        name: np.array([on_clock(time, own).replace(tzinfo=None) for time in times], "M8[us]")
        for name, own in clocks.items()
    } | {name: getattr(trajectory, name) for name in _SITE_COLUMNS}
