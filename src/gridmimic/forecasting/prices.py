"""Prices beyond those published, from the published ones alone.

A price is its usual value at that time of day, plus a share of how far the last published price
lies from its own, plus a share of that distance's mean over the last twelve published hours.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.data.prices import Tariff
from gridmimic.tariffs.blocks import usual_means
from gridmimic.tariffs.clock import clock_seconds
from gridmimic.tariffs.prices import TariffSettings

if TYPE_CHECKING:
    from gridmimic.data.profile import Profile

_MAX_ORIGINS = 5000


@dataclass(frozen=True, eq=False)
class PriceModel:
    """Both arrays have the buy side first, then the sell side."""

    usual: Floats  # by side and time of day
    shares: Floats  # by side, steps past the last published price, and the two distances

    @property
    def width(self) -> int:
        """How many prices a controller is given."""
        return self.shares.shape[1]

    def extend(self, published: Floats, first_slot: int) -> Floats:
        """Prices by side, row and step, from rows that start at one time of day."""
        n_published = published.shape[2]
        if n_published >= self.width:
            return published[:, :, : self.width]
        usual = self.usual[:, None, (first_slot + np.arange(self.width)) % self.usual.shape[1]]
        distances = _distances(published - usual[:, :, :n_published], self.usual.shape[1])
        shares = self.shares[:, : self.width - n_published].transpose(0, 2, 1)
        buy, sell = usual[:, :, n_published:] + distances @ shares
        # Two separate forecasts could cross, and promise a profit from buying to sell.
        return np.concatenate([published, [buy, np.minimum(sell, buy)]], axis=2)


def count_published(
    settings: TariffSettings, second_of_day: np.ndarray, step_seconds: int, width: int
) -> np.ndarray:
    """How many of `width` prices are known at each time of the tariff's day. One always is."""
    hour = second_of_day / 3600
    if settings.published_at_hour is not None:
        hours = np.where(hour >= settings.published_at_hour, 48, 24) - hour
    elif settings.kind == "blocks":  # the usual day is exact, and all that the live controller has
        hours = np.zeros(len(hour))
    elif settings.published_hours is not None:
        hours = np.full(len(hour), settings.published_hours)
    else:
        return np.full(len(hour), width)
    return np.clip(np.round(hours * 3600 / step_seconds), 1, width).astype(np.int64)


def fit_prices(profile: "Profile", tariff: Tariff, rows: np.ndarray, width: int) -> PriceModel:
    """Fit on `rows` alone."""
    n_slots = profile.steps_per_day
    slots = profile.second_of_day // profile.step_seconds % n_slots
    prices = np.array([tariff.buy_price, tariff.sell_price])
    usual = np.array(
        [np.interp(np.arange(n_slots), *usual_means(side[rows], slots[rows])) for side in prices]
    )
    # NaN marks what may not be seen: other rows, and all past the end.
    distance = np.full((2, len(slots) + 2 * width), np.nan)
    distance[:, rows] = prices[:, rows] - usual[:, slots[rows]]
    seconds = clock_seconds(profile.utc_seconds, profile.local_seconds, tariff.settings.timezone)
    counts = count_published(tariff.settings, seconds % 86_400, profile.step_seconds, width)
    origins = np.random.default_rng(0).permutation(rows)[:_MAX_ORIGINS]
    inputs, targets = [], []
    for count in np.unique(counts[origins]):
        seen = distance[:, origins[counts[origins] == count, None] + np.arange(count + width)]
        inputs.append(_distances(seen[:, :, :count], n_slots))
        targets.append(seen[:, :, count:])
    sides = zip(np.concatenate(inputs, axis=1), np.concatenate(targets, axis=1), strict=True)
    return PriceModel(usual, np.array([_shares(*side) for side in sides]))


def _distances(distance: Floats, n_slots: int) -> Floats:
    if distance.shape[2] == 0:
        return np.zeros((*distance.shape[:2], 2))
    return np.stack([distance[:, :, -1], distance[:, :, -(n_slots // 2) :].mean(axis=2)], axis=2)


def _shares(inputs: Floats, targets: Floats) -> Floats:
    from scipy.optimize import nnls

    shares = np.zeros((targets.shape[1], 2))
    for lead, target in enumerate(targets.T):
        usable = np.isfinite(target + inputs.sum(axis=1))
        # A flat or a repeating price has no distances but rounding errors.
        if np.abs(inputs[usable]).sum() > 1e-9:
            shares[lead] = nnls(inputs[usable], target[usable])[0]
    # Shares that add up to at most 1 cannot run away in a dearer year.
    return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)
