"""The meter: it records each step's import, and bills a contract's charges month by month.

It is one array of registers, of which each charge has its own. Training, simulation, the reports,
the live controller and the C export all run these kernels.
"""

import math
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats, as_floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.tariffs import peaks
from gridmimic.tariffs.calendar import DAY_ENDS, MONTH_ENDS, calendar_of, date_of
from gridmimic.tariffs.charges import (
    TIER_SLACK_KW,
    Charge,
    Contract,
    PeakRecord,
    pack_contract,
)


class MonthlyBill(NamedTuple):
    """`billed_kw` is the highest power that a charge is on."""

    fee: float
    billed_kw: float


def monthly_bills(
    charges: Sequence[Charge], times: Sequence[datetime], grid_kw: Iterable[float]
) -> dict[date, MonthlyBill]:
    """For each month that the steps touch, by its first day. A part of one pays in full."""
    contract, exchange_kw = pack_contract(charges), as_floats(np.fromiter(grid_kw, float))
    calendar = calendar_of(times[: len(exchange_kw)])
    last_days = calendar.day[calendar.ends == MONTH_ENDS].tolist()
    bills = np.zeros((len(last_days), 2))
    if charges:
        _bill_months(contract, np.zeros(contract.n_registers), calendar.ends, exchange_kw, bills)
    months = (date_of(day).replace(day=1) for day in last_days)
    return dict(zip(months, map(MonthlyBill._make, bills.tolist()), strict=True))


@compiled
def record(contract: Contract, meter: Floats, grid_kw: float) -> None:
    for charge in contract.peak_charges:
        peaks.record_import(meter[charge.first : charge.stop], grid_kw)


@compiled
def close_day(contract: Contract, meter: Floats) -> None:
    for charge in contract.peak_charges:
        peaks.rank_today(meter[charge.first : charge.stop])


@compiled
def month_fee(contract: Contract, meter: Floats) -> float:
    """What the charges would cost, were the month to end now."""
    fee = 0.0
    for charge in contract.peak_charges:
        kw = peaks.billed_peak_kw(meter[charge.first : charge.stop])
        if charge.first_tier <= charge.last_tier:
            fee += contract.tiers[_tier_of(contract, charge, kw), 1]
        else:
            fee += charge.price_per_kw * kw
    return fee


@compiled(forceinline=True)
def close_step(contract: Contract, meter: Floats, ends: int) -> float:
    """Close the day or the month that `ends` with a step, and return the fee that falls due."""
    fee = 0.0
    if ends == DAY_ENDS:
        close_day(contract, meter)
    elif ends == MONTH_ENDS:
        fee = month_fee(contract, meter)
        for i in range(len(meter)):
            meter[i] = 0.0
    return fee


@compiled
def load_daily_peaks(contract: Contract, meter: Floats, daily_peaks_kw: Floats) -> None:
    """Set the meter to a month that has had these days, today's last."""
    for i in range(len(meter)):
        meter[i] = 0.0
    for day in range(len(daily_peaks_kw)):
        if day > 0:
            close_day(contract, meter)
        record(contract, meter, daily_peaks_kw[day])


@compiled
def reached_kw(contract: Contract, meter: Floats) -> float:
    """The highest power that the month will be billed for, even if nothing more is bought."""
    kw = 0.0
    for charge in contract.peak_charges:
        kw = max(kw, peaks.reached_peak_kw(meter[charge.first : charge.stop]))
    return kw


@compiled
def free_kw(contract: Contract, meter: Floats) -> float:
    """Import up to here raises no charge."""
    kw = math.inf
    for charge in contract.peak_charges:
        kw = min(kw, peaks.free_peak_kw(meter[charge.first : charge.stop]))
    return kw


@compiled
def cap_kw(contract: Contract, meter: Floats, aim_kw: float) -> float:
    """The most to import for a bill of `aim_kw` at most.

    What has been reached is free, and so is the rest of a tier.
    """
    most_kw = math.inf
    for charge in contract.peak_charges:
        registers = meter[charge.first : charge.stop]
        kw = max(aim_kw, peaks.reached_peak_kw(registers))
        if charge.first_tier <= charge.last_tier:
            tier = _tier_of(contract, charge, kw)
            kw = contract.tiers[tier, 0] if tier < charge.last_tier else math.inf
        most_kw = min(most_kw, peaks.peak_cap_kw(registers, kw))
    return most_kw


@compiled
def largest_difference_kw(contract: Contract, meter: Floats, other: Floats) -> float:
    """Between two meters, in what counts for the bill."""
    kw = 0.0
    for charge in contract.peak_charges:
        one, two = meter[charge.first : charge.stop], other[charge.first : charge.stop]
        for rank in range(charge.n_days):
            kw = max(kw, abs(peaks.nth_peak_kw(one, rank) - peaks.nth_peak_kw(two, rank)))
    return kw


@compiled
def _tier_of(contract: Contract, charge: PeakRecord, kw: float) -> int:
    """Above the last tier, its fee holds."""
    tier = charge.first_tier
    while tier < charge.last_tier and kw > contract.tiers[tier, 0] + TIER_SLACK_KW:
        tier += 1
    return tier


@compiled
def _bill_months(
    contract: Contract, meter: Floats, ends: NDArray[np.int8], grid_kw: Floats, bills: Floats
) -> None:
    month = 0
    for t in range(len(ends)):
        record(contract, meter, grid_kw[t])
        if ends[t] == MONTH_ENDS:
            for charge in contract.peak_charges:
                kw = peaks.billed_peak_kw(meter[charge.first : charge.stop])
                bills[month, 1] = max(bills[month, 1], kw)
        bills[month, 0] += close_step(contract, meter, ends[t])
        month += ends[t] == MONTH_ENDS
