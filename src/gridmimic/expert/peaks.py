"""Demand charges as a plan sees them: each is a fee on the highest import of some steps.

There is one such peak for each charge and billing month in the horizon. With `n_days` of 1 its fee
is the charge itself. With more, the plan's highest import is taken to recur on each day that is
left of the month, so that a plan does not use up later days' room.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, RETURNS_SLICE, compiled
from gridmimic.tariffs import demand, peaks
from gridmimic.tariffs.calendar import Integers, billed_days, has_bit, locate
from gridmimic.tariffs.charges import TIER_SLACK_KW
from gridmimic.tariffs.energy import fill_price_shifts
from gridmimic.tariffs.meter import begin_step, billed_kw
from gridmimic.tariffs.tables import AMOUNT, FLOOR, MINUTE, MONTH, TOP, DemandRecord, PackedContract

# A band's columns. Above FROM kW, the fee jumps by JUMP, and then rises at PRICE up to TO.
FROM, TO, JUMP, PRICE = range(4)


class Peaks(NamedTuple):
    """Peak i is over the steps in row i of `steps`, and has the bands from `edges[i]` to the next.

    It is of the demand charge `charges[i]`. Import below its first band adds nothing to the bill.
    """

    steps: NDArray[np.bool_]
    bands: Floats
    edges: Integers
    charges: Integers

    def each(self) -> list[tuple[NDArray[np.bool_], Floats]]:
        return list(zip(self.steps, np.split(self.bands, self.edges[1:-1]), strict=False))

    def highest_kw(self, grid_kw: Floats) -> list[float]:
        return (self.steps * grid_kw).max(axis=1, initial=0.0).tolist() if len(self.steps) else []


NO_PEAKS = Peaks(
    np.empty((0, 0), bool), np.empty((0, 4)), np.zeros(1, np.int64), np.zeros(0, np.int64)
)


@compiled(**RETURNS_SLICE)
def bands_of(planned: Peaks, i: int) -> Floats:
    return planned.bands[planned.edges[i] : planned.edges[i + 1]]


@compiled(**NO_REFCOUNT)
def fee(bands: Floats, kw: float) -> float:
    total = 0.0
    for k in range(len(bands)):
        total += bands[k, JUMP] * (kw > bands[k, FROM] + TIER_SLACK_KW)
        total += bands[k, PRICE] * max(min(kw, bands[k, TO]) - bands[k, FROM], 0.0)
    return total


@compiled(**NO_REFCOUNT)
def added_fees(planned: Peaks, table: Floats, column: int) -> float:
    """Of the import in a column of a plan's table."""
    total = 0.0
    for i in range(len(planned.steps)):
        kw = 0.0
        for t in range(len(table)):
            kw = max(kw, table[t, column]) if planned.steps[i, t] else kw
        total += fee(bands_of(planned, i), kw)
    return total


@compiled
def plan_peaks(contract: PackedContract, present: Floats, minutes: Integers) -> Peaks:
    """For steps at these minutes of the tariff's clock. The meter has begun the first of them."""
    meter, months, charged = present.copy(), np.empty_like(minutes), np.empty_like(minutes)
    n_months = 1
    for t in range(len(minutes)):
        time = locate(contract, minutes[t])
        months[t], charged[t] = time.month, demand.charged_windows(contract, time)
        n_months += int(t > 0 and months[t] != months[t - 1])
    most = n_months * len(contract.demand)
    steps, edges = np.zeros((most, len(minutes)), np.bool_), np.zeros(most + 1, np.int64)
    bands = np.empty((n_months * (len(meter) + len(contract.tiers)), 4))
    charges, count, first = np.empty(most, np.int64), 0, 0
    while first < len(minutes):
        begin_step(contract, meter, locate(contract, minutes[first]))
        stop, windows = first, 0
        while stop < len(minutes) and months[stop] == months[first]:
            windows, stop = windows | charged[stop], stop + 1
        for charge in contract.demand:
            if not has_bit(windows, charge.index):
                continue
            n_bands = _write_bands(bands[edges[count] :], contract, charge, meter)
            if n_bands > 0:
                for t in range(first, stop):
                    steps[count, t] = has_bit(charged[t], charge.index)
                charges[count] = charge.index
                edges[count + 1], count = edges[count] + n_bands, count + 1
        first = stop
    return Peaks(steps[:count], bands[: edges[count]], edges[: count + 1], charges[:count])


@compiled
def price_shifts(contract: PackedContract, meter: Floats, minutes: Integers) -> Floats:
    """What tiers and netting add to each step's price, as the month stands."""
    by_period, shifts = np.empty(len(contract.periods)), np.empty(len(minutes))
    fill_price_shifts(by_period, contract, meter, billed_kw(contract, meter))
    for t in range(len(minutes)):
        time = locate(contract, minutes[t])
        shifts[t] = by_period[time.period] if time.month == int(meter[MONTH]) else 0.0
    return shifts


@compiled(**NO_REFCOUNT)
def _write_bands(out: Floats, contract: PackedContract, charge: DemandRecord, meter: Floats) -> int:
    """What a peak adds to the month's fee, if today and each later day reach it.

    The billed power is linear in that peak between the peaks so far. Each such stretch is cut at
    the tops of the charge's blocks or tiers.
    """
    registers, tiers = demand.peaks_of(charge, meter), contract.tiers
    n_later_days = billed_days(contract, int(meter[MONTH]))[1] - 1 - int(meter[MINUTE]) // 1440
    paid_kw = max(peaks.mean_if_kw(registers, 0.0, n_later_days), meter[charge.first + FLOOR])
    count, tier, low_kw, total = 0, charge.first_tier, 0.0, 0.0
    while tiers[tier, TOP] + (TIER_SLACK_KW if charge.is_stepped else 0.0) < paid_kw:
        tier += 1
    while low_kw < math.inf:
        high_kw = peaks.next_peak_kw(registers, low_kw)
        probe_kw = min(high_kw, 2.0 * low_kw + 1.0)
        at_low = peaks.mean_if_kw(registers, low_kw, n_later_days)
        slope = (peaks.mean_if_kw(registers, probe_kw, n_later_days) - at_low) / (probe_kw - low_kw)
        while slope > 1e-9:
            from_kw = low_kw + max(paid_kw - at_low, 0.0) / slope
            top_kw = low_kw + max(tiers[tier, TOP] - at_low, 0.0) / slope
            if not charge.is_stepped and from_kw < min(top_kw, high_kw):
                _put(out[count], from_kw, min(top_kw, high_kw), 0.0, tiers[tier, AMOUNT] * slope)
                count, total = count + 1, total + tiers[tier, AMOUNT]
            if top_kw > high_kw or tier == charge.last_tier:
                break
            jump, paid_kw = tiers[tier + 1, AMOUNT] - tiers[tier, AMOUNT], tiers[tier, TOP]
            if charge.is_stepped and jump > 0.0:
                if count:
                    out[count - 1, TO] = top_kw
                _put(out[count], top_kw, math.inf, jump, 0.0)
                count, total = count + 1, total + jump
            tier += 1
        low_kw = high_kw
    return count if total > 0.0 else 0


@compiled(**NO_REFCOUNT)
def _put(band: Any, from_kw: float, to_kw: float, jump: float, price: float) -> None:
    band[FROM], band[TO], band[JUMP], band[PRICE] = from_kw, to_kw, jump, price
