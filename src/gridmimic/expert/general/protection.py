"""The protected plant's part of the program: spill, unserved load, and self-discharge that stops.

The loose form lets a plan have these whenever it likes, which is a relaxation and seldom matters.
The strict form adds binaries that allow each only where the plant itself would do it.
"""

import math
from typing import NamedTuple

import numpy as np

from gridmimic.expert.general.matrix import Builder, Coefficients, Indices
from gridmimic.expert.problem import Problem, charge_range_kwh
from gridmimic.plant.physics import grid_range_kw


class FlowColumns(NamedTuple):
    """A column for each step. `soc` is the charge at its end."""

    charging: Indices
    discharging: Indices
    soc: Indices
    bought: Indices
    sold: Indices
    curtailed: Indices


class ProtectionPart:
    def __init__(
        self, builder: Builder, problem: Problem, flows: FlowColumns, power: Indices
    ) -> None:
        site, horizon = problem.packed[0], len(problem.steps)
        self._builder, self._flows = builder, flows
        self.spilled = builder.columns(horizon)
        self.unserved = builder.columns(horizon, cost=site["step_hours"] * site["unserved_penalty"])
        # Beyond renewable power, only generated power is ever spilled.
        generated = [(-1.0, columns) for columns in power.T]
        self._spill_rows = builder.rows((1.0, self.spilled[: horizon * bool(generated)]))
        builder.add(self._spill_rows, *generated)

        # The energy that self-discharge did not take, because the battery was at its lower bound.
        loss_kwh = site["step_hours"] * site["self_discharge_kw"]
        self.spared = builder.columns(horizon if loss_kwh else 0, high=loss_kwh)
        if loss_kwh:
            high_kwh = charge_range_kwh(problem)[1]
            span_kwh = high_kwh - site["min_kwh"]
            builder.rows((span_kwh / loss_kwh, self.spared), (1.0, flows.soc), high=high_kwh)

    def fill(self, coefficients: Coefficients, problem: Problem) -> None:
        steps = problem.steps
        coefficients.high[self.spilled] = steps["spillable_kw"]
        coefficients.high[self.unserved] = steps["sheddable_kw"]
        coefficients.row_high[self._spill_rows] = steps["renewable_kw"][: len(self._spill_rows)]

    def make_strict(self, problem: Problem) -> None:
        """The rows hold this problem's numbers, so the program serves no other."""
        self._only_at_limits(problem, shedding=True)
        self._only_at_limits(problem, shedding=False)
        self._keep_bounds(problem)

    def _only_at_limits(self, problem: Problem, shedding: bool) -> None:
        """Load is shed, or generated power spilled, only with the grid and battery at a limit.

        The battery's is that of its power or that of its charge.
        """
        site, steps, flows, builder = problem.packed[0], problem.steps, self._flows, self._builder
        (low_kwh, high_kwh), (export_kw, import_kw) = charge_range_kwh(problem), grid_range_kw(site)
        if shedding:
            lost, free_kw, most_kw = self.unserved, np.zeros(len(steps)), steps["sheddable_kw"]
            grid, grid_kw = flows.bought, import_kw
            battery, battery_kw = flows.discharging, site["discharge_max_kw"]
            opposed = (
                (flows.sold, -steps["demand_min_kw"]),
                (flows.charging, steps["battery_max_kw"]),
            )
            sign, bound_kwh, far_kwh = 1.0, site["min_kwh"], high_kwh
        else:
            lost, free_kw, most_kw = self.spilled, steps["renewable_kw"], steps["spillable_kw"]
            grid, grid_kw = flows.sold, -export_kw
            battery, battery_kw = flows.charging, site["charge_max_kw"]
            opposed = (
                (flows.bought, steps["demand_max_kw"]),
                (flows.discharging, -steps["battery_min_kw"]),
            )
            sign, bound_kwh, far_kwh = -1.0, site["max_kwh"], low_kwh

        at = np.flatnonzero(most_kw > free_kw)
        limits = [by_charge := builder.binary(len(at))]
        builder.rows(
            (sign, flows.soc[at]), (abs(far_kwh - bound_kwh), by_charge), high=sign * far_kwh
        )
        if math.isfinite(battery_kw):
            limits.append(by_power := builder.binary(len(at)))
            builder.rows((1.0, battery[at]), (-battery_kw, by_power), low=0.0)
        builder.rows(*((1.0, z) for z in limits), high=1.0)
        room_kw = (most_kw - free_kw)[at]
        builder.rows((1.0, lost[at]), *((-room_kw, z) for z in limits), high=free_kw[at])
        builder.rows((1.0, grid[at]), *((-grid_kw, z) for z in limits), low=0.0)
        for columns, most_flow_kw in opposed:
            big_kw = most_flow_kw[at].clip(0.0)
            builder.rows((1.0, columns[at]), *((big_kw, z) for z in limits), high=big_kw)

    def _keep_bounds(self, problem: Problem) -> None:
        """What the battery does at its lower bound, and from a first charge outside its bounds."""
        site, steps, flows, builder = problem.packed[0], problem.steps, self._flows, self._builder
        (low_kwh, high_kwh), min_kwh = charge_range_kwh(problem), site["min_kwh"]
        horizon, span_kwh = len(steps), high_kwh - low_kwh

        def forbids(flow: Indices, most_kw: np.ndarray) -> Indices:
            binary = builder.binary(horizon)
            builder.rows((1.0, flow), (most_kw, binary), high=most_kw)
            return binary

        def keeps_rise(sign: float, binary: Indices) -> None:
            """Where the binary is set, `sign` times the rise in charge is at most 0."""
            high = np.full(horizon, span_kwh)
            high[0] += sign * problem.soc_kwh
            rows = builder.rows((sign, flows.soc), (span_kwh, binary), high=high)
            builder.add(rows[1:], (-sign, flows.soc[:-1]))

        if len(self.spared):
            stopped = forbids(flows.discharging, -steps["battery_min_kw"])
            loss_kwh = site["step_hours"] * site["self_discharge_kw"]
            builder.rows((1.0 / loss_kwh, self.spared), (-1.0, stopped), high=0.0)
            builder.rows((1.0, flows.soc), (high_kwh - min_kwh, stopped), high=high_kwh)
            if low_kwh < min_kwh:
                keeps_rise(1.0, stopped)
        if low_kwh < min_kwh:
            below = forbids(flows.discharging, -steps["battery_min_kw"])
            builder.rows((1.0, flows.soc), (min_kwh - low_kwh, below), low=min_kwh)
            keeps_rise(-1.0, below)
        if high_kwh > site["max_kwh"]:
            above = forbids(flows.charging, steps["battery_max_kw"])
            builder.rows(
                (1.0, flows.soc), (site["max_kwh"] - high_kwh, above), high=site["max_kwh"]
            )
