"""The paper's tariff: a few blocks of hours, each at one price, fitted to a profile's prices."""

import itertools

import numpy as np

from gridmimic.common.errors import InputError

_OUTLIER_RANGES = 3  # interquartile ranges beyond the quartiles


def block_prices(
    prices: list[np.ndarray], second_of_day: np.ndarray, n_blocks: int
) -> list[np.ndarray]:
    """For each series, its price in each of 24 hours. The first decides where the blocks end."""
    hourly = [_hourly_means(price, second_of_day) for price in prices]
    blocks = _fit_blocks(hourly[0], n_blocks)
    return [_block_means(means, blocks) for means in hourly]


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
