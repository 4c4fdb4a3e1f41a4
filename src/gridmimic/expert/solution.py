"""What a solve returns."""

import math
from typing import Literal, NamedTuple

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.signals import Action

Status = Literal["optimal", "infeasible", "time_limit", "unproven"]

# A plan's table has a row for each step: the generators' powers, then these columns.
N_OTHER_COLUMNS = 7
GRID, CURTAILMENT, LIMIT, BATTERY, SOC, SPILLED, UNSERVED = range(-N_OTHER_COLUMNS, 0)

# Kernels give a status, and the path that ended a solve, by their places in these.
STATUSES: tuple[Status, ...] = ("optimal", "infeasible", "time_limit", "unproven")
OPTIMAL, INFEASIBLE, TIME_LIMIT, UNPROVEN = range(4)
PATHS = ("prices", "dispatch", "branching", "charge", "time_limit")
PRICES, DISPATCH, BRANCHING, CHARGE, OUT_OF_TIME = range(5)

# A relative gap cannot be closed on a cost of 0.
ABSOLUTE_GAP = 1e-6


@compiled
def cutoff(cost: float, gap: float) -> float:
    """The lower bound that proves a plan of this cost optimal."""
    return cost - max(gap * abs(cost), ABSOLUTE_GAP) if math.isfinite(cost) else cost


class Plan(NamedTuple):
    """The actions over the horizon, and their effects on the forecasts."""

    table: Floats

    @property
    def generator_kw(self) -> Floats:
        return self.table[:, :GRID]

    @property
    def grid_kw(self) -> Floats:
        return self.table[:, GRID]

    @property
    def curtailment(self) -> Floats:
        return self.table[:, CURTAILMENT]

    @property
    def battery_kw(self) -> Floats:
        return self.table[:, BATTERY]

    @property
    def soc_kwh(self) -> Floats:
        """The charge at each step's end."""
        return self.table[:, SOC]

    @property
    def spilled_kw(self) -> Floats:
        return self.table[:, SPILLED]

    @property
    def unserved_kw(self) -> Floats:
        return self.table[:, UNSERVED]

    def action(self, step: int) -> Action:
        item = self.table.item
        return Action(
            self.table[step, :GRID], item(step, GRID), item(step, CURTAILMENT), item(step, LIMIT)
        )


class Solution(NamedTuple):
    """`path` names the method that ended the solve. Without a plan, `reason` says why.

    `unproven` is any end but a proof or the time limit. `cost` has what the plan adds to peak fees.
    """

    status: Status
    cost: float
    lower_bound: float
    plan: Plan | None
    path: str
    reason: str = ""

    @property
    def action(self) -> Action:
        if self.plan is None:
            raise ValueError(f"there is no plan: {self.reason}")
        return self.plan.action(0)

    @property
    def gap(self) -> float:
        """How much of the cost an optimal plan could still save."""
        if self.plan is None:
            return math.inf
        return max(self.cost - self.lower_bound, 0.0) / max(abs(self.cost), ABSOLUTE_GAP)
