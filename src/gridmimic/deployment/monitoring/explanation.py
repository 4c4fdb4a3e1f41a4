"""Why an answer is as it is: its reason, the forecast, the caps, and the plan for the next day."""

from typing import Any

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.control.margin import margin_kw
from gridmimic.control.policy import Policy
from gridmimic.deployment.checks.checker import Checker
from gridmimic.deployment.checks.registers import MISSES
from gridmimic.deployment.state import ControllerState
from gridmimic.deployment.stored_peaks import describe_meter
from gridmimic.deployment.turn import Turn
from gridmimic.plant.metering import Metering
from gridmimic.plant.signals import Action, Observation
from gridmimic.tariffs.tables import MONTH, WINDOWS

_AT_THE_CAP = 0.98


class Explainer:
    def __init__(self, policy: Policy, checker: Checker) -> None:
        self._policy, self._checker, self._metering = policy, checker, Metering(policy.microgrid)

    def explain(self, state: ControllerState, turn: Turn, action: Action) -> dict[str, Any]:
        """Of a step that has been decided. It changes nothing, and never raises."""
        if turn.seen is None:
            return {"reason": f"This is the safe action, since {turn.error}."}
        try:
            explanation = self._explain(state.checks.copy(), turn.seen, turn.reserve_kwh, action)
        except Exception as error:  # the action matters more than its reason
            return {"reason": f"There is no plan to explain this step: {error!r}"}
        if turn.error:
            explanation["reason"] += f" This is a guess, since {turn.error}."
        return explanation

    def _explain(
        self, registers: Floats, seen: Observation, reserve_kwh: float, action: Action
    ) -> dict[str, Any]:
        # Only a controller that explains itself waits for the simulator to load.
        from gridmimic.deployment.monitoring.plan import plan_ahead
        from gridmimic.deployment.monitoring.reasons import Reasons

        def act(later: Observation) -> Action:
            return self._checker.act(self._policy, registers, later, reserve_kwh)[0]

        microgrid, contract = self._policy.microgrid, self._metering.contract
        plan, calendar = plan_ahead(microgrid, seen, action, act)
        charges = describe_meter(microgrid, contract, self._metering.read(seen))
        is_capped = np.zeros(len(plan.grid_kw), bool)
        windows, months = calendar.times[:, WINDOWS], calendar.times[:, MONTH]
        margin = margin_kw(registers[MISSES:])
        for charge, record in zip(charges, contract.demand, strict=True):
            is_metered = (windows >> record["index"]) & (record["months"] >> months % 12) & 1 > 0
            planned_kw = plan.grid_kw[is_metered & (months == months[0])].max(initial=0.0)
            cap_kw = max(charge["paid_kw"], float(planned_kw))
            charge |= {"cap_kw": cap_kw, "is_metered_now": bool(is_metered[0])}
            del charge["earlier_kw"]
            is_capped |= is_metered & (plan.grid_kw > _AT_THE_CAP * cap_kw - margin)
        planned = {"battery_kw": plan.battery_kw, "grid_kw": plan.grid_kw}
        planned |= {"soc_kwh": plan.soc_kwh[1:]}
        if microgrid.generators:
            planned["generator_kw"] = plan.generator_kw
        return {
            "reason": str(Reasons(microgrid, plan, is_capped & (plan.grid_kw > 0), reserve_kwh)),
            "forecast": {
                name: _rounded(series, 6 if name.endswith("price") else 3)
                for name, series in seen.ahead._asdict().items()
            },
            "caps": {
                "charges": charges,
                "margin_kw": margin,
                "reserve_kwh": max(reserve_kwh, microgrid.battery.reserve_kwh),
            },
            "plan": {name: _rounded(series, 3) for name, series in planned.items()},
        }


def _rounded(values: Floats, n_decimals: int) -> list[Any]:
    return list((values.round(n_decimals) + 0.0).tolist())
