"""A lower bound on the cost of a whole period, for a planner that knows all of it in advance.

Generators are relaxed: they have no minimum power, start, ramp or timer. Without a peak charge,
the dynamic program over the charge gives the bound. With one, a program in HiGHS does.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.expert.dynamic.backward import costs_to_go, last_cost_to_go
from gridmimic.expert.dynamic.curves import PIECE, Curve, copy, first_piece, value_at, with_buffer
from gridmimic.expert.dynamic.forward import best_draft
from gridmimic.expert.dynamic.merit_order import new_step_work
from gridmimic.expert.general import highs
from gridmimic.expert.general.program import Formulation, Program
from gridmimic.expert.months import Month, Months
from gridmimic.expert.problem import Problem, charge_range_kwh, new_table
from gridmimic.expert.solution import SOC
from gridmimic.plant.records import Generators

_GAP = 1e-6
_MOST_CELLS = 40_000  # in one program: steps, times one more than the generators

Worths = dict[int, float]  # of a stored kWh, by the step at whose start it is held


class SolvedMonths(NamedTuple):
    """Whole months that were solved together: their share of the bound, and their draft."""

    months: Months
    bound: float
    table: Floats


def relaxed(generators: Generators) -> Generators:
    generators = generators.copy()
    generators["ramp_kw"] = generators["max_kw"]
    for name in ("start_cost", "stop_cost", "min_up_hours", "min_down_hours"):
        generators[name] = 0.0
    return generators


def bound_period(problem: Problem, months: Months) -> list[SolvedMonths]:
    """`months` cover the steps. There are no parts if there is no plan."""
    parts, worths = _without_peaks(problem, months)
    if not parts or not any(month.bands for month in months):
        return parts
    # Between two parts the charge is free on both sides: one sells it and the next buys it, at
    # the same price. Whatever the price, that is a relaxation. The best is its marginal worth.
    parts = []
    for group in _groups(months, len(problem.generators)):
        part, inner_worths = _with_peaks(problem, group, worths, whole_tiers=False)
        if not any(band.jump for band in group[0].bands):
            parts.append(part)
            continue
        # The months' choices of tier would multiply, so each month makes its own.
        worths |= inner_worths
        parts += [_with_peaks(problem, (month,), worths, whole_tiers=True)[0] for month in group]
    return parts


def _without_peaks(problem: Problem, months: Months) -> tuple[list[SolvedMonths], Worths]:
    """A part for each month, and the charge's worth after each."""
    # Only the curves between months are kept, so that memory does not grow with the period.
    curves = [np.empty(1, PIECE)]
    last_cost_to_go(problem, curves[0])
    for month in reversed(months[1:]):
        curves.insert(0, with_buffer(_cost_to_go_before, problem, month, curves[0]))
    parts, worths, soc_kwh = [], {}, problem.soc_kwh
    for month, later in zip(months, curves, strict=True):
        table = new_table(problem, month.stop - month.first)
        cost = with_buffer(best_draft, problem, month.first, soc_kwh, later, table)
        if cost == math.inf:
            return [], {}
        soc_kwh = table[-1, SOC]
        parts.append(SolvedMonths((month,), cost - value_at(later, soc_kwh), table))
        worths[month.stop] = -later["slope"][min(first_piece(later, soc_kwh), len(later) - 1)]
    return parts, worths


def _cost_to_go_before(problem: Problem, month: Month, later: Curve, buffer: Curve) -> Curve:
    edges = np.zeros(month.stop - month.first + 2, np.int64)
    edges[1] = copy(later, buffer)
    costs_to_go(problem, month.stop, edges, new_step_work(len(problem.generators)), buffer)
    return buffer[edges[-2] : edges[-1]].copy()


def _groups(months: Months, n_generators: int) -> Iterator[Months]:
    """As many months as one program can take."""
    first = 0
    for index, month in enumerate(months):
        n_cells = (month.stop - months[first].first) * (1 + n_generators)
        if index > first and n_cells > _MOST_CELLS:
            yield months[first:index]
            first = index
    yield months[first:]


def _with_peaks(
    whole: Problem, months: Months, worths: Worths, whole_tiers: bool
) -> tuple[SolvedMonths, Worths]:
    """Also the charge's worth between these months. Without `whole_tiers`, a tier may be split."""
    first, stop = months[0].first, months[-1].stop
    problem = whole._replace(
        steps=whole.steps[first:stop],
        terminal_value_per_kwh=worths[stop],
        last_min_kwh=whole.last_min_kwh if stop == len(whole.steps) else -math.inf,
    )
    shifted = tuple(m._replace(first=m.first - first, stop=m.stop - first) for m in months)
    program = Program(problem, Formulation(months=shifted))
    program.binaries = np.setdiff1d(
        program.binaries, program.on if whole_tiers else program.binaries
    )
    coefficients = program.coefficients(problem)
    if first:
        # The first storage row equals the first charge plus a constant. It becomes a range.
        row = program.storage[0]
        coefficients.cost[:] += worths[first] * program.matrix[[row]].toarray()[0]
        coefficients = coefficients._replace(
            offset=coefficients.offset - worths[first] * coefficients.row_low[row]
        )
        low_kwh, high_kwh = charge_range_kwh(problem)
        coefficients.row_low[row] += low_kwh - problem.soc_kwh
        coefficients.row_high[row] += high_kwh - problem.soc_kwh
    model = highs.Model(program, _GAP)
    answer = model.solve(coefficients, math.inf)
    if answer.x is None:
        raise RuntimeError(f"HiGHS found no plan for steps {first} to {stop}: {answer.failure}")
    table = program.draft(answer.x)
    table[:, SOC] = answer.x[program.flows.soc]
    prices = model.row_prices()[program.storage]
    inner_worths = {month.first: -prices[month.first - first] for month in months[1:]}
    return SolvedMonths(months, answer.lower_bound, table), inner_worths
