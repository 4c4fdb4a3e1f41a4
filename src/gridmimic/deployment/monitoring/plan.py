"""What the controller would do in the coming day, were its forecasts to come true."""

from collections.abc import Callable

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.control.loop import Simulation, Trajectory
from gridmimic.data.scenarios import Scenario
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.signals import Action, Observation
from gridmimic.tariffs.calendar import Calendar


def plan_ahead(
    microgrid: Microgrid, seen: Observation, first: Action, act: Callable[[Observation], Action]
) -> tuple[Trajectory, Calendar]:
    """A day, or the horizon if that is shorter. Past the forecasts, their last day repeats."""
    assert seen.time
    n_day, horizon, n_prices = (
        round(24 / microgrid.step_hours),
        len(seen.load_kw),
        len(seen.buy_price),
    )
    n_steps = min(n_day, horizon)

    def extended(series: Floats) -> Floats:
        tail = series[-n_day:] if len(series) >= n_day else series[-1:]
        return np.concatenate([series, np.resize(tail, n_steps + n_prices)])[: n_steps + n_prices]

    load_kw, renewable_kw, buy_price, sell_price = map(extended, seen.ahead)
    scenario = Scenario(
        "plan",
        seen.time,
        seen.soc_kwh,
        n_steps,
        microgrid.step_hours,
        load_kw,
        renewable_kw,
        buy_price,
        sell_price,
        published_steps=n_prices,
    )
    simulation = Simulation(microgrid, scenario, ForecastSettings(horizon))
    simulation.start_as(seen)
    simulation.apply(first)
    for _ in range(1, n_steps):
        simulation.apply(act(simulation.observe()))
    return simulation.trajectory(), simulation.episode.calendar
