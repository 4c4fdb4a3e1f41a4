"""The dynamic programs' way in from Python."""

import math

from gridmimic.expert.certificate import certify
from gridmimic.expert.dynamic.beam import beam_draft
from gridmimic.expert.dynamic.caps import search_caps
from gridmimic.expert.dynamic.curves import with_buffer
from gridmimic.expert.dynamic.switching import switching_draft
from gridmimic.expert.peaks import NO_PEAKS, Peaks
from gridmimic.expert.problem import Problem, new_table
from gridmimic.expert.solution import Solution
from gridmimic.plant.records import Generators


def solve_over_charge(problem: Problem, peaks: Peaks, gap: float) -> Solution:
    """Exact for a lone battery. Generators get a good plan, and need the protected plant."""
    # The other half of the gap is for the rounding between a draft and its replay.
    (problem, _, table), bound = search_caps(problem, peaks, 0.5 * gap)
    if bound == math.inf:
        return Solution("infeasible", math.inf, math.inf, None, "charge")
    if len(problem.generators) == 0:
        return certify(problem, peaks, table, bound, gap, "charge")
    return certify(problem, peaks, with_buffer(beam_draft, problem), bound, gap, "beam")


def suits_switching(generators: Generators) -> bool:
    is_free = generators["ramp_kw"] >= generators["max_kw"]
    return bool(len(generators) and is_free.all() and not generators["fuel_quadratic"].any())


def solve_over_states(problem: Problem, gap: float) -> Solution | None:
    """For generators that `suits_switching` accepts. None if the problem is too large."""
    table = new_table(problem)
    bound = with_buffer(switching_draft, problem, table)
    return (
        certify(problem, NO_PEAKS, table, bound, gap, "switching") if math.isfinite(bound) else None
    )
