"""Tuning the rule-based controller, so that it is a fair opponent."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.common.parallel import map_scenarios
from gridmimic.control.loop import simulate
from gridmimic.control.rules.price_rules import RuleController, Rules
from gridmimic.data.scenarios import Scenario
from gridmimic.evaluation.metrics import summarise
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.plant.parameters import Microgrid, Safety

_N_PASSES = 2


def tune_rules(
    microgrid: Microgrid,
    safety: Safety,
    validation: Sequence[Scenario],
    forecast: ForecastSettings,
    mean_buy_price: float,
    n_workers: int | None = 1,
) -> Rules:
    """Search one setting at a time for the fewest broken limits, then the least settled cost."""
    if not validation:
        raise InputError("there are no validation scenarios to tune the rules on")
    prices = np.concatenate([scenario.buy_price[: scenario.n_steps] for scenario in validation])
    choices = {
        "charge_below_price": np.quantile(prices, [0, 0.15, 0.3, 0.4, 0.5]).tolist(),
        "discharge_above_price": np.quantile(prices, [0.5, 0.6, 0.7, 0.85, 1]).tolist(),
        "margin_per_kwh": (np.abs(prices).mean() * np.array([0, 0.05, 0.15, 0.4, 1])).tolist(),
        "commit_hours": [0.1, 0.25, 0.5, 1.0, 2.0],
        "payback_hours": [0.25, 0.5, 1.0, 2.0, 6.0],
    }

    @functools.cache
    def rank(rules: Rules) -> tuple[int, float]:
        def run(scenario: Scenario) -> dict[str, Any]:
            controller = RuleController(microgrid, safety, rules)
            trajectory = simulate(controller, microgrid, scenario, forecast)
            return summarise(trajectory, microgrid, mean_buy_price)

        rows = list(map_scenarios(run, validation, n_workers))
        return sum(row["violations"] for row in rows), sum(row["settled_cost"] for row in rows)

    best = Rules(**{name: values[len(values) // 2] for name, values in choices.items()})
    for _ in range(_N_PASSES):
        for name, values in choices.items():
            best = min([best, *(replace(best, **{name: v}) for v in values)], key=rank)
    return best
