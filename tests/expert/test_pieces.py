"""Each piece of the structured solver against the general solver."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gridmimic.expert.dynamic.curves import PIECE
from gridmimic.expert.dynamic.envelopes import convex_hull, lower
from gridmimic.expert.general.highs import Model
from gridmimic.expert.general.program import Formulation, Program
from gridmimic.expert.general.solver import GeneralSolver
from gridmimic.expert.problem import bounds_cross, observed_problem
from gridmimic.expert.solution import N_OTHER_COLUMNS
from gridmimic.expert.structured.commitment import commitment_workspace, schedule_generator
from gridmimic.expert.structured.dispatch import dispatch, new_dispatch_workspace
from gridmimic.expert.structured.modes import FREE, N_OTHER_ROWS, OFF, ON
from gridmimic.expert.structured.relaxation import new_relaxation, relax
from gridmimic.expert.structured.storage import schedule_battery
from gridmimic.plant.parameters import Curtailment, Generator, Grid
from gridmimic.plant.physics import battery_power_kw, charge_change_kwh
from gridmimic.plant.records import pack
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.step import Plant
from random_problems import random_problem, random_protected_problem

GAP = 1e-7
BUFFER = np.empty(2**16, PIECE)


def build(microgrid, safety, seen, value=0.0):
    horizon = min(len(seen.load_kw), 24)
    return observed_problem(*pack(microgrid, safety), horizon, seen, float(value))


def general(problem):
    solver = GeneralSolver("highs", problem.generators, len(problem.steps), GAP)
    return solver.solve(problem, math.inf)


def with_fixed_generators(problem, fixed):
    """The general solver's cost with these on/off choices, where the battery wastes nothing."""
    program = Program(problem, Formulation())
    coefficients = program.coefficients(problem)
    coefficients.low[program.on[fixed.T == ON]] = 1
    coefficients.high[program.on[fixed.T == OFF]] = 0
    if (coefficients.low > coefficients.high).any():
        return math.inf
    return Model(program, GAP).solve(coefficients, math.inf).lower_bound


def blank(problem):
    horizon, n = len(problem.steps), len(problem.generators)
    modes = np.full((n + N_OTHER_ROWS, horizon), FREE, np.int8)
    return np.zeros((horizon, n + N_OTHER_COLUMNS)), modes


def price_taker(seed, n_generators, tied=False):
    """One price a step on an endless grid, so that the parts do not interact.

    Where `tied`, the fuel is linear, and most prices are exactly its own, or exactly zero.
    """
    microgrid, safety, seen, value = random_problem(seed)
    if tied:
        linear = tuple(replace(each, fuel_quadratic=0.0) for each in microgrid.generators)
        ties = [each.fuel_linear for each in linear[:1]] * 4 + [0.0]
        random, horizon = np.random.default_rng(seed), len(seen.buy_price)
        prices = np.where(random.random(horizon) < 0.7, random.choice(ties, horizon), 0.5)
        microgrid, seen = replace(microgrid, generators=linear), replace(seen, buy_price=prices)
    microgrid = replace(
        microgrid,
        generators=microgrid.generators[:n_generators],
        grid=Grid(1e6),
        curtailment=Curtailment(0, 1),
    )
    seen = replace(seen, sell_price=seen.buy_price, generator_kw=seen.generator_kw[:n_generators])
    return build(microgrid, safety, seen, value)


@pytest.mark.parametrize("tied", [False, True])
def test_the_battery_schedule(tied):
    for seed in range(72):
        problem = price_taker(seed, 0, tied)
        if bounds_cross(problem):
            continue
        (table, modes), steps = blank(problem), problem.steps
        prices = steps["buy_price"].copy()
        edges = np.empty(len(steps) + 1, np.int64)
        cost = schedule_battery(problem, prices, modes, edges, BUFFER, table, modes.copy())
        cost += problem.packed[0]["step_hours"] * prices @ steps["net_kw"]
        assert cost == pytest.approx(general(problem).cost, rel=1e-6, abs=1e-5), seed


@pytest.mark.parametrize("tied", [False, True])
def test_the_generator_schedule_with_some_choices_fixed(tied):
    n_finite = 0
    for seed in range(96):
        problem, rest = price_taker(seed, 1, tied), price_taker(seed, 0, tied)
        if bounds_cross(problem) or len(problem.generators) == 0:
            continue
        (table, _), horizon = blank(problem), len(problem.steps)
        fixed = np.random.default_rng(seed).choice([OFF, ON, *[FREE] * 10], horizon).astype(np.int8)
        prices = problem.steps["buy_price"].copy()
        cost = schedule_generator(problem, 0, prices, fixed, commitment_workspace(horizon), table)
        cost += with_fixed_generators(rest, np.empty((0, horizon)))
        expected = with_fixed_generators(problem, fixed[None])
        assert cost == pytest.approx(expected, rel=1e-6, abs=1e-5), seed
        n_finite += math.isfinite(cost)
    assert n_finite > 40


