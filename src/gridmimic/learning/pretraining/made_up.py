"""A made-up site: one real site's load, maybe others' sun, wind and prices, and drawn equipment.

Every series keeps its own forecasts, so these err as they really did.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.random import Generator

from gridmimic.common.arrays import Floats
from gridmimic.control.features.universal import UniversalLayout
from gridmimic.forecasting.spread import fit_spread, leads_read
from gridmimic.learning.pretraining import draws
from gridmimic.learning.pretraining.series import SiteSeries
from gridmimic.plant.episode import BUY, LOAD, RENEWABLE, SELL, Episode
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import Ahead, packed_contract
from gridmimic.tariffs.calendar import calendar_at, day_number, unmetered, weekday_of

_PEAK_SHARE, _PRESENT_SHARE = 0.5, 0.1
_HISTORY_DAYS, _TEACHER_HISTORY_DAYS = (7, 150), 56
_N_DAYS, _N_DAYS_WITH_PEAK = 8, 30
# For each weekday, a month of 30 days that starts on it.
_FIRST_DAYS = {day.weekday(): day_number(day) for day in (date(y, 6, 1) for y in range(2001, 2013))}


@dataclass(frozen=True)
class _Borrowed:
    """Some rows of a real series, times a factor and plus a shift."""

    truth: Floats
    ahead: Floats
    rows: np.ndarray
    factor: float = 1.0
    shift: float = 0.0

    @classmethod
    def of(cls, site: SiteSeries, series: int, rows: np.ndarray) -> "_Borrowed":
        return cls(site.truth[:, series], site.ahead[series], rows)

    def times(self, factor: float, shift: float = 0.0) -> "_Borrowed":
        return _Borrowed(
            self.truth, self.ahead, self.rows, factor * self.factor, factor * self.shift + shift
        )

    def true(self) -> Floats:
        return self.factor * self.truth[self.rows] + self.shift

    def forecast(self, steps: slice, leads: Sequence[int] | None = None) -> Floats:
        ahead = self.ahead[self.rows[steps, None], leads] if leads else self.ahead[self.rows[steps]]
        return self.factor * ahead.astype(np.float64) + self.shift


@dataclass(frozen=True, eq=False)
class MadeUpSite:
    """The steps of its `episode` follow a history, from which its `layout` was fitted."""

    microgrid: Microgrid
    layout: UniversalLayout
    episode: Episode
    ahead: Ahead
    series: Sequence[_Borrowed]
    n_history: int
    is_present_measured: bool

    def history(self) -> tuple[Episode, Ahead]:
        """The latest steps before the episode, and their forecasts."""
        calendar, step_minutes = self.episode.calendar, round(60 * self.microgrid.step_hours)
        n_steps = min(self.n_history, _TEACHER_HISTORY_DAYS * 1440 // step_minutes)
        steps = slice(self.n_history - n_steps, self.n_history)
        truth = np.column_stack([each.true() for each in self.series])[steps]
        forecasts = [each.forecast(steps) for each in self.series]
        truth, ahead = _known(truth, forecasts, self.is_present_measured)
        minutes = 1440 * calendar.day[0] + step_minutes * np.arange(-n_steps, 0)
        return Episode(truth, truth, calendar_at(minutes, packed_contract(self.microgrid))), ahead


def draw_site(random: Generator, sites: Sequence[SiteSeries]) -> MadeUpSite:
    name = random.choice(sorted({site.name for site in sites}))
    own = _any(random, [site for site in sites if site.name == name])
    others = [site for site in sites if site.step_hours == own.step_hours]
    has_peak, is_measured = random.random() < _PEAK_SHARE, random.random() < _PRESENT_SHARE
    per_day, step_hours = own.steps_per_day, own.step_hours
    n_history = per_day * round(draws.log_uniform(random, *_HISTORY_DAYS))
    n_steps = per_day * (_N_DAYS_WITH_PEAK if has_peak else _N_DAYS)
    rows = own.rows(random, n_history, n_steps)
    weekday = weekday_of(int(own.clock_hours[rows[n_history]] // 24))
    load = _Borrowed.of(own, LOAD, rows)
    renewable = _draw_renewable(random, own, others, rows, n_history)
    series = [load, renewable, *_draw_prices(random, own, others, rows, n_history, weekday)]

    past, steps = slice(n_history), slice(n_history, None)
    truth = np.column_stack([each.true() for each in series])
    minutes = 1440 * _FIRST_DAYS[weekday] + round(60 * step_hours) * np.arange(-n_history, n_steps)
    leads = leads_read(step_hours, load.ahead.shape[1])
    seen = _known(truth[past], [each.forecast(past, leads) for each in series], is_measured)
    spread = fit_spread(*seen, leads, minutes[past] / 60, step_hours, has_peak)
    price = float(np.abs(truth[past, BUY]).mean()) or 1.0
    net_kw = truth[:, LOAD] - truth[:, RENEWABLE]
    microgrid = draws.draw_microgrid(random, step_hours, net_kw, price, has_peak)

    truth, ahead = _known(truth[steps], [each.forecast(steps) for each in series], is_measured)
    calendar = unmetered(minutes[steps] // 1440, minutes[steps] % 1440 / 60)
    if has_peak:
        calendar = calendar_at(minutes[steps], packed_contract(microgrid))
    widths = ahead.load_kw.shape[1], ahead.buy_price.shape[1]
    return MadeUpSite(
        microgrid,
        UniversalLayout.of(microgrid, *widths, price, spread),
        Episode(truth, np.column_stack([each[:, 0] for each in ahead]), calendar),
        ahead,
        series,
        n_history,
        is_measured,
    )


def _known(truth: Floats, forecasts: list[Floats], is_measured: bool) -> tuple[Floats, Ahead]:
    """The present prices are known, and no sell price is above the buy price."""
    truth[:, SELL] = np.minimum(truth[:, SELL], truth[:, BUY])
    forecasts[SELL] = np.minimum(forecasts[SELL], forecasts[BUY])
    for series in (LOAD, RENEWABLE, BUY, SELL) if is_measured else (BUY, SELL):
        forecasts[series][:, 0] = truth[:, series]
    return truth, Ahead(*forecasts)


def _draw_renewable(
    random: Generator,
    own: SiteSeries,
    others: Sequence[SiteSeries],
    rows: np.ndarray,
    n_history: int,
) -> _Borrowed:
    sunny = [site for site in others if site.truth[:, RENEWABLE].any()]
    kind, renewable = random.random(), _Borrowed.of(own, RENEWABLE, rows)
    if kind < 0.3 and sunny:
        donor = _any(random, sunny)
        size = own.truth[:, LOAD].mean() / donor.truth[:, RENEWABLE].mean()
        rows = donor.rows(random, n_history, len(rows) - n_history)
        return _Borrowed.of(donor, RENEWABLE, rows).times(size * draws.log_uniform(random, 0.15, 2))
    return renewable.times(0.0 if kind > 0.8 else math.exp(random.normal(0, 0.35)))


def _draw_prices(
    random: Generator,
    own: SiteSeries,
    others: Sequence[SiteSeries],
    rows: np.ndarray,
    n_history: int,
    weekday: int,
) -> tuple[_Borrowed, _Borrowed]:
    kind, markets = random.random(), [site for site in others if site.is_market]
    if kind < 0.2 and own.truth[:, BUY].any():
        return _Borrowed.of(own, BUY, rows), _Borrowed.of(own, SELL, rows)
    if kind < 0.55 and markets:
        donor = _any(random, markets)
        buy = _Borrowed.of(donor, BUY, donor.rows(random, n_history, len(rows) - n_history))
        # Fees are a smaller or a larger part of it.
        buy = buy.times(1.0, np.quantile(buy.true(), 0.02) * random.uniform(-0.9, 0.8))
    else:
        week, per_day = draws.draw_weekly_prices(random, own.steps_per_day), own.steps_per_day
        ahead = week[(np.arange(len(week))[:, None] + np.arange(per_day)) % len(week)]
        buy = _Borrowed(
            week, ahead, (weekday * per_day + np.arange(len(rows)) - n_history) % len(week)
        )
    prices = buy.true()
    terms = draws.draw_sell_terms(random, np.abs(prices).mean(), max(np.quantile(prices, 0.02), 0))
    return buy, buy.times(*terms)


def _any(random: Generator, sites: Sequence[SiteSeries]) -> SiteSeries:
    return sites[int(random.integers(len(sites)))]
