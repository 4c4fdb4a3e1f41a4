"""The month's peaks as kernels keep them, and the cap on import that follows from an aim.

`peaks_kw` holds the highest `n_days` peaks of the earlier days, falling and padded with 0, and
then today's. It is empty on a site without a peak charge.
"""

import math

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.tariffs.charges import TIER_SLACK_KW


def ranked_peaks(daily_peaks_kw: Floats | None, n_days: int) -> Floats:
    """From an observation's list, which has one for each day and ends with today's."""
    ranked_kw = np.zeros(n_days + 1 if n_days else 0)
    if n_days and daily_peaks_kw is not None and len(daily_peaks_kw):
        highest_kw = sorted(daily_peaks_kw[:-1].tolist(), reverse=True)[:n_days]
        ranked_kw[: len(highest_kw)], ranked_kw[-1] = highest_kw, daily_peaks_kw[-1]
    return ranked_kw


@compiled
def nth_peak_kw(peaks_kw: Floats, rank: int) -> float:
    """The month's highest peak at rank 0, and so on, with today's among them."""
    above_kw = math.inf if rank == 0 else peaks_kw[rank - 1]
    return max(peaks_kw[rank], min(peaks_kw[-1], above_kw))


@compiled
def end_day(peaks_kw: Floats) -> None:
    for rank in range(len(peaks_kw) - 2, -1, -1):
        peaks_kw[rank] = nth_peak_kw(peaks_kw, rank)
    peaks_kw[-1] = 0.0


@compiled
def reached_kw(peaks_kw: Floats) -> float:
    """What the month will be billed for, even if nothing more is bought."""
    n_days, total_kw = len(peaks_kw) - 1, 0.0
    for rank in range(n_days):
        total_kw += nth_peak_kw(peaks_kw, rank)
    return total_kw / n_days


@compiled
def tier_of(tiers: Floats, kw: float) -> int:
    tier = 0
    while tier < len(tiers) - 1 and kw > tiers[tier, 0] + TIER_SLACK_KW:
        tier += 1
    return tier


@compiled
def cap_kw(tiers: Floats, peaks_kw: Floats, aim_kw: float) -> float:
    """The most to import, today and on all later days, for a bill of `aim_kw` at most.

    What has been reached is free, and so is the rest of a tier. The days that will count are
    some of those so far, and for the rest new ones at the cap: every such mix must keep the aim.
    """
    aim_kw = max(aim_kw, reached_kw(peaks_kw))
    if len(tiers):
        tier = tier_of(tiers, aim_kw)
        aim_kw = tiers[tier, 0] if tier < len(tiers) - 1 else math.inf
    n_days = len(peaks_kw) - 1
    most_kw, left_kw = aim_kw, n_days * aim_kw
    for n_old in range(1, n_days):
        left_kw -= nth_peak_kw(peaks_kw, n_old - 1)
        most_kw = min(most_kw, left_kw / (n_days - n_old))
    return max(most_kw, peaks_kw[-1])
