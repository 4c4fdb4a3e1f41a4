"""Where each step lies in its day, in its billing month and in a contract's windows."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.tariffs.clock import clock_minute
from gridmimic.tariffs.tables import (
    DAYS,
    FIRST_MINUTE,
    MINUTE,
    MONTH,
    MONTHS,
    N_MINUTES,
    NO_CHARGES,
    OWNER,
    PERIOD,
    WINDOWS,
    PackedContract,
    TariffTime,
)
from gridmimic.tariffs.windows import DAY_MINUTES, HOLIDAY

Integers = NDArray[np.int64]

_EPOCH = date(1970, 1, 1).toordinal()
_DAYS_TO_1970 = 719_468  # from 1 March of the year 0


class Calendar(NamedTuple):
    """A value for each step. `day`, which counts from 1970, and `hour` are the site's.

    The rest is the tariff's, and 0 without a meter. `times` has a `TariffTime` a row.
    """

    day: Integers
    hour: Floats
    month_left: Floats
    ends_month: NDArray[np.bool_]
    times: Integers


def hour_of_day(time: datetime) -> float:
    return time.hour + time.minute / 60


def day_number(time: date) -> int:
    return time.toordinal() - _EPOCH


def date_of(day: int) -> date:
    return date.fromordinal(_EPOCH + day)


def month_name(month: int) -> str:
    return f"{month // 12:04d}-{month % 12 + 1:02d}"


def calendar_of(
    times: Sequence[datetime], contract: PackedContract = NO_CHARGES, zone: str | None = None
) -> Calendar:
    """For steps that start at these times, with the tariff on the clock of `zone`."""
    day = np.array([day_number(time) for time in times], np.int64)
    calendar = unmetered(day, np.array([hour_of_day(time) for time in times]))
    if contract.n_registers:
        locate_all(calendar, contract, np.array([clock_minute(time, zone) for time in times]))
    return calendar


def calendar_at(minutes: Integers, contract: PackedContract) -> Calendar:
    """All on the tariff's clock."""
    calendar = unmetered(minutes // DAY_MINUTES, minutes % DAY_MINUTES / 60)
    locate_all(calendar, contract, np.array(minutes, np.int64))
    return calendar


def unmetered(day: Integers, hour: Floats) -> Calendar:
    n_steps = len(day)
    times = np.zeros((n_steps, len(TariffTime._fields)), np.int64)
    return Calendar(day, hour, np.zeros(n_steps), np.zeros(n_steps, bool), times)


def locate_all(calendar: Calendar, contract: PackedContract, minutes: Integers) -> None:
    """Fill in the tariff's part of a calendar."""
    _locate_rows(contract, minutes, calendar.times, calendar.month_left)
    mark_month_ends(calendar)


def mark_month_ends(calendar: Calendar) -> None:
    """The last step ends a month too, since a part of one pays in full."""
    calendar.ends_month[:] = np.diff(calendar.times[:, MONTH], append=-1) != 0


@compiled
def weekday_of(day: int) -> int:
    """0 for a Monday."""
    return (day + 3) % 7  # 1970 began on a Thursday


@compiled
def is_weekend(day: int) -> bool:
    return weekday_of(day) >= 5


@compiled
def locate(contract: PackedContract, minute: int) -> TariffTime:
    """A step lies where its start does. Demand goes by the billing month, energy by the date."""
    day, minute_of_day = minute // DAY_MINUTES, minute % DAY_MINUTES
    month = _month_of(day)
    billing = month if day >= _first_billed_day(contract, month) else month - 1
    kind = weekday_of(day)
    for i in range(len(contract.holidays)):
        if contract.holidays[i] == day:
            kind = HOLIDAY
    lines, windows, period = contract.lines, 0, 0
    for i in range(len(lines)):
        owner, since = lines[i, OWNER], minute_of_day - lines[i, FIRST_MINUTE]
        in_hours = (since if since >= 0 else since + DAY_MINUTES) < lines[i, N_MINUTES]
        if in_hours and has_bit(lines[i, DAYS], kind):
            if owner >= 0 and has_bit(lines[i, MONTHS], billing % 12):
                windows |= 1 << owner
            if owner < 0 and has_bit(lines[i, MONTHS], month % 12):
                period = -1 - owner
    return TariffTime(minute, billing, windows, period)


@compiled
def month_left(contract: PackedContract, time: TariffTime) -> float:
    """The share of the billing month that is still to come."""
    first, stop = billed_days(contract, time.month)
    minute = time.minute % DAY_MINUTES
    hour = minute // 60 + minute % 60 / 60
    return 1 - (time.minute // DAY_MINUTES - first + hour / 24) / (stop - first)


@compiled
def billed_days(contract: PackedContract, month: int) -> tuple[int, int]:
    """A billing month's first day, and the next one's."""
    return _first_billed_day(contract, month), _first_billed_day(contract, month + 1)


@compiled(forceinline=True)
def time_in(row: Floats | Integers) -> TariffTime:
    """Of a meter, or of a row of a calendar's `times`."""
    return TariffTime(int(row[MINUTE]), int(row[MONTH]), int(row[WINDOWS]), int(row[PERIOD]))


@compiled(forceinline=True)
def has_bit(bits: int, place: int) -> bool:
    return (bits >> place) & 1 == 1


@compiled
def _first_billed_day(contract: PackedContract, month: int) -> int:
    """A month that is too short for the billing day takes its last."""
    return min(_first_day(month) + contract.billing_day, _first_day(month + 1)) - 1


@compiled
def _first_day(month: int) -> int:
    """Years are counted from March, which puts a leap day at their end."""
    year, since_march = (month - 2) // 12, (month - 2) % 12
    leap_days = year // 4 - year // 100 + year // 400
    return 365 * year + leap_days + (153 * since_march + 2) // 5 - _DAYS_TO_1970


@compiled
def _month_of(day: int) -> int:
    month = int((day + _DAYS_TO_1970) / 30.436875) + 3  # that month, or up to two later
    while _first_day(month) > day:
        month -= 1
    return month


@compiled
def _locate_rows(
    contract: PackedContract, minutes: Integers, times: Integers, left: Floats
) -> None:
    for t in range(len(minutes)):
        time = locate(contract, minutes[t])
        times[t, MINUTE], times[t, MONTH], times[t, WINDOWS], times[t, PERIOD] = time
        left[t] = month_left(contract, time)
