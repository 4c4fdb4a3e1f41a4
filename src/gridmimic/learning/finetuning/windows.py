"""Windows of made-up days, cut from a dataset's days.

A few months of data are too few: a network learns their weather by heart. So a window takes its
load, its renewable power and its prices from different weeks of the same season, and scales each.
Every series keeps its own forecasts, so these err as they really did.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.features.blocks import LOAD_SPREAD, RENEWABLE_SPREAD
from gridmimic.learning.recipe import WindowSettings
from gridmimic.learning.recorded import RecordedSteps
from gridmimic.plant.episode import BUY, LOAD, N_SERIES, RENEWABLE, SELL, Episode
from gridmimic.tariffs.calendar import unmetered
from gridmimic.tariffs.tables import MINUTE, MONTH, PERIOD, WINDOWS

_LEAST_DISTINCT_DAYS = 0.5  # the share of days with prices of their own that makes a market
_LONGEST_GAP_DAYS = 31  # a held-out month is passed over, but a longer gap may change the season


class Window(NamedTuple):
    """`blocks` has a row for each series at each step."""

    episode: Episode
    blocks: Float32Array
    price_factor: float


class Splice(NamedTuple):
    """For each series: the first row of each of its days, and a factor and a shift."""

    first_rows: NDArray[np.int64]
    factor: Floats
    shift: Floats


class Splicer:
    """Draws windows of `n_days`. Each is a month of its own to the meter.

    With `keeps_month`, its prices and demand windows are those of one billing month.
    """

    def __init__(
        self,
        steps: RecordedSteps,
        n_days: int,
        steps_per_day: int,
        strength: float,
        settings: WindowSettings,
        keeps_month: bool = False,
    ) -> None:
        self._steps, self._n_days = steps, n_days
        self._strength, self._settings = strength, settings
        (truth, _, calendar), n_steps = steps.episode, n_days * steps_per_day
        self._first_rows = np.append(0, np.flatnonzero(np.diff(calendar.day)) + 1)
        self._dates = calendar.day[self._first_rows]
        daily_prices = np.add.reduceat(truth[:, BUY], self._first_rows).round(9)
        self._is_market = len(set(daily_prices)) > _LEAST_DISTINCT_DAYS * max(len(self._dates), 8)
        self._low_price = max(float(np.quantile(truth[:, BUY], 0.02)), 0.0)
        self._sells_at_market = bool(np.ptp(truth[:, SELL]) > 0)
        counted = np.arange(n_steps)
        self._calendar = unmetered(counted // steps_per_day, np.empty(n_steps))
        self._calendar.month_left[:], self._calendar.ends_month[-1] = 1 - counted / n_steps, True
        noon = np.minimum(self._first_rows + steps_per_day // 2, len(truth) - 1)
        self._months = calendar.times[noon, MONTH] if keeps_month else None

    def draw(self, random: np.random.Generator) -> Window:
        splice, n_steps = self._splice(random), len(self._calendar.day)
        truth, forecast = np.empty((2, n_steps, N_SERIES))
        times = np.empty_like(self._calendar.times)
        calendar = self._calendar._replace(hour=np.empty(n_steps), times=times)
        episode = Episode(truth, forecast, calendar)
        blocks = np.empty((n_steps, *self._steps.summaries.shape[1:]), np.float32)
        _cut(episode, blocks, self._steps, splice)
        return Window(episode, blocks, float(splice.factor[BUY]))

    def _splice(self, random: np.random.Generator) -> Splice:
        settings, strength, n_known = self._settings, self._strength, len(self._dates)
        # Past the last day, all series go on from the first together.
        own = (random.integers(n_known) + np.arange(self._n_days)) % n_known
        days, factor, shift = np.tile(own, (N_SERIES, 1)), np.ones(N_SERIES), np.zeros(N_SERIES)
        # The rest keeps how weather moves load and price.
        if strength and random.random() < settings.mixed_share:
            n_weeks = settings.season_weeks
            days[RENEWABLE] = self._away(own, random.integers(-7 * n_weeks, 7 * n_weeks + 1))
            days[[BUY, SELL]] = self._away(own, 7 * random.integers(-n_weeks, n_weeks + 1))
        if self._months is not None:
            days[[BUY, SELL]] = self._in_one_month(self._months, days[BUY], own)
        factor[LOAD] = math.exp(random.normal(0, strength * settings.load_spread))
        factor[RENEWABLE] = math.exp(random.normal(0, strength * settings.renewable_spread))
        if self._is_market and strength:
            prices = [BUY, SELL] if self._sells_at_market else [BUY]
            factor[prices] = math.exp(random.normal(0, strength * settings.price_spread))
            # Stretched about the cheap hours, so that the swings grow more than the level.
            shift[prices] = (1 - factor[BUY]) * self._low_price * random.random()
        return Splice(self._first_rows[days], factor, shift)

    def _in_one_month(
        self, months: NDArray[np.int64], days: NDArray[np.int64], own: NDArray[np.int64]
    ) -> NDArray[np.int64]:
        """The nearest days of the middle day's month that fall on the weekdays of `own`."""
        others = np.flatnonzero(months == months[days[len(days) // 2]])
        dates = self._dates[others]
        is_other_weekday = (dates - self._dates[own, None]) % 7 != 0
        apart_days = np.abs(dates - self._dates[days, None])
        return others[(apart_days + 10**6 * is_other_weekday).argmin(axis=1)]

    def _away(self, days: NDArray[np.int64], offset_days: np.integer) -> NDArray[np.int64]:
        """The days so many further on, or as many back if those would leave the data or the season.

        If both would, a day that has no such partner keeps its own series.
        """
        most_days = abs(offset_days) + _LONGEST_GAP_DAYS
        for others in (days + offset_days, days - offset_days):
            apart_days = self._dates.take(others, mode="clip") - self._dates[days]
            fits = (others >= 0) & (others < len(self._dates)) & (np.abs(apart_days) <= most_days)
            if fits.all():
                break
        return np.where(fits, others, days)


@compiled(nogil=True)
def _cut(window: Episode, blocks: Float32Array, steps: RecordedSteps, splice: Splice) -> None:
    source, truth, hour = steps.summaries, steps.episode.truth, steps.episode.calendar.hour
    n_days = splice.first_rows.shape[1]
    steps_per_day = len(blocks) // n_days
    times, known = window.calendar.times, steps.episode.calendar.times
    first = known[splice.first_rows[BUY, 0]]
    month = known[min(splice.first_rows[BUY, 0] + steps_per_day // 2, len(hour) - 1), MONTH]
    for series in range(N_SERIES):
        factor, shift = np.float32(splice.factor[series]), np.float32(splice.shift[series])
        for t in range(len(blocks)):
            day = window.calendar.day[t]
            row = min(splice.first_rows[series, day] + t - day * steps_per_day, len(hour) - 1)
            for block in range(source.shape[2]):
                blocks[t, series, block] = factor * source[row, series, block] + shift
            if series <= RENEWABLE and source.shape[1] > RENEWABLE_SPREAD:
                for block in range(source.shape[2]):
                    spread = LOAD_SPREAD + series
                    blocks[t, spread, block] = factor * source[row, spread, block]
            window.truth[t, series] = factor * np.float32(truth[row, series]) + shift
            window.forecast[t, series] = blocks[t, series, 0]
            if series == BUY:
                window.calendar.hour[t] = hour[row]
                for more in range(N_SERIES, min(source.shape[1], LOAD_SPREAD)):  # tariff windows
                    for block in range(source.shape[2]):
                        blocks[t, more, block] = source[row, more, block]
                times[t, MINUTE] = first[MINUTE] + t * 1440 // steps_per_day
                times[t, MONTH] = month
                times[t, WINDOWS], times[t, PERIOD] = known[row, WINDOWS], known[row, PERIOD]