def test_a_generator_ramps_up_for_a_spike_while_the_price_equals_its_fuels():
    microgrid, safety, seen, _ = random_problem(0)
    generator = Generator(10.0, 100.0, 40.0, 0.1, 0.0, 0.0, 0.0, 0.0)
    microgrid = replace(microgrid, step_hours=1.0, generators=(generator,))
    prices, load_kw = np.array([0.1, 0.1, 0.1, 1.1]), np.zeros(4)
    seen = Observation(seen.soc_kwh, np.array([10.0]), load_kw, load_kw, prices, prices)
    problem = build(microgrid, safety, seen)
    table, free = blank(problem)
    cost = schedule_generator(problem, 0, prices, free[0], commitment_workspace(4), table)
    # Ramping is free, and the last hour earns 1 for each of the full 100 kW.
    assert cost == pytest.approx(-100.0)
    assert table[-1, 0] == 100.0
    assert np.abs(np.diff(table[:, 0], prepend=10.0)).max() <= 40.0


def test_the_dispatch_of_the_best_choices_and_the_bound_at_any_prices():
    n_checked = 0
    for seed in range(0, 240, 4):  # ordinary prices, on every kind of grid
        problem = build(*random_problem(seed))
        best = general(problem)
        if best.plan is None:
            continue
        (table, free), (_, modes), horizon = blank(problem), blank(problem), len(problem.steps)
        modes[:-N_OTHER_ROWS] = best.plan.generator_kw.T > 0
        expected = with_fixed_generators(problem, modes[:-N_OTHER_ROWS])
        prices = problem.steps["buy_price"].copy()
        workspace = new_dispatch_workspace(horizon, len(problem.generators))
        cost = dispatch(problem, modes, 1e-7, prices, table, workspace)
        assert cost == pytest.approx(expected, rel=1e-6, abs=1e-5), seed

        relaxed = new_relaxation(horizon, len(problem.generators), BUFFER)
        for guess in (prices, *np.random.default_rng(seed).normal(0.05, 0.1, (5, horizon))):
            assert relax(problem, guess, free, relaxed) <= best.cost + 1e-5, seed
        n_checked += 1
    assert n_checked > 30


@pytest.mark.parametrize("protected", [False, True])
def test_the_matrix_holds_the_plants_balances(protected):
    """Any step of the plant, written into the program's columns, meets its rows and its cost."""
    for seed in range(24):
        if protected:
            (microgrid, seen, value), safety = random_protected_problem(seed, 2, 3), None
        else:
            microgrid, safety, seen, value = random_problem(seed, (2, 3))
        problem, random = build(microgrid, safety, seen, value), np.random.default_rng(seed)
        program, plant = Program(problem, Formulation()), Plant(microgrid)
        x, columns, soc_kwh = np.zeros(program.n_columns), program.flows, seen.soc_kwh
        cost = 0.0
        for t, truth in enumerate(zip(*seen.ahead, strict=True)):
            load_kw, renewable_kw = truth[:2]
            generator_kw, fraction = load_kw * random.random(2), 0.3 * random.random()
            action = Action(generator_kw, load_kw * random.normal(), fraction)
            done = plant.step(soc_kwh, generator_kw, action, *truth)
            supply_kw = generator_kw.sum() + done.grid_kw + done.unserved_kw - done.spilled_kw
            battery_kw = battery_power_kw(supply_kw, fraction, load_kw, renewable_kw)

            x[program.power[t]], x[columns.curtailed[t]] = generator_kw, fraction * load_kw
            x[columns.charging[t] if battery_kw > 0 else columns.discharging[t]] = abs(battery_kw)
            x[columns.bought[t] if done.grid_kw > 0 else columns.sold[t]] = abs(done.grid_kw)
            x[columns.soc[t]] = done.soc_kwh
            if part := program.protection:
                x[part.spilled[t]], x[part.unserved[t]] = done.spilled_kw, done.unserved_kw
                change_kwh = charge_change_kwh(problem.packed[0], battery_kw)
                x[part.spared[t : t + 1]] = done.soc_kwh - soc_kwh - change_kwh
            soc_kwh, cost = done.soc_kwh, cost + done.cost - done.fuel_cost

        coefficients, rows = program.coefficients(problem), [*program.balance, *program.storage]
        assert (program.matrix @ x)[rows] == pytest.approx(coefficients.row_low[rows], abs=1e-7), (
            seed
        )
        x[program.power] = 0.0
        assert coefficients.cost @ x == pytest.approx(cost - value * soc_kwh), seed


def test_a_curves_convex_hull():
    # Down to 0 at 1, up to 2 at 2, then a jump down to 1, and flat until 3.
    count = convex_hull(curve((0, 1, 3, -3), (1, 2, 0, 2), (2, 3, 1, 0)), BUFFER)
    assert BUFFER[:count].tolist() == [(0, 1, 3, -3), (1, 3, 0, 0.5)]


def test_the_lower_of_two_curves_that_cross_and_have_gaps():
    count = lower(curve((0, 4, 0, 1), (6, 7, 0, 0)), curve((1, 5, 1, 0)), 1.0, BUFFER)
    assert BUFFER[:count].tolist() == [(0, 2, 0, 1), (2, 5, 2, 0), (6, 7, 0, 0)]


def curve(*pieces):
    return np.array(list(pieces), PIECE)
