"""Sharing out a profile's whole days to train, validate and test."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, TypeVar

from gridmimic.common.errors import InputError

if TYPE_CHECKING:
    from gridmimic.data.profile import Profile

Item = TypeVar("Item")

_THREE_MONTHS_DAYS = 89
_TEST_FRACTION = 0.25
_MIN_MONTHS, _MIN_WEEKS = 6, 3  # with fewer, one of them is too much to hold out


@dataclass(frozen=True)
class SplitSettings:
    """Days up to `last_train_day` of each month train and validate; the rest test.

    With under three months of whole days, the last `short_test_fraction` of them test.
    `by_date`, or either date, tests on one period instead: from `test_from` to the day before
    `test_until`, and by default on the last quarter of the days.
    """

    last_train_day: int = 21
    validation_fraction: float = 0.15
    short_test_fraction: float = 0.3
    by_date: bool = False
    test_from: date | None = None
    test_until: date | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.last_train_day <= 30:
            raise InputError(f"last_train_day must be from 1 to 30, not {self.last_train_day}")
        for name in ("validation_fraction", "short_test_fraction"):
            if not 0 < getattr(self, name) < 1:
                raise InputError(f"{name} must be between 0 and 1, not {getattr(self, name)}")
        if self.test_from and self.test_until and self.test_until <= self.test_from:
            raise InputError(
                f"test_until ({self.test_until}) must be after test_from ({self.test_from})"
            )

    @property
    def is_by_date(self) -> bool:
        return self.by_date or self.test_from is not None or self.test_until is not None


@dataclass(frozen=True)
class Split:
    """A split by date has `test_from`: nothing from that day on may reach anything fitted.

    If the data ends before it, there are no test days.
    """

    train: tuple[date, ...]
    validation: tuple[date, ...]
    test: tuple[date, ...]
    test_from: date | None = None

    @property
    def known(self) -> tuple[date, ...]:
        """The days that train or validate."""
        return tuple(sorted(self.train + self.validation))


def split_days(profile: "Profile", settings: SplitSettings, whole_months: bool = False) -> Split:
    """Share out the whole days. Validation days are spread evenly among the training days.

    In a split by date they come in weeks, or with `whole_months`, as a peak charge needs, in
    calendar months.
    """
    days = list(profile.days)
    if len(days) < 3:
        raise InputError(
            f"the profile has {len(days)} whole day(s) without gaps; "
            "a run needs at least 3: one each to train, validate and test"
        )
    if settings.is_by_date:
        return _split_by_date(days, settings, whole_months)
    known = [day for day in days if day.day <= settings.last_train_day]
    if len(days) < _THREE_MONTHS_DAYS or not 2 <= len(known) < len(days):
        known = days[: -_share(len(days), settings.short_test_fraction, n_left=2)]
    validation = _held_out(known, settings.validation_fraction)
    return Split(_without(known, validation), tuple(validation), _without(days, known))


def spread(items: Sequence[Item], limit: int | None) -> list[Item]:
    """At most `limit` of the items, evenly spaced and in order."""
    if limit is None or limit >= len(items):
        return list(items)
    return [items[(2 * index + 1) * len(items) // (2 * limit)] for index in range(limit)]


def _split_by_date(all_days: list[date], settings: SplitSettings, whole_months: bool) -> Split:
    days = [day for day in all_days if day < (settings.test_until or date.max)]
    whole_days = f"the profile's whole days run from {all_days[0]} to {all_days[-1]}"
    if len(days) < 3:
        raise InputError(
            f"dataset.split.test_until ({settings.test_until}) leaves under 3 days: {whole_days}"
        )
    test_from = settings.test_from or days[-_share(len(days), _TEST_FRACTION, n_left=2)]
    known = [day for day in days if day < test_from]
    if len(known) < 2:
        raise InputError(
            f"dataset.split.test_from ({test_from}) needs two whole days before it: {whole_days}"
        )
    validation = _validation_days(known, test_from, settings.validation_fraction, whole_months)
    return Split(_without(known, validation), tuple(validation), _without(days, known), test_from)


def _validation_days(
    known: list[date], test_from: date, fraction: float, whole_months: bool
) -> list[date]:
    months = [list(days) for _, days in itertools.groupby(known, lambda day: day.replace(day=1))]
    months = [month for month in months if len(month) >= 25]  # a few days may have gaps
    by_week = itertools.groupby(known, lambda day: (day - test_from).days // 7)
    weeks = [week for week in (list(days) for _, days in by_week) if len(week) == 7]
    if whole_months and len(months) > 12:
        # A stride that shares a factor with 12 would meet the same seasons every year.
        strides = itertools.count(max(round(1 / fraction), 2))
        stride = next(n for n in strides if math.gcd(n, 12) == 1)
        chosen = months[(len(months) - 1) % stride // 2 :: stride]
    elif whole_months and len(months) >= _MIN_MONTHS:
        chosen = _held_out(months, max(fraction, 2 / len(months)))  # one peak is one draw
    elif len(weeks) >= _MIN_WEEKS:
        chosen = _held_out(weeks, fraction)
    else:
        return _held_out(known, fraction)
    return [day for days in chosen for day in days]


def _held_out(items: Sequence[Item], fraction: float) -> list[Item]:
    return spread(items, _share(len(items), fraction, n_left=1))


def _share(n_items: int, fraction: float, n_left: int) -> int:
    return min(max(round(n_items * fraction), 1), n_items - n_left)


def _without(days: Sequence[date], others: Sequence[date]) -> tuple[date, ...]:
    return tuple(sorted(set(days) - set(others)))
