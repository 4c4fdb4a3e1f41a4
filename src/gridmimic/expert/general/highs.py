"""HiGHS has no mixed-integer quadratic solver, so the fuel curves become tangent cuts.

One linear program stays alive, and a short depth-first search branches on it. Problems that
outlast that search go to HiGHS's own branch and cut. Either way, cuts are added until the true
cost of the best point is within the gap of the bound.
"""

import math
import time

import highspy
import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.expert.general.matrix import BackendResult, Coefficients, Indices
from gridmimic.expert.general.program import Program
from gridmimic.expert.solution import cutoff

MOST_NODES = 200
MIP_OPTIONS: dict[str, bool] = {}  # for its own branch and cut

_FIRST_CUTS = 5
_SPARE_CUTS = 6  # for each fuel curve, before the slack ones are dropped
_INTEGRAL = 1e-9
_NO_PLAN = (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible)


class Model:
    name = "highs"

    def __init__(self, program: Program, gap: float) -> None:
        self.program, self._gap = program, gap
        self._highs = _load(program)
        curved = program.quadratic > 0.0
        self._power, self._on = program.power.ravel()[curved], program.on.ravel()[curved]
        self._quadratic, n_curves = program.quadratic[curved], int(curved.sum())
        self._fuel = np.arange(program.n_columns, program.n_columns + n_curves, dtype=np.int32)
        self._highs.addVars(n_curves, np.zeros(n_curves), np.full(n_curves, math.inf))
        self._highs.changeColsCost(n_curves, self._fuel, np.ones(n_curves))
        for kw in np.geomspace(
            program.min_kw.clip(0.02 * program.max_kw), program.max_kw, _FIRST_CUTS
        ):
            self._add_cuts(np.arange(n_curves), kw[curved])
        self._n_kept_rows = self._highs.getNumRow()
        self._best: Floats | None = None
        self._best_cost = math.inf

    def solve(self, coefficients: Coefficients, deadline: float) -> BackendResult:
        self._drop_slack_cuts()
        _set_coefficients(self._highs, coefficients)
        self._best, self._best_cost = None, math.inf
        bound, proven = self._search(coefficients, deadline)
        if not proven:
            bound, proven = self._branch_and_cut(coefficients, bound, deadline)
        failed = not proven and time.perf_counter() < deadline
        return BackendResult(self._best, bound, proven, "numerical trouble" if failed else "")

    def row_prices(self) -> Floats:
        """The duals of the last linear program: how its cost moves with each row's bound."""
        return np.array(self._highs.getSolution().row_dual)

    def _search(self, coefficients: Coefficients, deadline: float) -> tuple[float, bool]:
        binaries = self.program.binaries
        stack = [(-math.inf, coefficients.low[binaries], coefficients.high[binaries])]
        closed_bound = math.inf
        for _ in range(MOST_NODES):
            bound, low, high = stack[-1]
            if bound < self._cutoff():
                self._highs.changeColsBounds(len(binaries), binaries, low, high)
                bound, x = self._relax(coefficients, deadline)
                if math.isnan(bound):
                    break
            stack.pop()
            if bound >= self._cutoff() or x is None:
                closed_bound = min(closed_bound, bound)
                if not stack:
                    return closed_bound, True
                continue
            chosen = np.abs(x[binaries] - 0.5).argmin()
            nearest = round(x[binaries[chosen]])
            for value in (1 - nearest, nearest):
                stack.append((bound, low.copy(), high.copy()))
                stack[-1][1][chosen] = stack[-1][2][chosen] = value
        return min(closed_bound, *(node[0] for node in stack)), False

    def _relax(self, coefficients: Coefficients, deadline: float) -> tuple[float, Floats | None]:
        """A node's bound (NaN if there is none), and its point if it still needs branching."""
        while True:
            status = _run(self._highs, deadline)
            if status != highspy.HighsModelStatus.kOptimal:
                return (math.inf if status in _NO_PLAN else math.nan), None
            bound, x = self._highs.getObjectiveValue(), _point(self._highs)
            choices = x[self.program.binaries]
            integral = np.abs(choices - choices.round()).max(initial=0.0) < _INTEGRAL
            if integral:
                self._keep_if_better(coefficients, x)
            if bound >= self._cutoff():
                return bound, None
            if not self._refine(x, 0.0 if integral else self._gap * abs(bound)):
                return bound, None if integral else x

    def _branch_and_cut(
        self, coefficients: Coefficients, bound: float, deadline: float
    ) -> tuple[float, bool]:
        binaries = self.program.binaries
        while time.perf_counter() < deadline:
            _set_coefficients(self._highs, coefficients)
            highs = _new_highs()
            highs.passModel(self._highs.getLp())
            _make_integer(highs, binaries, 0.5 * self._gap)
            if self._best is not None:
                highs.setSolution(len(binaries), binaries, self._best[binaries].round())
            status = _run(highs, deadline)
            if status in _NO_PLAN:
                return math.inf, self._best is None
            bound = max(bound, highs.getInfo().mip_dual_bound)
            if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
                break
            x = _point(highs)
            self._keep_if_better(coefficients, x)
            if bound >= self._cutoff():
                return bound, True
            if status != highspy.HighsModelStatus.kOptimal:
                break
            if not self._refine(x, 0.0):
                return bound, True
            # Cuts around the best powers for these choices are cheap to find in the linear program.
            choices = x[binaries].round()
            self._highs.changeColsBounds(len(binaries), binaries, choices, choices)
            self._relax(coefficients, deadline)
        return bound, False

    def _cutoff(self) -> float:
        return cutoff(self._best_cost, self._gap)

    def _keep_if_better(self, coefficients: Coefficients, x: Floats) -> None:
        linear = coefficients.offset + coefficients.cost @ x[: len(coefficients.cost)]
        cost = float(linear + self._quadratic @ x[self._power] ** 2)
        if cost < self._best_cost:
            self._best, self._best_cost = x, cost

    def _refine(self, x: Floats, allowed: float) -> bool:
        """Cut `x` off, unless it understates the fuel by no more than `allowed` in all."""
        kw = x[self._power] / x[self._on].clip(1e-6)
        missing = self._quadratic * kw * x[self._power] - x[self._fuel]
        curves = np.flatnonzero(missing > max(0.02 * missing.max(initial=0.0), 3e-8))
        if len(curves) == 0 or missing.sum() <= allowed:
            return False
        self._add_cuts(curves, kw[curves])
        return True

    def _add_cuts(self, curves: np.ndarray, kw: Floats) -> None:
        """Perspective cuts: tangents at `kw` that scale with the on/off variable."""
        n, slope = len(curves), 2.0 * self._quadratic[curves] * kw
        columns = np.column_stack([self._fuel[curves], self._power[curves], self._on[curves]])
        values = np.column_stack([np.ones(n), -slope, 0.5 * slope * kw])
        starts = np.arange(0, 3 * n, 3, dtype=np.int32)
        self._highs.addRows(
            n, np.zeros(n), np.full(n, math.inf), 3 * n, starts, columns.ravel(), values.ravel()
        )

    def _drop_slack_cuts(self) -> None:
        if self._highs.getNumRow() > self._n_kept_rows + _SPARE_CUTS * len(self._fuel):
            slack = np.array(self._highs.getSolution().row_value[self._n_kept_rows :]) > 1e-7
            rows = (self._n_kept_rows + np.flatnonzero(slack)).astype(np.int32)
            self._highs.deleteRows(len(rows), rows)


