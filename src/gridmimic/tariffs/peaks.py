"""The registers in which the meter keeps a month's highest daily peaks of import.

They hold two counts of days, today's peak, and from `RANKED` on the highest peaks of the earlier
days, falling and padded with 0: as many as the charge takes the mean of.
"""

import math

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled

_DAYS_CLOSED, _DAYS_SEEN, _TODAY, RANKED = range(4)


@compiled
def record_import(peaks: Floats, grid_kw: float) -> None:
    peaks[_TODAY] = max(peaks[_TODAY], grid_kw)
    peaks[_DAYS_SEEN] = peaks[_DAYS_CLOSED] + 1


@compiled
def rank_today(peaks: Floats) -> None:
    for rank in range(len(peaks) - RANKED - 1, -1, -1):
        peaks[RANKED + rank] = nth_peak_kw(peaks, rank)
    peaks[_TODAY] = 0.0
    peaks[_DAYS_CLOSED] = peaks[_DAYS_SEEN]


@compiled
def nth_peak_kw(peaks: Floats, rank: int) -> float:
    """The month's highest peak at rank 0, and so on, with today's among them."""
    above_kw = math.inf if rank == 0 else peaks[RANKED + rank - 1]
    return max(peaks[RANKED + rank], min(peaks[_TODAY], above_kw))


@compiled
def billed_peak_kw(peaks: Floats) -> float:
    """Were the month to end now. With too few days, it takes the mean of those that it has."""
    return _total_kw(peaks) / max(min(peaks[_DAYS_SEEN], len(peaks) - RANKED), 1)


@compiled
def reached_peak_kw(peaks: Floats) -> float:
    """What a whole month will be billed for, even if nothing more is bought."""
    return _total_kw(peaks) / (len(peaks) - RANKED)


@compiled
def free_peak_kw(peaks: Floats) -> float:
    """Import up to here changes no peak that counts."""
    return max(peaks[_TODAY], peaks[len(peaks) - 1])


@compiled
def peak_cap_kw(peaks: Floats, aim_kw: float) -> float:
    """The most to import, today and on all later days, for a mean of `aim_kw` at most.

    The days that will count are some of those so far, and for the rest new ones at the cap. Every
    such mix must keep the aim.
    """
    n_days = len(peaks) - RANKED
    most_kw, left_kw = aim_kw, n_days * aim_kw
    for n_old in range(1, n_days):
        left_kw -= nth_peak_kw(peaks, n_old - 1)
        most_kw = min(most_kw, left_kw / (n_days - n_old))
    return max(most_kw, peaks[_TODAY])


@compiled
def mean_if_kw(peaks: Floats, kw: float, n_later_days: int) -> float:
    """The billed power, if today and so many later days reach `kw`."""
    n_days, today_kw = len(peaks) - RANKED, max(peaks[_TODAY], kw)
    n_counted = min(int(peaks[_DAYS_CLOSED]) + 1 + n_later_days, n_days)
    total_kw, n_old, n_new = 0.0, 0, 0
    for _ in range(n_counted):
        new_kw = today_kw if n_new == 0 else kw if n_new <= n_later_days else -1.0
        if new_kw >= peaks[RANKED + n_old]:
            total_kw, n_new = total_kw + new_kw, n_new + 1
        else:
            total_kw, n_old = total_kw + peaks[RANKED + n_old], n_old + 1
    return total_kw / n_counted


@compiled
def next_peak_kw(peaks: Floats, kw: float) -> float:
    """The lowest of today's and the ranked peaks that is above `kw`."""
    lowest_kw = math.inf
    for i in range(_TODAY, len(peaks)):
        lowest_kw = min(lowest_kw, peaks[i]) if peaks[i] > kw + 1e-9 else lowest_kw
    return lowest_kw


@compiled
def set_highest(peaks: Floats, kw: float) -> None:
    """Lower every peak that is above `kw`, or else raise the highest to it."""
    highest = _TODAY if peaks[_TODAY] >= peaks[RANKED] else RANKED
    for i in range(_TODAY, len(peaks)):
        peaks[i] = kw if i == highest else min(peaks[i], kw)
    peaks[_DAYS_SEEN] = max(peaks[_DAYS_SEEN], 1.0)


@compiled
def _total_kw(peaks: Floats) -> float:
    total_kw = 0.0
    for rank in range(len(peaks) - RANKED):
        total_kw += nth_peak_kw(peaks, rank)
    return total_kw
