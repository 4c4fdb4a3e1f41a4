"""Where each step lies in its day and in its billing month."""

from calendar import monthrange
from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats

STEP_ENDS, DAY_ENDS, MONTH_ENDS = 0, 1, 2
_EPOCH = date(1970, 1, 1).toordinal()


class Calendar(NamedTuple):
    """A value for each step. `day` counts from 1970, and `ends` says what ends with the step."""

    day: NDArray[np.int64]
    hour: Floats
    month_left: Floats
    ends: NDArray[np.int8]


def hour_of_day(time: datetime) -> float:
    return time.hour + time.minute / 60


def month_left(time: datetime) -> float:
    """The share of the calendar month that is still to come."""
    return 1 - (time.day - 1 + hour_of_day(time) / 24) / monthrange(time.year, time.month)[1]


def day_number(time: date) -> int:
    return time.toordinal() - _EPOCH


def date_of(day: int) -> date:
    return date.fromordinal(_EPOCH + day)


def calendar_of(times: Sequence[datetime]) -> Calendar:
    """For steps that start at these local times."""
    day = np.array([day_number(time) for time in times], np.int64)
    hour = np.array([hour_of_day(time) for time in times])
    month = day.astype("M8[D]").astype("M8[M]")
    first, stop = (each.astype("M8[D]").astype(np.int64) for each in (month, month + 1))
    return Calendar(day, hour, 1 - (day - first + hour / 24) / (stop - first), ends_of(day))


def ends_of(day: NDArray[np.int64]) -> NDArray[np.int8]:
    """The last step ends a month too, since a part of one pays in full."""
    month = day.astype("M8[D]").astype("M8[M]")
    ends = np.full(len(day), MONTH_ENDS, np.int8)
    ends[:-1] = (day[1:] != day[:-1]).astype(np.int8) + (month[1:] != month[:-1])
    return ends
