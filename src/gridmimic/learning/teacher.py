"""The controller that is imitated: the expert, or the expert with a value on its last charge."""

from dataclasses import dataclass

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.expert.expert import Expert
from gridmimic.learning.task import DemonstrationTask
from gridmimic.microgrid.physics import charge_change_kwh, clip
from gridmimic.microgrid.records import PackedSite, pack
from gridmimic.microgrid.safe_set import battery_limit_kw
from gridmimic.microgrid.signals import Floats, Observation
from gridmimic.simulation.controllers import ExpertController

_MOST_LEVELS = 256


def make_teacher(task: DemonstrationTask) -> ExpertController:
    expert = Expert(task.microgrid, task.safety, task.forecast.horizon, task.solver)
    if task.settings.teacher == "expert":
        return ExpertController(expert)
    site, _ = pack(task.microgrid, task.safety)
    return ExpertController(expert, ChargeValue(site, task.forecast.horizon, task.mean_buy_price))


@dataclass(frozen=True)
class ChargeValue:
    """What one more stored kWh is worth at the horizon's end, by the prices published beyond it.

    Where they run out it is worth `final_value`.
    """

    site: PackedSite
    horizon: int
    final_value: float

    def __call__(self, observation: Observation) -> float:
        return _marginal_value(
            self.site,
            observation.soc_kwh,
            observation.buy_price[self.horizon :],
            observation.sell_price[self.horizon :],
            self.final_value,
        )


@compiled
def _marginal_value(
    packed: PackedSite, soc_kwh: float, buy_price: Floats, sell_price: Floats, final_value: float
) -> float:
    """A backward dynamic program for a battery alone, which moves at most one level a step."""
    site = packed[0]
    range_kwh = site.max_kwh - site.min_kwh
    level_kwh = max(charge_change_kwh(site, battery_limit_kw(site)), range_kwh / _MOST_LEVELS)
    n_levels = max(round(range_kwh / level_kwh), 1)
    # values[k] is the worth per kWh of the k-th level. The two ends stop a full or empty battery.
    values = np.empty(n_levels + 2)
    for k in range(n_levels + 2):
        values[k] = final_value
    values[n_levels + 1] = -np.inf
    for step in range(len(buy_price) - 1, -1, -1):
        cost = (buy_price[step] + site.wear_cost) / site.charge_efficiency
        revenue = min((sell_price[step] - site.wear_cost) * site.discharge_efficiency, cost)
        below = np.inf
        for k in range(1, n_levels + 1):
            here = values[k]
            values[k] = clip(clip(here, revenue, cost), values[k + 1], below)
            below = here
    level = clip((soc_kwh - site.min_kwh) / range_kwh * n_levels, 0.0, n_levels - 1.0)
    return values[1 + int(level)]
