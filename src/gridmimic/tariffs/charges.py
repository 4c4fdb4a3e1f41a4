"""A monthly charge on the peak import, and the peaks that a controller must remember for it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import pairwise

from gridmimic.common.checks import require_count, require_number
from gridmimic.common.errors import InputError

TIER_SLACK_KW = 1e-4  # rounding that does not reach the next tier


@dataclass(frozen=True)
class PeakCharge:
    """Paid each calendar month on the mean of its `n_days` highest daily peaks of import.

    `tiers` are (up to kW, fee) pairs. Above the last, its fee holds.
    """

    n_days: int = 1
    price_per_kw: float | None = None
    tiers: tuple[tuple[float, float], ...] | None = None

    def __post_init__(self) -> None:
        require_count("n_days", self.n_days, low=1, high=31)
        if (self.price_per_kw is None) == (not self.tiers):
            raise InputError("price_per_kw or tiers must be given, and not both")
        if not self.tiers:
            require_number("price_per_kw", self.price_per_kw)
            object.__setattr__(self, "tiers", None)
            return
        object.__setattr__(self, "tiers", tuple(map(tuple, self.tiers)))
        for index, (up_to_kw, fee) in enumerate(self.tiers):
            require_number(f"tiers.{index}'s kW", up_to_kw)
            require_number(f"tiers.{index}'s fee", fee)
        for lower, upper in pairwise(self.tiers):
            if upper[0] <= lower[0] or upper[1] < lower[1]:
                raise InputError(
                    f"tiers must rise in kW and not fall in fee, but {list(upper)} follows "
                    f"{list(lower)}"
                )

    @property
    def steepest_price_per_kw(self) -> float:
        """For tiers, from the top of one to the top of the next."""
        rises = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(self.tiers or ())]
        return self.price_per_kw or max(rises, default=0.0)

    def billed_kw(self, daily_peaks_kw: Iterable[float]) -> float:
        """A month with fewer than `n_days` takes the mean of those that it has."""
        highest = sorted(daily_peaks_kw)[-self.n_days :]
        return sum(highest) / len(highest) if highest else 0.0

    def fee(self, daily_peaks_kw: Iterable[float]) -> float:
        kw = self.billed_kw(daily_peaks_kw)
        if not self.tiers:
            return (self.price_per_kw or 0.0) * kw
        return next(
            (fee for top, fee in self.tiers if kw <= top + TIER_SLACK_KW), self.tiers[-1][1]
        )

    def monthly_fees(
        self, times: Sequence[datetime], grid_kw: Iterable[float]
    ) -> dict[date, float]:
        """The fee of each month that the steps touch, by its first day. A part pays in full."""
        peaks_kw: dict[date, dict[int, float]] = {}
        for time, kw in zip(times, grid_kw, strict=False):
            days = peaks_kw.setdefault(date(time.year, time.month, 1), {})
            days[time.day] = max(days.get(time.day, 0.0), kw)
        return {month: self.fee(days.values()) for month, days in peaks_kw.items()}


@dataclass
class MonthPeaks:
    """The highest import of each day of the month so far. `day` is that of the last entry."""

    day: date | None = None
    peaks_kw: list[float] = field(default_factory=list)

    def begin_step(self, time: datetime) -> None:
        """A new day gets an entry, and a new month starts afresh. A clock set back does neither."""
        day = time.date()
        if self.day is not None and day <= self.day:
            return
        if self.day is None or (day.year, day.month) != (self.day.year, self.day.month):
            self.peaks_kw = []
        self.day = day
        self.peaks_kw.append(0.0)

    def record(self, grid_kw: float) -> None:
        """The exchange of the step that was begun last."""
        self.peaks_kw[-1] = max(self.peaks_kw[-1], grid_kw)
