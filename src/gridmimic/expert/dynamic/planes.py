"""The best caps under several demand charges at once, by cutting planes.

The least cost without fees falls as the caps rise. Each plan under some caps says what a kW more
would save in each window, and that gives a plane below that cost for all caps. A small linear
program adds the fees to the planes so far. Its least value bounds the whole cost, and its caps are
tried next. Import may pass a cap at a steep price, so that there is a plan under any caps.
"""

import math
from typing import Any

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.dynamic.backward import last_cost_to_go
from gridmimic.expert.dynamic.cap_program import best_caps, count_choices, group_steps
from gridmimic.expert.dynamic.curves import PIECE, Curve
from gridmimic.expert.dynamic.forward import best_draft
from gridmimic.expert.dynamic.merit_order import AT_LIMIT, dearest_price, new_step_work
from gridmimic.expert.peaks import FROM, JUMP, PRICE, Peaks, added_fees, bands_of
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, GRID, SOC, cutoff

_MOST_PLANES, _MOST_CHOICES = 48, 256
_JUMP_KW = 1e-2  # import past a cap is priced as if a tier's jump were spread over this


@compiled
def search_planes(
    problem: Problem, peaks: Peaks, gap: float, table: Floats, buffer: Curve
) -> tuple[float, float]:
    """Write the best draft to `table`. Return its relaxed cost with fees, and a lower bound.

    The problem is left with the draft's peaks as its caps.
    """
    groups, n_peaks = group_steps(peaks, len(table)), len(peaks.steps)
    n_groups, is_convex = len(groups.first_steps), _is_convex(problem)
    planes, draft = np.zeros((_MOST_PLANES, n_groups + 1)), np.empty_like(table)
    caps_kw, trial_kw, last = np.empty(n_peaks), np.empty(n_peaks), np.empty(1, PIECE)
    last_cost_to_go(problem, last)
    _set_excess_prices(problem, peaks)
    for i in range(n_peaks):
        caps_kw[i] = bands_of(peaks, i)[0, FROM]
    best, bound = math.inf, -math.inf
    for count in range(1, _MOST_PLANES + 1):
        _set_soft_caps(problem, peaks, caps_kw)
        cost = best_draft(problem, 0, problem.soc_kwh, last, draft, buffer)
        if cost == math.inf:
            return math.inf, math.inf
        with_fees = cost - _excess_cost(problem, draft) + added_fees(peaks, draft, GRID)
        if with_fees < best:
            best = with_fees
            _copy_table(draft, table)
        plane, prices = planes[count - 1], _cap_prices(problem, draft)
        plane[n_groups] = cost if is_convex else _priced_cost(problem, prices, last, draft, buffer)
        for t in range(len(table)):
            if groups.of_step[t] >= 0:
                saved = problem.packed[0].step_hours * prices[t]
                plane[groups.of_step[t]] += saved
                plane[n_groups] += saved * problem.steps[t].soft_cap_kw if is_convex else 0.0
        before, bound = bound, best_caps(problem, peaks, groups, planes[:count], trial_kw)
        if bound >= cutoff(best, gap) or (bound <= before and _is_same(trial_kw, caps_kw)):
            break
        caps_kw, trial_kw = trial_kw, caps_kw
    _cap_at_peaks(problem, peaks, table, caps_kw)
    return best, bound


@compiled(**NO_REFCOUNT)
def suits_planes(peaks: Peaks) -> bool:
    """Fees that only jump are better searched by their few tiers."""
    n_choices, has_price = 1.0, len(peaks.steps) == 0
    for i in range(len(peaks.steps)):
        n_choices *= count_choices(bands_of(peaks, i))
    for k in range(len(peaks.bands)):
        has_price = has_price or peaks.bands[k, PRICE] > 0.0
    return has_price and n_choices <= _MOST_CHOICES


@compiled(**NO_REFCOUNT)
def _is_convex(problem: Problem) -> bool:
    """Then a plan's own prices prove its plane. Otherwise one more program must."""
    site = problem.packed[0]
    holds = site.self_discharge_kw == 0.0 and site.min_kwh <= problem.soc_kwh <= site.max_kwh
    for t in range(len(problem.steps)):
        step = problem.steps[t]
        holds = holds and step.buy_price >= 0.0
        holds = holds and (step.sell_price <= step.buy_price or site.export_max_kw == 0.0)
    return holds


