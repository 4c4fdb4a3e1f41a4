"""The expert against answers that it had no part in."""

import math
from collections import Counter

import pytest

from big_m import solve_big_m
from by_hand import checked_cost
from gridmimic.expert.expert import SOLVERS, Expert, SolverSettings
from random_problems import random_problem


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_reference_problems(solver, reference):
    experts, n_solved = {}, 0
    for index, (name, (microgrid, safety, observation, expected)) in enumerate(reference.items()):
        horizon = len(observation.load_kw)
        large = horizon * (3 * microgrid.n_generators + 6) > 200
        # Gurobi's free licence does not reach the large ones, and SCIP is slow.
        if solver in ("gurobi", "scip") and (large or (solver == "scip" and index % 3)):
            continue
        key = (microgrid, safety, horizon)
        if key not in experts:
            experts[key] = Expert(*key, SolverSettings(solver))
        solution = experts[key].solve(observation)
        assert solution.status == expected["status"], name
        if solution.plan is not None:
            cost = checked_cost(microgrid, safety, observation, solution.plan, slack=1e-3)
            assert cost == pytest.approx(solution.cost, abs=1e-4), name
            assert abs(cost - expected["cost"]) <= 0.01 + 1e-4 * abs(expected["cost"]), name
        n_solved += 1
    assert n_solved >= {"gurobi": 70, "scip": 20}.get(solver, 81)


def test_random_problems(request):
    """`--random-problems 2000 -s` runs the full set, and prints how each problem ended."""
    ended = Counter()
    for seed in range(request.config.getoption("--random-problems")):
        microgrid, safety, observation, value = random_problem(seed)
        solution = Expert(microgrid, safety, len(observation.load_kw)).solve(observation, value)
        lower, upper = solve_big_m(microgrid, safety, observation, value)
        ended[solution.status, solution.path] += 1
        if lower == math.inf:
            assert solution.status == "infeasible", seed
            continue
        rounding = 2e-5 + 2e-6 * abs(upper)
        assert upper - lower <= rounding, f"SCIP did not finish problem {seed}"
        assert solution.status == "optimal", seed
        cost = checked_cost(microgrid, safety, observation, solution.plan, value)
        assert cost == pytest.approx(solution.cost, abs=rounding), seed
        assert lower - rounding <= cost <= upper + 1e-4 * abs(cost) + rounding, seed
        assert solution.lower_bound <= upper + rounding, seed
    print(sorted(ended.items()))
    assert {"prices", "dispatch", "branching", "highs"} <= {path for _, path in ended}
