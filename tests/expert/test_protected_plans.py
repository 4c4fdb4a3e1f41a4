"""The expert on the protected plant: worked cases, and second opinions on random problems."""

import math
from collections import Counter
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridmimic.common.errors import InputError
from gridmimic.expert.expert import SOLVERS, Expert, SolverSettings
from gridmimic.plant.parameters import Battery, Curtailment, Generator, Grid, Microgrid
from gridmimic.plant.signals import Observation
from gridmimic.plant.step import Plant
from gridmimic.tariffs.charges import PeakCharge
from protected_by_hand import protected_cost, solve_protected
from random_problems import random_protected_problem

BATTERY = Battery(0, 10, 4, 1, 1, 0, 0)
DIESEL = Generator(4, 10, 10, 0.25, 0, 1, 2, 0, min_up_hours=3, min_down_hours=2)
TIERS = ((2, 80), (5, 150), (10, 250))
JUNE = datetime(2025, 6, 10)
QUICK = SolverSettings(gap=1e-3, time_limit_seconds=None, hand_over=False)
each_solver = pytest.mark.parametrize("solver", SOLVERS)


def site(grid=(20, 0), generators=(), peak=None, penalty=100, **battery):
    parts = (replace(BATTERY, **battery), Grid(*grid), Curtailment(0, 0))
    return Microgrid(1.0, generators, *parts, "protected", penalty, peak)


def seen(soc_kwh, load_kw, renewable_kw=0, buy=0.2, sell=0, generator_kw=(), **state):
    series = (np.full(len(load_kw), each, float) for each in (renewable_kw, buy, sell))
    return Observation(soc_kwh, generator_kw, load_kw, *series, **state)


def solve(microgrid, observation, solver="structured", status="optimal"):
    expert = Expert(microgrid, None, len(observation.load_kw), SolverSettings(solver))
    solution = expert.solve(observation)
    assert solution.status == status
    return solution


@each_solver
def test_a_negative_price_is_met_by_spilling_and_no_more_is_bought_than_can_be_used(solver):
    solution = solve(site(), seen(9, [3], renewable_kw=5, buy=-0.1), solver)
    assert solution.action.renewable_limit_kw == pytest.approx(0, abs=1e-6)
    assert (solution.action.grid_kw, solution.cost) == pytest.approx((4, -0.4))


@each_solver
def test_a_surplus_that_the_plant_spills_by_itself_sets_no_limit(solver):
    solution = solve(site(grid=(20, 1)), seen(10, [2], renewable_kw=6, sell=0.1), solver)
    if solver == "structured":  # discharging into the spill costs the same, but this one does not
        assert solution.action.renewable_limit_kw is None
        assert solution.plan.spilled_kw[0] == pytest.approx(3)
    assert solution.cost == pytest.approx(-0.1)


@each_solver
def test_load_is_not_shed_while_the_plant_would_serve_it_however_cheap_that_is(solver):
    # It would rather keep its charge for the dear hour, but the plant spends it first.
    microgrid = site(grid=(3, 0), penalty=0.01)
    solution = solve(microgrid, seen(2, [6, 2], buy=[0.1, 1.0]), solver)
    assert solution.plan.unserved_kw == pytest.approx([1, 0], abs=1e-6)
    assert solution.cost == pytest.approx(0.3 + 0.01 + 2.0)


@each_solver
def test_generated_power_is_spilled_only_once_the_battery_is_at_a_limit(solver):
    microgrid = site((0, 0), (DIESEL,), wear_cost=0.5, max_charge_kw=2)
    solution = solve(microgrid, seen(0, [1], generator_kw=[4], held_hours=[1]), solver)
    assert (solution.plan.battery_kw[0], solution.plan.spilled_kw[0]) == pytest.approx((2, 1))
    assert solution.cost == pytest.approx(1 + 1 + 0.5 * 2)


@each_solver
def test_self_discharge_stops_at_the_lower_bound(solver):
    solution = solve(site(min_kwh=1, self_discharge_kw=0.5), seen(2, [1, 1, 1]), solver)
    assert solution.plan.soc_kwh == pytest.approx([1, 1, 1])
    assert solution.cost == pytest.approx(0.2 * 2.5)


@each_solver
@pytest.mark.parametrize(
    ("before_kw", "held_hours", "load_kw", "on"),
    [
        (4, 1, [0, 0, 0, 0], [1, 1, 0, 0]),  # two more hours up
        (0, 1, [9, 9, 0, 0, 0], [0, 1, 1, 1, 0]),  # one more down, and then three up
        (4, 9, [9, 0, 9], [1, 1, 1]),  # a pause of one hour is too short
    ],
)
def test_timers(solver, before_kw, held_hours, load_kw, on):
    microgrid = site((0, 0), (replace(DIESEL, start_cost=0),), max_kwh=1e-3)
    observation = seen(0, load_kw, generator_kw=[before_kw], held_hours=[held_hours])
    assert (solve(microgrid, observation, solver).plan.generator_kw[:, 0] > 0).tolist() == on


