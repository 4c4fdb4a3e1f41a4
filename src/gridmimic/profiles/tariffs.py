"""What the microgrid pays and earns per kWh, and how far ahead it knows."""

import math
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from gridmimic.errors import InputError
from gridmimic.profiles.blocks import block_prices
from gridmimic.profiles.schedule import Rate, Schedule
from gridmimic.profiles.split import Split

if TYPE_CHECKING:
    from gridmimic.profiles.profile import Profile

_MAX_PUBLISHED_HOURS = 48


@dataclass(frozen=True)
class TariffSettings:
    """Spot prices are known `published_hours` ahead, or for tomorrow from `published_at_hour`.

    With neither, they are known as far as the horizon. `rates` and `holidays` are a schedule's.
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

    def __post_init__(self) -> None:
        if self.kind not in ("blocks", "spot", "schedule"):
            raise InputError(f"tariff.kind must be blocks, spot or schedule, not {self.kind!r}")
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


@dataclass(frozen=True, eq=False)
class Tariff:
    """Prices for each row of a profile. Controllers see `published_steps` of them, or a horizon.

    Statistics are of `train_rows`. In a split by date, no scenario of earlier days looks ahead
    as far as `first_test_row`.
    """

    buy_price: np.ndarray
    sell_price: np.ndarray
    published_steps: int
    settings: TariffSettings = field(default_factory=TariffSettings)
    train_rows: np.ndarray | None = None
    first_test_row: int | None = None

    @property
    def mean_buy_price(self) -> float:
        return float(self._in_training(self.buy_price).mean())

    @property
    def dearest_price(self) -> float:
        """The largest size of any price."""
        prices = (self.buy_price, self.sell_price)
        return max(float(np.abs(self._in_training(price)).max()) for price in prices)

    def _in_training(self, price: np.ndarray) -> np.ndarray:
        return price if self.train_rows is None else price[self.train_rows]


def make_tariff(
    profile: "Profile",
    settings: TariffSettings,
    split: Split | None = None,
    is_island: bool = False,
) -> Tariff:
    """Price a profile. An island needs no prices, and then has 0."""
    train_rows = profile.rows_of(split.train) if split else None
    first_test_row = profile.n_rows_before(split.test_from) if split and split.test_from else None
    if settings.kind == "schedule":
        buy, sell = settings.billed(
            *settings.schedule(profile.step_seconds).prices(profile.local_seconds)
        )
    elif profile.has("price_per_kwh"):
        prices = [
            profile.column(n) for n in ("price_per_kwh", "sell_price_per_kwh") if profile.has(n)
        ]
        if settings.kind == "blocks":
            past, second = slice(first_test_row), profile.second_of_day
            hourly = block_prices(
                [price[past] for price in prices], second[past], settings.n_blocks
            )
            prices = [price[second // 3600] for price in hourly]
            if first_test_row is None:
                train_rows = None  # every day has the same prices
        buy, sell = settings.billed(*prices)
    elif is_island:
        buy = sell = np.zeros(len(profile.load_kw))
    else:
        raise InputError(
            f"the profile has no price_per_kwh, which tariff.kind={settings.kind} needs on a grid. "
            "Add the column, or state the contract's prices with tariff.kind=schedule"
        )
    published_steps = round(_most_published_hours(settings) / profile.step_hours)
    return Tariff(buy, sell, published_steps, settings, train_rows, first_test_row)


def _most_published_hours(settings: TariffSettings) -> float:
    if settings.published_at_hour is not None:
        return 48 - settings.published_at_hour
    return max(settings.published_hours or 0, 0 if settings.kind == "spot" else 24)
