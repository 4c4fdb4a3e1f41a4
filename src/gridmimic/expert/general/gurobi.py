"""The program in Gurobi: one model, reused, and started from the last plan."""

import functools
import math
import time
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from gridmimic.common.errors import InputError
from gridmimic.expert.general.matrix import BackendResult, Coefficients
from gridmimic.expert.general.program import COLUMNS_PER_GENERATOR, OTHER_COLUMNS, Program
from gridmimic.expert.solution import ABSOLUTE_GAP
from gridmimic.plant.records import Generators

_FREE_VARIABLES, _FREE_LINEAR_SIZE = 200, 2000  # the second holds for rows too
_NO_PLAN = (GRB.INFEASIBLE, GRB.INF_OR_UNBD)
_FAILURES = dict.fromkeys((GRB.NUMERIC, GRB.SUBOPTIMAL), "numerical trouble")
SETTINGS: dict[str, float] = {
    "Threads": 1,
    "IntFeasTol": 1e-8,
    "MIPGapAbs": ABSOLUTE_GAP,
    # The relaxation is nearly integral, so these three cost more than they save.
    "Heuristics": 0,
    "Presolve": 0,
    "Cuts": 0,
}


def require_licence(generators: Generators, horizon: int) -> None:
    n_variables = horizon * (COLUMNS_PER_GENERATOR * len(generators) + OTHER_COLUMNS)
    is_quadratic = bool(generators["fuel_quadratic"].any())
    if not licence_covers(n_variables, is_quadratic):
        raise InputError(
            f"Gurobi's free licence stops at {_FREE_VARIABLES} variables, or {_FREE_LINEAR_SIZE} "
            f"without a quadratic fuel cost, and {len(generators)} generators over {horizon} steps "
            f"take {n_variables}; the default solver, structured, is open and has no such limit"
        )


def covers(program: Program) -> bool:
    n_rows, n_columns = program.matrix.shape
    return licence_covers(n_columns, bool(program.quadratic.any())) and licence_covers(
        n_rows, is_quadratic=False
    )


@functools.cache
def _environment() -> gurobipy.Env:
    try:
        return gurobipy.Env(params={"OutputFlag": 0})
    except gurobipy.GurobiError as error:
        raise InputError(
            f"Gurobi did not start ({error}); the default solver, structured, needs no licence"
        ) from None


@functools.cache
def licence_covers(n_variables: int, is_quadratic: bool = True) -> bool:
    with gurobipy.Model(env=_environment()) as model:
        x = model.addMVar(n_variables)
        model.setObjective(x @ x if is_quadratic else x.sum())
        try:
            model.optimize()
        except gurobipy.GurobiError as error:
            if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            return False
    return True


class Model:
    name = "gurobi"

    def __init__(self, program: Program, gap: float) -> None:
        self.program = program
        # Any, since the stubs type the attributes of matrix variables as scalars.
        model: Any = gurobipy.Model(env=_environment())
        self._model = model
        for name, value in (SETTINGS | {"MIPGap": gap}).items():
            model.setParam(name, value)
        kinds = np.full(program.n_columns, GRB.CONTINUOUS)
        kinds[program.binaries] = GRB.BINARY
        self._x = model.addMVar(program.n_columns, vtype=kinds)
        zeros = np.zeros(program.matrix.shape[0])
        self._rows = model.addMConstr(program.matrix, self._x, GRB.EQUAL, zeros)
        self._on = self._x[program.on.ravel()]
        if program.quadratic.any():
            power = self._x[program.power.ravel()]
            model.setObjective((program.quadratic * power) @ power)
        model.update()
        self._has_senses = False

    def solve(self, coefficients: Coefficients, deadline: float) -> BackendResult:
        model, at_least = self._model, coefficients.row_high == math.inf
        if not self._has_senses:
            equal = coefficients.row_low == coefficients.row_high
            self._rows.Sense = np.select([equal, at_least], ["=", ">"], "<")
            self._has_senses = True
        self._rows.RHS = np.where(at_least, coefficients.row_low, coefficients.row_high)
        self._x.Obj, self._x.LB, self._x.UB = coefficients.cost, coefficients.low, coefficients.high
        model.ObjCon = coefficients.offset
        if deadline < math.inf:
            model.Params.TimeLimit = max(deadline - time.perf_counter(), 0.0)
        model.optimize()

        if model.Status == GRB.INTERRUPTED:
            raise KeyboardInterrupt
        if model.Status in _NO_PLAN:
            return BackendResult(None, math.inf, True)
        proven, failure = model.Status == GRB.OPTIMAL, ""
        if proven or model.Status == GRB.TIME_LIMIT:
            bound = model.ObjBound if model.IsMIP else model.ObjVal if proven else -math.inf
        else:
            bound, failure = -math.inf, _FAILURES.get(model.Status, f"status {model.Status}")
        if model.SolCount == 0:
            return BackendResult(None, bound, False, failure)
        x = self._x.X
        self._on.Start = self.program.next_guess(x)
        return BackendResult(x, bound, proven, failure)
