"""The band's inner loop, for an inverter that takes only a set-point.

A step's action is about its mean powers, as the bill is, while the load moves every second. So the
loop asks for the exchange that would bring the step's mean to the band's aim, if the load stayed as
it is now. That also makes up for what the inverter has missed so far.
"""

import math

from gridmimic.control.reserve import BELOW_MINIMUM
from gridmimic.deployment.mqtt.sampling import Powers
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import Band


def grid_aim_kw(
    band: Band, net_kw: float, so_far: Powers, seconds_done: float, seconds_left: float
) -> float:
    """`so_far` has the means over `seconds_done`, or NaN. The aim is never above the band."""
    battery_kw, low_kw, high_kw = band
    if math.isnan(so_far.net_kw + so_far.grid_kw):
        return min(max(net_kw + battery_kw, low_kw), high_kw)
    seconds = seconds_done + seconds_left
    mean_net_kw = (so_far.net_kw * seconds_done + net_kw * seconds_left) / seconds
    mean_kw = min(max(mean_net_kw + battery_kw, low_kw), high_kw)
    rest_kw = (mean_kw * seconds - so_far.grid_kw * seconds_done) / seconds_left
    # Nor does it sell to make up for what it has bought, unless the band sells.
    return min(max(rest_kw, min(low_kw, 0.0)), high_kw)


def within_charge_kw(
    microgrid: Microgrid, grid_kw: float, net_kw: float, soc_kwh: float, reserve_kwh: float
) -> float:
    """An action counts on the battery to stop at its bounds, but the inverter's may be wider."""
    battery, grid = microgrid.battery, microgrid.grid
    reserve_kwh, past_kwh = max(reserve_kwh, battery.reserve_kwh), BELOW_MINIMUM * battery.max_kwh
    if soc_kwh <= (reserve_kwh if reserve_kwh > battery.min_kwh else battery.min_kwh - past_kwh):
        return max(grid_kw, min(net_kw, grid.max_power_kw))
    if soc_kwh >= battery.max_kwh + past_kwh:
        return min(grid_kw, max(net_kw, -grid.export_limit_kw))
    return grid_kw


def battery_aim_kw(microgrid: Microgrid, grid_kw: float, net_kw: float) -> float:
    battery = microgrid.battery
    return min(max(grid_kw - net_kw, -battery.discharge_limit_kw), battery.charge_limit_kw)
