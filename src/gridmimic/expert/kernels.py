"""The solves that are one call of a kernel: the search by prices, and a lone battery's program.

Those two have one signature. Python calls them, and a rollout calls the same machine code by its
address. They take plain values, since a `Problem` is slow to pass from Python.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import bound as machine_code
from gridmimic.common.jit.compiled import compiled
from gridmimic.common.jit.pointers import address_of
from gridmimic.expert.certificate import proves
from gridmimic.expert.dynamic.backward import last_cost_to_go
from gridmimic.expert.dynamic.curves import PIECE, Curve, new_buffer, with_buffer
from gridmimic.expert.dynamic.forward import best_draft
from gridmimic.expert.dynamic.planes import search_planes, suits_planes
from gridmimic.expert.peaks import added_fees, plan_peaks
from gridmimic.expert.problem import Series, bounds_cross, make_problem, series_of
from gridmimic.expert.replay import replay
from gridmimic.expert.solution import (
    CHARGE,
    GRID,
    INFEASIBLE,
    N_OTHER_COLUMNS,
    OPTIMAL,
    PATHS,
    PRICES,
    STATUSES,
    TIME_LIMIT,
    UNPROVEN,
    Plan,
    Solution,
    cutoff,
)
from gridmimic.expert.structured.search import search
from gridmimic.plant.records import Generators, PackedSite
from gridmimic.plant.signals import Observation
from gridmimic.tariffs.calendar import Integers
from gridmimic.tariffs.tables import NO_CHARGES, PackedContract

KernelResult = tuple[float, float, int, int]  # the cost, a bound, the path and the status

# Past this many dispatches, the general solver is the quicker way to a proof.
BUDGET = 1024
BRIEF_BUDGET = 32  # where a good plan will do

_proves = compiled(proves)


class KernelSolver(NamedTuple):
    """Stateless. A solve that it cannot prove comes back with the plan and bound that it has."""

    site: PackedSite
    generators: Generators
    horizon: int
    gap: float
    budget: int

    def solve(self, seen: Observation, terminal_value: float, seconds: float) -> Solution:
        site, generators, horizon, gap, budget = self
        table = np.empty((horizon, len(generators) + N_OTHER_COLUMNS))
        cost, bound, path, status = with_buffer(
            _compiled(len(generators) > 0, site.dtype, generators.dtype)[0],
            site,
            generators,
            seen.soc_kwh,
            series_of(seen),
            terminal_value,
            gap,
            budget,
            seconds,
            table,
        )
        # Without the classes' own constructors, which would be a tenth of an easy solve.
        plan = tuple.__new__(Plan, (table,)) if cost < math.inf else None
        return tuple.__new__(Solution, (STATUSES[status], cost, bound, plan, PATHS[path], ""))

    def solve_with_peaks(
        self,
        seen: Observation,
        terminal_value: float,
        contract: PackedContract,
        meter: Floats,
        minutes: Integers,
    ) -> Solution | None:
        """For a lone battery under demand charges. None unless cutting planes prove a plan."""
        site, generators, horizon, gap, _ = self
        table = np.empty((horizon, N_OTHER_COLUMNS))
        cost, bound = with_buffer(
            _compiled_with_peaks(site.dtype, generators.dtype),
            *(site, generators, seen.soc_kwh, series_of(seen), terminal_value, gap),
            *(contract, meter, minutes, table),
        )
        if cost == math.inf:
            return None
        plan = tuple.__new__(Plan, (table,))
        return tuple.__new__(Solution, ("optimal", cost, bound, plan, "charge", ""))

    def address(self) -> int:
        return _compiled(len(self.generators) > 0, self.site.dtype, self.generators.dtype)[1]


@functools.cache
def _compiled(
    has_generators: bool, site: np.dtype, generator: np.dtype
) -> tuple[Callable[..., KernelResult], int]:
    """The kernel for Python, and its address. An `Observation` has arrays of just these types."""
    kernel = _solve_by_prices if has_generators else _solve_lone_battery
    records, series = (np.empty(1, site), np.empty(1, generator)), (np.empty(1),) * 6
    example = (*records, 0.0, series, 0.0, 0.0, 0, 0.0, np.empty((1, 1)), new_buffer())
    return machine_code(kernel, (), example), address_of(kernel, example, (0.0, 0.0, 0, 0))


@functools.cache
def _compiled_with_peaks(site: np.dtype, generator: np.dtype) -> Callable[..., tuple[float, float]]:
    records, series = (np.empty(1, site), np.empty(1, generator)), (np.empty(1),) * 6
    month = NO_CHARGES, np.empty(1), np.empty(1, np.int64)
    example = (*records, 0.0, series, 0.0, 0.0, *month, np.empty((1, 1)), new_buffer())
    return machine_code(_solve_with_peaks, (), example)


@compiled
def _solve_with_peaks(
    site: PackedSite,
    generators: Generators,
    soc_kwh: float,
    series: Series,
    value: float,
    gap: float,
    contract: PackedContract,
    meter: Floats,
    minutes: Integers,
    table: Floats,
    buffer: Curve,
) -> tuple[float, float]:
    peaks = plan_peaks(contract, meter, minutes)
    if not suits_planes(peaks):
        return math.inf, math.inf
    problem = make_problem(site, generators, len(table), soc_kwh, series, value)
    # The rest of the gap is for the rounding between a draft and its replay.
    cost, bound = search_planes(problem, peaks, 0.95 * gap, table, buffer)
    if cost < math.inf:
        cost, feasible = replay(problem, table)
        cost += added_fees(peaks, table, GRID)
        if feasible and _proves(bound, cost, gap):
            return cost, min(bound, cost)
    return math.inf, math.inf


@compiled
def _solve_by_prices(
    site: PackedSite,
    generators: Generators,
    soc_kwh: float,
    series: Series,
    value: float,
    gap: float,
    budget: int,
    seconds: float,
    table: Floats,
    buffer: Curve,
) -> KernelResult:
    problem = make_problem(site, generators, len(table), soc_kwh, series, value)
    if bounds_cross(problem):
        return math.inf, math.inf, PRICES, INFEASIBLE
    cost, bound, path, is_late = search(problem, gap, budget, seconds, table, buffer)
    status = TIME_LIMIT if is_late else UNPROVEN
    if bound >= cutoff(cost, gap):
        status = OPTIMAL if cost < math.inf else INFEASIBLE
    return cost, min(bound, cost), path, status


@compiled
def _solve_lone_battery(
    site: PackedSite,
    generators: Generators,
    soc_kwh: float,
    series: Series,
    value: float,
    gap: float,
    budget: int,
    seconds: float,
    table: Floats,
    buffer: Curve,
) -> KernelResult:
    problem = make_problem(site, generators, len(table), soc_kwh, series, value)
    last = np.empty(1, PIECE)
    last_cost_to_go(problem, last)
    bound = best_draft(problem, 0, soc_kwh, last, table, buffer)
    if bound == math.inf:
        return math.inf, math.inf, CHARGE, INFEASIBLE
    cost, feasible = replay(problem, table)
    if feasible and _proves(bound, cost, gap):
        return cost, min(bound, cost), CHARGE, OPTIMAL
    return cost if feasible else math.inf, bound, CHARGE, UNPROVEN
