"""The plant as a Gymnasium environment. Needs the `gym` extra."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.control.loop import Simulation
from gridmimic.data.scenarios import Scenario
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.projection import Projector
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.step import Plant
from gridmimic.tariffs.calendar import hour_of_day

try:
    import gymnasium
except ModuleNotFoundError as error:
    message = "the environment needs Gymnasium: pip install gymnasium"
    raise ModuleNotFoundError(message, name=error.name) from error

_SERIES = ("soc_kwh", "generator_kw", "load_kw", "renewable_kw", "buy_price", "sell_price")
_LONG_HOURS, _MOST_DAYS = 168.0, 31
_ANY = 1e12  # Gymnasium asks for finite bounds, and an unprojected agent can reach any charge


class MicrogridEnv(gymnasium.Env):
    """An episode is one scenario, and its rewards sum to minus the settled cost.

    An action is each generator's power, the grid's, and the curtailment, each mapped from its
    whole range to [-1, 1]. It goes through the projection unless `safety` is None. On the
    protected plant one more entry follows: the limit on renewable power, from 0 to its forecast.
    At 1 there is no limit. With a band, three more follow: the battery's power, and the two ends
    of the grid's range, in either order.
    """

    def __init__(
        self,
        microgrid: Microgrid,
        safety: Safety | None,
        scenarios: Sequence[Scenario],
        forecast: ForecastSettings,
        mean_buy_price: float,
        projection: str = "grid_first",
    ) -> None:
        if not scenarios:
            raise InputError("the environment needs at least one scenario")
        self._microgrid, self._scenarios, self._forecast = microgrid, scenarios, forecast
        self._mean_buy_price = mean_buy_price
        self._projector = Projector(microgrid, safety, projection) if safety else None
        self._simulation: Simulation | None = None
        self._observation = Simulation(microgrid, scenarios[0], forecast).observe()

        grid, off_kw = microgrid.grid, np.zeros(microgrid.n_generators)
        most_kw = np.array([generator.max_kw for generator in microgrid.generators])
        self._lowest = np.array(Action(off_kw, -grid.export_limit_kw, 0.0).as_row())
        self._highest = np.array(
            Action(most_kw, grid.max_power_kw, microgrid.curtailment.max_fraction).as_row()
        )
        self._n_actions = len(self._lowest) + microgrid.is_protected + 3 * microgrid.has_band
        self._plant, self._settled_cost = Plant(microgrid), 0.0
        self.action_space = gymnasium.spaces.Box(-1, 1, (self._n_actions,), np.float32)
        self.observation_space = gymnasium.spaces.Dict(
            {
                name: gymnasium.spaces.Box(-_ANY, _ANY, values.shape, np.float64)
                for name, values in _as_arrays(self._observation).items()
            }
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Draw a scenario and its errors. `options={"scenario": NAME}` replays an evaluation's.

        A number in place of the name counts through all of this environment's scenarios.
        """
        super().reset(seed=seed)
        if options and "scenario" in options:
            scenario, forecast = self._find(options["scenario"]), self._forecast
        else:
            scenario = self._scenarios[int(self.np_random.integers(len(self._scenarios)))]
            forecast = replace(self._forecast, seed=int(self.np_random.integers(2**32)))
        self._simulation = Simulation(self._microgrid, scenario, forecast)
        self._observation, self._settled_cost = self._simulation.observe(), 0.0
        return _as_arrays(self._observation), {"scenario": scenario.name}

    def step(
        self, action: np.ndarray
    ) -> tuple[dict[str, np.ndarray], float, bool, bool, dict[str, Any]]:
        simulation = self._simulation
        if simulation is None or simulation.step == simulation.scenario.n_steps:
            raise gymnasium.error.ResetNeeded("call reset() to start an episode")
        applied = self._read(action)
        if self._projector:
            applied = self._projector.project(self._observation, applied)
        simulation.apply(applied)
        outcome, scenario = simulation.last_outcome(), simulation.scenario
        self._observation = simulation.observe()
        worth = self._plant.stored_worth(self._mean_buy_price, scenario.soc_kwh, outcome.soc_kwh)
        before, self._settled_cost = self._settled_cost, simulation.cost_so_far - worth
        reward, truncated = before - self._settled_cost, simulation.step == scenario.n_steps
        info = applied._asdict() | outcome._asdict()
        return _as_arrays(self._observation), reward, False, truncated, info

    def _find(self, wanted: str | int) -> Scenario:
        if not isinstance(wanted, str):
            return self._scenarios[wanted]
        by_name = {scenario.name: scenario for scenario in self._scenarios}
        if wanted not in by_name:
            first, last = self._scenarios[0].name, self._scenarios[-1].name
            raise InputError(f"there is no scenario {wanted!r} among {first} to {last}")
        return by_name[wanted]

    def _read(self, action: np.ndarray) -> Action:
        unit = np.asarray(action, dtype=np.float64)
        if unit.shape != (self._n_actions,) or not np.isfinite(unit).all():
            raise InputError(f"an action is {self._n_actions} finite numbers, not {action!r}")
        n = len(self._lowest)
        shares, limit_shares, band_shares = np.split((unit.clip(-1, 1) + 1) / 2, [n, n + 1])
        read = Action.from_row(self._lowest + (self._highest - self._lowest) * shares)
        if limit_shares.size and limit_shares[0] < 1:
            read = Action(*read, float(limit_shares[0] * self._observation.renewable_kw[0]))
        return read.with_band(self._band(band_shares)) if band_shares.size else read

    def _band(self, shares: np.ndarray) -> list[float]:
        """A battery's entry of 0 rests it. Without a limit, its most moves all its energy."""
        battery, wish = self._microgrid.battery, 2 * shares[0] - 1
        limit_kw = battery.charge_limit_kw if wish > 0 else battery.discharge_limit_kw
        whole_kw = (battery.max_kwh - battery.min_kwh) / self._microgrid.step_hours
        most_kw = min(limit_kw, whole_kw / battery.charge_efficiency)
        ends_kw = self._lowest[-2] + (self._highest[-2] - self._lowest[-2]) * np.sort(shares[1:])
        return [wish * most_kw, *ends_kw]


def _as_arrays(observation: Observation) -> dict[str, np.ndarray]:
    arrays = {name: np.array(getattr(observation, name), ndmin=1) for name in _SERIES}
    if time := observation.time:
        arrays["hour"] = np.array([hour_of_day(time)])
    if observation.held_hours is not None:
        arrays["held_hours"] = np.minimum(observation.held_hours, _LONG_HOURS)
    if observation.peaks_kw is not None:
        peaks_kw = observation.peaks_kw
        arrays["peaks_kw"] = np.pad(peaks_kw, (_MOST_DAYS - len(peaks_kw), 0))  # today's is last
    for name in ("demand_kw", "meter"):
        if getattr(observation, name) is not None:
            arrays[name] = getattr(observation, name)
    return {name: values for name, values in arrays.items() if values.size}


gymnasium.register("gridmimic/Microgrid-v0", f"{__name__}:MicrogridEnv")
