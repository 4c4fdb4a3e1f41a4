"""Prices as they are published, at any resolution, as one for each of the controller's steps."""

import math
from datetime import datetime
from typing import Any, NamedTuple

from gridmimic.deployment.readings import MOST_PUBLISHED_HOURS, number_of

_MOST_PERIODS = 2000
_PLAIN_PRICE_SECONDS = 7200.0


class _Period(NamedTuple):
    start: float
    end: float
    buy: float
    sell: float


class PriceFeed:
    def __init__(self) -> None:
        self._periods: list[_Period] = []
        self._present = math.nan, -math.inf  # a price without a time, and until when it holds

    def update(self, now: float, value: Any, per_kwh: float, step: tuple[float, int]) -> bool:
        """From the present price, or a list of periods. False if it is neither.

        `step` has the present step's start, and its seconds.
        """
        if not math.isnan(price := number_of(value)):
            self._present = per_kwh * price, now + _PLAIN_PRICE_SECONDS
            return True
        try:
            new = _periods(value, step[1])
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            return False
        if new:
            new = [each._replace(buy=per_kwh * each.buy, sell=per_kwh * each.sell) for each in new]
            kept = [p for p in self._periods if p.end <= new[0].start or p.start >= new[-1].end]
            self._periods = sorted(p for p in (*kept, *new) if p.end > step[0])[:_MOST_PERIODS]
        return True

    def from_step(self, start: float, step_seconds: int) -> tuple[list[float], list[float] | None]:
        """Mean buy and sell prices, up to the first step that is not wholly covered."""
        periods, buy, sell = [each for each in self._periods if each.end > start], [], []
        first = 0
        for step in range(MOST_PUBLISHED_HOURS * 3600 // step_seconds):
            begin, end = start + step * step_seconds, start + (step + 1) * step_seconds
            while first < len(periods) and periods[first].end <= begin:
                first += 1
            shares = []
            for period in periods[first:]:
                if period.start >= end:
                    break
                shares.append(
                    ((min(period.end, end) - max(period.start, begin)) / step_seconds, period)
                )
            if abs(sum(share for share, _ in shares) - 1) > 1e-3:
                break
            buy.append(sum(share * period.buy for share, period in shares))
            sell.append(sum(share * period.sell for share, period in shares))
        if not buy and start <= self._present[1]:
            return [self._present[0]], None
        return buy, None if math.isnan(sum(sell)) else sell


def _periods(items: Any, step_seconds: int) -> list[_Period]:
    """One without an `end` lasts until the next, and the last as long as the one before it."""
    if not isinstance(items, list):
        raise TypeError
    items = sorted(items, key=lambda item: _seconds(item["start"]))
    starts = [_seconds(item["start"]) for item in items]
    length = starts[-1] - starts[-2] if len(starts) > 1 else step_seconds
    periods = []
    for item, start, later in zip(items, starts, [*starts[1:], math.inf], strict=False):
        end = start + length if later == math.inf else later
        if "end" in item:
            end = _seconds(item["end"])
        buy = number_of(item["price"] if "price" in item else item["value"])
        if not math.isnan(buy):  # tomorrow's may be listed before they are known
            periods.append(_Period(start, min(end, later), buy, number_of(item.get("sell_price"))))
    return periods


def _seconds(stamp: str) -> float:
    time = datetime.fromisoformat(stamp)
    if time.tzinfo is None:
        raise ValueError
    return time.timestamp()
