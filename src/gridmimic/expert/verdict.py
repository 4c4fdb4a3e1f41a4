"""What a solver's draft and bound prove, once the plant has replayed the draft."""

import math

from gridmimic.expert.months import Months, added_fees
from gridmimic.expert.problem import Problem
from gridmimic.expert.replay import replay
from gridmimic.expert.solution import GRID, Plan, Solution, cutoff
from gridmimic.microgrid.records import Floats

# A solver's tolerances let its own cost differ this much from the plant's: as a share, and in all.
_ROUNDING, _ABSOLUTE_ROUNDING = 1e-7, 1e-6


def judge(
    problem: Problem, months: Months, table: Floats, bound: float, gap: float, path: str
) -> Solution:
    cost, feasible = replay(problem, table)
    if not feasible:
        reason = f"the plan of {path} broke a limit in the plant"
        return Solution("unproven", math.inf, bound, None, path, reason)
    cost += added_fees(months, table[:, GRID])
    return with_bound(Solution("unproven", cost, -math.inf, Plan(table), path), bound, gap)


def with_bound(solution: Solution, bound: float, gap: float) -> Solution:
    """A solution is optimal if, and only if, a bound is within the gap of its cost."""
    bound = min(max(solution.lower_bound, bound), solution.cost)
    proof = cutoff(solution.cost, gap + _ROUNDING) - _ABSOLUTE_ROUNDING
    if solution.plan is not None and bound >= proof:
        return solution._replace(status="optimal", lower_bound=bound, reason="")
    return solution._replace(lower_bound=bound)


def better_of(first: Solution, second: Solution, gap: float) -> Solution:
    """The cheaper plan under the higher bound. Short of a proof, it ends as the second did."""
    if second.status == "optimal" or (first.plan is None and second.status == "infeasible"):
        return second
    cheaper = first if first.cost < second.cost else second
    if second.status == "infeasible":  # a plan that the plant has run outweighs a solver's word
        return first._replace(status="unproven")
    both = cheaper._replace(status=second.status, reason=second.reason)
    return with_bound(both, max(first.lower_bound, second.lower_bound), gap)
