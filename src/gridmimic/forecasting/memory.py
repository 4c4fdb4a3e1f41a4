"""The last four weeks of one measured power, and what a forecast takes from them.

Steps are numbered from 1970 on, so a step's number gives its day and its time of day (its slot).
The memory is one table of fixed size with a column for each slot. Its first rows are a ring of
days, with NaN where nothing was measured. The others summarise a column, and are refreshed
whenever one of its cells changes. Nothing in it depends on a measurement older than the ring.
"""

import math

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.tariffs.calendar import is_weekend

N_DAYS = 28
_USUAL = N_DAYS  # the mean of the ring; with an empty column, the prior
_WEEK = N_DAYS + 1  # the mean of the last seven days
_WORKDAY = N_DAYS + 2
_WEEKEND = N_DAYS + 3
_SPREAD = N_DAYS + 4  # the mean distance from the usual
_SURPRISE = N_DAYS + 5  # the newest day's distance from the mean of the days before it
_IS_DARK = N_DAYS + 6  # 1 where several days were measured, and all were 0
_PRIOR = N_DAYS + 7

N_FEATURES = 12
FADE_HOURS = 3.0
_RECENT_HOURS = 3
_MIN_DARK_DAYS = 3
_MAX_SPREADS = 4.0


def empty_memory(prior_kw: Floats) -> Floats:
    """`prior_kw` is the day to expect where nothing is measured yet; NaN if that is unknown."""
    table = np.full((_PRIOR + 1, len(prior_kw)), np.nan)
    table[[_USUAL, _WEEK, _WORKDAY, _WEEKEND, _PRIOR]] = prior_kw
    table[[_SPREAD, _IS_DARK]] = 0
    return table


@compiled
def move_to(table: Floats, newest: int, number: int) -> int:
    """Make `number` the newest step, and return it. Steps passed over count as not measured."""
    for skipped in range(max(newest, number - N_DAYS * table.shape[1]) + 1, number + 1):
        _write(table, skipped, np.nan)
    return number


@compiled
def record(table: Floats, newest: int, number: int, kw: float) -> int:
    """Store a measurement as the newest, and return its number."""
    move_to(table, newest, number - 1)
    _write(table, number, kw)
    return number


@compiled
def _write(table: Floats, number: int, kw: float) -> None:
    day, slot = divmod(number, table.shape[1])
    table[day % N_DAYS, slot] = kw
    total = week_total = weekend_total = earlier_total = 0.0
    count = week_count = weekend_count = earlier_count = 0
    for age in range(N_DAYS):
        value = table[(day - age) % N_DAYS, slot]
        if not math.isnan(value):
            total, count = total + value, count + 1
            if age < 7:
                week_total, week_count = week_total + value, week_count + 1
            if is_weekend(day - age):
                weekend_total, weekend_count = weekend_total + value, weekend_count + 1
            if age > 0:
                earlier_total, earlier_count = earlier_total + value, earlier_count + 1
    usual = _mean(total, count, table[_PRIOR, slot])
    distance = 0.0
    for row in range(N_DAYS):
        if not math.isnan(table[row, slot]):
            distance += abs(table[row, slot] - usual)
    table[_USUAL, slot] = usual
    table[_WEEK, slot] = _mean(week_total, week_count, usual)
    table[_WORKDAY, slot] = _mean(total - weekend_total, count - weekend_count, usual)
    table[_WEEKEND, slot] = _mean(weekend_total, weekend_count, usual)
    table[_SPREAD, slot] = _mean(distance, count, 0.0)
    table[_SURPRISE, slot] = kw - _mean(earlier_total, earlier_count, table[_PRIOR, slot])
    table[_IS_DARK, slot] = count >= _MIN_DARK_DAYS and total == 0


@compiled
def describe(table: Floats, newest: int, leads: np.ndarray, usual_kw: Floats, out: Floats) -> None:
    """For the step each lead after the newest: its usual power, and a row of features in `out`.

    Every feature is a distance from the usual, in kW. So with no news the forecast is the usual
    day of the season that it is in, and twice the measurements give twice the forecast.
    """
    n_slots = table.shape[1]
    hour = max(n_slots // 24, 1)
    latest_kw, latest, latest_spread = _latest(table, newest)
    recent, recent_spread = _mean_surprise(table, newest, _RECENT_HOURS * hour)
    daily, daily_spread = _mean_surprise(table, newest, n_slots)
    # A surprise counted in spreads carries from dawn to noon, as a cloudy sky does.
    floor = 0.2 * daily_spread
    latest_score = _score(latest, latest_spread + floor)
    recent_score = _score(recent, recent_spread + floor)
    daily_score = _score(daily, daily_spread)
    for row in range(len(leads)):
        day, slot = divmod(newest + leads[row], n_slots)
        usual, spread = table[_USUAL, slot], table[_SPREAD, slot]
        usual_kw[row] = latest_kw if math.isnan(usual) else usual
        if math.isnan(usual) or table[_IS_DARK, slot]:
            out[row] = 0.0
            continue
        around = (table[_USUAL, slot - hour] + table[_USUAL, slot + hour - n_slots]) / 2
        out[row, 0] = latest
        out[row, 1] = recent
        out[row, 2] = daily
        out[row, 3] = latest_score * spread
        out[row, 4] = recent_score * spread
        out[row, 5] = daily_score * spread
        out[row, 6] = _known(table[_SURPRISE, slot])
        out[row, 7] = table[_WEEK, slot] - usual
        out[row, 8] = table[_WEEKEND if is_weekend(day) else _WORKDAY, slot] - usual
        out[row, 9] = _known(table[(day - 7) % N_DAYS, slot] - usual)
        out[row, 10] = _known(around - usual)
        out[row, 11] = _known(table[newest // n_slots % N_DAYS, newest % n_slots] - usual)


@compiled
def _latest(table: Floats, newest: int) -> tuple[float, float, float]:
    """The last day's latest measurement, its surprise faded by its age, and its spread."""
    n_slots = table.shape[1]
    for age in range(n_slots):
        day, slot = divmod(newest - age, n_slots)
        kw = table[day % N_DAYS, slot]
        if not math.isnan(kw):
            fade = math.exp(-age * 24 / n_slots / FADE_HOURS)
            return kw, fade * _known(table[_SURPRISE, slot]), table[_SPREAD, slot]
    return 0.0, 0.0, 0.0


@compiled
def _mean_surprise(table: Floats, newest: int, n_steps: int) -> tuple[float, float]:
    """The mean surprise and the mean spread of the last steps."""
    slot = newest % table.shape[1]
    surprise = spread = 0.0
    for age in range(n_steps):
        surprise += _known(table[_SURPRISE, slot - age])
        spread += table[_SPREAD, slot - age]
    return surprise / n_steps, spread / n_steps


@compiled
def _score(surprise: float, spread: float) -> float:
    return min(max(surprise / spread, -_MAX_SPREADS), _MAX_SPREADS) if spread > 0 else 0.0


@compiled
def _mean(total: float, count: int, otherwise: float) -> float:
    return total / count if count else otherwise


@compiled
def _known(value: float) -> float:
    return 0.0 if math.isnan(value) else value
