"""The structured solver's way in from Python."""

import math
from time import perf_counter

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.expert.dynamic.curves import Curve, in_room
from gridmimic.expert.problem import bounds_cross, make_problem
from gridmimic.expert.solution import N_OTHER_COLUMNS, Plan, Solution, Status, cutoff, optimal
from gridmimic.expert.structured.modes import N_OTHER_ROWS
from gridmimic.expert.structured.search import search
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import Generators, PackedSite
from gridmimic.plant.signals import Observation

# Past this many dispatches, the general solver is the quicker way to a proof.
_BUDGET = 1024
_BRIEF_BUDGET = 32  # where a good plan will do
# A generous guess of a dispatch's time, with its branching, for each cell of a plan's modes.
_SECONDS_PER_CELL = 3e-5
_PATHS = ("prices", "dispatch", "branching")


class StructuredSolver:
    """Stateless. A solve that it cannot prove comes back with the plan and bound that it has."""

    def __init__(
        self, packed: PackedSite, generators: Generators, horizon: int, gap: float, brief: bool
    ) -> None:
        self._budget = _BRIEF_BUDGET if brief else _BUDGET
        self._packed, self._generators, self._gap = packed, generators, gap
        self._shape = (horizon, len(generators) + N_OTHER_COLUMNS)
        self._dispatch_seconds = _SECONDS_PER_CELL * horizon * (len(generators) + N_OTHER_ROWS)

    def solve(self, seen: Observation, terminal_value: float, deadline: float) -> Solution:
        # Compiled code cannot read the clock. So the budget starts at what surely fits, which is
        # usually all of it, and grows for as long as there is time.
        started, budget, gap = perf_counter(), self._budget, self._gap
        if (n_fitting := (deadline - started) / self._dispatch_seconds) < budget:
            budget = int(max(n_fitting, 1))
        while True:
            table = np.empty(self._shape)
            cost, bound, path, is_proven = in_room(
                _solve,
                self._packed,
                self._generators,
                seen.soc_kwh,
                seen.generator_kw,
                seen.timers_hours,
                seen.load_kw,
                seen.renewable_kw,
                seen.buy_price,
                seen.sell_price,
                terminal_value,
                gap,
                budget,
                table,
            )
            if is_proven and cost < math.inf:
                return optimal(cost, bound, table, _PATHS[path])
            plan = Plan(table) if cost < math.inf else None
            if is_proven or budget == self._budget:
                status: Status = "infeasible" if is_proven else "unproven"
                return Solution(status, cost, bound, plan, _PATHS[path])
            now = perf_counter()
            if now + 4 * (now - started) > deadline:
                return Solution("time_limit", cost, bound, plan, _PATHS[path])
            started, budget = now, min(4 * budget, self._budget)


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
    room: Curve,
) -> tuple[float, float, int, bool]:
    """The cost, a bound, the index of the path, and whether the bound is a proof."""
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
        return math.inf, math.inf, 0, True
    cost, bound, n_dispatches, n_branchings = search(problem, gap, budget, table, room)
    path = 2 if n_branchings else 1 if n_dispatches else 0
    return cost, min(bound, cost), path, bound >= cutoff(cost, gap)


def suits_prices(microgrid: Microgrid, soc_kwh: float) -> bool:
    """The search knows no protected battery that is, or must fall, outside its bounds."""
    battery = microgrid.battery
    can_hold = battery.self_discharge_kw <= battery.charge_limit_kw * battery.charge_efficiency
    return can_hold and battery.min_kwh <= soc_kwh <= battery.max_kwh
