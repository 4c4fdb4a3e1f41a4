"""One demand charge's part of the meter: its peaks, its floor, its fee and its cap on import."""

import math

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import RETURNS_SLICE, compiled
from gridmimic.tariffs import peaks
from gridmimic.tariffs.calendar import has_bit
from gridmimic.tariffs.charges import TIER_SLACK_KW
from gridmimic.tariffs.tables import (
    AMOUNT,
    FLOOR,
    INTERVAL_KWH,
    MINUTE,
    MONTH,
    TOP,
    WINDOWS,
    DemandRecord,
    PackedContract,
    TariffTime,
)


@compiled(**RETURNS_SLICE)
def peaks_of(charge: DemandRecord, meter: Floats) -> Floats:
    return meter[charge.peaks : charge.earlier]


@compiled(forceinline=True)
def is_billed(charge: DemandRecord, meter: Floats) -> bool:
    """In this month."""
    return has_bit(charge.months, int(meter[MONTH]) % 12)


@compiled(forceinline=True)
def is_charged_now(charge: DemandRecord, meter: Floats) -> bool:
    return has_bit(int(meter[WINDOWS]), charge.index) and is_billed(charge, meter)


@compiled
def charged_windows(contract: PackedContract, time: TariffTime) -> int:
    """The time's `windows`, less those of charges that its month does not bill."""
    billed = 0
    for charge in contract.demand:
        if has_bit(charge.months, time.month % 12):
            billed |= 1 << charge.index
    return time.windows & billed


@compiled(forceinline=True)
def record(contract: PackedContract, charge: DemandRecord, meter: Floats, grid_kw: float) -> None:
    """An interval counts as far as it has come, so the peak is right if the data ends in it."""
    kw = grid_kw
    if charge.interval_minutes > 0:
        meter[charge.first + INTERVAL_KWH] += max(grid_kw, 0.0) * contract.step_minutes / 60
        kw = meter[charge.first + INTERVAL_KWH] * 60 / charge.interval_minutes
    peaks.record_import(peaks_of(charge, meter), kw)


@compiled(forceinline=True)
def begin_interval(
    contract: PackedContract, charge: DemandRecord, meter: Floats, minute: int
) -> None:
    """If one begins with this minute's step. An hour that the clock repeats is two intervals."""
    length = charge.interval_minutes
    if length > 0:
        is_first = minute % length < contract.step_minutes
        if is_first or minute // length != int(meter[MINUTE]) // length:
            meter[charge.first + INTERVAL_KWH] = 0.0


@compiled
def open_month(contract: PackedContract, charge: DemandRecord, meter: Floats, month: int) -> None:
    """Put the meter's month among the earlier ones, and set the floor that these give."""
    earlier, n_later = meter[charge.earlier : charge.stop], month - int(meter[MONTH])
    if n_later > 0:
        for ago in range(len(earlier) - 1, -1, -1):
            earlier[ago] = earlier[ago - n_later] if ago >= n_later else 0.0
            if ago == n_later - 1:
                earlier[ago] = peaks.billed_peak_kw(peaks_of(charge, meter))
    for i in range(charge.first, charge.earlier):
        meter[i] = 0.0
    set_floor(contract, charge, meter, month)


@compiled
def set_floor(contract: PackedContract, charge: DemandRecord, meter: Floats, month: int) -> None:
    earlier, highest_kw = meter[charge.earlier : charge.stop], 0.0
    for ago in range(len(earlier)):
        if has_bit(charge.ratchet_months, (month - 1 - ago) % 12):
            highest_kw = max(highest_kw, earlier[ago])
    for row in range(charge.first_given, charge.stop_given):
        given = int(contract.tiers[row, TOP])
        if 0 < month - given <= len(earlier) and has_bit(charge.ratchet_months, given % 12):
            highest_kw = max(highest_kw, contract.tiers[row, AMOUNT])
    ratchet_kw = charge.ratchet_shares[month % 12] * highest_kw if len(earlier) else 0.0
    meter[charge.first + FLOOR] = max(charge.floor_kw, ratchet_kw)


@compiled
def billed_kw(charge: DemandRecord, meter: Floats) -> float:
    """Were the month to end now."""
    if not is_billed(charge, meter):
        return 0.0
    return max(peaks.billed_peak_kw(peaks_of(charge, meter)), meter[charge.first + FLOOR])


@compiled
def reached_kw(charge: DemandRecord, meter: Floats) -> float:
    """What a whole month will be billed for, even if nothing more is bought."""
    return max(peaks.reached_peak_kw(peaks_of(charge, meter)), meter[charge.first + FLOOR])


@compiled
def free_kw(charge: DemandRecord, meter: Floats) -> float:
    """Import up to here does not raise the charge."""
    registers, floor_kw = peaks_of(charge, meter), meter[charge.first + FLOOR]
    kw = peaks.free_peak_kw(registers)
    return max(kw, peaks.peak_cap_kw(registers, floor_kw)) if floor_kw > 0.0 else kw


@compiled
def fee(contract: PackedContract, charge: DemandRecord, kw: float) -> float:
    tiers = contract.tiers
    if charge.is_stepped:
        return tiers[_tier_of(contract, charge, kw), AMOUNT]
    total, low_kw = 0.0, 0.0
    for block in range(charge.first_tier, charge.last_tier + 1):
        total += tiers[block, AMOUNT] * max(min(kw, tiers[block, TOP]) - low_kw, 0.0)
        low_kw = tiers[block, TOP]
    return total


@compiled
def cap_kw(contract: PackedContract, charge: DemandRecord, meter: Floats, aim_kw: float) -> float:
    """The highest peak, today and on later days, for a bill of `aim_kw` at most.

    What has been reached is free, and so is the rest of a tier.
    """
    kw = max(aim_kw, reached_kw(charge, meter))
    if charge.is_stepped:
        kw = tier_top_kw(contract, charge, kw)
    return peaks.peak_cap_kw(peaks_of(charge, meter), kw)


@compiled
def step_cap_kw(contract: PackedContract, charge: DemandRecord, meter: Floats, kw: float) -> float:
    """The most to import in each step that is left of an interval, for a mean of `kw`."""
    length = charge.interval_minutes
    if length == 0 or kw == math.inf:
        return kw
    minutes_left = max(length - int(meter[MINUTE]) % length, contract.step_minutes)
    return max(kw * length - 60 * meter[charge.first + INTERVAL_KWH], 0.0) / minutes_left


@compiled(forceinline=True)
def tier_top_kw(contract: PackedContract, charge: DemandRecord, kw: float) -> float:
    return contract.tiers[_tier_of(contract, charge, kw), TOP]


@compiled
def _tier_of(contract: PackedContract, charge: DemandRecord, kw: float) -> int:
    tier = charge.first_tier
    while tier < charge.last_tier and kw > contract.tiers[tier, TOP] + TIER_SLACK_KW:
        tier += 1
    return tier
