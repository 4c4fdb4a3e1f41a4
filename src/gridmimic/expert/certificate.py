"""What a solver's draft and bound prove, once the plant has replayed the draft."""

import math

from gridmimic.common.arrays import Floats
from gridmimic.expert.peaks import Peaks, added_fees
from gridmimic.expert.problem import Problem
from gridmimic.expert.replay import replay
from gridmimic.expert.solution import ABSOLUTE_GAP, GRID, Plan, Solution

# A solver's tolerances let its own cost differ this much from the plant's: as a share, and in all.
_ROUNDING, _ABSOLUTE_ROUNDING = 1e-7, 1e-6


def certify(
    problem: Problem, peaks: Peaks, table: Floats, bound: float, gap: float, path: str
) -> Solution:
    cost, feasible = replay(problem, table)
    cost = cost if feasible else math.inf
    if len(peaks.steps):
        cost += added_fees(peaks, table, GRID)
    if cost == math.inf:
        reason = f"the plan of {path} broke a limit in the plant"
        return Solution("unproven", cost, bound, None, path, reason)
    if proves(bound, cost, gap):
        return Solution("optimal", cost, min(bound, cost), Plan(table), path)
    return Solution("unproven", cost, bound, Plan(table), path)


def with_bound(solution: Solution, bound: float, gap: float) -> Solution:
    bound = min(max(solution.lower_bound, bound), solution.cost)
    if solution.plan is not None and proves(bound, solution.cost, gap):
        return solution._replace(status="optimal", lower_bound=bound, reason="")
    return solution._replace(lower_bound=bound)


def proves(bound: float, cost: float, gap: float) -> bool:
    """A plan is optimal if, and only if, a bound is within the gap of its cost."""
    return bound >= cost - max((gap + _ROUNDING) * abs(cost), ABSOLUTE_GAP) - _ABSOLUTE_ROUNDING


def better_of(first: Solution, second: Solution, gap: float) -> Solution:
    """The cheaper plan under the higher bound. Short of a proof, it ends as the second did."""
    if second.status == "optimal" or (first.plan is None and second.status == "infeasible"):
        return second
    cheaper = first if first.cost < second.cost else second
    if second.status == "infeasible":  # a plan that the plant has run outweighs a solver's word
        return first._replace(status="unproven")
    both = cheaper._replace(status=second.status, reason=second.reason)
    return with_bound(both, max(first.lower_bound, second.lower_bound), gap)
