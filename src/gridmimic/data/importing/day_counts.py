"""Numbered intervals on the days that clocks change.

Some publishers count on from midnight, to 23 or 25 hours. Others follow the wall clock, and skip
or repeat a number, or call the repeated hour 25. Each day's numbers and their order show which.
"""

import numpy as np

from gridmimic.data.importing.arrays import DAY_SECONDS, Mask, Seconds
from gridmimic.data.importing.reading.zones import Zone, localize


def in_row_order(midnights: Seconds, begins: Seconds, period: int, zone: Zone) -> Seconds:
    """`begins`, with a long day's extra hour where its rows stand: 1, 2, 25, 3 is 1, 2, 3, 4."""
    days, begins = np.unique(midnights[begins >= DAY_SECONDS]), begins.copy()
    if not len(days):
        return begins
    extras = localize(days + DAY_SECONDS, zone)[0] - localize(days, zone)[0] - DAY_SECONDS
    for day, extra in zip(days[extras > 0], extras[extras > 0], strict=True):
        rows = np.flatnonzero(midnights == day)
        own = begins[rows]
        is_extra = own >= DAY_SECONDS
        first = int(is_extra.argmax())
        following = own[first:][~is_extra[first:]]
        if first and len(following) and (place := following[0]) == own[first - 1] + period:
            begins[rows] = own + np.where(is_extra, place - DAY_SECONDS, extra * (own >= place))
    return begins


def counted_from_midnight(
    midnights: Seconds, begins: Seconds, period: int, is_filled: Mask, zone: Zone
) -> tuple[Mask, Seconds, Mask]:
    """Which rows count from midnight, the instant of that midnight, and which pass the day's end.

    `begins` is the time from midnight at which each row's number says that its interval begins.
    """
    days, day_of_row = np.unique(midnights, return_inverse=True)
    opens, closes = localize(days, zone)[0], localize(days + DAY_SECONDS, zone)[0]
    lengths = closes - opens
    latest = np.zeros(len(days), dtype=np.int64)
    np.maximum.at(latest, day_of_row[is_filled], begins[is_filled])
    skips = (lengths < DAY_SECONDS) & (latest >= lengths)
    n_rows = np.bincount(day_of_row[is_filled], minlength=len(days))
    has_twins, has_24_hours = n_rows > latest // period + 1, latest == DAY_SECONDS - period
    repeats = (lengths > DAY_SECONDS) & (has_twins | has_24_hours)
    is_counted = ~(skips | repeats)[day_of_row]
    is_past_end = begins >= np.where(is_counted, lengths[day_of_row], DAY_SECONDS)
    return is_counted, opens[day_of_row], is_past_end
