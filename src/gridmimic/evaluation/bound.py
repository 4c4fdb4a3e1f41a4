"""Lower bounds on the cost, from a planner that knows the whole scenario or period."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import polars as pl

from gridmimic.common.arrays import Floats
from gridmimic.common.checks import require_number
from gridmimic.common.parallel import map_scenarios
from gridmimic.data.scenarios import Scenario
from gridmimic.evaluation.bill import PARTS, utility_parts
from gridmimic.evaluation.evaluation import Evaluation
from gridmimic.evaluation.metrics import identify
from gridmimic.expert.expert import Expert, SolverSettings
from gridmimic.expert.period import SolvedMonths, bound_period, relaxed
from gridmimic.expert.problem import Problem, observed_problem
from gridmimic.expert.replay import replay
from gridmimic.expert.solution import CURTAILMENT, Plan, cutoff
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import pack
from gridmimic.plant.signals import Observation
from gridmimic.plant.step import Plant
from gridmimic.tariffs.bills import BilledMonth, monthly_bills
from gridmimic.tariffs.clock import clock_minute
from gridmimic.tariffs.contract import Contract

_SOLVER = SolverSettings(gap=1e-3, time_limit_seconds=3.0)
_EXACT_GAP = 1e-4
_HAIR_KW = 1e-6
_STEP_PARTS = ("wear", "curtailment", "unserved")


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
    n_steps = scenario.n_steps
    planner = Expert(_widened(microgrid, scenario), None, n_steps, solver, max_horizon=n_steps)
    planner.warm_up()  # compiling is no part of the time limit
    solution = planner.solve(_truth(microgrid, scenario), mean_buy_price)
    return math.nan if solution.status == "infeasible" else float(solution.lower_bound)


@dataclass(frozen=True, eq=False)
class PeriodBound:
    """No controller that keeps the limits has a bill below `cost`. If `exact`, a plan reaches it.

    `months` shares it out by month and part. That and `trajectory` are of a relaxed plan.
    """

    cost: float
    exact: bool
    months: pl.DataFrame
    trajectory: pl.DataFrame


def period_bound(
    microgrid: Microgrid, scenario: Scenario, last_kwh: float | None = None
) -> PeriodBound | None:
    """The least bill of one unbroken run. None if there is no plan.

    As on any controller's bill, the last charge is free and worth nothing. With `last_kwh` the run
    must end with at least that much, so a controller that ends with less may beat the result.
    """
    if last_kwh is not None:
        require_number("last_kwh", last_kwh, high=max(microgrid.battery.max_kwh, scenario.soc_kwh))
    packed, generators = pack(_widened(microgrid, scenario), None)
    truth, times = _truth(microgrid, scenario), scenario.times()[:-1]
    problem = observed_problem(packed, relaxed(generators), scenario.n_steps, truth, 0.0)
    problem = problem._replace(last_min_kwh=-math.inf if last_kwh is None else float(last_kwh))
    contract = microgrid.charges or Contract()
    minutes = np.array([clock_minute(time, microgrid.timezone) for time in times])
    if not (parts := bound_period(problem, contract, minutes)):
        return None

    def bills_of(grid_kw: Floats) -> list[BilledMonth]:
        paid = _energy_cost(problem, grid_kw)
        return monthly_bills(contract, microgrid.step_hours, minutes, grid_kw, paid)

    draft = np.concatenate([part.table for part in parts])
    steps, grid_kw = _steps(problem, draft, times), Plan(draft).grid_kw
    # Less a hair, since a plan sits right at the end of what a tier forgives.
    billed = iter(bills_of(grid_kw - _HAIR_KW * (grid_kw > _HAIR_KW)))
    bills = pl.concat(_bills(steps, part, [next(billed) for _ in part.months]) for part in parts)
    cost = float(bills["cost"].sum())

    # Does the true plant bear the draft out? It may import no more than the draft did.
    capped = problem.steps.copy()
    capped["import_max_kw"] = grid_kw.clip(0.0)
    reached, feasible = replay(problem._replace(generators=generators, steps=capped), draft)
    reached += sum(month.bill.total for month in bills_of(grid_kw))
    reached -= _energy_cost(problem, grid_kw).sum()
    exact = feasible and cost >= cutoff(reached, _EXACT_GAP)
    return PeriodBound(cost, bool(exact), bills, steps.drop(_STEP_PARTS))


def evaluate_period_bound(
    microgrid: Microgrid, scenario: Scenario, mean_buy_price: float, last_kwh: float | None
) -> Evaluation:
    """Empty without a plan. The settled cost allows for the best last charge, to be a bound too."""
    if (bound := period_bound(microgrid, scenario, last_kwh)) is None:
        return Evaluation(pl.DataFrame())
    worth = max(
        Plant(microgrid).stored_worth(mean_buy_price, scenario.soc_kwh, soc_kwh)
        for soc_kwh in (microgrid.battery.lowest_kwh, microgrid.battery.max_kwh)
    )
    costs = {"cost": bound.cost, "settled_cost": bound.cost - worth, "exact": int(bound.exact)}
    months = bound.months.rename({"cost": "bill"})
    return Evaluation(pl.DataFrame([identify(scenario) | costs]), months=months)


def _energy_cost(problem: Problem, grid_kw: Floats) -> Floats:
    price = np.where(grid_kw > 0.0, problem.steps["buy_price"], problem.steps["sell_price"])
    return problem.packed[0]["step_hours"] * price * grid_kw


def _steps(problem: Problem, draft: Floats, times: Sequence[datetime]) -> pl.DataFrame:
    """A draft's flows, and the costs that follow from them."""
    site, steps, plan = problem.packed[0], problem.steps, Plan(draft)
    generation_kw, curtailed_kw = plan.generator_kw.sum(axis=1), draft[:, CURTAILMENT]
    short_kw = steps["net_kw"] + plan.battery_kw - curtailed_kw - generation_kw - plan.grid_kw
    flows = {
        "time": [time.replace(tzinfo=None) for time in times],
        "soc_kwh": np.append(problem.soc_kwh, plan.soc_kwh[:-1]),
        "generation_kw": generation_kw,
        "grid_kw": plan.grid_kw.copy(),
        "battery_kw": plan.battery_kw.copy(),
        "spilled_kw": (-short_kw).round(9).clip(0.0),
        "unserved_kw": (unserved_kw := short_kw.round(9).clip(0.0)),
    }
    hourly = (
        site["wear_cost"] * np.abs(plan.battery_kw),
        site["penalty"] * curtailed_kw,
        site["unserved_penalty"] * unserved_kw,
    )
    costs = {
        name: site["step_hours"] * each for name, each in zip(_STEP_PARTS, hourly, strict=True)
    }
    return pl.DataFrame(flows | costs)


