"""The structured solver's way in from Python."""

import math
import time

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.expert.problem import bounds_cross, make_problem
from gridmimic.expert.solution import ABSOLUTE_GAP, N_OTHER_COLUMNS, Plan, Solution
from gridmimic.expert.structured.search import search
from gridmimic.microgrid.records import Generators, PackedSite
from gridmimic.microgrid.signals import Floats, Observation

# Past this many dispatches, the general solver is the quicker way to a proof.
_BUDGET = 1024
# A generous guess of a dispatch's time, with its branching, for each cell of a plan's table.
_SECONDS_PER_CELL = 2e-5


class StructuredSolver:
    """Stateless. A solve that it cannot prove comes back as `time_limit`, with what it has."""

    def __init__(
        self, packed: PackedSite, generators: Generators, horizon: int, gap: float
    ) -> None:
        self._packed, self._generators, self._gap = packed, generators, gap
        self._shape = (horizon, len(generators) + N_OTHER_COLUMNS)
        self._dispatch_seconds = _SECONDS_PER_CELL * math.prod(self._shape)

    def solve(self, observation: Observation, terminal_value: float, deadline: float) -> Solution:
        # Compiled code cannot read the clock. So the budget starts at what surely fits, which is
        # usually all of it, and grows for as long as there is time.
        started = time.perf_counter()
        budget = int(min(max((deadline - started) / self._dispatch_seconds, 1), _BUDGET))
        while True:
            solution = self._search(observation, terminal_value, budget)
            if solution.status != "time_limit" or budget == _BUDGET:
                return solution
            now = time.perf_counter()
            if now + 4 * (now - started) > deadline:
                return solution
            started, budget = now, min(4 * budget, _BUDGET)

    def _search(self, observation: Observation, terminal_value: float, budget: int) -> Solution:
        table = np.empty(self._shape)
        cost, bound, n_dispatches, n_branchings = _solve(
            self._packed,
            self._generators,
            observation.soc_kwh,
            observation.generator_kw,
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
            status = "infeasible" if bound == math.inf else "time_limit"
            return Solution(status, cost, bound, None, path)  # type: ignore[arg-type]
        if bound >= cost - max(self._gap * abs(cost), ABSOLUTE_GAP):
            return Solution("optimal", cost, min(bound, cost), Plan(table), path)
        return Solution("time_limit", cost, bound, Plan(table), path)


@compiled
def _solve(
    packed: PackedSite,
    generators: Generators,
    soc_kwh: float,
    before_kw: Floats,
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
        load_kw,
        renewable_kw,
        buy_price,
        sell_price,
        terminal_value,
    )
    if bounds_cross(problem):
        return math.inf, math.inf, 0, 0
    return search(problem, gap, budget, table)
