"""`gridmimic check` on the protected plant: the load that a site can carry, against its data."""

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.data.profile import Profile
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.physics import TOLERANCE_KW
from gridmimic.plant.signals import Action
from gridmimic.plant.step import Plant


def describe_adequacy(microgrid: Microgrid, profile: Profile) -> tuple[list[str], bool]:
    """The lines to print, and whether some controller could serve all of the load."""
    net_kw = profile.load_kw - profile.renewable_kw
    grid_kw, battery = microgrid.grid.max_power_kw, microgrid.battery
    firm_kw = grid_kw + _full_power_kw(microgrid).sum()
    usable_kwh = battery.discharge_efficiency * (battery.max_kwh - battery.min_kwh)
    battery_kw = min(battery.discharge_limit_kw, usable_kwh / microgrid.step_hours)
    levels_kw = {"always, from the grid": grid_kw}
    if firm_kw > grid_kw:
        levels_kw["with every generator, if started in time"] = firm_kw
    levels_kw[f"with a full battery too, for {usable_kwh / battery_kw:.3g} h"] = (
        firm_kw + battery_kw
    )
    lines = [f"The load less renewable power reaches {net_kw.max():.5g} kW. The site can carry:"]
    lines += [
        f"  {kw:.5g} kW {name}: exceeded in {(net_kw > kw + TOLERANCE_KW).sum()} of "
        f"{len(net_kw)} steps"
        for name, kw in levels_kw.items()
    ]
    lines += ["", "No limit of battery, grid or generator can break, whatever the forecasts."]

    short_kw = _least_unserved_kw(microgrid, profile)
    is_adequate = bool(short_kw.max() <= TOLERANCE_KW)
    if net_kw.max() <= grid_kw + TOLERANCE_KW:
        lines.append("The grid alone can serve all of this load.")
    elif is_adequate:
        lines.append(
            f"Load above {grid_kw:.5g} kW is served only if the controller prepares for it. "
            f"A kWh unserved costs {microgrid.unserved_penalty:g}."
        )
    else:
        first = profile.time_at(int((short_kw > TOLERANCE_KW).argmax())).isoformat()
        more_kw = np.ceil(100 * (short_kw.max() - TOLERANCE_KW)) / 100
        lines.append(
            f"No controller can serve all of this load: {short_kw.sum() * profile.step_hours:.5g} "
            f"kWh go unserved with everything at full power, first at {first}. "
            f"Another {more_kw:g} kW of grid or generator would do."
        )
    return lines, is_adequate


def _full_power_kw(microgrid: Microgrid) -> Floats:
    """One whose least power is above its ramp can never start."""
    return np.array([g.max_kw if g.min_kw <= g.ramp_kw else 0 for g in microgrid.generators], float)


def _least_unserved_kw(microgrid: Microgrid, profile: Profile) -> Floats:
    """From a full battery, with full import, generation and curtailment at every step."""
    plant, full_kw = Plant(microgrid), _full_power_kw(microgrid)
    action = Action(full_kw, microgrid.grid.max_power_kw, float(microgrid.curtailment.max_fraction))
    soc_kwh, unserved_kw = float(microgrid.battery.max_kwh), []
    for load_kw, renewable_kw in zip(profile.load_kw, profile.renewable_kw, strict=True):
        outcome = plant.step(soc_kwh, full_kw, action, load_kw, renewable_kw, 0.0, 0.0)
        soc_kwh = outcome.soc_kwh
        unserved_kw.append(outcome.unserved_kw)
    return np.array(unserved_kw)