def _bills(steps: pl.DataFrame, part: SolvedMonths, months: list[BilledMonth]) -> pl.DataFrame:
    """A row for each month of a part. Fuel, or else energy, takes what is left of its bound."""
    bills = pl.DataFrame(
        {"month": month.name, "fuel": 0.0}
        | utility_parts(month.bill)
        | steps[month.steps].select(*_STEP_PARTS, "generation_kw").sum().row(0, named=True)
        for month in months
    )
    left = part.bound + float(bills["fixed"].sum()) - bills.select(PARTS).to_numpy().sum()
    generation_kw = bills["generation_kw"].to_numpy()
    if generation_kw.sum() > _HAIR_KW:
        bills = bills.with_columns(fuel=left * generation_kw / generation_kw.sum())
    else:
        bills = bills.with_columns(pl.col("energy") + left / len(months))
    return bills.select("month", *PARTS, cost=pl.sum_horizontal(PARTS))


def _widened(microgrid: Microgrid, scenario: Scenario) -> Microgrid:
    """On the paper's plant, a controller may take several steps to steer a charge into bounds."""
    if microgrid.is_protected:
        return microgrid
    battery = replace(
        microgrid.battery,
        min_kwh=min(microgrid.battery.min_kwh, scenario.soc_kwh),
        max_kwh=max(microgrid.battery.max_kwh, scenario.soc_kwh),
    )
    return replace(microgrid, battery=battery)


def _truth(microgrid: Microgrid, scenario: Scenario) -> Observation:
    steps = slice(scenario.n_steps)
    return Observation(
        scenario.soc_kwh,
        np.zeros(microgrid.n_generators),
        scenario.load_kw[steps],
        scenario.renewable_kw[steps],
        scenario.buy_price[steps],
        scenario.sell_price[steps],
        scenario.start,
    )
