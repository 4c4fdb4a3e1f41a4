"""The structured solver's way in from Python."""

import math
import time

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.expert.problem import Problem, bounds_cross, make_problem
from gridmimic.expert.solution import ABSOLUTE_GAP, N_OTHER_COLUMNS, Plan, Solution
from gridmimic.expert.structured.modes import N_OTHER_ROWS
from gridmimic.expert.structured.search import search
from gridmimic.microgrid.physics import power_for_change_kw
from gridmimic.microgrid.records import Floats, Generators, PackedSite
from gridmimic.microgrid.signals import Observation

# Past this many dispatches, the general solver is the quicker way to a proof.
_BUDGET = 1024
_BRIEF_BUDGET = 32  # where a good plan will do
# A generous guess of a dispatch's time, with its branching, for each cell of a plan's modes.
_SECONDS_PER_CELL = 3e-5


class StructuredSolver:
    """Stateless. A solve that it cannot prove comes back with the plan and bound that it has."""

    def __init__(
        self, packed: PackedSite, generators: Generators, horizon: int, gap: float, brief: bool
    ) -> None:
        self._budget = _BRIEF_BUDGET if brief else _BUDGET
        self._packed, self._generators, self._gap = packed, generators, gap
        self._shape = (horizon, len(generators) + N_OTHER_COLUMNS)
        self._dispatch_seconds = _SECONDS_PER_CELL * horizon * (len(generators) + N_OTHER_ROWS)

    def solve(self, observation: Observation, terminal_value: float, deadline: float) -> Solution:
        # Compiled code cannot read the clock. So the budget starts at what surely fits, which is
        # usually all of it, and grows for as long as there is time.
        started = time.perf_counter()
        budget = int(min(max((deadline - started) / self._dispatch_seconds, 1), self._budget))
        while True:
            solution = self._search(observation, terminal_value, budget)
            if solution.status != "unproven" or budget == self._budget:
                return solution
            now = time.perf_counter()
            if now + 4 * (now - started) > deadline:
                return solution._replace(status="time_limit")
            started, budget = now, min(4 * budget, self._budget)

    def _search(self, observation: Observation, terminal_value: float, budget: int) -> Solution:
        table = np.empty(self._shape)
        cost, bound, n_dispatches, n_branchings = _solve(
            self._packed,
            self._generators,
            observation.soc_kwh,
            observation.generator_kw,
            observation.timers_hours,
            observation.load_kw,
            observation.renewable_kw,
            observation.buy_price,
            observation.sell_price,
            terminal_value,
            self._gap,
            budget,
            table,
        )
        path = "branching" if n_branchings else "dispatch" if n_dispatches else "prices"
        if cost == math.inf:
            status = "infeasible" if bound == math.inf else "unproven"
            return Solution(status, cost, bound, None, path)  # type: ignore[arg-type]
        if bound >= cost - max(self._gap * abs(cost), ABSOLUTE_GAP):
            return Solution("optimal", cost, min(bound, cost), Plan(table), path)
        return Solution("unproven", cost, bound, Plan(table), path)


@compiled
def _solve(
    packed: PackedSite,
    generators: Generators,
    soc_kwh: float,
    before_kw: Floats,
    held_hours: Floats,
    load_kw: Floats,
    renewable_kw: Floats,
    buy_price: Floats,
    sell_price: Floats,
    terminal_value: float,
    gap: float,
    budget: int,
    table: Floats,
) -> tuple[float, float, int, int]:
    problem = make_problem(
        packed,
        generators,
        len(table),
        soc_kwh,
        before_kw,
        held_hours,
        load_kw,
        renewable_kw,
        buy_price,
        sell_price,
        terminal_value,
    )
    if bounds_cross(problem):
        return math.inf, math.inf, 0, 0
    cost, bound, n_dispatches, n_branchings = search(problem, gap, budget, table)
    return cost, bound - _spared_cost(problem), n_dispatches, n_branchings


@compiled
def suits_prices(problem: Problem) -> bool:
    """Whether the search can bound a problem of the protected plant.

    It knows spill, but no timers, no unserved load, and no charge outside the bounds.
    """
    site = problem.packed[0]
    suits = site.min_kwh <= problem.soc_kwh <= site.max_kwh
    for generator in problem.generators:
        suits &= max(generator.min_up_hours, generator.min_down_hours) <= site.step_hours
    for step in problem.steps:
        suits &= step.net_kw + step.battery_max_kw <= step.import_max_kw
    return suits and power_for_change_kw(site, 0.0) <= site.charge_max_kw


@compiled
def _spared_cost(problem: Problem) -> float:
    """The most that a protected battery saves by losing nothing at its lower bound.

    The search's battery has to make up for that loss, which the grid can always supply.
    """
    site, prices = problem.packed[0], 0.0
    if not site.protected:
        return 0.0
    for step in problem.steps:
        prices += max(step.buy_price, step.sell_price, 0.0) + site.wear_cost
    return site.step_hours * power_for_change_kw(site, 0.0) * prices
