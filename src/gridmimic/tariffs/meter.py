"""The meter: it records each step's exchange, and bills a contract month by month.

It is one array of registers, of which each charge has its own. A step is begun, decided and
recorded, and a month's last step closes it. Training, simulation, the reports, the live controller
and the C export all run these kernels.
"""

import math
from typing import NamedTuple

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.tariffs import demand, energy, peaks
from gridmimic.tariffs.calendar import has_bit, locate
from gridmimic.tariffs.tables import (
    ENERGY_COST,
    FLOOR,
    HAS_TODAY,
    MINUTE,
    MONTH,
    N_DAYS,
    PAID_THIS_YEAR,
    PERIOD,
    WINDOWS,
    PackedContract,
    TariffTime,
)
from gridmimic.tariffs.windows import DAY_MINUTES


class MonthBill(NamedTuple):
    """What the utility asks. `minimum` is what tops the rest up to the minimum bill."""

    energy: float
    demand: float
    fixed: float
    minimum: float
    total: float


@compiled(forceinline=True)
def begin_step(contract: PackedContract, meter: Floats, time: TariffTime) -> None:
    """Set the meter's clock. To do so again for the same step changes nothing."""
    if time.month != int(meter[MONTH]):
        _open_month(contract, meter, time.month)
    elif time.minute // DAY_MINUTES != int(meter[MINUTE]) // DAY_MINUTES:
        _close_day(contract, meter)
    for charge in contract.demand:
        demand.begin_interval(contract, charge, meter, time.minute)
    meter[MINUTE], meter[WINDOWS], meter[PERIOD] = time.minute, time.windows, time.period


@compiled(forceinline=True)
def record(contract: PackedContract, meter: Floats, grid_kw: float, energy_cost: float) -> None:
    """`energy_cost` is the step's at its own prices."""
    meter[N_DAYS] += 1.0 - meter[HAS_TODAY]
    meter[HAS_TODAY] = 1.0
    meter[ENERGY_COST] += energy_cost
    if len(contract.periods):
        energy.record(contract, meter, grid_kw)
    for charge in contract.demand:
        if has_bit(int(meter[WINDOWS]), charge.index):
            demand.record(contract, charge, meter, grid_kw)


@compiled
def month_bill(contract: PackedContract, meter: Floats) -> MonthBill:
    """Were the month to end now. One with no step recorded costs nothing."""
    n_days = meter[N_DAYS]
    if n_days == 0.0:
        return MonthBill(0.0, 0.0, 0.0, 0.0, 0.0)
    for_demand = 0.0
    for charge in contract.demand:
        if demand.is_billed(charge, meter):
            for_demand += demand.fee(contract, charge, demand.billed_kw(charge, meter))
    for_energy = meter[ENERGY_COST] + energy.settlement(contract, meter, billed_kw(contract, meter))
    fixed = contract.fixed[0] + contract.fixed[1] * n_days
    total, top_up = for_energy + for_demand + fixed, 0.0
    per_month, per_day, per_year = contract.minimum
    if per_month + per_day > 0.0:
        top_up = max(per_month + per_day * n_days - total, 0.0)
    if per_year > 0.0 and int(meter[MONTH]) % 12 == 11:
        top_up = max(per_year - meter[PAID_THIS_YEAR] - total, top_up)
    return MonthBill(for_energy, for_demand, fixed, top_up, total + top_up)


@compiled
def month_fee(contract: PackedContract, meter: Floats) -> float:
    """What the month's bill has beyond what its steps have paid."""
    bill = month_bill(contract, meter)
    return (bill.energy - meter[ENERGY_COST]) + bill.demand + bill.fixed + bill.minimum


@compiled
def close_month(contract: PackedContract, meter: Floats) -> float:
    """Return `month_fee`, which falls due only once."""
    fee = month_fee(contract, meter)
    meter[PAID_THIS_YEAR] += meter[ENERGY_COST] + fee
    meter[N_DAYS] = meter[ENERGY_COST] = 0.0
    return fee


