"""The dynamic programs' way in from Python."""

import math

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.expert.dynamic.backward import last_cost_to_go
from gridmimic.expert.dynamic.beam import beam_draft
from gridmimic.expert.dynamic.caps import search_caps
from gridmimic.expert.dynamic.curves import PIECE, Curve, in_room
from gridmimic.expert.dynamic.forward import best_draft
from gridmimic.expert.dynamic.switching import switching_draft
from gridmimic.expert.months import Months
from gridmimic.expert.problem import Problem, make_problem, new_table
from gridmimic.expert.replay import replay
from gridmimic.expert.solution import N_OTHER_COLUMNS, Solution
from gridmimic.expert.verdict import judge, verdict
from gridmimic.plant.records import Generators, PackedSite
from gridmimic.plant.signals import Observation

_NO_PLAN = Solution("infeasible", math.inf, math.inf, None, "charge")


def solve_lone_battery(
    packed: PackedSite, none: Generators, horizon: int, seen: Observation, value: float, gap: float
) -> Solution:
    """Without a peak charge. It is one call, since a `Problem` is slow to pass to a kernel."""
    table = np.empty((horizon, N_OTHER_COLUMNS))
    cost, bound = in_room(
        _solve_lone_battery,
        packed,
        none,
        seen.soc_kwh,
        seen.load_kw,
        seen.renewable_kw,
        seen.buy_price,
        seen.sell_price,
        value,
        table,
    )
    return _NO_PLAN if bound == math.inf else verdict(table, cost, bound, gap, "charge")


def solve_over_charge(problem: Problem, months: Months, gap: float) -> Solution:
    """Exact for a lone battery. Generators get a good plan, and need the protected plant."""
    # The other half of the gap is for the rounding between a draft and its replay.
    (problem, _, table), bound = search_caps(problem, months, 0.5 * gap)
    if bound == math.inf:
        return _NO_PLAN
    if len(problem.generators) == 0:
        return judge(problem, months, table, bound, gap, "charge")
    return judge(problem, months, in_room(beam_draft, problem), bound, gap, "beam")


def suits_switching(generators: Generators) -> bool:
    is_free = generators["ramp_kw"] >= generators["max_kw"]
    return bool(len(generators) and is_free.all() and not generators["fuel_quadratic"].any())


def solve_over_states(problem: Problem, gap: float) -> Solution | None:
    """For generators that `suits_switching` accepts. None if the problem is too large."""
    table = new_table(problem)
    bound = in_room(switching_draft, problem, table)
    return judge(problem, (), table, bound, gap, "switching") if math.isfinite(bound) else None


@compiled
def _solve_lone_battery(
    packed: PackedSite,
    none: Generators,
    soc_kwh: float,
    load_kw: Floats,
    renewable_kw: Floats,
    buy_price: Floats,
    sell_price: Floats,
    value: float,
    table: Floats,
    room: Curve,
) -> tuple[float, float]:
    series, empty = (load_kw, renewable_kw, buy_price, sell_price), load_kw[:0]
    problem = make_problem(packed, none, len(table), soc_kwh, empty, empty, *series, value)
    last = np.empty(1, PIECE)
    last_cost_to_go(problem, last)
    bound = best_draft(problem, 0, soc_kwh, last, table, room)
    cost, feasible = replay(problem, table)
    return cost if feasible else math.inf, bound
