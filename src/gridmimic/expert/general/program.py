"""The problem as a compact mixed-integer quadratic program.

The matrix holds the plant's parameters and the `Formulation`. An observation sets bounds and
costs, so a solver can keep its model from one problem to the next.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.expert.general.generators import GeneratorPart
from gridmimic.expert.general.matrix import Builder, Coefficients
from gridmimic.expert.general.peak import Bands, PeakPart
from gridmimic.expert.general.protection import FlowColumns, ProtectionPart
from gridmimic.expert.peaks import NO_PEAKS, Peaks
from gridmimic.expert.problem import Problem, charge_range_kwh
from gridmimic.expert.solution import BATTERY, CURTAILMENT, GRID, N_OTHER_COLUMNS
from gridmimic.plant.physics import TOLERANCE_KW, grid_range_kw, power_for_change_kw

COLUMNS_PER_GENERATOR, OTHER_COLUMNS = 3, len(FlowColumns._fields)

Signs = tuple[tuple[float, float], ...]


class Formulation(NamedTuple):
    """The rows that a problem needs beyond those of every problem.

    The signs add binaries against charging while discharging, and buying while selling. They give
    the most power that can flow each way at each step. `strict` is the protected plant's.
    """

    battery_signs: Signs = ()
    grid_signs: Signs = ()
    peaks: tuple[Bands, ...] = ()
    strict: bool = False


def battery_signs(problem: Problem) -> Signs:
    site, steps = problem.packed[0], problem.steps
    # Wide enough for any charge in bounds, so that the matrix seldom changes.
    filling_kw = power_for_change_kw(site, site["max_kwh"] - site["min_kwh"])
    in_kw, out_kw = (min(site[key], filling_kw) for key in ("charge_max_kw", "discharge_max_kw"))
    return tuple(
        (max(in_kw, high), max(out_kw, -low))
        for low, high in steps[["battery_min_kw", "battery_max_kw"]].tolist()
    )


def grid_signs(problem: Problem) -> Signs:
    """None, unless buying and selling at once would pay."""
    if not (pays := problem.steps["sell_price"] > problem.steps["buy_price"]).any():
        return ()
    bought_kw, sold_kw = _exchange_limits_kw(problem)
    if not np.minimum(bought_kw, sold_kw)[pays].any():
        return ()
    return tuple(zip(bought_kw, sold_kw, strict=True))


def _exchange_limits_kw(problem: Problem) -> tuple[Floats, Floats]:
    (export_kw, import_kw), steps = grid_range_kw(problem.packed[0]), problem.steps
    return (
        np.clip(steps["demand_max_kw"], 0.0, import_kw),
        np.clip(-steps["demand_min_kw"], 0.0, -export_kw),
    )


class Program:
    """Minimise `offset + cost x + quadratic x[power]²` within the bounds on x and on `matrix x`."""

    def __init__(
        self,
        problem: Problem,
        form: Formulation,
        extend: Callable[[Builder, FlowColumns], None] | None = None,
    ) -> None:
        """`extend` may add columns and rows that need no change from one problem to the next."""
        site, generators, horizon = problem.packed[0], problem.generators, len(problem.steps)
        self.form, builder = form, Builder()
        self.quadratic = np.tile(generators["fuel_quadratic"] * site["step_hours"] ** 2, horizon)
        self.min_kw = np.tile(generators["min_kw"], horizon)
        self.max_kw = np.tile(generators["max_kw"], horizon)

        self._generators = GeneratorPart(builder, problem)
        self.power, self.on = self._generators.power, self._generators.on
        self.flows = flows = FlowColumns(*(builder.columns(horizon) for _ in FlowColumns._fields))
        self._add_balances(builder, problem)
        for signs, inflow, outflow in (
            (form.battery_signs, flows.charging, flows.discharging),
            (form.grid_signs, flows.bought, flows.sold),
        ):
            if signs:
                (inflow_kw, outflow_kw), inward = np.array(signs).T, builder.binary(horizon)
                builder.rows((1.0, inflow), (-inflow_kw, inward), high=0.0)
                builder.rows((1.0, outflow), (outflow_kw, inward), high=outflow_kw)
        self.protection = self._add_protection(builder, problem) if site["protected"] else None
        self._peaks = PeakPart(builder, form.peaks, flows.bought, grid_range_kw(site)[1])
        if extend:
            extend(builder, flows)

        self.n_columns, self.binaries = builder.n_columns, np.concatenate(builder.binaries)
        self.matrix, self._constants = builder.finish()

    def _add_balances(self, builder: Builder, problem: Problem) -> None:
        """Of power and of charge at each step, and the `range` safe set at the first."""
        site, flows = problem.packed[0], self.flows
        self.balance = builder.rows(
            (1.0, flows.bought),
            (-1.0, flows.sold),
            (1.0, flows.curtailed),
            (1.0, flows.discharging),
            (-1.0, flows.charging),
            *((1.0, columns) for columns in self.power.T),
        )
        self.storage = builder.rows(
            (1.0, flows.soc),
            (-site["step_hours"] * site["charge_efficiency"], flows.charging),
            (site["step_hours"] / site["discharge_efficiency"], flows.discharging),
        )
        builder.add(self.storage[1:], (-1.0, flows.soc[:-1]))
        excess = (
            (1.0, flows.charging[:1]),
            (-1.0, flows.discharging[:1]),
            (-1.0, flows.curtailed[:1]),
        )
        # Two rows, since Gurobi would spend a variable on a range.
        self._excess_low, self._excess_high = builder.rows(*excess), builder.rows(*excess)

    def _add_protection(self, builder: Builder, problem: Problem) -> ProtectionPart:
        part = ProtectionPart(builder, problem, self.flows, self.power)
        builder.add(self.balance, (1.0, part.unserved), (-1.0, part.spilled))
        builder.add(self.storage[: len(part.spared)], (-1.0, part.spared))
        if self.form.strict:
            part.make_strict(problem)
        return part

    def coefficients(self, problem: Problem, peaks: Peaks = NO_PEAKS) -> Coefficients:
        site, steps, flows = problem.packed[0], problem.steps, self.flows
        hours, value, constants = (
            site["step_hours"],
            problem.terminal_value_per_kwh,
            self._constants,
        )
        cost, low, high = constants.cost.copy(), constants.low.copy(), constants.high.copy()
        row_low, row_high = constants.row_low.copy(), constants.row_high.copy()
        coefficients = Coefficients(cost, 0.0, low, high, row_low, row_high)
        offset = self._generators.fill(coefficients, problem) + value * problem.soc_kwh
        if self.protection:
            self.protection.fill(coefficients, problem)
        self._peaks.fill(coefficients, peaks)

        cost[flows.charging] = cost[flows.discharging] = hours * site["wear_cost"]
        cost[flows.bought], cost[flows.sold] = (
            hours * steps["buy_price"],
            -hours * steps["sell_price"],
        )
        cost[flows.curtailed], cost[flows.soc[-1]] = hours * site["penalty"], -value

        least_kw, most_kw = steps["battery_min_kw"], steps["battery_max_kw"]
        low[flows.charging], high[flows.charging] = least_kw.clip(0.0), most_kw.clip(0.0)
        low[flows.discharging], high[flows.discharging] = (
            (-most_kw).clip(0.0),
            (-least_kw).clip(0.0),
        )
        low[flows.soc], high[flows.soc] = charge_range_kwh(problem)
        low[flows.soc[-1]] = max(low[flows.soc[-1]], problem.last_min_kwh)
        high[flows.bought], high[flows.sold] = _exchange_limits_kw(problem)
        high[flows.curtailed] = steps["curtailable_kw"]

        row_low[self.balance] = row_high[self.balance] = steps["net_kw"]
        row_low[self.storage] = -hours * site["self_discharge_kw"]
        row_low[self.storage[0]] += problem.soc_kwh
        row_high[self.storage] = row_low[self.storage]
        row_low[self._excess_low] = problem.excess_min_kw
        row_high[self._excess_high] = problem.excess_max_kw
        return coefficients._replace(offset=offset, low=np.minimum(low, high))

    def draft(self, x: Floats) -> Floats:
        """The table that `replay` completes."""
        table, flows = (
            np.zeros((len(self.power), self.power.shape[1] + N_OTHER_COLUMNS)),
            self.flows,
        )
        table[:, :GRID] = np.where(x[self.on] > 0.5, x[self.power].clip(TOLERANCE_KW), 0.0)
        table[:, GRID] = x[flows.bought] - x[flows.sold]
        table[:, BATTERY] = x[flows.charging] - x[flows.discharging]
        table[:, CURTAILMENT] = x[flows.curtailed]
        return table

    def wastes_charge(self, x: Floats) -> bool:
        """Whether the battery charges and discharges at once."""
        both_kw = np.minimum(x[self.flows.charging], x[self.flows.discharging])
        return bool(both_kw.max() > TOLERANCE_KW)

    def next_guess(self, x: Floats) -> Floats:
        """The on/off choices of a plan, one step later."""
        on = x[self.on].round()
        return np.concatenate([on[1:], on[-1:]]).ravel()
