"""The peaks in a live state, for an operator to see and to correct."""

from typing import Any

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.checks import require_count, require_number
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import compiled
from gridmimic.deployment import live_meter
from gridmimic.deployment.history import SiteHistory
from gridmimic.deployment.state import ControllerState
from gridmimic.plant.metering import Metering
from gridmimic.plant.parameters import Microgrid
from gridmimic.tariffs import demand, peaks
from gridmimic.tariffs.calendar import month_name
from gridmimic.tariffs.meter import load_daily_peaks, move_to
from gridmimic.tariffs.tables import MONTH, DemandRecord, PackedContract

_POWERS = ("highest_kw", "billed_kw", "paid_kw")


def describe(microgrid: Microgrid, history: SiteHistory) -> list[dict[str, Any]]:
    if not (microgrid.demand_charges and history.now):
        return []
    metering = Metering(microgrid)
    contract, minute = metering.contract, metering.minute(history.now.time)
    meter = np.empty(contract.n_registers)
    if microgrid.contract and history.meter is not None:
        live_meter.read_registers(contract, history.meter, meter)
        move_to(contract, meter, minute)
    else:
        daily_kw = np.array(history.peaks_kw.of_month(history.now.day), np.float64)
        load_daily_peaks(contract, meter, daily_kw, minute)
    return describe_meter(microgrid, contract, meter)


def describe_meter(
    microgrid: Microgrid, contract: PackedContract, meter: Floats
) -> list[dict[str, Any]]:
    """Import up to `paid_kw` does not raise a charge. `earlier_kw` starts with last month's."""
    names = microgrid.charges.names if microgrid.charges else ()
    return [
        {
            "charge": number,
            "name": name,
            "month": month_name(int(meter[MONTH])),
            **dict(zip(_POWERS, peak_kw(contract, charge, meter), strict=True)),
            "earlier_kw": meter[charge["earlier"] : charge["stop"]].tolist(),
        }
        for number, (name, charge) in enumerate(zip(names, contract.demand, strict=True), 1)
    ]


@compiled
def peak_kw(
    contract: PackedContract, charge: DemandRecord, meter: Floats
) -> tuple[float, float, float]:
    highest_kw = peaks.nth_peak_kw(demand.peaks_of(charge, meter), 0)
    return highest_kw, demand.billed_kw(charge, meter), demand.cap_kw(contract, charge, meter, 0.0)


def correct(
    microgrid: Microgrid, state: ControllerState, kw: float, charge: int, months_ago: int
) -> None:
    if not microgrid.demand_charges:
        raise InputError("this site has no demand charge")
    if not (stored := describe(microgrid, state.history)):
        raise InputError("the state has no month yet: the controller needs a first reading")
    require_count("the charge", charge, 1, len(stored))
    require_count("months ago", months_ago, 0, len(stored[charge - 1]["earlier_kw"]))
    require_number("the peak in kW", kw, high=2 * microgrid.grid.max_power_kw)
    metering = Metering(microgrid)
    for history in state.histories:
        assert history.now
        if microgrid.contract and history.meter is not None:
            where = metering.minute(history.now.time), charge - 1, months_ago
            live_meter.correct_peak(metering.contract, history.meter, *where, float(kw))
        else:
            history.peaks_kw.set_highest(history.now.day, float(kw))
