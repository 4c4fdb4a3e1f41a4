"""Prices by month, day of the week and clock time, as a contract lists them."""

import calendar
import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from gridmimic.common.errors import InputError

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday")
_DAY_NAMES = {name: [index] for index, name in enumerate(_DAYS)}
_DAY_NAMES |= {"weekdays": [0, 1, 2, 3, 4], "weekend": [5, 6]}
_HOLIDAY = _DAYS.index("holiday")
_DAY_MINUTES = 1440


@dataclass(frozen=True)
class Rate:
    """One line of a contract. What it does not name, it does not restrict.

    `hours` is [from, until) on the local clock; [22, 6] is a day's first six and last two hours.
    A listed holiday is of the kind `holiday`, and no longer a Monday.
    """

    buy: float | None = None
    sell: float | None = None
    months: tuple[int, ...] | None = None
    days: tuple[str, ...] | None = None
    hours: tuple[float, float] = (0, 24)

    def __post_init__(self) -> None:
        prices = [price for price in (self.buy, self.sell) if price is not None]
        if not prices or not all(map(math.isfinite, prices)):
            raise InputError("buy or sell must be given, as a finite price per kWh")
        if self.months is not None and not (self.months and set(self.months) <= set(range(1, 13))):
            raise InputError(f"months must be numbers from 1 to 12, not {list(self.months)}")
        if self.days is not None and not (self.days and set(self.days) <= set(_DAY_NAMES)):
            raise InputError(f"days must be among {', '.join(_DAY_NAMES)}, not {list(self.days)}")
        start, stop = self.hours
        if not (0 <= start < 24 and 0 <= stop <= 24 and start != stop):
            raise InputError(
                "hours must be two different hours from 0 to 24, as in [7, 22.5], "
                f"not [{start:g}, {stop:g}]"
            )

    def covers(self) -> np.ndarray:
        """Whether it applies, by month, kind of day and minute."""
        start, stop = (round(60 * hour) for hour in self.hours)
        minutes = np.arange(start, stop if start <= stop else stop + _DAY_MINUTES) % _DAY_MINUTES
        months = [month - 1 for month in self.months or range(1, 13)]
        days = [index for name in self.days or _DAYS for index in _DAY_NAMES[name]]
        covered = np.zeros((12, len(_DAYS), _DAY_MINUTES), dtype=bool)
        covered[np.ix_(np.array(months), np.array(days), minutes)] = True
        return covered


class Schedule:
    """Rates that give every minute one price to buy, and one or (if none has it) 0 to sell."""

    def __init__(
        self, rates: tuple[Rate, ...], holidays: tuple[date, ...], step_minutes: int = 1
    ) -> None:
        self._holidays = np.array([*sorted(holidays), date.max], dtype="datetime64[D]")
        n_kinds = len(_DAYS) if holidays else _HOLIDAY
        by_minute = np.array([_by_minute(rates, side, n_kinds) for side in ("buy", "sell")])
        # A step in which the rate changes pays the mean. Summing changes keeps the rest exact.
        changes = sum(np.roll(by_minute, -n, axis=-1) - by_minute for n in range(step_minutes))
        self._by_start = by_minute + changes / step_minutes

    def prices(self, local_seconds: np.ndarray) -> np.ndarray:
        """The buy and the sell prices of the steps that start at these times of the local clock."""
        day, minute = np.divmod(local_seconds // 60, _DAY_MINUTES)
        dates = day.astype("datetime64[D]")
        month = dates.astype("datetime64[M]").astype(np.int64) % 12
        weekday = (day + 3) % 7  # 1970 began on a Thursday
        next_holiday = self._holidays[np.searchsorted(self._holidays, dates)]
        kind = np.where(dates == next_holiday, _HOLIDAY, weekday)
        return self._by_start[:, month, kind, minute]


def _by_minute(rates: tuple[Rate, ...], side: str, n_kinds: int) -> np.ndarray:
    owner = np.full((12, n_kinds, _DAY_MINUTES), -1)
    for index, rate in enumerate(rates):
        if getattr(rate, side) is not None:
            covered = rate.covers()[:, :n_kinds]
            if (twice := covered & (owner >= 0)).any():
                raise InputError(
                    f"tariff.rates.{owner[twice][0]} and tariff.rates.{index} both give a "
                    f"{side} price {_first_time(twice)}"
                )
            owner[covered] = index
    if side == "sell" and (owner < 0).all():
        return np.zeros(owner.shape)
    if (owner < 0).any():
        raise InputError(f"tariff.rates has no {side} price {_first_time(owner < 0)}")
    return np.array([getattr(rate, side) or 0.0 for rate in rates], dtype=np.float64)[owner]


def _first_time(where: np.ndarray) -> str:
    month, kind, minute = np.argwhere(where)[0]
    day = "holiday" if kind == _HOLIDAY else calendar.day_name[kind]
    return f"at {minute // 60:02d}:{minute % 60:02d} on a {day} in {calendar.month_name[month + 1]}"
