"""The band's inner loop, for an inverter that takes only a set-point.

A step's action is about its mean powers, as the bill is, while the load moves every second. So the
loop asks for the exchange that would bring the step's mean to the band's aim, if the load stayed as
it is now. That also makes up for what the inverter has missed so far.
"""

import math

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


def battery_aim_kw(microgrid: Microgrid, grid_kw: float, net_kw: float) -> float:
    battery = microgrid.battery
    return min(max(grid_kw - net_kw, -battery.discharge_limit_kw), battery.charge_limit_kw)
