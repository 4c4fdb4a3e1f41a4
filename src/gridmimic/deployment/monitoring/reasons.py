"""A step's reason in plain words.

A network has no reasons to ask for. So this one is read off its plan: what the battery does now,
and what it does with that energy later.
"""

from datetime import datetime

import numpy as np

from gridmimic.control.loop import Trajectory
from gridmimic.plant.parameters import Microgrid


class Reasons:
    """`is_capped` marks the steps whose import is at its highest under a demand charge."""

    def __init__(
        self, microgrid: Microgrid, plan: Trajectory, is_capped: np.ndarray, reserve_kwh: float
    ) -> None:
        self._microgrid, self._plan, self._is_capped = microgrid, plan, is_capped
        self._reserve_kwh = max(reserve_kwh, microgrid.battery.lowest_kwh)
        self._times: list[datetime] = plan.scenario.times()
        self._buy, self._sell = plan.scenario.buy_price, plan.scenario.sell_price
        self._little_kwh = 0.01 * microgrid.battery.max_kwh
        self._little_kw = min(self._little_kwh, 0.05 * float(plan.scenario.load_kw.mean())) + 1e-6

    def __str__(self) -> str:
        kw = self._plan.battery_kw[0]
        if abs(kw) <= self._little_kw:
            battery = self._resting()
        else:
            battery = self._charging(kw) if kw > 0 else self._discharging(-kw)
        return " ".join([battery, *self._others()])

    def _charging(self, kw: float) -> str:
        plan = self._plan
        if plan.grid_kw[0] > self._little_kw:
            source = f"from the grid at {_number(self._buy[0])} a kWh"
            if self._is_capped[0]:
                source += f", as fast as a cap of {_number(plan.grid_kw[0])} kW allows"
        elif plan.scenario.renewable_kw[0] - plan.scenario.load_kw[0] > 0.5 * kw:
            source = "from surplus renewable power"
        else:
            source = "from the generators" if plan.generator_kw[0].any() else "from what is spare"
        purpose = self._next_use() or "for use after the coming day"
        if plan.soc_kwh[0] < self._reserve_kwh - self._little_kwh:
            purpose = f"to reach the {_number(self._reserve_kwh)} kWh that it must keep"
        return f"Charging at {_number(kw)} kW {source}, {purpose}."

    def _discharging(self, kw: float) -> str:
        refill = self._next_run(self._plan.battery_kw > self._little_kw)
        later = ""
        if refill is not None:
            steps = refill[self._plan.grid_kw[refill] > self._little_kw]
            cost = " with surplus power"
            if 2 * len(steps) > len(refill):
                cost = f" at about {_number(self._buy[steps].mean())} a kWh"
            later = f" It recharges {self._span(refill)}{cost}."
        return f"Discharging at {_number(kw)} kW {self._purpose(np.array([0]))}.{later}"

    def _resting(self) -> str:
        plan, battery = self._plan, self._microgrid.battery
        soc_kwh, is_surplus = plan.soc_kwh[0], plan.grid_kw[0] < -self._little_kw
        refill = self._next_run(plan.battery_kw > self._little_kw)
        charges = f"It charges {self._span(refill)}." if refill is not None else ""
        if soc_kwh <= self._reserve_kwh + 2 * self._little_kwh:
            state = "at its reserve" if self._reserve_kwh > battery.min_kwh else "empty"
            return f"Resting: the battery is {state}. {charges or 'It plans no charge for a day.'}"
        if is_surplus and soc_kwh < battery.max_kwh - self._little_kwh:
            selling = f"Resting, while the surplus is sold at {_number(self._sell[0])} a kWh."
            return f"{selling} {charges}".strip()
        if use := self._next_use():
            return f"Resting: it keeps its {_number(soc_kwh)} kWh {use}."
        against = " against an unforeseen peak" if self._microgrid.demand_charges else ""
        return f"Resting: it keeps its {_number(soc_kwh)} kWh{against}, and plans no use for a day."

    def _others(self) -> list[str]:
        plan, said = self._plan, []
        if running := [f"{_number(kw)} kW" for kw in plan.generator_kw[0] if kw > 0]:
            said.append(f"Generators run at {' and '.join(running)}.")
        if plan.curtailment[0] > 0:
            said.append(f"{plan.curtailment[0]:.0%} of the load is cut, as that is cheaper.")
        if (limit_kw := plan.renewable_limit_kw[0]) < plan.scenario.renewable_kw[0]:
            said.append(f"Renewable power is held to {_number(limit_kw)} kW, as more would cost.")
        return said

    def _next_use(self) -> str:
        steps = self._next_run(self._plan.battery_kw < -self._little_kw)
        return "" if steps is None else f"{self._purpose(steps)}, {self._span(steps)}"

    def _purpose(self, steps: np.ndarray) -> str:
        """Of discharging in these steps."""
        grid_kw = self._plan.grid_kw[steps]
        if (is_capped := self._is_capped[steps]).any():
            holding = f"to hold the import at {_number(grid_kw[is_capped].max())} kW"
            return (
                holding if is_capped.all() else f"{holding} and {self._purpose(steps[~is_capped])}"
            )
        if grid_kw.mean() < -self._little_kw:
            return f"to sell at {_number(self._sell[steps].mean())} a kWh"
        if grid_kw.min() >= self._microgrid.grid.max_power_kw - self._little_kw:
            return "to cover load that would otherwise need a generator or go unserved"
        return f"to spare buying at {_number(self._buy[steps].mean())} a kWh"

    def _next_run(self, is_wanted: np.ndarray) -> np.ndarray | None:
        """The first unbroken run of later steps."""
        steps = np.flatnonzero(is_wanted[1:]) + 1
        return np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)[0] if len(steps) else None

    def _span(self, steps: np.ndarray) -> str:
        first, stop = self._times[steps[0]], self._times[steps[-1] + 1]
        day = " tomorrow" if first.date() != self._times[0].date() else ""
        return f"from {first:%H:%M}{day} to {stop:%H:%M}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"