@each_solver
def test_a_charge_per_kw_is_paid_above_the_months_peak_and_anew_in_the_next(solver):
    microgrid = site(peak=PeakCharge(price_per_kw=10))
    # February's peak of 6 kW is paid for, so its last hour stores 1 kWh for March's first two.
    observation = seen(0, [5, 5, 5], time=datetime(2025, 2, 28, 23), peaks_kw=[6, 1])
    solution = solve(microgrid, observation, solver)
    assert solution.plan.grid_kw == pytest.approx([6, 4.5, 4.5], abs=1e-3)
    assert solution.cost == pytest.approx(0.2 * 15 + 10 * 4.5, rel=1e-4)


def test_a_month_ends_by_the_local_clock_across_a_clock_change():
    # From 1:00 on 31 March 2024 in Oslo, April is 22 hours away, not 23.
    time = datetime(2024, 3, 31, 1, tzinfo=ZoneInfo("Europe/Oslo"))
    observation = seen(0, [0] * 22 + [7], time=time, peaks_kw=[20])
    solution = solve(site(peak=PeakCharge(price_per_kw=10)), observation)
    assert solution.cost == pytest.approx(0.2 * 7 + 10 * 3, rel=1e-4)


@each_solver
@pytest.mark.parametrize(("dear", "peak_kw", "cost"), [(1, 5, 0.5 + 2), (60, 7, 0.7 + 100)])
def test_the_next_tier_is_entered_only_if_it_pays(solver, dear, peak_kw, cost):
    observation = seen(0, [1, 6], buy=[0.1, dear], time=JUNE, peaks_kw=[3])
    microgrid = site(peak=PeakCharge(tiers=TIERS), max_power_kw=6, max_kwh=6)
    solution = solve(microgrid, observation, solver)
    assert solution.action.grid_kw == pytest.approx(peak_kw)
    assert solution.cost == pytest.approx(cost)


@pytest.mark.parametrize(("day", "cap_kw"), [(10, 4), (30, 6)])
def test_a_mean_of_days_leaves_room_for_later_days_and_is_not_called_optimal(day, cap_kw):
    # After peaks of 7 and 2, two more of 4 make a mean of 5. On the last day one of 6 does.
    microgrid = site(peak=PeakCharge(3, tiers=TIERS), max_power_kw=10)
    state = {"time": JUNE.replace(day=day), "peaks_kw": [7, 2, 1, 0]}
    solution = solve(microgrid, seen(0, [0, 7], buy=[0.1, 1], **state), status="unproven")
    assert solution.action.grid_kw == pytest.approx(cap_kw)
    assert (solution.lower_bound, "approximately" in solution.reason) == (-math.inf, True)


def test_a_peak_charge_needs_the_time():
    with pytest.raises(InputError, match="time is missing"):
        solve(site(peak=PeakCharge(price_per_kw=1)), seen(0, [1]))


@each_solver
def test_there_is_a_plan_even_without_time_to_find_one(solver):
    microgrid, observation = site((0, 0), (DIESEL,)), seen(3, [30] * 6, generator_kw=[0])
    expert = Expert(microgrid, None, 6, SolverSettings(solver, time_limit_seconds=1e-6))
    solution = expert.solve(observation)
    assert solution.cost == pytest.approx(protected_cost(microgrid, observation, solution.plan))
    assert solution.plan.unserved_kw.sum() == pytest.approx(6 * 20 - 3)


@each_solver
def test_only_a_generator_that_can_neither_run_nor_stop_leaves_no_plan(solver):
    solution = solve(site((0, 0), (DIESEL,)), seen(3, [5], generator_kw=[25]), solver, "infeasible")
    assert solution.reason.startswith("generator_kw[0] is 25 kW, more than one ramp above")


def checked(problem, settings):
    """A solution whose cost and steps the plant bears out, by hand and in the package."""
    microgrid, observation, value = problem
    solution = Expert(microgrid, None, len(observation.load_kw), settings).solve(observation, value)
    plan = solution.plan
    cost = protected_cost(microgrid, observation, plan, value)
    assert solution.cost == pytest.approx(cost, rel=1e-9, abs=1e-6)
    truth = [series[0] for series in observation.ahead]
    state = (observation.soc_kwh, observation.generator_kw)
    done = Plant(microgrid).step(*state, solution.action, *truth, observation.timers_hours)
    assert (done.soc_kwh, done.grid_kw, done.spilled_kw, done.unserved_kw, done.broken) == (
        pytest.approx(
            (plan.soc_kwh[0], plan.grid_kw[0], plan.spilled_kw[0], plan.unserved_kw[0], 0)
        )
    )
    return solution


