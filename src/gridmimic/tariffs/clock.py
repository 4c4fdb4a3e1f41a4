"""The clock by which a tariff's windows, days and months go: the site's, or a zone of its own."""

import functools
import re
from bisect import bisect_left
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from gridmimic.common.errors import InputError

_EPOCH_DAY = datetime(1970, 1, 1).toordinal()
_WEEK_MINUTES = 7 * 1440


@functools.cache
def zone_of(name: str) -> tzinfo:
    if fixed := re.fullmatch(r"(?:UTC)?([+-])(0?\d|1[0-4])(?::([0-5]\d))?", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"tariff.timezone must be like Europe/Oslo or UTC+10, not {name!r}"
        ) from None


def on_clock(time: datetime, zone: str | None) -> datetime:
    """A time without an offset is taken to be on the tariff's clock already."""
    return time.astimezone(zone_of(zone)) if zone and time.tzinfo else time


def clock_minute(time: datetime, zone: str | None = None) -> int:
    """What the tariff's clock shows, in minutes since 1970."""
    time = on_clock(time, zone)
    return (time.toordinal() - _EPOCH_DAY) * 1440 + 60 * time.hour + time.minute


def clock_seconds(
    utc_seconds: np.ndarray, local_seconds: np.ndarray, zone: str | None
) -> np.ndarray:
    """The same for many times, in seconds. `local_seconds` is what the site's clock shows."""
    if zone is None:
        return local_seconds
    return utc_seconds + np.array([offset_seconds(each, zone) for each in utc_seconds.tolist()])


def offset_seconds(utc_seconds: int, zone: str) -> int:
    offset = datetime.fromtimestamp(utc_seconds, zone_of(zone)).utcoffset()
    return (offset or timedelta()) // timedelta(seconds=1)


@functools.cache
def offset_changes(zone: str) -> list[tuple[int, int]]:
    """The minute since 1970 from which each offset holds, and its minutes. It looks up to 2100."""

    def offset_at(minute: int) -> int:
        return offset_seconds(60 * minute, zone) // 60

    changes = [(0, offset_at(0))]
    for first in range(0, 130 * 366 * 1440, _WEEK_MINUTES):
        week, before = range(first, first + _WEEK_MINUTES + 1), changes[-1][1]
        if offset_at(week[-1]) != before:
            minute = week[bisect_left(week, True, key=lambda each: offset_at(each) != before)]
            changes.append((minute, offset_at(week[-1])))
    return changes
