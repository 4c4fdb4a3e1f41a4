from dataclasses import replace

import highspy
import numpy as np
import pytest

from big_m import solve_big_m
from by_hand import checked_cost
from gridmimic.common.errors import InputError
from gridmimic.expert.expert import SOLVERS, Expert, SolverSettings
from gridmimic.expert.general import gurobi, highs
from gridmimic.plant.parameters import BandSafety, Battery, Curtailment, Grid, Microgrid
from gridmimic.plant.signals import Observation
from support import BAND, default_microgrid


def flat(n_steps, soc_kwh, buy, sell, load_kw=2000, generator_kw=()):
    series = (np.full(n_steps, value, float) for value in (load_kw, 0, buy, sell))
    return Observation(soc_kwh, generator_kw, *series)


def solve(microgrid, observation, solver="structured", **settings):
    horizon = len(observation.load_kw)
    return Expert(microgrid, BAND, horizon, SolverSettings(solver, **settings)).solve(observation)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_full_battery_at_a_negative_price_never_charges_and_discharges_at_once(solver):
    solution = solve(default_microgrid(0), flat(2, 1350, -0.5, -0.6), solver)
    # It makes room at the most that the band allows, and fills that again.
    out_kw = 440
    in_kw = (out_kw / 0.9 + 2 * 0.5) / 0.9
    assert solution.plan.battery_kw == pytest.approx([-out_kw, in_kw], abs=1e-3)
    expected = (-0.5 * (4000 - out_kw + in_kw) + 0.005 * (out_kw + in_kw)) / 12
    assert solution.cost == pytest.approx(expected)

    four = flat(4, 1350, -0.5, -0.6)
    solution = solve(default_microgrid(0), four, solver)
    assert checked_cost(default_microgrid(0), BAND, four, solution.plan) == pytest.approx(
        solution.cost
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_sell_price_above_the_buy_price_earns_nothing_from_doing_both(solver):
    solution = solve(default_microgrid(0), flat(1, 700, 0.1, 0.3), solver)
    assert solution.action.grid_kw == pytest.approx(1560)
    assert solution.cost == pytest.approx((156 + 0.005 * 440) / 12)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_island_short_of_power_is_infeasible_with_its_shortfall(solver):
    island = replace(default_microgrid(1), grid=Grid(0))
    solution = solve(island, flat(3, 700, 0.1, 0.08, 5000, [0]), solver)
    # 5000 kW of load, less 1000 curtailed, 300 generated and 440 from the battery.
    assert (solution.status, solution.reason) == ("infeasible", "a shortfall of 3260 kW at step 0")


def test_an_island_that_runs_out_of_charge_is_told_how_much_is_missing():
    island = replace(default_microgrid(0), grid=Grid(0))
    solution = solve(island, flat(12, 320, 0.1, 0.08, load_kw=500))
    # 400 kWh to serve, from 200 kWh less 0.5 of self-discharge, at 90%.
    assert solution.reason.startswith("the nearest plan leaves a shortfall of 220.45 kWh")


@pytest.mark.parametrize("solver", ["structured", "highs"])
def test_a_time_limit_never_passes_off_a_plan_as_optimal(solver, reference):
    microgrid, _, observation, expected = reference["weak-grid-8"]
    solution = solve(microgrid, observation, solver, time_limit_seconds=1e-6)
    assert solution.status == "time_limit"
    assert solution.gap > 1e-4
    assert solution.lower_bound <= expected["cost"] <= solution.cost + 1e-3


def test_a_time_limit_returns_the_best_plan_with_its_gap(reference):
    microgrid, safety, observation, expected = reference["negative-0"]
    solution = solve(microgrid, observation, time_limit_seconds=1e-6)
    assert solution.status == "time_limit"
    cost = checked_cost(microgrid, safety, observation, solution.plan)
    assert 0 <= (cost - expected["cost"] + 1e-3) / abs(cost) <= solution.gap < 1


@pytest.mark.parametrize(
    ("load_kw", "seconds", "status", "gap"),
    [(50000, 60, "optimal", 1e-4), (3000, 1, "time_limit", 1)],
)
def test_the_largest_problem(load_kw, seconds, status, gap):
    """It is easy while the grid sets the price, and hard where twenty generators compete."""
    five = default_microgrid(5)
    microgrid = replace(five, generators=five.generators * 4, grid=Grid(60000))
    wave = np.sin(np.arange(288) / 23)
    buy = 0.07 + 0.05 * wave
    observation = Observation(500, [0] * 20, load_kw + 900 * wave, [500] * 288, buy, 0.8 * buy)
    solution = solve(microgrid, observation, time_limit_seconds=seconds)
    assert solution.status == status
    assert solution.gap <= gap
    assert checked_cost(microgrid, BAND, observation, solution.plan) == pytest.approx(solution.cost)


@pytest.mark.parametrize("horizon", [0, 577])
def test_a_horizon_beyond_the_limits_is_refused(horizon):
    with pytest.raises(InputError, match=f"from 1 to 576 steps, not {horizon}"):
        Expert(default_microgrid(), BAND, horizon)


def test_gurobi_beyond_its_free_licence_is_refused_before_any_solve():
    if gurobi.licence_covers(720):
        pytest.skip("this machine has a full Gurobi licence")
    with pytest.raises(InputError, match=r"200 variables.*structured"):
        Expert(default_microgrid(), BAND, 48, SolverSettings("gurobi"))


def test_a_value_on_running_tips_a_close_choice():
    observation = flat(12, 120, 0.05, 0.04, generator_kw=[200])
    expert = Expert(default_microgrid(1), BAND, 12)
    # An hour at its best power, 200 kW, loses 7 + 4.8 + 2.88 - 10 = 4.68, and a stop costs 5.
    assert expert.solve(observation).plan.generator_kw[-1, 0] > 0
    expert.value_running(np.array([-1.0]))
    assert expert.solve(observation).plan.generator_kw[-1, 0] == 0


def test_a_plan_does_not_depend_on_what_was_solved_before(reference):
    microgrid, safety, first, _ = reference["nominal-4"]
    expert = Expert(microgrid, safety, 12)
    alone = expert.solve(first).plan.table
    expert.solve(reference["nominal-2"][2])
    assert (expert.solve(first).plan.table == alone).all()
    assert expert.paths.total() == 3


def test_highs_solves_in_a_process_that_already_ran_it_on_more_threads():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.silent()
    other.setOptionValue("threads", 2)
    other.addVar(0, 1)
    other.run()
    try:
        solution = solve(default_microgrid(0), flat(1, 700, 0.1, 0.08), "highs")
    finally:
        highspy.Highs.resetGlobalScheduler(True)
    assert solution.action.grid_kw == pytest.approx(1560)


@pytest.mark.parametrize(
    ("spoil", "has_plan"),
    [
        (lambda answer: answer._replace(lower_bound=answer.lower_bound - 1), True),
        (lambda answer: answer._replace(x=0 * answer.x), False),  # past the generator's ramp
    ],
)
def test_a_general_solvers_word_is_not_taken_for_a_proof(monkeypatch, spoil, has_plan):
    honest = highs.Model.solve
    monkeypatch.setattr(highs.Model, "solve", lambda *arguments: spoil(honest(*arguments)))
    solution = solve(default_microgrid(1), flat(2, 700, 0.1, 0.08, generator_kw=[2000]), "highs")
    assert (solution.status, solution.plan is not None) == ("unproven", has_plan)
    assert has_plan or "broke a limit" in solution.reason


def test_gurobi_stopping_for_another_reason_is_not_a_time_limit(monkeypatch):
    monkeypatch.setitem(gurobi.SETTINGS, "IterationLimit", 0)
    solution = solve(default_microgrid(1), flat(4, 700, 0.1, 0.08, generator_kw=[500]), "gurobi")
    assert (solution.status, solution.reason) == ("unproven", "gurobi stopped: status 7")


def test_a_house_with_unpaid_export_needs_no_search():
    """Its many equal plans are hard for prices, and nothing to the program over its charge."""
    battery = Battery(0, 40, 20, 0.95, 0.95, 0.0004, 0)
    house = Microgrid(1.0, (), battery, Grid(25), Curtailment(0, 0))
    hours, safety = np.arange(24), BandSafety(0.1, 1, 1)
    series = (3 + np.sin(hours), 0 * hours, 0.5 + 0.1 * np.cos(hours / 2), 0 * hours)
    observation = Observation(20, [], *series)
    solution = Expert(house, safety, 24).solve(observation)
    assert (solution.status, solution.path) == ("optimal", "charge")
    assert solution.cost == pytest.approx(solve_big_m(house, safety, observation)[1], rel=1e-5)
