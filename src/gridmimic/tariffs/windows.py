"""The months, days and hours in which a line of a contract applies."""

from dataclasses import dataclass

import numpy as np

from gridmimic.common.errors import InputError

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday")
HOLIDAY = DAYS.index("holiday")
DAY_MINUTES = 1440
_DAY_NAMES = {name: [index] for index, name in enumerate(DAYS)}
_DAY_NAMES |= {"weekdays": [0, 1, 2, 3, 4], "weekend": [5, 6]}


@dataclass(frozen=True, kw_only=True)
class Window:
    """What it does not name, it does not restrict.

    `hours` is [from, until); [22, 6] is a day's first six and last two hours.
    A listed holiday is of the kind `holiday`, and no longer a Monday.
    """

    months: tuple[int, ...] | None = None
    days: tuple[str, ...] | None = None
    hours: tuple[float, float] = (0, 24)

    def __post_init__(self) -> None:
        require_months("months", self.months)
        if self.days is not None and not (self.days and set(self.days) <= set(_DAY_NAMES)):
            raise InputError(f"days must be among {', '.join(_DAY_NAMES)}, not {list(self.days)}")
        start, stop = self.hours
        if not (0 <= start < 24 and 0 <= stop <= 24 and round(60 * start) != round(60 * stop)):
            raise InputError(
                "hours must be two different hours from 0 to 24, as in [7, 22.5], "
                f"not [{start:g}, {stop:g}]"
            )

    @property
    def line(self) -> tuple[int, int, int, int]:
        """As kernels and C read it: bits of months and of days, the first minute, and how many."""
        start, stop = (round(60 * hour) for hour in self.hours)
        days = sum(1 << index for index in set(self._day_indices()))
        n_minutes = (stop - start) % DAY_MINUTES or DAY_MINUTES
        return month_bits(self.months), days, start % DAY_MINUTES, n_minutes

    def covers(self) -> np.ndarray:
        """Whether it applies, by month, kind of day and minute."""
        *_, first, n_minutes = self.line
        minutes = (first + np.arange(n_minutes)) % DAY_MINUTES
        months = [month - 1 for month in self.months or range(1, 13)]
        covered = np.zeros((12, len(DAYS), DAY_MINUTES), dtype=bool)
        covered[np.ix_(np.array(months), np.array(self._day_indices()), minutes)] = True
        return covered

    def _day_indices(self) -> list[int]:
        return [index for name in self.days or DAYS for index in _DAY_NAMES[name]]


def require_months(name: str, months: tuple[int, ...] | None) -> None:
    if months is not None and not (months and set(months) <= set(range(1, 13))):
        raise InputError(f"{name} must be numbers from 1 to 12, not {list(months)}")


def month_bits(months: tuple[int, ...] | None) -> int:
    """Bit 0 is January. None is every month."""
    return sum(1 << (month - 1) for month in set(months or range(1, 13)))
