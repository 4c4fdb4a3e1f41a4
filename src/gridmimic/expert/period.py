"""A lower bound on the cost of a whole period, for a planner that knows all of it in advance.

Generators are relaxed: they have no minimum power, start, ramp or timer. Where each step has
its own cost, the dynamic program over the charge gives the bound. Otherwise HiGHS does.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.expert.dynamic.backward import costs_to_go, last_cost_to_go
from gridmimic.expert.dynamic.curves import PIECE, Curve, copy, first_piece, value_at, with_buffer
from gridmimic.expert.dynamic.forward import best_draft
from gridmimic.expert.dynamic.merit_order import new_step_work
from gridmimic.expert.general import highs
from gridmimic.expert.general.billing import BillingPart, Month
from gridmimic.expert.general.program import Formulation, Program
from gridmimic.expert.problem import Problem, charge_range_kwh, new_table
from gridmimic.expert.solution import GRID, SOC
from gridmimic.plant.physics import TOLERANCE_KW
from gridmimic.plant.records import Generators
from gridmimic.tariffs.bills import monthly_bills
from gridmimic.tariffs.calendar import Calendar, Integers, calendar_at
from gridmimic.tariffs.charges import DemandCharge
from gridmimic.tariffs.contract import Contract, pack_contract
from gridmimic.tariffs.tables import MINUTE, MONTH

_GAP = 1e-6
_MOST_CELLS = 40_000  # in one program: steps, times one more than the generators

Months = tuple[Month, ...]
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


def bound_period(problem: Problem, contract: Contract, minutes: Integers) -> list[SolvedMonths]:
    """For steps at these minutes of the tariff's clock. There are no parts if there is no plan.

    Their bounds leave out the fixed fees.
    """
    calendar = calendar_at(minutes, pack_contract(contract, float(problem.packed[0]["step_hours"])))
    months = _months(problem, contract, calendar)
    parts, worths = _without_peaks(problem, months)
    if not parts or not contract.is_monthly:
        return parts
    # Between two parts the charge is free on both sides: one sells it and the next buys it, at
    # the same price. Whatever the price, that is a relaxation. The best is its marginal worth.
    solve, parts = partial(_with_bills, problem, contract, calendar.times), []
    for group in _groups(months, len(problem.generators)):
        part, inner_worths = solve(group, worths, whole_tiers=False)
        if all(map(_is_convex, contract.demand)):
            parts.append(part)
            continue
        # The months' choices of tier would multiply, so each month makes its own.
        worths |= inner_worths
        parts += [solve((month,), worths, whole_tiers=True)[0] for month in group]
    return parts


def loose_parts(contract: Contract) -> str:
    """What the bound does not always state exactly. Empty if there is nothing."""
    is_split = not all(map(_is_convex, contract.demand))
    parts = {
        "energy tiers": any(period.tiers for period in contract.periods),
        "net metering": contract.is_netted,
        "ratchets": any(charge.ratchet for charge in contract.demand),
        "demand tiers and blocks": is_split,
        "yearly minimums": contract.minimum.per_year > 0,
    }
    return " and ".join(name for name, is_there in parts.items() if is_there)


def _is_convex(charge: DemandCharge) -> bool:
    return not charge.tiers and all(a[1] <= b[1] for a, b in pairwise(charge.steps))


def _months(problem: Problem, contract: Contract, calendar: Calendar) -> Months:
    """What a month can be billed for lies between the bills for the least and the most import."""
    site, steps, minutes = problem.packed[0], problem.steps, calendar.times[:, MINUTE]
    hours, no_cost = float(site["step_hours"]), np.zeros(len(steps))
    least_kw, most_kw = (
        steps[name].clip(0.0, site["import_max_kw"]) for name in ("demand_min_kw", "demand_max_kw")
    )
    lows, highs = (
        monthly_bills(contract, hours, minutes, kw, no_cost) for kw in (least_kw, most_kw)
    )
    numbers = [calendar.times.item(low.steps.start, MONTH) for low in lows]
    years = [None, *(number // 12 for number in numbers), None]
    # Beyond what the battery holds, the grid must supply all that nothing else can.
    needed_kw = steps["net_kw"] - steps["curtailable_kw"] - steps["sheddable_kw"]
    needed_kw -= problem.generators["max_kw"].sum()
    stored_kwh = np.ptp(charge_range_kwh(problem))
    months = []
    for m, (low, high) in enumerate(zip(lows, highs, strict=True)):
        least_kwh = 0.0 if contract.is_netted else hours * needed_kw[low.steps].sum() - stored_kwh
        most_kwh = hours * most_kw[low.steps].sum()
        months.append(
            Month(
                low.steps.start,
                low.steps.stop,
                numbers[m],
                low.n_days,
                low.bill.fixed,
                np.array([low.demand_kw, high.demand_kw]),
                (float(np.clip(least_kwh, 0.0, most_kwh)), float(most_kwh)),
                opens_year=years[m + 1] != years[m],
                closes_year=years[m + 1] != years[m + 2],
            )
        )
    return tuple(months)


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


def _with_bills(
    whole: Problem,
    contract: Contract,
    times: Integers,
    months: Months,
    worths: Worths,
    whole_tiers: bool,
) -> tuple[SolvedMonths, Worths]:
    """Also the charge's worth between these months. Without `whole_tiers`, a tier may be split."""
    first, stop = months[0].first, months[-1].stop
    problem = whole._replace(
        steps=whole.steps[first:stop],
        terminal_value_per_kwh=worths[stop],
        last_min_kwh=whole.last_min_kwh if stop == len(whole.steps) else -math.inf,
    )
    shifted = tuple(m._replace(first=m.first - first, stop=m.stop - first) for m in months)
    billing = BillingPart(contract, problem, shifted, times[first:stop])
    program = Program(problem, Formulation(), billing)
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
    power_kw = answer.x[program.power]  # a relaxed generator gives power while less than half on
    table[:, :GRID] = np.where(power_kw > TOLERANCE_KW, power_kw, 0.0)
    table[:, SOC] = answer.x[program.flows.soc]
    prices = model.row_prices()[program.storage]
    inner_worths = {month.first: -prices[month.first - first] for month in months[1:]}
    return SolvedMonths(months, answer.lower_bound + billing.constant, table), inner_worths
