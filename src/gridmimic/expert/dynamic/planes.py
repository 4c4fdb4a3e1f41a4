"""The best caps under several demand charges at once, by cutting planes.

The least cost without fees falls as the caps rise. Each plan under some caps says what a kW more
would save in each window, and that gives a plane below that cost for all caps. A small linear
program adds the fees to the planes so far. Its least value bounds the whole cost, and its caps are
tried next. Import may pass a cap at a steep price, so that there is a plan under any caps.

Self-discharge and negative prices make the cost non-convex, and a plane then lies too low, since
its own program may import at any power. So once the search stalls, peaks that cannot pay are ruled
out, and later planes need hold only below those ceilings.
"""

import math

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.common.jit.copying import copy
from gridmimic.expert.dynamic.backward import last_cost_to_go
from gridmimic.expert.dynamic.cap_program import Groups, best_caps, count_choices, group_steps
from gridmimic.expert.dynamic.curves import PIECE, Curve
from gridmimic.expert.dynamic.forward import best_draft
from gridmimic.expert.dynamic.merit_order import AT_LIMIT, dearest_price, new_step_work
from gridmimic.expert.peaks import FROM, JUMP, PRICE, Peaks, added_fees, bands_of
from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, GRID, SOC, cutoff

_MOST_PLANES, _MOST_CHOICES = 96, 256
_NEAREST_CEILING = 1e-5  # above the best peak, as a share of the grid's limit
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
    zeros_kw, ceilings_kw = np.zeros(n_peaks), np.full(n_peaks, problem.packed[0].import_max_kw)
    best, bound, n_stalls = math.inf, -math.inf, 0
    planes[0, n_groups] = -math.inf  # the first is level: the least cost under the ceilings
    for count in range(2, _MOST_PLANES + 1):
        _set_soft_caps(problem, peaks, caps_kw)
        cost = best_draft(problem, 0, problem.soc_kwh, last, draft, buffer)
        if cost == math.inf:
            return math.inf, math.inf
        with_fees = cost - _excess_cost(problem, draft) + added_fees(peaks, draft, GRID)
        if with_fees < best:
            best = with_fees
            for t in range(len(table)):
                copy(draft[t], table[t], table.shape[1])
        prices, known = _cap_prices(problem, draft), planes[:count]
        if not is_convex:
            priced = _priced(problem, prices, peaks, ceilings_kw)
            cost = best_draft(priced, 0, problem.soc_kwh, last, draft, buffer)
        _write_plane(known[-1], problem, groups, prices, cost, is_convex)
        before, bound = bound, best_caps(problem, peaks, groups, known, zeros_kw, trial_kw)
        if bound >= cutoff(best, gap):
            break
        if bound <= before + 0.1 * (best - cutoff(best, gap)):
            if _lower_ceilings(problem, peaks, groups, known, best, table, ceilings_kw):
                level = _priced(problem, np.zeros(len(table)), peaks, ceilings_kw)
                planes[0, n_groups] = best_draft(level, 0, problem.soc_kwh, last, draft, buffer)
            elif n_stalls or _is_same(trial_kw, caps_kw):
                if problem.packed[0].self_discharge_kw == 0.0:
                    break
                n_stalls += 1
                _step_aside(problem, peaks, n_stalls, trial_kw)
        caps_kw, trial_kw = trial_kw, caps_kw
    _cap_at_peaks(problem, peaks, table, caps_kw)
    return best, min(bound, best)


@compiled(**NO_REFCOUNT)
def _write_plane(
    plane: Floats, problem: Problem, groups: Groups, prices: Floats, cost: float, is_at_caps: bool
) -> None:
    """`cost` is that under the present caps, or else under caps of 0."""
    plane[len(plane) - 1] = cost
    for t in range(len(prices)):
        if groups.of_step[t] >= 0:
            saved = problem.packed[0].step_hours * prices[t]
            plane[groups.of_step[t]] += saved
            plane[len(plane) - 1] += saved * problem.steps[t].soft_cap_kw if is_at_caps else 0.0


@compiled
def _lower_ceilings(
    problem: Problem,
    peaks: Peaks,
    groups: Groups,
    planes: Floats,
    best: float,
    table: Floats,
    ceilings_kw: Floats,
) -> bool:
    """Halve each one's height above the best draft's peak, while no higher peak can cost less."""
    n_peaks, has_fallen = len(ceilings_kw), False
    peaks_kw, least_kw, scratch = np.empty(n_peaks), np.zeros(n_peaks), np.empty(n_peaks)
    _fill_peaks(peaks, table, peaks_kw)
    for i in range(n_peaks):
        while ceilings_kw[i] - peaks_kw[i] > _NEAREST_CEILING * problem.packed[0].import_max_kw:
            least_kw[i] = 0.5 * (peaks_kw[i] + ceilings_kw[i])
            if best_caps(problem, peaks, groups, planes, least_kw, scratch) < best:
                break
            ceilings_kw[i], has_fallen = least_kw[i], True
        least_kw[i] = 0.0
    return has_fallen


@compiled(**NO_REFCOUNT)
def _step_aside(problem: Problem, peaks: Peaks, turn: int, caps_kw: Floats) -> None:
    """To caps nearby, other ones at each turn. Self-discharge can mislead a plan's own prices."""
    reach_kw = problem.packed[0].self_discharge_kw * 4.0 ** (turn % 4 - 1)
    for i in range(len(caps_kw)):
        share = (turn * (i + 1) * 0.618034) % 1.0
        caps_kw[i] = max(caps_kw[i] + reach_kw * (2 * share - 0.5), bands_of(peaks, i)[0, FROM])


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
    _fill_peaks(peaks, table, caps_kw)
    _set_soft_caps(problem, peaks, caps_kw)
    for t in range(len(table)):
        step = problem.steps[t]
        step.import_max_kw, step.soft_cap_kw, step.excess_price = step.soft_cap_kw, math.inf, 0.0


@compiled(**NO_REFCOUNT)
def _fill_peaks(peaks: Peaks, table: Floats, peaks_kw: Floats) -> None:
    """A draft's, or what is free if that is more."""
    for i in range(len(peaks_kw)):
        peaks_kw[i] = bands_of(peaks, i)[0, FROM]
        for t in range(len(table)):
            peaks_kw[i] = max(peaks_kw[i], table[t, GRID]) if peaks.steps[i, t] else peaks_kw[i]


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
        if table[t, GRID] < step.soft_cap_kw - AT_LIMIT:  # self-discharge can hide that it is free
            prices[t] = 0.0
    return prices


@compiled
def _priced(problem: Problem, prices: Floats, peaks: Peaks, ceilings_kw: Floats) -> Problem:
    """Capped only by the ceilings, but all import pays these prices too."""
    steps = problem.steps.copy()
    priced = Problem(problem.packed, problem.generators, steps, *problem[3:])
    _set_soft_caps(priced, peaks, ceilings_kw)
    for t in range(len(steps)):
        steps[t].buy_price += prices[t]
        steps[t].import_max_kw, steps[t].soft_cap_kw = steps[t].soft_cap_kw, math.inf
    return priced


@compiled(**NO_REFCOUNT)
def _is_same(one: Floats, other: Floats) -> bool:
    is_same = True
    for i in range(len(one)):
        is_same = is_same and abs(one[i] - other[i]) < 1e-9
    return is_same
