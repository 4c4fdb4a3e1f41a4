"""A contract applied to a profile: the buy and sell price of each row."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.data.split import Split
from gridmimic.tariffs.blocks import block_prices
from gridmimic.tariffs.clock import clock_seconds
from gridmimic.tariffs.prices import TariffSettings

if TYPE_CHECKING:
    from gridmimic.data.profile import Profile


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
        seconds = clock_seconds(profile.utc_seconds, profile.local_seconds, settings.timezone)
        buy, sell = settings.billed(*settings.schedule(profile.step_seconds).prices(seconds))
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
