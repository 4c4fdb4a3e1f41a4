"""Splitting a profile's days, and cutting them into scenarios for the closed loop."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, timezone
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from gridmimic.errors import InputError

if TYPE_CHECKING:  # worker processes unpickle scenarios, and need no Polars for that
    from gridmimic.profiles.profile import Profile
    from gridmimic.profiles.tariffs import Tariff

Item = TypeVar("Item")

_LOOKAHEAD_DAYS = 2
_THREE_MONTHS_DAYS = 89


@dataclass(frozen=True)
class SplitSettings:
    """Days up to `last_train_day` of each month train and validate; the rest test.

    With under three months of whole days, the last `short_test_fraction` of them test.
    """

    last_train_day: int = 21
    validation_fraction: float = 0.15
    short_test_fraction: float = 0.3

    def __post_init__(self) -> None:
        if not 1 <= self.last_train_day <= 30:
            raise InputError(f"last_train_day must be from 1 to 30, not {self.last_train_day}")
        for name in ("validation_fraction", "short_test_fraction"):
            if not 0 < getattr(self, name) < 1:
                raise InputError(f"{name} must be between 0 and 1, not {getattr(self, name)}")


@dataclass(frozen=True)
class Split:
    train: tuple[date, ...]
    validation: tuple[date, ...]
    test: tuple[date, ...]


@dataclass(frozen=True, eq=False)
class Scenario:
    """`n_steps` from one starting charge. The true series run two days further, for horizons."""

    name: str
    start: datetime
    soc_kwh: float
    n_steps: int
    step_hours: float
    load_kw: np.ndarray
    renewable_kw: np.ndarray
    buy_price: np.ndarray
    sell_price: np.ndarray
    published_steps: int = 0
    clock_changes: tuple[tuple[int, int], ...] = ()  # (step, new offset from UTC in minutes)

    @property
    def day(self) -> date:
        return self.start.date()

    def times(self) -> list[datetime]:
        """The start of each step, and the end of the last, on the local clock."""
        step = timedelta(hours=self.step_hours)
        times = [self.start + index * step for index in range(self.n_steps + 1)]
        for first, offset_minutes in self.clock_changes:
            zone = timezone(timedelta(minutes=offset_minutes))
            times[first:] = [time.astimezone(zone) for time in times[first:]]
        return times


def split_days(profile: "Profile", settings: SplitSettings) -> Split:
    """Share out the whole days. Validation days are spread evenly among the training days."""
    days = list(profile.days)
    if len(days) < 3:
        raise InputError(
            f"the profile has {len(days)} whole day(s) without gaps; "
            "a run needs at least 3: one each to train, validate and test"
        )
    known = [day for day in days if day.day <= settings.last_train_day]
    if len(days) < _THREE_MONTHS_DAYS or not 2 <= len(known) < len(days):
        known = days[: -_share(len(days), settings.short_test_fraction, n_left=2)]
    validation = spread(known, _share(len(known), settings.validation_fraction, n_left=1))
    return Split(
        train=tuple(sorted(set(known) - set(validation))),
        validation=tuple(validation),
        test=tuple(sorted(set(days) - set(known))),
    )


def make_scenarios(
    profile: "Profile",
    tariff: "Tariff",
    days: Sequence[date],
    start_charges_kwh: Sequence[float],
    limit: int | None = None,
) -> list[Scenario]:
    """One scenario per day and charge. A `limit` covers as many days as it can, evenly spread."""
    charges = [float(charge) for charge in start_charges_kwh]
    if not charges or len(set(charges)) < len(charges) or not np.isfinite(charges).all():
        raise InputError(f"the starting charges must be finite and distinct, not {charges}")
    if limit is not None and limit < 1:
        raise InputError(f"a limit on the number of scenarios must be at least 1, not {limit}")
    n_wanted = len(days) * len(charges) if limit is None else limit
    days = spread(days, n_wanted)
    chosen: list[tuple[date, float]] = []
    for turn in range(len(charges)):
        pairs = [(day, charges[(index + turn) % len(charges)]) for index, day in enumerate(days)]
        chosen += spread(pairs, n_wanted - len(chosen))
    # A day's scenarios share their series, so that more of them take hardly more memory.
    by_day = {day: _scenario(profile, tariff, [day], charges[0]) for day in days}
    return [
        replace(by_day[day], name=_name([day], charge), soc_kwh=charge)
        for day, charge in sorted(chosen)
    ]


def make_consecutive_runs(
    profile: "Profile",
    tariff: "Tariff",
    days: Sequence[date],
    soc_kwh: float,
    limit: int | None = None,
) -> list[Scenario]:
    """One long scenario per run of consecutive days: charge and generators carry over midnight."""
    runs: list[list[date]] = []
    for day in sorted(days):
        if runs and day - runs[-1][-1] == timedelta(days=1):
            runs[-1].append(day)
        else:
            runs.append([day])
    return [_scenario(profile, tariff, run, float(soc_kwh)) for run in spread(runs, limit)]


def spread(items: Sequence[Item], limit: int | None) -> list[Item]:
    """At most `limit` of the items, evenly spaced and in order."""
    if limit is None or limit >= len(items):
        return list(items)
    return [items[(2 * index + 1) * len(items) // (2 * limit)] for index in range(limit)]


def _share(n_days: int, fraction: float, n_left: int) -> int:
    return min(max(round(n_days * fraction), 1), n_days - n_left)


def _name(days: list[date], soc_kwh: float) -> str:
    span = f"{days[0]}" if len(days) == 1 else f"{days[0]}..{days[-1]}"
    return f"{span}@{soc_kwh:.10g}kWh"


def _scenario(profile: "Profile", tariff: "Tariff", days: list[date], soc_kwh: float) -> Scenario:
    for day in days:
        if day not in profile.days:
            raise InputError(f"{day} is not a whole day of the profile")
    first, stop = profile.days[days[0]].start, profile.days[days[-1]].stop
    rows = profile.rows_from(first, stop - first + _LOOKAHEAD_DAYS * profile.steps_per_day)
    offsets = profile.utc_offset_minutes[first:stop]
    return Scenario(
        name=_name(days, soc_kwh),
        start=profile.time_at(first),
        soc_kwh=soc_kwh,
        n_steps=stop - first,
        step_hours=profile.step_hours,
        load_kw=profile.load_kw[rows],
        renewable_kw=profile.renewable_kw[rows],
        buy_price=tariff.buy_price[rows],
        sell_price=tariff.sell_price[rows],
        published_steps=tariff.published_steps,
        clock_changes=tuple(
            (int(step), int(offsets[step])) for step in np.flatnonzero(np.diff(offsets)) + 1
        ),
    )