@compiled(**NO_REFCOUNT)
def _set_excess_prices(problem: Problem, peaks: Peaks) -> None:
    """A little more than to pay the fees on the excess, so that no best plan has any."""
    for i in range(len(peaks.steps)):
        bands, per_kw = bands_of(peaks, i), 0.0
        for k in range(len(bands)):
            per_kw = max(per_kw, bands[k, PRICE] + bands[k, JUMP] / _JUMP_KW)
        for t in range(len(problem.steps)):
            if peaks.steps[i, t]:
                problem.steps[t].excess_price += 1.01 * per_kw / problem.packed[0].step_hours


@compiled(**NO_REFCOUNT)
def _set_soft_caps(problem: Problem, peaks: Peaks, caps_kw: Floats) -> None:
    for t in range(len(problem.steps)):
        kw = problem.steps[t].import_max_kw
        for i in range(len(caps_kw)):
            kw = min(kw, caps_kw[i]) if peaks.steps[i, t] else kw
        problem.steps[t].soft_cap_kw = kw


@compiled(**NO_REFCOUNT)
def _cap_at_peaks(problem: Problem, peaks: Peaks, table: Floats, caps_kw: Floats) -> None:
    """With no soft cap left. Or a replay would import past a peak wherever that pays."""
    for i in range(len(caps_kw)):
        caps_kw[i] = bands_of(peaks, i)[0, FROM]
        for t in range(len(table)):
            caps_kw[i] = max(caps_kw[i], table[t, GRID]) if peaks.steps[i, t] else caps_kw[i]
    _set_soft_caps(problem, peaks, caps_kw)
    for t in range(len(table)):
        step = problem.steps[t]
        step.import_max_kw, step.soft_cap_kw, step.excess_price = step.soft_cap_kw, math.inf, 0.0


@compiled(**NO_REFCOUNT)
def _excess_cost(problem: Problem, table: Floats) -> float:
    total = 0.0
    for t in range(len(table)):
        step = problem.steps[t]
        total += step.excess_price * max(table[t, GRID] - step.soft_cap_kw, 0.0)
    return total * problem.packed[0].step_hours


@compiled
def _cap_prices(problem: Problem, table: Floats) -> Floats:
    """For each step of a best draft, what a kWh above its cap would save, at the least.

    A stored kWh is worth the most that any step could save with it, before the battery is next
    full. It keeps that worth until the battery is empty.
    """
    site, n_steps = problem.packed[0], len(table)
    segments = new_step_work(len(problem.generators)).segments
    prices, worths, worth = np.empty(n_steps), np.empty(n_steps), problem.terminal_value_per_kwh
    inward, outward, wear = site.charge_efficiency, site.discharge_efficiency, site.wear_cost
    for t in range(n_steps - 1, -1, -1):
        kw = table[t, BATTERY]
        price = prices[t] = dearest_price(problem, t, segments, kw)
        if table[t, SOC] > site.max_kwh - AT_LIMIT:
            worth = -math.inf
        if kw > problem.steps[t].battery_min_kw + AT_LIMIT:
            worth = max(
                worth, (price + wear) / inward if kw > AT_LIMIT else (price - wear) * outward
            )
        worths[t] = worth
    for t in range(n_steps):
        step, kw = problem.steps[t], table[t, BATTERY]
        is_kept = t > 0 and table[t - 1, SOC] > site.min_kwh + AT_LIMIT
        worth = max(worth, worths[t]) if is_kept else worths[t]
        if kw < step.battery_max_kw - AT_LIMIT:
            stored = worth * inward - wear if kw > -AT_LIMIT else worth / outward + wear
            prices[t] = max(prices[t], stored)
        prices[t] = min(max(prices[t] - step.buy_price, 0.0), step.excess_price)
    return prices


@compiled
def _priced_cost(
    problem: Problem, prices: Floats, last: Curve, scratch: Floats, buffer: Curve
) -> float:
    """The least cost without caps, if all import pays these prices too."""
    steps = problem.steps.copy()
    for t in range(len(steps)):
        steps[t].buy_price += prices[t]
        steps[t].soft_cap_kw = math.inf
    priced = Problem(problem.packed, problem.generators, steps, *problem[3:])
    return best_draft(priced, 0, problem.soc_kwh, last, scratch, buffer)


@compiled(**NO_REFCOUNT)
def _is_same(one: Floats, other: Floats) -> bool:
    is_same = True
    for i in range(len(one)):
        is_same = is_same and abs(one[i] - other[i]) < 1e-9
    return is_same


@compiled(**NO_REFCOUNT)
def _copy_table(source: Floats, target: Any) -> None:
    for t in range(len(source)):
        for column in range(source.shape[1]):
            target[t, column] = source[t, column]