def rounding(cost):
    return 2e-5 + 2e-6 * abs(cost)


def test_short_random_problems_against_the_plant_spelt_out(request):
    ended, missed, n_problems = Counter(), [], request.config.getoption("--random-problems")
    for seed in range(n_problems):
        problem = random_protected_problem(seed, seed // 24 % 3, 1 + seed // 7 % 4)
        lower, upper = solve_protected(*problem)
        for solver in ("structured", SOLVERS[1 + seed % 3]):
            solution = checked(problem, SolverSettings(solver, time_limit_seconds=None))
            ended[solver, solution.path] += 1
            assert solution.status == "optimal", (seed, solver)
            assert solution.lower_bound <= upper + rounding(upper), (seed, solver)
        if solution.cost < lower - rounding(upper):
            missed.append(seed)
    print(sorted(ended.items()), "SCIP missed the optimum of", missed)
    # Our plans were checked by hand, so one below SCIP's bound shows SCIP's rounding. That is rare.
    assert len(missed) <= 0.02 * n_problems


@pytest.mark.parametrize(("n_generators", "horizon", "n_seeds"), [(0, 16, 72), (2, 6, 48)])
def test_the_quick_plans_and_bounds_against_highs(n_generators, horizon, n_seeds):
    excess = []
    for seed in range(n_seeds):
        problem = random_protected_problem(seed, n_generators, horizon)
        quick, best = checked(problem, QUICK), checked(problem, SolverSettings("highs"))
        assert best.status == "optimal", seed
        assert quick.path != "highs", seed
        assert quick.lower_bound <= best.cost + rounding(best.cost), seed
        assert quick.cost >= best.lower_bound - rounding(best.cost), seed
        if problem[0].unserved_penalty == 100:  # above every price, as it is meant to be
            peak = problem[0].peak  # the search for two months' caps at once may be cut short
            assert quick.status == "optimal" or n_generators or peak.price_per_kw, seed
            excess.append((quick.cost - best.cost) / (abs(best.cost) + 1e-3))
    assert np.median(excess) < 1e-3
    assert np.quantile(excess, 0.9) < 0.05


def test_two_days_of_five_minutes_with_generators_get_a_quick_plan():
    assert checked(random_protected_problem(9, 3, 576), QUICK).path == "beam"


def test_the_search_by_prices_on_a_strong_grid_against_highs():
    paths = Counter()
    for seed in range(120):
        microgrid, observation, value = random_protected_problem(seed, 2, 6)
        if microgrid.grid.max_power_kw < 7 * observation.load_kw.max():
            continue
        generators = tuple(
            replace(g, min_up_hours=0, min_down_hours=0) for g in microgrid.generators
        )
        problem = (replace(microgrid, generators=generators, peak=None), observation, value)
        quick, best = checked(problem, QUICK), checked(problem, SolverSettings("highs"))
        assert quick.lower_bound <= best.cost + rounding(best.cost), seed
        paths[quick.path, quick.status] += 1
    assert min(paths["prices", "optimal"], paths["dispatch", "optimal"]) >= 2, paths


def without_peak(seed, n_generators, horizon, **changes):
    """`changes` are for each generator."""
    microgrid, observation, value = random_protected_problem(seed, n_generators, horizon)
    generators = tuple(replace(g, **changes) for g in microgrid.generators)
    return replace(microgrid, generators=generators, peak=None), observation, value


@pytest.mark.parametrize(
    ("changes", "paths"),
    [
        ({}, {"prices", "dispatch", "branching"}),
        ({"fuel_quadratic": 0, "ramp_kw": 1e5}, {"switching"}),
    ],
)
def test_proofs_with_generators_and_timers_against_highs(changes, paths, request):
    ended, n_problems = Counter(), request.config.getoption("--random-problems") // 2
    for seed in range(n_problems):
        problem = without_peak(seed, 1 + seed % 3, 8 - seed % 3, **changes)
        own, best = checked(problem, SolverSettings()), checked(problem, SolverSettings("highs"))
        assert (own.status, best.status) == ("optimal", "optimal"), seed
        assert own.lower_bound <= best.cost + rounding(best.cost), seed
        ended[own.path] += 1
    print(sorted(ended.items()))
    assert sum(ended[path] for path in paths) > 0.4 * n_problems
