"""The program in SCIP, which takes the fuel curves as they are."""

import math
import time

import numpy as np
import pyscipopt

from gridmimic.expert.general.matrix import BackendResult, Coefficients
from gridmimic.expert.general.program import Program
from gridmimic.expert.solution import ABSOLUTE_GAP

_FIRST_CUTS = 8


class Model:
    name = "scip"

    def __init__(self, program: Program, gap: float) -> None:
        self.program = program
        self._scip = scip = pyscipopt.Model()
        scip.hideOutput()
        scip.setParams({"limits/gap": gap, "limits/absgap": ABSOLUTE_GAP, "numerics/feastol": 1e-8})
        # The fastest mix on the nominal problem, whose relaxation is nearly integral.
        scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
        scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.FAST)
        scip.setParam("nlp/disable", True)
        binaries = set(program.binaries.tolist())
        self._x = x = [
            scip.addVar(vtype="I" if j in binaries else "C") for j in range(program.n_columns)
        ]
        matrix, self._rows = program.matrix, []
        for start, end in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
            terms = zip(matrix.data[start:end].tolist(), matrix.indices[start:end], strict=True)
            self._rows.append(scip.addCons(pyscipopt.quicksum(a * x[j] for a, j in terms) == 0))

        self._fuel = []
        for k in np.flatnonzero(program.quadratic):
            power, on = x[program.power.flat[k]], x[program.on.flat[k]]
            quadratic, fuel = float(program.quadratic[k]), scip.addVar()
            scip.addCons(quadratic * power * power <= fuel)
            for kw in np.linspace(program.min_kw[k], program.max_kw[k], _FIRST_CUTS).tolist():
                scip.addCons(quadratic * kw * (2 * power - kw * on) <= fuel)
            self._fuel.append(fuel)

    def solve(self, coefficients: Coefficients, deadline: float) -> BackendResult:
        scip = self._scip
        scip.freeTransform()
        for variable, low, high in zip(self._x, coefficients.low, coefficients.high, strict=True):
            scip.chgVarLb(variable, 0.0)
            scip.chgVarUb(variable, high)
            scip.chgVarLb(variable, low)
        for row, low, high in zip(
            self._rows, coefficients.row_low, coefficients.row_high, strict=True
        ):
            scip.chgLhs(row, None)
            scip.chgRhs(row, high if high < math.inf else None)
            scip.chgLhs(row, low if low > -math.inf else None)
        linear = pyscipopt.quicksum(
            cost * x for cost, x in zip(coefficients.cost.tolist(), self._x, strict=True)
        )
        scip.setObjective(linear + pyscipopt.quicksum(self._fuel) + coefficients.offset)
        scip.setParam("limits/time", min(max(deadline - time.perf_counter(), 0.0), 1e20))
        scip.optimize()

        status = scip.getStatus()
        if status == "userinterrupt":
            raise KeyboardInterrupt
        if status in ("infeasible", "inforunbd"):
            return BackendResult(None, math.inf, True)
        point = np.array([scip.getVal(x) for x in self._x]) if scip.getNSols() else None
        bound = scip.getDualbound()
        bound = -math.inf if scip.isInfinity(-bound) else bound
        proven = status in ("optimal", "gaplimit")
        return BackendResult(
            point, bound, proven, "" if proven or status == "timelimit" else status
        )
