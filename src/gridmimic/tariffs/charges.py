"""What a contract charges for power: on the month's peaks, in some or all of its hours."""

import math
import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridmimic.common.checks import require_choice, require_count, require_number
from gridmimic.common.errors import InputError
from gridmimic.tariffs.peaks import RANKED
from gridmimic.tariffs.tables import (
    DEMAND_CHARGE,
    MOST_RATCHET_MONTHS,
    N_BEFORE_PEAKS,
    PackedContract,
)
from gridmimic.tariffs.windows import DAY_MINUTES, Window, month_bits, require_months

TIER_SLACK_KW = 1e-4  # rounding that does not reach the next tier
MOST_TIERS = 32

Steps = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Ratchet:
    """A month is billed for at least `share` of the highest peak of the `n_months` before it.

    `share` may have a value for each month billed. Only the peaks of `months` count.
    `earlier_peaks_kw` has (YYYY-MM, kW) pairs, for months from before the data.
    """

    share: float | tuple[float, ...]
    n_months: int = 11
    months: tuple[int, ...] | None = None
    earlier_peaks_kw: tuple[tuple[str, float], ...] = ()

    def __post_init__(self) -> None:
        if len(self.shares) != 12:
            raise InputError(f"share must be one number or twelve, not {len(self.shares)}")
        for share in self.shares:
            require_number("share", share, high=1)
        require_count("n_months", self.n_months, low=1, high=MOST_RATCHET_MONTHS)
        require_months("months", self.months)
        require_number("earlier_peaks_kw's length", len(self.earlier_peaks_kw), high=120)
        for index, (month, kw) in enumerate(self.earlier_peaks_kw):
            if not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", month):
                raise InputError(f"earlier_peaks_kw.{index} needs a month like 2025-07: {month!r}")
            require_number(f"earlier_peaks_kw.{index}'s kW", kw)

    @property
    def shares(self) -> tuple[float, ...]:
        return self.share if isinstance(self.share, tuple) else (self.share,) * 12

    @property
    def given_kw(self) -> list[tuple[int, float]]:
        """By the month's number, as in `TariffTime`."""
        return [(12 * int(text[:4]) + int(text[5:]) - 1, kw) for text, kw in self.earlier_peaks_kw]


