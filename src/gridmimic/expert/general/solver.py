"""Solves a problem with a general mixed-integer solver, adding sign binaries only if needed."""

import importlib
import math
from typing import Protocol

from gridmimic.expert.general import highs
from gridmimic.expert.general.program import (
    Answer,
    Numbers,
    Program,
    Signs,
    battery_signs,
    grid_signs,
)
from gridmimic.expert.problem import Problem, bounds_cross, waste_price
from gridmimic.expert.replay import replay
from gridmimic.expert.solution import Plan, Solution

BACKENDS = ("highs", "scip", "gurobi")


class Model(Protocol):
    """A program inside a solver. Each backend's module has a class of this name."""

    name: str
    program: Program

    def solve(self, numbers: Numbers, deadline: float) -> Answer: ...


class GeneralSolver:
    """For one microgrid and horizon. It keeps its models warm from one problem to the next."""

    def __init__(self, name: str, n_generators: int, horizon: int, gap: float) -> None:
        self._name, self._gap = name, gap
        self._backend = importlib.import_module(f"gridmimic.expert.general.{name}")
        if name == "gurobi":
            self._backend.require_licence(n_generators, horizon)
        self._models: dict[tuple[bool, bool], Model] = {}

    def solve(self, problem: Problem, deadline: float) -> Solution:
        if bounds_cross(problem):
            return Solution("infeasible", math.inf, math.inf, None, self._name)
        steps = problem.steps
        grid_kw = grid_signs(problem) if (steps["sell_price"] > steps["buy_price"]).any() else ()
        surely_wasteful = steps["buy_price"].min() < waste_price(problem.packed[0])
        if not surely_wasteful:
            model, answer = self._run(problem, Signs((), grid_kw), deadline)
        if surely_wasteful or (answer.x is not None and model.program.wastes_charge(answer.x)):
            model, answer = self._run(problem, Signs(battery_signs(problem), grid_kw), deadline)

        if answer.x is None and answer.proven:
            return Solution("infeasible", math.inf, math.inf, None, model.name)
        if answer.x is None:
            return Solution("time_limit", math.inf, answer.lower_bound, None, model.name)
        table = model.program.draft(answer.x)
        cost, _ = replay(problem, table)
        bound = min(answer.lower_bound, cost)
        return Solution(
            "optimal" if answer.proven else "time_limit", cost, bound, Plan(table), model.name
        )

    def _run(self, problem: Problem, signs: Signs, deadline: float) -> tuple[Model, Answer]:
        kind = (bool(signs.battery_kw), bool(signs.grid_kw))
        model = self._models.get(kind)
        if model is None or model.program.signs != signs:
            model = self._models[kind] = self._build(Program(problem, signs))
        return model, model.solve(model.program.numbers(problem), deadline)

    def _build(self, program: Program) -> Model:
        # Sign binaries can take a program past the licence in mid-run.
        if self._name == "gurobi" and not self._backend.licence_covers(program.n_columns):
            return highs.Model(program, self._gap)
        return self._backend.Model(program, self._gap)
