"""Cutting a profile's days into scenarios for the closed loop."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, timezone
from typing import TYPE_CHECKING

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.data.split import spread

if TYPE_CHECKING:  # worker processes unpickle scenarios, and need no Polars for that
    from gridmimic.data.prices import Tariff
    from gridmimic.data.profile import Profile

LOOKAHEAD_DAYS = 2
SUPPLIED_FORECASTS = ("load_forecast_kw", "renewable_forecast_kw")


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Row `k` of each array is what is known at step `k`. The last row follows the last step."""

    load_kw: np.ndarray
    renewable_kw: np.ndarray
    buy_price: np.ndarray
    sell_price: np.ndarray


@dataclass(frozen=True, eq=False)
class Scenario:
    """`n_steps` from one starting charge. The true series run two days further, for horizons.

    Where days are left out, the series run on without a break and only the clock jumps.
    """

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
    jumps: tuple[tuple[int, datetime], ...] = ()  # (first step after a gap, its time)
    forecasts: Forecasts | None = None  # those that need more than the series above

    @property
    def day(self) -> date:
        return self.start.date()

    def times(self) -> list[datetime]:
        """The start of each step, and the end of the last, on the local clock."""
        step = timedelta(hours=self.step_hours)
        jumps, offsets_minutes = dict(self.jumps), dict(self.clock_changes)
        times = [self.start]
        for index in range(1, self.n_steps + 1):
            time = jumps.get(index) or times[-1] + step
            if index in offsets_minutes:
                time = time.astimezone(timezone(timedelta(minutes=offsets_minutes[index])))
            times.append(time)
        return times

    def stretches(self) -> list[tuple[datetime, int]]:
        """The start and the number of steps of each stretch between gaps."""
        starts = [(0, self.start), *self.jumps]
        stops = [*(step for step, _ in self.jumps), self.n_steps]
        return [(time, stop - step) for (step, time), stop in zip(starts, stops, strict=True)]

    def fingerprint(self) -> Iterator[bytes]:
        """The contents, for a hash. Gaps and forecasts count only where there are some."""
        values = dict(vars(self))
        jumps, forecasts = values.pop("jumps"), values.pop("forecasts")
        for value in (*values.values(), *jumps, *(vars(forecasts).values() if forecasts else ())):
            yield value.tobytes() if isinstance(value, np.ndarray) else str(value).encode()


def make_period(
    profile: "Profile", tariff: "Tariff", days: Sequence[date], soc_kwh: float
) -> Scenario:
    """One scenario through all of `days`, however far apart."""
    if not days:
        raise InputError("a period needs at least one day")
    days = sorted(set(days))
    rows, last_day = profile.rows_of(days), profile.days[days[-1]]
    n_ahead = LOOKAHEAD_DAYS * profile.steps_per_day
    first = profile.days[_runs(days)[-1][0]].start
    ahead = profile.rows_from(first, last_day.stop - first + n_ahead, tariff.first_test_row)
    all_rows = np.concatenate([rows, ahead[-n_ahead:]])
    offsets = profile.utc_offset_minutes[rows]
    after_gaps = np.flatnonzero(np.diff(profile.utc_seconds[rows]) != profile.step_seconds) + 1
    return Scenario(
        name=_name(days, soc_kwh),
        start=profile.time_at(rows[0]),
        soc_kwh=float(soc_kwh),
        n_steps=len(rows),
        step_hours=profile.step_hours,
        load_kw=profile.load_kw[all_rows],
        renewable_kw=profile.renewable_kw[all_rows],
        buy_price=tariff.buy_price[all_rows],
        sell_price=tariff.sell_price[all_rows],
        published_steps=tariff.published_steps,
        clock_changes=tuple(
            (int(step), int(offsets[step])) for step in np.flatnonzero(np.diff(offsets)) + 1
        ),
        jumps=tuple((int(step), profile.time_at(rows[step])) for step in after_gaps),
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
    by_day = {day: make_period(profile, tariff, [day], charges[0]) for day in days}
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
    return [make_period(profile, tariff, run, soc_kwh) for run in spread(_runs(days), limit)]


def _name(days: list[date], soc_kwh: float) -> str:
    span = f"{days[0]}" if len(days) == 1 else f"{days[0]}..{days[-1]}"
    return f"{span}@{soc_kwh:.10g}kWh"


def _runs(days: Sequence[date]) -> list[list[date]]:
    runs: list[list[date]] = []
    for day in sorted(days):
        if runs and day - runs[-1][-1] == timedelta(days=1):
            runs[-1].append(day)
        else:
            runs.append([day])
    return runs
