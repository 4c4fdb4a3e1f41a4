"""The problem as a compact mixed-integer quadratic program, in arrays that any solver can read.

The matrix holds the plant's parameters only. An observation sets bounds and costs, so a solver
can keep its model from one problem to the next.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridmimic.expert.problem import Problem
from gridmimic.expert.solution import BATTERY, CURTAILMENT, GRID, N_OTHER_COLUMNS
from gridmimic.microgrid.physics import TOLERANCE_KW, power_for_change_kw
from gridmimic.microgrid.signals import Floats

Indices = NDArray[np.int32]
Term = tuple[Floats | float, Indices]

COLUMNS_PER_GENERATOR, OTHER_COLUMNS = 3, 6


class Numbers(NamedTuple):
    """What changes from one problem to the next."""

    cost: Floats
    offset: float
    low: Floats
    high: Floats
    row_low: Floats
    row_high: Floats


class Signs(NamedTuple):
    """Binaries against charging while discharging, and against buying while selling.

    Each field is the most power that can flow each way at each step, or empty for no binaries.
    """

    battery_kw: tuple[tuple[float, float], ...] = ()
    grid_kw: tuple[tuple[float, float], ...] = ()


def battery_signs(problem: Problem) -> tuple[tuple[float, float], ...]:
    site, steps = problem.packed[0], problem.steps
    # Wide enough for any charge in bounds, so that the matrix seldom changes.
    usual_kw = min(
        site["battery_max_kw"], power_for_change_kw(site, site["max_kwh"] - site["min_kwh"])
    )
    return tuple(
        (max(usual_kw, high), max(usual_kw, -low))
        for low, high in steps[["battery_min_kw", "battery_max_kw"]].tolist()
    )


def grid_signs(problem: Problem) -> tuple[tuple[float, float], ...]:
    return tuple(zip(*_exchange_limits_kw(problem), strict=True))


def _exchange_limits_kw(problem: Problem) -> tuple[Floats, Floats]:
    limit_kw, steps = problem.packed[0]["grid_max_kw"], problem.steps
    return (
        np.clip(steps["demand_max_kw"], 0.0, limit_kw),
        np.clip(-steps["demand_min_kw"], 0.0, limit_kw),
    )


class Program:
    """Minimise `offset + cost x + quadratic x[power]²` within the bounds on x and on `matrix x`."""

    def __init__(self, problem: Problem, signs: Signs) -> None:
        site, generators = problem.packed[0], problem.generators
        horizon, n = len(problem.steps), len(generators)
        self.signs, self.n_columns = signs, 0
        self.power, self.on, self._start = (self._columns(horizon, n) for _ in range(3))
        self._charge, self._discharge, self._soc, self._buy, self._sell, self._curtailed = (
            self._columns(horizon) for _ in range(OTHER_COLUMNS)
        )
        self.quadratic = np.tile(generators["fuel_quadratic"] * site["step_hours"] ** 2, horizon)
        self.min_kw = np.tile(generators["min_kw"], horizon)
        self.max_kw = np.tile(generators["max_kw"], horizon)

        self._entries: list[tuple[Floats, Indices, Indices]] = []
        self._row_low: list[float] = []
        self._row_high: list[float] = []
        self._add_generator_rows(problem)
        self._add_balance_rows(problem)
        binaries = [self.on.ravel()]
        for most_kw, inflow, outflow in (
            (signs.battery_kw, self._charge, self._discharge),
            (signs.grid_kw, self._buy, self._sell),
        ):
            if most_kw:
                inflow_kw, outflow_kw = np.array(most_kw).T
                binaries.append(inward := self._columns(horizon))
                self._rows((1.0, inflow), (-inflow_kw, inward), high=0.0)
                self._rows((1.0, outflow), (outflow_kw, inward), high=outflow_kw)
        self.binaries = np.concatenate(binaries)
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        shape = (len(self._row_low), self.n_columns)
        self.matrix = sparse.csr_array((values, (rows, columns)), shape)
        self._row_bounds = np.array([self._row_low, self._row_high])

    def _add_generator_rows(self, problem: Problem) -> None:
        power, on, start = self.power, self.on, self._start
        least, most, ramp = (problem.generators[key] for key in ("min_kw", "max_kw", "ramp_kw"))
        self._rows((1.0, power), (-most, on), high=0.0)
        self._rows((1.0, power), (-least, on), low=0.0)
        self._first_start = self._rows((1.0, start[0]), (-1.0, on[0]))
        self._first_ramp = self._rows((1.0, power[0]), (-ramp, on[0]))
        # A stop is `start - on + on before`. Ramps scaled by these keep the relaxation tight.
        self._rows((1.0, start[1:]), (-1.0, on[1:]), (1.0, on[:-1]), low=0.0)
        self._rows(
            (1.0, power[1:]),
            (-1.0, power[:-1]),
            (-ramp - least, on[1:]),
            (least, on[:-1]),
            (least, start[1:]),
            high=0.0,
        )
        self._rows(
            (1.0, power[:-1]), (-1.0, power[1:]), (-ramp, on[:-1]), (least, start[1:]), high=0.0
        )

    def _add_balance_rows(self, problem: Problem) -> None:
        site = problem.packed[0]
        self.balance = self._rows(
            (1.0, self._buy),
            (-1.0, self._sell),
            (1.0, self._curtailed),
            (1.0, self._discharge),
            (-1.0, self._charge),
            *((1.0, columns) for columns in self.power.T),
        )
        self._storage = self._rows(
            (1.0, self._soc),
            (-site["step_hours"] * site["charge_efficiency"], self._charge),
            (site["step_hours"] / site["discharge_efficiency"], self._discharge),
        )
        self._entries.append((-np.ones(len(self._soc) - 1), self._storage[1:], self._soc[:-1]))
        first = (1.0, self._charge[:1]), (-1.0, self._discharge[:1]), (-1.0, self._curtailed[:1])
        # Two rows, since Gurobi would spend a variable on a range.
        self._excess_low, self._excess_high = self._rows(*first), self._rows(*first)

    def _columns(self, *shape: int) -> Indices:
        first, self.n_columns = self.n_columns, self.n_columns + math.prod(shape)
        return np.arange(first, self.n_columns, dtype=np.int32).reshape(shape)

    def _rows(
        self, *terms: Term, low: float = -math.inf, high: Floats | float = math.inf
    ) -> Indices:
        shape, first = terms[0][1].shape, len(self._row_low)
        rows = np.arange(first, first + math.prod(shape), dtype=np.int32)
        for factor, columns in terms:
            self._entries.append((np.broadcast_to(factor, shape).ravel(), rows, columns.ravel()))
        self._row_low += [low] * len(rows)
        self._row_high += np.broadcast_to(high, shape).ravel().tolist()
        return rows

    def numbers(self, problem: Problem) -> Numbers:
        site, generators, steps = problem.packed[0], problem.generators, problem.steps
        hours, before_kw = site["step_hours"], problem.before_kw
        was_on = (before_kw > 0.0).astype(float)

        cost = np.zeros(self.n_columns)
        cost[self.power] = hours * generators["fuel_linear"]
        cost[self.on] = hours * generators["running_cost"]
        cost[self._start] = generators["start_cost"] + generators["stop_cost"]
        cost[self.on[-1]] -= generators["stop_cost"]  # the stops' sum telescopes
        cost[self._charge] = cost[self._discharge] = hours * site["wear_cost"]
        cost[self._buy], cost[self._sell] = hours * steps["buy_price"], -hours * steps["sell_price"]
        cost[self._curtailed] = hours * site["penalty"]
        cost[self._soc[-1]] = -problem.terminal_value_per_kwh
        offset = was_on @ generators["stop_cost"] + problem.terminal_value_per_kwh * problem.soc_kwh

        low, high = np.zeros(self.n_columns), np.ones(self.n_columns)
        high[self.power] = generators["max_kw"]
        slowest_kw = before_kw - generators["ramp_kw"]
        low[self.on[0]] = slowest_kw > TOLERANCE_KW
        low[self.power[0]] = low[self.on[0]] * slowest_kw
        least_kw, most_kw = steps["battery_min_kw"], steps["battery_max_kw"]
        low[self._charge], high[self._charge] = least_kw.clip(0.0), most_kw.clip(0.0)
        low[self._discharge], high[self._discharge] = (-most_kw).clip(0.0), (-least_kw).clip(0.0)
        low[self._soc], high[self._soc] = site["min_kwh"], site["max_kwh"]
        high[self._buy], high[self._sell] = _exchange_limits_kw(problem)
        high[self._curtailed] = steps["curtailable_kw"]

        row_low, row_high = self._row_bounds.copy()
        row_low[self._first_start], row_high[self._first_ramp] = -was_on, before_kw
        row_low[self.balance] = row_high[self.balance] = steps["net_kw"]
        row_low[self._storage] = -hours * site["self_discharge_kw"]
        row_low[self._storage[0]] += problem.soc_kwh
        row_high[self._storage] = row_low[self._storage]
        row_low[self._excess_low] = problem.excess_min_kw
        row_high[self._excess_high] = problem.excess_max_kw
        return Numbers(cost, float(offset), np.minimum(low, high), high, row_low, row_high)

    def draft(self, x: Floats) -> Floats:
        """The table that `replay` completes."""
        table = np.zeros((len(self.power), self.power.shape[1] + N_OTHER_COLUMNS))
        table[:, :GRID] = np.where(x[self.on] > 0.5, x[self.power].clip(TOLERANCE_KW), 0.0)
        table[:, BATTERY] = x[self._charge] - x[self._discharge]
        table[:, CURTAILMENT] = x[self._curtailed]
        return table

    def wastes_charge(self, x: Floats) -> bool:
        """Whether the battery charges and discharges at once."""
        return bool(np.minimum(x[self._charge], x[self._discharge]).max() > TOLERANCE_KW)

    def next_guess(self, x: Floats) -> Floats:
        """The on/off choices of a plan, one step later."""
        on = x[self.on].round()
        return np.concatenate([on[1:], on[-1:]]).ravel()


class Answer(NamedTuple):
    """A solver's best point, if any, and its bound: infinite if there is provably no point."""

    x: Floats | None
    lower_bound: float
    proven: bool
