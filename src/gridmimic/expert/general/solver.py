"""Solves a problem with a general mixed-integer solver, adding binaries only as they are needed."""

import importlib
import math
from typing import Protocol

from gridmimic.expert.certificate import better_of, certify
from gridmimic.expert.general import highs
from gridmimic.expert.general.matrix import BackendResult, Coefficients
from gridmimic.expert.general.peak import peak_shapes
from gridmimic.expert.general.program import Formulation, Program, battery_signs, grid_signs
from gridmimic.expert.peaks import NO_PEAKS, Peaks
from gridmimic.expert.problem import Problem, bounds_cross, waste_price, with_caps
from gridmimic.expert.solution import GRID, Solution
from gridmimic.plant.records import Generators

BACKENDS = ("highs", "scip", "gurobi")


class Model(Protocol):
    """A program inside a solver. Each backend's module has a class of this name."""

    name: str
    program: Program

    def solve(self, coefficients: Coefficients, deadline: float) -> BackendResult: ...


class GeneralSolver:
    """For one microgrid and horizon. It keeps its models warm from one problem to the next."""

    def __init__(self, name: str, generators: Generators, horizon: int, gap: float) -> None:
        self._name, self._gap = name, gap
        self._backend = importlib.import_module(f"gridmimic.expert.general.{name}")
        if name == "gurobi":
            self._backend.require_licence(generators, horizon)
        self._models: dict[tuple[bool, bool, int], Model] = {}

    def solve(self, problem: Problem, deadline: float, peaks: Peaks = NO_PEAKS) -> Solution:
        """Each form is a relaxation of the next. Stop at the first that the plant bears out."""
        if bounds_cross(problem):
            return Solution("infeasible", math.inf, math.inf, None, self._name)
        surely_wasteful = problem.steps["buy_price"].min() < waste_price(problem.packed[0])
        form = Formulation(
            battery_signs(problem) if surely_wasteful else (),
            grid_signs(problem),
            peak_shapes(peaks),
        )
        best = Solution("unproven", math.inf, -math.inf, None, self._name)
        while True:
            model = self._model(problem, form)
            answer = model.solve(model.program.coefficients(problem, peaks), deadline)
            best = better_of(best, self._certify(problem, peaks, model, answer), self._gap)
            if best.status != "unproven" or answer.x is None or not answer.proven:
                return best
            if not form.battery_signs and model.program.wastes_charge(answer.x):
                form = form._replace(battery_signs=battery_signs(problem))
            elif model.program.protection and not form.strict:
                form = form._replace(battery_signs=battery_signs(problem), strict=True)
            else:
                return best

    def _certify(
        self, problem: Problem, peaks: Peaks, model: Model, answer: BackendResult
    ) -> Solution:
        if answer.x is None and answer.proven:
            return Solution("infeasible", math.inf, math.inf, None, model.name)
        if answer.x is None:
            solution = Solution("unproven", math.inf, answer.lower_bound, None, model.name)
        else:
            table = model.program.draft(answer.x)
            if len(peaks.steps):  # or the replay would import past a peak wherever that pays
                problem = with_caps(problem, peaks, peaks.highest_kw(table[:, GRID]))
            solution = certify(problem, peaks, table, answer.lower_bound, self._gap, model.name)
        if solution.status == "optimal" or answer.proven:
            return solution
        if answer.failure:
            return solution._replace(reason=f"{model.name} stopped: {answer.failure}")
        return solution._replace(status="time_limit", reason="")

    def _model(self, problem: Problem, form: Formulation) -> Model:
        if problem.packed[0]["protected"] and (
            form.strict or problem.soc_kwh > problem.packed[0]["max_kwh"]
        ):
            return self._build(Program(problem, form))  # its matrix holds this problem's numbers
        kind = (bool(form.battery_signs), bool(form.grid_signs), len(form.peaks))
        if kind not in self._models or self._models[kind].program.form != form:
            self._models[kind] = self._build(Program(problem, form))
        return self._models[kind]

    def _build(self, program: Program) -> Model:
        # More binaries can take a program past the licence in mid-run.
        if self._name == "gurobi" and not self._backend.covers(program):
            return highs.Model(program, self._gap)
        return self._backend.Model(program, self._gap)
