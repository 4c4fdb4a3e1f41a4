"""The dynamic program's way in: exact for a lone battery, and a good plan with generators."""

import math

from gridmimic.expert.dynamic.backward import last_cost_to_go
from gridmimic.expert.dynamic.beam import beam_draft
from gridmimic.expert.dynamic.caps import search_caps
from gridmimic.expert.dynamic.forward import best_draft
from gridmimic.expert.months import Months
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import Solution
from gridmimic.expert.verdict import judge


def solve_over_charge(problem: Problem, months: Months, gap: float) -> Solution:
    """Generators need the protected plant."""
    last = last_cost_to_go(problem)
    if months:
        # The other half of the gap is for the rounding between a draft and its replay.
        (problem, _, table), bound = search_caps(problem, months, last, 0.5 * gap)
    else:
        bound, table = best_draft(problem, 0, len(problem.steps), problem.soc_kwh, last)
    if bound == math.inf:
        return Solution("infeasible", math.inf, math.inf, None, "charge")
    if len(problem.generators) == 0:
        return judge(problem, months, table, bound, gap, "charge")
    return judge(problem, months, beam_draft(problem), bound, gap, "beam")