def least_imbalance_kw(program: Program, coefficients: Coefficients) -> Floats | None:
    """Each step's shortfall and surplus, in two rows, in a plan with little of them in all."""
    highs, n = _load(program), 2 * len(program.balance)
    _set_coefficients(highs, coefficients._replace(cost=np.zeros(program.n_columns), offset=0.0))
    highs.addCols(
        n,
        np.tile(np.linspace(1.01, 1.0, n // 2), 2),  # as late as it can be put off
        np.zeros(n),
        np.full(n, math.inf),
        n,
        np.arange(n, dtype=np.int32),
        np.tile(program.balance, 2),
        np.repeat([1.0, -1.0], n // 2),
    )
    _make_integer(highs, program.binaries, gap=1e-3)
    highs.setOptionValue("mip_max_nodes", 50)
    _run(highs, math.inf)
    if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None
    return _point(highs)[-n:].reshape(2, -1)


def _new_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-8)
    return highs


def _load(program: Program) -> highspy.Highs:
    highs, matrix = _new_highs(), program.matrix
    highs.setOptionValue("presolve", "off")
    n_rows, n_columns = matrix.shape
    highs.addVars(n_columns, np.zeros(n_columns), np.ones(n_columns))
    zeros = np.zeros(n_rows)
    highs.addRows(n_rows, zeros, zeros, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    return highs


def _set_coefficients(highs: highspy.Highs, coefficients: Coefficients) -> None:
    columns = np.arange(len(coefficients.cost), dtype=np.int32)
    rows = np.arange(len(coefficients.row_low), dtype=np.int32)
    highs.changeColsCost(len(columns), columns, coefficients.cost)
    highs.changeColsBounds(len(columns), columns, coefficients.low, coefficients.high)
    highs.changeRowsBounds(len(rows), rows, coefficients.row_low, coefficients.row_high)  # type: ignore[attr-defined]
    highs.changeObjectiveOffset(coefficients.offset)


def _make_integer(highs: highspy.Highs, columns: Indices, gap: float) -> None:
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))
    highs.setOptionValue("mip_rel_gap", gap)
    highs.setOptionValue("mip_abs_gap", 5e-7)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
    for name, value in MIP_OPTIONS.items():
        highs.setOptionValue(name, value)


def _run(highs: highspy.Highs, deadline: float) -> highspy.HighsModelStatus:
    if deadline < math.inf:
        # HiGHS's clock runs on from one solve to the next.
        left_seconds = max(deadline - time.perf_counter(), 0.0)
        highs.setOptionValue("time_limit", highs.getRunTime() + left_seconds)
    if highs.run() == highspy.HighsStatus.kError:
        # A process has one pool of threads. If other code sized it first, HiGHS refuses our size.
        highs.setOptionValue("threads", 0)
        highs.run()
    return highs.getModelStatus()


def _point(highs: highspy.Highs) -> Floats:
    return np.array(highs.getSolution().col_value)
