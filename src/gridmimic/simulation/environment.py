"""The plant as a Gymnasium environment. Needs the `gym` extra."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridmimic.errors import InputError
from gridmimic.forecasting.noise import ForecastSettings
from gridmimic.microgrid.parameters import Microgrid, Safety
from gridmimic.microgrid.projection import Projector
from gridmimic.microgrid.signals import Action, Observation
from gridmimic.profiles.scenarios import Scenario
from gridmimic.simulation.loop import Episode

try:
    import gymnasium
except ModuleNotFoundError as error:
    message = "the environment needs Gymnasium: pip install 'gridmimic[gym]'"
    raise ModuleNotFoundError(message, name=error.name) from error

_SERIES = ("soc_kwh", "generator_kw", "load_kw", "renewable_kw", "buy_price", "sell_price")
_ANY = 1e12  # Gymnasium asks for finite bounds, and an unprojected agent can reach any charge


class MicrogridEnv(gymnasium.Env):
    """An episode is one scenario, and its rewards sum to minus the settled cost.

    An action is each generator's power, the grid's, and the curtailment, each mapped from its
    whole range to [-1, 1]. It goes through the projection unless `safety` is None.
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
        self._episode: Episode | None = None
        self._observation = Episode(microgrid, scenarios[0], forecast).observe()

        grid_kw, generators = microgrid.grid.max_power_kw, microgrid.generators
        self._lowest = np.array([*(0.0 for _ in generators), -grid_kw, 0.0])
        self._highest = np.array(
            [*(g.max_kw for g in generators), grid_kw, microgrid.curtailment.max_fraction]
        )
        self.action_space = gymnasium.spaces.Box(-1, 1, self._lowest.shape, np.float32)
        self.observation_space = gymnasium.spaces.Dict(
            {
                name: gymnasium.spaces.Box(-_ANY, _ANY, values.shape, np.float64)
                for name, values in _as_arrays(self._observation).items()
            }
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Draw a scenario and its errors. `options={"scenario": i}` replays an evaluation's."""
        super().reset(seed=seed)
        if options and "scenario" in options:
            scenario, forecast = self._scenarios[options["scenario"]], self._forecast
        else:
            scenario = self._scenarios[int(self.np_random.integers(len(self._scenarios)))]
            forecast = replace(self._forecast, seed=int(self.np_random.integers(2**32)))
        self._episode = Episode(self._microgrid, scenario, forecast)
        self._observation = self._episode.observe()
        return _as_arrays(self._observation), {"scenario": scenario.name}

    def step(
        self, action: np.ndarray
    ) -> tuple[dict[str, np.ndarray], float, bool, bool, dict[str, Any]]:
        episode = self._episode
        if episode is None or episode.step == episode.scenario.n_steps:
            raise gymnasium.error.ResetNeeded("call reset() to start an episode")
        unit = np.asarray(action, dtype=np.float64)
        if unit.shape != self._lowest.shape or not np.isfinite(unit).all():
            raise InputError(f"an action is {len(self._lowest)} finite numbers, not {action!r}")
        values = self._lowest + (self._highest - self._lowest) * (unit.clip(-1, 1) + 1) / 2
        applied = Action(values[:-2], values[-2], values[-1])
        if self._projector:
            applied = self._projector.project(self._observation, applied)
        outcome = episode.apply(applied)
        stored_kwh = outcome.soc_kwh - self._observation.soc_kwh
        self._observation = episode.observe()
        reward = self._mean_buy_price * stored_kwh - outcome.cost
        truncated = episode.step == episode.scenario.n_steps
        info = applied._asdict() | outcome._asdict()
        return _as_arrays(self._observation), reward, False, truncated, info


def _as_arrays(observation: Observation) -> dict[str, np.ndarray]:
    arrays = {name: np.array(getattr(observation, name), ndmin=1) for name in _SERIES}
    if time := observation.time:
        arrays["hour"] = np.array([time.hour + time.minute / 60])
    return {name: values for name, values in arrays.items() if values.size}


gymnasium.register("gridmimic/Microgrid-v0", f"{__name__}:MicrogridEnv")
