"""The peak charge as a plan sees it: for each month in the horizon, a fee on its highest import.

With `n_days` of 1 that is the charge itself. With more, the plan's highest import is taken to
recur on each day that is left of the month, so that a plan does not use up later days' room.
"""

import math
from calendar import monthrange
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from gridmimic.common.arrays import Floats
from gridmimic.tariffs.charges import TIER_SLACK_KW, PeakCharge


class Band(NamedTuple):
    """Above `from_kw`, the fee jumps by `jump`, and then rises at `price_per_kw` up to `to_kw`."""

    from_kw: float
    to_kw: float
    jump: float
    price_per_kw: float


class Month(NamedTuple):
    """The steps from `first` to `stop`. Import below the first band adds nothing to the bill.

    Only a whole period's bound bills a mean of `n_days`. It numbers each step's day in `days`.
    """

    first: int
    stop: int
    bands: tuple[Band, ...]
    n_days: int = 1
    days: tuple[int, ...] = ()

    def fee(self, kw: float) -> float:
        return sum(
            band.jump * (kw > band.from_kw + TIER_SLACK_KW)
            + band.price_per_kw * max(min(kw, band.to_kw) - band.from_kw, 0.0)
            for band in self.bands
        )

    def fee_above(self, kw: float) -> float:
        """The least fee of a peak that is higher than `kw`."""
        return self.fee(kw) + sum(band.jump for band in self.bands if band.from_kw == kw)

    def highest_kw(self, fee: float) -> float:
        """The highest peak that costs no more than `fee`."""
        for band in self.bands:
            if band.jump > fee:
                return band.from_kw
            fee -= band.jump
            if band.price_per_kw:
                if (kw := band.from_kw + fee / band.price_per_kw) < band.to_kw:
                    return kw
                fee -= band.price_per_kw * (band.to_kw - band.from_kw)
        return math.inf

    def peak_kw(self, grid_kw: Floats) -> float:
        return max(float(grid_kw[self.first : self.stop].max()), 0.0)


Months = tuple[Month, ...]


def added_fees(months: Months, grid_kw: Floats) -> float:
    return float(sum(month.fee(month.peak_kw(grid_kw)) for month in months))


def plan_months(
    peak: PeakCharge, time: datetime, peaks_kw: Sequence[float], step_hours: float, horizon: int
) -> Months:
    """`peaks_kw` are the daily peaks of the month of `time` so far, today's last."""
    months: list[Month] = []
    first, day = 0, time.replace(hour=0, minute=0, second=0, microsecond=0)
    while first < horizon:
        n_later_days = monthrange(day.year, day.month)[1] - day.day
        day += timedelta(days=n_later_days + 1)
        stop = min(math.ceil(_hours_between(time, day) / step_hours - 1e-6), horizon)
        if stop > first:
            months.append(Month(first, stop, fee_bands(peak, peaks_kw, n_later_days)))
        first, peaks_kw = stop, ()
    return tuple(months)


def fee_bands(
    peak: PeakCharge, peaks_kw: Sequence[float] = (), n_later_days: int = 0
) -> tuple[Band, ...]:
    """What a peak adds to the month's fee, if today and each later day reach it."""
    *past_kw, today_kw = peaks_kw or [0.0]
    past_kw = sorted(past_kw)[-peak.n_days :]
    n_repeats = min(n_later_days, peak.n_days)

    def billed_kw(kw: float) -> float:
        highest_kw = sorted([*past_kw, max(today_kw, kw), *[kw] * n_repeats])[-peak.n_days :]
        return sum(highest_kw) / len(highest_kw)

    # The billed power is linear in the peak between the peaks so far, and beyond the highest.
    knots = sorted({0.0, today_kw, *past_kw})
    knots.append(2.0 * knots[-1] + 1.0)
    billed = [billed_kw(kw) for kw in knots]
    rising = [
        (low, high if high < knots[-1] else math.inf, at_low, (at_high - at_low) / (high - low))
        for (low, at_low), (high, at_high) in pairwise(zip(knots, billed, strict=True))
        if at_high > at_low
    ]
    if not peak.tiers:
        price = peak.price_per_kw or 0.0
        return tuple(Band(low, high, 0.0, price * slope) for low, high, _, slope in rising if price)

    def reaching_kw(top_kw: float) -> float:
        ends = ((low + max(top_kw - at, 0.0) / slope, high) for low, high, at, slope in rising)
        return next(kw for kw, high in ends if kw <= high)

    jumps = [
        (reaching_kw(top_kw), next_fee - fee)
        for (top_kw, fee), (_, next_fee) in pairwise(peak.tiers)
        if billed[0] <= top_kw + TIER_SLACK_KW and next_fee > fee
    ]
    return tuple(
        Band(kw, next_kw, jump, 0.0)
        for (kw, jump), (next_kw, _) in pairwise([*jumps, (math.inf, 0.0)])
    )


def _hours_between(start: datetime, end: datetime) -> float:
    if start.tzinfo is not None:  # within one zone, Python would subtract the clocks' readings
        start, end = start.astimezone(UTC), end.astimezone(UTC)
    return (end - start) / timedelta(hours=1)