@dataclass(frozen=True)
class DemandCharge(Window):
    """Paid in each of its months, on the mean of the `n_days` highest daily peaks of import.

    Its own days and hours say when it meters, or else several `windows`. Its price is one of
    `price_per_kw`, `blocks` of (up to kW, price per kW), and `tiers` of (up to kW, fee).
    Above the last block or tier, its price or fee holds.
    """

    name: str | None = None
    windows: tuple[Window, ...] = ()
    price_per_kw: float | None = None
    blocks: tuple[tuple[float | None, float], ...] | None = None
    tiers: Steps | None = None
    tier_edge: str = "lower"
    n_days: int = 1
    floor_kw: float = 0.0
    interval_minutes: int | None = None
    ratchet: Ratchet | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.windows and Window(days=self.days, hours=self.hours) != Window():
            raise InputError("windows takes the place of days and hours: give one or the other")
        if not self.billed_months:
            raise InputError(f"months is {list(self.months or ())}, which none of its windows has")
        if self.name is not None and not (self.name.isprintable() and len(self.name) <= 60):
            raise InputError("name must be one line of at most 60 characters")
        require_count("n_days", self.n_days, low=1, high=31)
        require_number("floor_kw", self.floor_kw)
        require_choice("tier_edge", self.tier_edge, ("lower", "upper"))
        if self.tier_edge != "lower" and not self.tiers:
            raise InputError("tier_edge needs tiers")
        require_interval(self.interval_minutes)
        if (self.price_per_kw is not None) + bool(self.blocks) + bool(self.tiers) != 1:
            raise InputError("price_per_kw, blocks or tiers must be given, and only one of them")
        if self.price_per_kw is not None:
            require_number("price_per_kw", self.price_per_kw)
        else:
            self._check_steps()

    def _check_steps(self) -> None:
        key, rows = ("tiers", self.tiers) if self.tiers else ("blocks", self.blocks or ())
        require_number(f"{key}' number", len(rows), high=MOST_TIERS)
        for index, (up_to_kw, amount) in enumerate(rows):
            if up_to_kw is not None or index < len(rows) - 1:
                require_number(f"{key}.{index}'s kW", up_to_kw)
            require_number(f"{key}.{index}'s {'fee' if self.tiers else 'price'}", amount)
        for lower, upper in pairwise(rows):
            is_higher = upper[0] is None or upper[0] > (lower[0] or 0.0)
            if not is_higher or (self.tiers and upper[1] < lower[1]):
                rule = "rise in kW and not fall in fee" if self.tiers else "rise in kW"
                raise InputError(f"{key} must {rule}, but {list(upper)} follows {list(lower)}")

    @property
    def metered(self) -> tuple[Window, ...]:
        """It meters in months that it does not bill too, since a ratchet may look back at them."""
        return self.windows or (Window(days=self.days, hours=self.hours),)

    @property
    def billed_months(self) -> tuple[int, ...]:
        metered = {month for window in self.metered for month in window.months or range(1, 13)}
        return tuple(sorted(metered & set(self.months or metered)))

    @property
    def is_all_hours(self) -> bool:
        return Window().line in [window.line for window in self.metered]

    @property
    def steps(self) -> Steps:
        """The tiers or blocks, with an endless last one. A price per kW is one block."""
        *lower, (_, last) = self.tiers or self.blocks or [(None, self.price_per_kw or 0.0)]
        # A peak right on an upper edge must lie beyond what a tier forgives.
        edge_kw = 2 * TIER_SLACK_KW if self.tier_edge == "upper" else 0.0
        return (*(((kw or 0.0) - edge_kw, amount) for kw, amount in lower), (math.inf, last))

    @property
    def steepest_price_per_kw(self) -> float:
        """For tiers, from the top of one to the top of the next."""
        if not self.tiers:
            return max(price for _, price in self.steps)
        return max(((b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(self.tiers)), default=0.0)

    def add_to(self, contract: PackedContract) -> PackedContract:
        own, ratchet, steps = np.zeros(1, DEMAND_CHARGE), self.ratchet, self.steps
        own["index"], own["first"] = len(contract.demand), contract.n_registers
        own["peaks"] = own["first"] + N_BEFORE_PEAKS
        own["earlier"] = own["peaks"] + RANKED + self.n_days
        own["stop"] = own["earlier"] + (ratchet.n_months if ratchet else 0)
        own["n_days"], own["months"] = self.n_days, month_bits(self.billed_months)
        own["is_stepped"], own["floor_kw"] = bool(self.tiers), self.floor_kw
        if (self.interval_minutes or 0) > contract.step_minutes:
            own["interval_minutes"] = self.interval_minutes
        # A day's highest step says nothing of a window within the day, or of a longer interval.
        own["takes_daily_peaks"] = self.is_all_hours and not own["interval_minutes"].any()
        given_kw = ratchet.given_kw if ratchet else []
        own["first_tier"], own["first_given"] = (
            len(contract.tiers),
            len(contract.tiers) + len(steps),
        )
        own["last_tier"] = own["first_given"] - 1
        own["stop_given"] = own["first_given"] + len(given_kw)
        if ratchet:
            own["ratchet_shares"], own["ratchet_months"] = (
                ratchet.shares,
                month_bits(ratchet.months),
            )
        lines = [(*window.line, len(contract.demand)) for window in self.metered]
        return contract._replace(
            n_registers=own["stop"].item(),
            demand=np.append(contract.demand, own),
            tiers=np.vstack([contract.tiers, *((*row, 0, 0) for row in (*steps, *given_kw))]),
            lines=np.vstack([contract.lines, *lines]),
        )


@dataclass(frozen=True)
class PeakCharge:
    """The short form of one demand charge on all hours of every calendar month."""

    n_days: int = 1
    price_per_kw: float | None = None
    tiers: Steps | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "tiers", tuple(map(tuple, self.tiers)) if self.tiers else None)
        require_count("n_days", self.n_days, low=1, high=31)
        if (self.price_per_kw is None) == (not self.tiers):
            raise InputError("price_per_kw or tiers must be given, and not both")
        self.as_demand_charge()

    def as_demand_charge(self) -> DemandCharge:
        return DemandCharge(name="peak", **vars(self))


def require_interval(minutes: int | None) -> None:
    if minutes is not None:
        require_count("interval_minutes", minutes, low=1, high=DAY_MINUTES)
        if DAY_MINUTES % minutes:
            raise InputError(f"interval_minutes must divide a day, which {minutes} does not")
