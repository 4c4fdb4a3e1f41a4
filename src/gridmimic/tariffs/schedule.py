"""Prices by month, day of the week and clock time, as a contract lists them."""

import calendar
import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.tariffs.windows import DAY_MINUTES, DAYS, HOLIDAY, Window


@dataclass(frozen=True)
class Rate(Window):
    """One line of a contract's prices per kWh."""

    buy: float | None = None
    sell: float | None = None

    def __post_init__(self) -> None:
        prices = [price for price in (self.buy, self.sell) if price is not None]
        if not prices or not all(map(math.isfinite, prices)):
            raise InputError("buy or sell must be given, as a finite price per kWh")
        super().__post_init__()


class Schedule:
    """Rates that give every minute one price to buy, and one or (if none has it) 0 to sell."""

    def __init__(
        self, rates: tuple[Rate, ...], holidays: tuple[date, ...], step_minutes: int = 1
    ) -> None:
        self._holidays = np.array([*sorted(holidays), date.max], dtype="datetime64[D]")
        n_kinds = len(DAYS) if holidays else HOLIDAY
        by_minute = np.array([_by_minute(rates, side, n_kinds) for side in ("buy", "sell")])
        # A step in which the rate changes pays the mean. Summing changes keeps the rest exact.
        changes = sum(np.roll(by_minute, -n, axis=-1) - by_minute for n in range(step_minutes))
        self._by_start = by_minute + changes / step_minutes

    def prices(self, seconds: np.ndarray) -> np.ndarray:
        """The buy and sell prices of the steps that start at these times of the tariff's clock."""
        day, minute = np.divmod(seconds // 60, DAY_MINUTES)
        dates = day.astype("datetime64[D]")
        month = dates.astype("datetime64[M]").astype(np.int64) % 12
        weekday = (day + 3) % 7  # 1970 began on a Thursday
        next_holiday = self._holidays[np.searchsorted(self._holidays, dates)]
        kind = np.where(dates == next_holiday, HOLIDAY, weekday)
        return self._by_start[:, month, kind, minute]


def _by_minute(rates: tuple[Rate, ...], side: str, n_kinds: int) -> np.ndarray:
    owner = np.full((12, n_kinds, DAY_MINUTES), -1)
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
    day = "holiday" if kind == HOLIDAY else calendar.day_name[kind]
    return f"at {minute // 60:02d}:{minute % 60:02d} on a {day} in {calendar.month_name[month + 1]}"
