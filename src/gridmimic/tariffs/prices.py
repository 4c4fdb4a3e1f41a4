"""What a contract charges and pays per kWh, and how far ahead that is known."""

import math
import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.tariffs.clock import zone_of
from gridmimic.tariffs.schedule import Rate, Schedule

_MAX_PUBLISHED_HOURS = 48


@dataclass(frozen=True)
class TariffSettings:
    """Spot prices are known `published_hours` ahead, or for tomorrow from `published_at_hour`.

    With neither, they are known as far as the horizon. `rates` and `holidays` are a schedule's,
    which follows the clock of `timezone`, or else the site's.
    """

    kind: str = "blocks"
    n_blocks: int = 8
    sell_discount: float = 0.2
    published_hours: float | None = None
    published_at_hour: float | None = None
    buy_fee: float = 0.0
    buy_tax_factor: float = 1.0
    sell_fee: float = 0.0
    sell_tax_factor: float = 1.0
    rates: tuple[Rate, ...] = ()
    holidays: tuple[date, ...] = ()
    timezone: str | None = None
    currency: str | None = None

    def __post_init__(self) -> None:
        if self.kind not in ("blocks", "spot", "schedule"):
            raise InputError(
                f"tariff.kind must be blocks, spot, schedule or urdb, not {self.kind!r}"
            )
        if self.timezone is not None:
            zone_of(self.timezone)
        if self.currency is not None and not re.fullmatch(r"[\w$€£¥₹.]{1,8}", self.currency):
            raise InputError(f"tariff.currency must be a code such as USD, not {self.currency!r}")
        for name, low, high in (
            ("n_blocks", 1, 24),
            ("sell_discount", 0, 1),
            ("published_hours", 0, _MAX_PUBLISHED_HOURS),
            ("published_at_hour", 0, 24),
            ("buy_tax_factor", 0, 10),
            ("sell_tax_factor", 0, 10),
        ):
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"tariff.{name} must be from {low} to {high}, not {value}")
        if not math.isfinite(self.buy_fee + self.sell_fee):
            raise InputError("tariff.buy_fee and tariff.sell_fee must be finite")
        if self.published_at_hour is not None and self.kind != "spot":
            raise InputError(f"tariff.published_at_hour needs tariff.kind=spot, not {self.kind}")
        if self.published_at_hour is not None and self.published_hours is not None:
            raise InputError("tariff.published_at_hour and tariff.published_hours: give only one")
        if self.kind == "schedule":
            Schedule(self.rates, self.holidays)  # refuses a time with no price, or with two
        elif self.rates or self.holidays:
            raise InputError(
                f"tariff.rates and holidays need tariff.kind=schedule, not {self.kind}"
            )

    def schedule(self, step_seconds: int) -> Schedule:
        return Schedule(self.rates, self.holidays, round(step_seconds / 60))

    def billed(
        self, buy: np.ndarray, sell: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """What is paid and earned after fees and taxes. `sell` replaces the discount."""
        if sell is None:
            sell = buy - self.sell_discount * np.abs(buy)
        return (
            (buy + self.buy_fee) * self.buy_tax_factor,
            (sell - self.sell_fee) * self.sell_tax_factor,
        )
