"""What one scenario's trajectory cost, and which limits it broke."""

from typing import Any

import numpy as np

from gridmimic.control.loop import Trajectory
from gridmimic.data.scenarios import Scenario
from gridmimic.plant.limits import Limit
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.step import Plant

_RECOVERED_KWH = 0.001


def identify(scenario: Scenario) -> dict[str, Any]:
    """The columns by which results are paired, resampled and put per day."""
    n_days = max(round(scenario.n_steps * scenario.step_hours / 24), 1)
    return {"scenario": scenario.name, "day": scenario.day, "n_days": n_days}


def summarise(
    trajectory: Trajectory, microgrid: Microgrid, mean_buy_price: float
) -> dict[str, Any]:
    """One row of an evaluation's table of scenarios."""
    battery, scenario, soc_kwh = microgrid.battery, trajectory.scenario, trajectory.soc_kwh
    outside_kwh = np.maximum(battery.min_kwh - soc_kwh, soc_kwh - battery.max_kwh).clip(min=0)
    was_near = np.logical_or.accumulate(outside_kwh <= _RECOVERED_KWH)[1:]
    was_inside = np.logical_or.accumulate(outside_kwh == 0)[1:]
    # The safe set closes a share of the distance at each step, so it may never quite arrive.
    still_arriving = ~was_inside & (outside_kwh[1:] <= _RECOVERED_KWH)
    recovering = ~was_near & (outside_kwh[1:] < outside_kwh[:-1])
    charge_broken = (trajectory.broken & Limit.CHARGE > 0) & ~recovering & ~still_arriving
    others_broken = trajectory.broken & ~Limit.CHARGE > 0

    power_broken = trajectory.broken & Limit.BATTERY_POWER > 0
    excess_kw = np.abs(trajectory.battery_kw[power_broken]) - (battery.max_power_kw or 0)
    curtailed_kw = trajectory.curtailment * scenario.load_kw[: scenario.n_steps]
    cost = float(trajectory.cost.sum() + trajectory.peak_cost.sum())
    worth = Plant(microgrid).stored_worth(mean_buy_price, soc_kwh[0], soc_kwh[-1])
    row = identify(scenario) | {
        "cost": cost,
        "settled_cost": cost - worth,
        "curtailed_kwh": float(curtailed_kw.sum()) * scenario.step_hours,
        "steps": scenario.n_steps,
        "violations": int((charge_broken | others_broken).sum()),
        "recovery_steps": int(recovering.sum()),
        "infeasible_steps": int((~trajectory.solved).sum()),
        "charge_excess_kwh": float(outside_kwh[1:][charge_broken].max(initial=0)),
        "power_excess_kw": float(excess_kw.max(initial=0)),
    }
    if microgrid.is_protected:
        row["spilled_kwh"] = float(trajectory.spilled_kw.sum()) * scenario.step_hours
        row["unserved_kwh"] = float(trajectory.unserved_kw.sum()) * scenario.step_hours
    return row
