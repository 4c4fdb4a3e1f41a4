"""The utility's bills for a series of exchanges with the grid."""

from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats, as_floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.tariffs import demand
from gridmimic.tariffs.calendar import Calendar, Integers, calendar_at, month_name, time_in
from gridmimic.tariffs.contract import Contract, pack_contract
from gridmimic.tariffs.meter import MonthBill, begin_step, month_bill, record
from gridmimic.tariffs.tables import MONTH, N_DAYS, PackedContract

_N_PARTS = len(MonthBill._fields)


class BilledMonth(NamedTuple):
    """`demand_kw` has the power that each demand charge is on, and 0 out of its months."""

    name: str
    steps: slice
    n_days: int
    bill: MonthBill
    demand_kw: list[float]


def monthly_bills(
    contract: Contract | None,
    step_hours: float,
    minutes: Integers,
    grid_kw: Floats,
    energy_cost: Floats,
) -> list[BilledMonth]:
    """For steps that start at these `minutes` of the tariff's clock, and cost that at their prices.

    A part of a month pays in full.
    """
    packed = pack_contract(contract or Contract(), step_hours)
    calendar = calendar_at(minutes, packed)
    stops = (np.flatnonzero(calendar.ends_month) + 1).tolist()
    rows, meter = (
        np.zeros((len(stops), 1 + _N_PARTS + len(packed.demand))),
        np.zeros(packed.n_registers),
    )
    _bill_months(packed, meter, calendar, as_floats(grid_kw), as_floats(energy_cost), rows)
    return [
        BilledMonth(
            month_name(calendar.times.item(first, MONTH)),
            slice(first, stop),
            int(n_days),
            MonthBill(*row[:_N_PARTS]),
            row[_N_PARTS:],
        )
        for first, stop, (n_days, *row) in zip([0, *stops], stops, rows.tolist(), strict=False)
    ]


@compiled
def _bill_months(
    contract: PackedContract,
    meter: Floats,
    calendar: Calendar,
    grid_kw: Floats,
    energy_cost: Floats,
    rows: Floats,
) -> None:
    month = 0
    for t in range(len(grid_kw)):
        begin_step(contract, meter, time_in(calendar.times[t]))
        record(contract, meter, grid_kw[t], energy_cost[t])
        if calendar.ends_month[t]:
            rows[month, 0], bill = meter[N_DAYS], month_bill(contract, meter)
            for part in range(_N_PARTS):
                rows[month, 1 + part] = bill[part]
            for charge in contract.demand:
                rows[month, 1 + _N_PARTS + charge.index] = demand.billed_kw(charge, meter)
            month += 1
