"""What the microgrid pays and earns per kWh, and how far ahead it knows."""

import itertools
from dataclasses import dataclass

import numpy as np

from gridmimic.errors import InputError
from gridmimic.profiles.profile import Profile

_OUTLIER_RANGES = 3  # interquartile ranges beyond the quartiles
_MAX_PUBLISHED_HOURS = 48


@dataclass(frozen=True)
class TariffSettings:
    """`published_hours` is for spot prices known further ahead than the horizon."""

    kind: str = "blocks"
    n_blocks: int = 8
    sell_discount: float = 0.2
    published_hours: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in ("blocks", "spot"):
            raise InputError(f"tariff.kind must be blocks or spot, not {self.kind!r}")
        if not 1 <= self.n_blocks <= 24:
            raise InputError(f"tariff.n_blocks must be from 1 to 24, not {self.n_blocks}")
        if not 0 <= self.sell_discount <= 1:
            raise InputError(f"tariff.sell_discount must be from 0 to 1, not {self.sell_discount}")
        if not 0 <= (self.published_hours or 0) <= _MAX_PUBLISHED_HOURS:
            raise InputError(
                f"tariff.published_hours must be from 0 to {_MAX_PUBLISHED_HOURS}, "
                f"not {self.published_hours}"
            )


@dataclass(frozen=True, eq=False)
class Tariff:
    """Prices for each row of a profile. Controllers see `published_steps` of them, or a horizon."""

    buy_price: np.ndarray
    sell_price: np.ndarray
    published_steps: int

    @property
    def mean_buy_price(self) -> float:
        return float(self.buy_price.mean())


def make_tariff(profile: Profile, settings: TariffSettings) -> Tariff:
    """Price a profile. Its own sell prices, if it has any, replace the discount."""
    buy = profile.column("price_per_kwh")
    has_sell_prices = "sell_price_per_kwh" in profile.table.columns
    sell = profile.column("sell_price_per_kwh") if has_sell_prices else None
    published_steps = round((settings.published_hours or 0) / profile.step_hours)
    if settings.kind == "blocks":
        hour = profile.second_of_day // 3600
        hourly_buy = _hourly_means(buy, profile.second_of_day)
        blocks = _fit_blocks(hourly_buy, settings.n_blocks)
        buy = _block_means(hourly_buy, blocks)[hour]
        if sell is not None:
            sell = _block_means(_hourly_means(sell, profile.second_of_day), blocks)[hour]
        published_steps = max(published_steps, profile.steps_per_day)
    if sell is None:
        sell = buy - settings.sell_discount * np.abs(buy)
    return Tariff(buy, sell, published_steps)


def usual_means(price: np.ndarray, second_of_day: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times of day, and the mean price at each without its outliers."""
    lower, upper = np.quantile(price, [0.25, 0.75])
    # A mostly flat time-of-use price has no spread, and its peaks are no outliers.
    margin = _OUTLIER_RANGES * (upper - lower) or np.inf
    usual = (price >= lower - margin) & (price <= upper + margin)
    times, slot = np.unique(second_of_day, return_inverse=True)
    usual |= (np.bincount(slot, usual) == 0)[slot]  # nor is a time that is always dear
    return times, np.bincount(slot, price * usual) / np.bincount(slot, usual)


def _hourly_means(price: np.ndarray, second_of_day: np.ndarray) -> np.ndarray:
    times, means = usual_means(price, second_of_day)
    n_times = np.bincount(times // 3600, minlength=24)
    if not n_times.all():
        raise InputError(
            f"tariff=blocks needs prices in every hour of the day; "
            f"the profile has none at {n_times.argmin():02d}:00"
        )
    return np.bincount(times // 3600, means) / n_times


def _fit_blocks(hourly: np.ndarray, n_blocks: int) -> list[slice]:
    """The least-squares partition of the day, by dynamic programming over where blocks end."""
    best: dict[int, tuple[float, tuple[int, ...]]] = {0: (0.0, (0,))}
    for count in range(1, n_blocks + 1):
        best = {
            stop: min(
                (error + (stop - start) * float(hourly[start:stop].var()), (*edges, stop))
                for start, (error, edges) in best.items()
                if start < stop
            )
            for stop in range(count, 25)
        }
    return [slice(start, stop) for start, stop in itertools.pairwise(best[24][1])]


def _block_means(hourly: np.ndarray, blocks: list[slice]) -> np.ndarray:
    return np.concatenate([np.full_like(hourly[block], hourly[block].mean()) for block in blocks])
