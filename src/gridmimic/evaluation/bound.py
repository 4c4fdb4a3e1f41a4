"""A lower bound on the settled cost, from a planner that knows the whole scenario."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from gridmimic.evaluation.evaluation import Evaluation
from gridmimic.evaluation.metrics import identify
from gridmimic.expert.expert import Expert, SolverSettings
from gridmimic.microgrid.parameters import Microgrid
from gridmimic.microgrid.signals import Observation
from gridmimic.profiles.scenarios import Scenario
from gridmimic.simulation.parallel import map_scenarios

_SOLVER = SolverSettings(gap=1e-3, time_limit_seconds=3.0)


def evaluate_bound(
    microgrid: Microgrid,
    scenarios: Sequence[Scenario],
    mean_buy_price: float,
    n_workers: int | None = 1,
    solver: SolverSettings = _SOLVER,
) -> Evaluation:
    """What no controller that keeps the limits can beat. Give it to `compare` as `bound`.

    A loose gap or a time limit lowers the bound but keeps it valid. Scenarios with no bound,
    such as an island that lacks power, are left out.
    """
    solve = functools.partial(_least_settled_cost, microgrid, mean_buy_price, solver)
    costs = map_scenarios(solve, scenarios, n_workers, "bound")
    table = pl.DataFrame(
        identify(scenario) | {"settled_cost": cost}
        for cost, scenario in zip(costs, scenarios, strict=True)
    )
    return Evaluation(table.filter(pl.col("settled_cost").is_finite()))


def _least_settled_cost(
    microgrid: Microgrid, mean_buy_price: float, solver: SolverSettings, scenario: Scenario
) -> float:
    # A controller may take several steps to steer a start outside the bounds back into them.
    battery = replace(
        microgrid.battery,
        min_kwh=min(microgrid.battery.min_kwh, scenario.soc_kwh),
        max_kwh=max(microgrid.battery.max_kwh, scenario.soc_kwh),
    )
    day = slice(scenario.n_steps)
    truth = Observation(
        scenario.soc_kwh,
        np.zeros(microgrid.n_generators),
        scenario.load_kw[day],
        scenario.renewable_kw[day],
        scenario.buy_price[day],
        scenario.sell_price[day],
    )
    relaxed, n_steps = replace(microgrid, battery=battery), scenario.n_steps
    planner = Expert(relaxed, None, n_steps, solver, max_horizon=n_steps)
    planner.warm_up()  # compiling is no part of the time limit
    solution = planner.solve(truth, mean_buy_price)
    return math.nan if solution.status == "infeasible" else float(solution.lower_bound)