@compiled
def move_to(contract: PackedContract, meter: Floats, minute: int) -> TariffTime:
    """`begin_step`, for a minute of the tariff's clock."""
    time = locate(contract, minute)
    begin_step(contract, meter, time)
    return time


@compiled
def record_daily_peak(contract: PackedContract, meter: Floats, peak_kw: float) -> None:
    """For a day of which only the highest step is known."""
    for charge in contract.demand:
        if charge.takes_daily_peaks:
            peaks.record_import(demand.peaks_of(charge, meter), peak_kw)


@compiled
def load_daily_peaks(
    contract: PackedContract, meter: Floats, daily_peaks_kw: Floats, minute: int
) -> TariffTime:
    """Set the meter to a step of a month that has had these days, today's last."""
    for i in range(len(meter)):
        meter[i] = 0.0
    time = move_to(contract, meter, minute)
    for day in range(len(daily_peaks_kw)):
        if day > 0:
            _close_day(contract, meter)
        record_daily_peak(contract, meter, daily_peaks_kw[day])
    return time


@compiled
def raise_floors(contract: PackedContract, meter: Floats, free_kw: Floats) -> None:
    """For a month of which only each charge's power so far is known."""
    for charge in contract.demand:
        meter[charge.first + FLOOR] = max(meter[charge.first + FLOOR], free_kw[charge.index])


@compiled
def fill_free_kw(contract: PackedContract, meter: Floats, free_kw: Floats) -> None:
    for charge in contract.demand:
        free_kw[charge.index] = demand.free_kw(charge, meter)


@compiled
def billed_kw(contract: PackedContract, meter: Floats) -> float:
    """The highest power that a charge would be on, were the month to end now."""
    kw = 0.0
    for charge in contract.demand:
        kw = max(kw, demand.billed_kw(charge, meter))
    return kw


@compiled
def reached_kw(contract: PackedContract, meter: Floats) -> float:
    """The highest power that the month will be billed for, even if nothing more is bought."""
    kw = 0.0
    for charge in contract.demand:
        kw = max(kw, demand.reached_kw(charge, meter))
    return kw


@compiled
def cap_kw(contract: PackedContract, meter: Floats, aim_kw: float) -> float:
    """The most to import now, if every charge is to be on `aim_kw` at most."""
    most_kw = math.inf
    for charge in contract.demand:
        if demand.is_charged_now(charge, meter):
            kw = demand.cap_kw(contract, charge, meter, aim_kw)
            most_kw = min(most_kw, demand.step_cap_kw(contract, charge, meter, kw))
    return most_kw


@compiled
def largest_difference_kw(contract: PackedContract, meter: Floats, other: Floats) -> float:
    """Between two meters, in the peaks that count for the bill."""
    kw = 0.0
    for charge in contract.demand:
        if demand.is_billed(charge, meter):
            one, two = demand.peaks_of(charge, meter), demand.peaks_of(charge, other)
            for rank in range(charge.n_days):
                kw = max(kw, abs(peaks.nth_peak_kw(one, rank) - peaks.nth_peak_kw(two, rank)))
    return kw


@compiled
def _close_day(contract: PackedContract, meter: Floats) -> None:
    meter[HAS_TODAY] = 0.0
    for charge in contract.demand:
        peaks.rank_today(demand.peaks_of(charge, meter))


@compiled
def _open_month(contract: PackedContract, meter: Floats, month: int) -> None:
    close_month(contract, meter)
    is_same_year = month // 12 == int(meter[MONTH]) // 12
    if not is_same_year:
        meter[PAID_THIS_YEAR] = 0.0
    energy.open_month(contract, meter, is_same_year)
    for charge in contract.demand:
        demand.open_month(contract, charge, meter, month)
    meter[MONTH], meter[HAS_TODAY] = month, 0.0
