"""A made-up year that resembles Victoria, Australia: summer in January, cheap at noon."""

from datetime import UTC, datetime

import numpy as np
import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.data.profile import Profile

_FIRST_TIME = datetime(2024, 12, 31, 14, tzinfo=UTC)  # the start of 2025 in UTC+10
_UTC_OFFSET_MINUTES = 600
_STEPS_PER_HOUR = 12
_LOAD_KW = (1200.0, 4400.0)
_PEAK_KW = 1500.0
_MAX_RENEWABLE_KW = 2500.0  # the top of the range that the `range` safe set allows for


def synthetic_profile(seed: int, n_days: int = 365, step_minutes: int = 5) -> Profile:
    """Make a seeded profile. Fewer days or longer steps give a part or a mean of the same year."""
    if seed < 0 or n_days < 1:
        raise InputError(f"a synthetic profile needs seed >= 0 and n_days >= 1: {seed}, {n_days}")
    if step_minutes not in (5, 10, 15, 20, 30, 60):
        raise InputError(f"data.step_minutes must be 5, 10, 15, 20, 30 or 60, not {step_minutes}")
    year = _Year(np.random.default_rng(seed), max(n_days, 365))
    pv_kw = year.pv_kw()
    wind_kw = np.minimum(year.wind_kw(), _MAX_RENEWABLE_KW - 1 - pv_kw)
    load_kw = year.load_kw(pv_kw)
    price = year.price_per_kwh(load_kw, pv_kw, wind_kw)

    n_rows = n_days * 24 * 60 // step_minutes

    def averaged(values: np.ndarray, decimals: int) -> np.ndarray:
        return values.reshape(-1, step_minutes // 5).mean(axis=1)[:n_rows].round(decimals)

    return Profile(
        pl.select(
            time=pl.lit(_FIRST_TIME) + pl.duration(minutes=pl.int_range(n_rows) * step_minutes),
            utc_offset_minutes=pl.lit(_UTC_OFFSET_MINUTES, pl.Int16),
            load_kw=averaged(load_kw, 1),
            pv_kw=averaged(pv_kw, 1),
            wind_kw=averaged(wind_kw, 1),
            price_per_kwh=averaged(price, 5),
        )
    )


class _Year:
    """The calendar and the random weather, at 5 minutes."""

    def __init__(self, random: np.random.Generator, n_days: int) -> None:
        self._random = random
        hours = np.arange(n_days * 24 * _STEPS_PER_HOUR) / _STEPS_PER_HOUR
        self._hour = hours % 24
        self._day = hours / 24
        self._is_weekend = (self._day.astype(int) + 2) % 7 >= 5
        self._winter = self._season(peak_day=180)

    def pv_kw(self) -> np.ndarray:
        half_day_hours = 6.2 - 1.2 * self._season(peak_day=172)
        from_noon = np.minimum(np.abs(self._hour - 12.3) / half_day_hours, 1)
        clear_sky = (1 - from_noon**4) ** 1.5 * (1 - 0.22 * self._winter)  # trackers: a flat top
        clouds = 0.8 * self._noise(20, 1) + 0.6 * self._noise(1.5, 0.2)
        power = clear_sky / (1 + np.exp(0.1 + 0.7 * clouds))
        return _PEAK_KW * power / power.max()

    def wind_kw(self) -> np.ndarray:
        spells = self._noise(18, 0.6) + 0.25 * self._season(peak_day=215)
        speed = spells - 0.5 * self._bump(11.5, 2.8) + 0.2 * self._bump(20, 2.5)
        power = np.maximum(1 / (1 + np.exp(0.95 - 1.1 * speed)) - 0.03, 0)
        return _PEAK_KW * power / power.max()

    def load_kw(self, pv_kw: np.ndarray) -> np.ndarray:
        cold = np.maximum(self._winter, 0) ** 2
        daily = (
            (380 + 350 * cold) * self._bump(7.9, 1.6)
            + (560 + 300 * cold) * self._bump(18.3, 2.6)
            - 170 * self._bump(3.3, 1.8)
        )
        heat = np.maximum(self._noise(40, 8) - 0.5, 0) * np.maximum(-self._winter, 0)
        load = (
            daily
            + 380 * cold
            + 800 * heat * self._bump(16.5, 3.5)
            - 0.33 * pv_kw  # rooftop panels hide part of the demand
            - 210 * self._is_weekend * (0.4 + self._bump(11, 4))
            + 130 * self._noise(30, 1)
            + (70 + 110 * self._bump(12.5, 3)) * self._noise(4, 0.3)
            + 12 * self._noise(0.1)
        )
        # Pinning the middle too keeps one heatwave from lowering the rest of the year.
        levels = np.quantile(load, [0, 0.05, 0.5, 0.95, 1])
        return np.interp(load, levels, [_LOAD_KW[0], 1750, 2390, 3220, _LOAD_KW[1]])

    def price_per_kwh(
        self, load_kw: np.ndarray, pv_kw: np.ndarray, wind_kw: np.ndarray
    ) -> np.ndarray:
        scarcity = (load_kw - 0.5 * pv_kw - 0.55 * wind_kw - 2040) / 520
        scarcity += 0.2 * self._season(peak_day=155) + 0.3 * self._noise(100)
        scarcity += 0.3 * self._noise(2) + 0.15 * self._noise(0.1)
        # A supply curve: renewables bid below zero, coal a little above, gas far above.
        price = np.interp(
            scarcity,
            [-4.0, -1.8, -0.9, -0.65, 0.0, 0.75, 1.9, 2.8, 5.0],
            [-0.12, -0.052, 0.0, 0.012, 0.066, 0.13, 0.26, 0.305, 0.5],
        )
        shock = self._noise(0.4)
        spikes = (shock > 2.45) & (scarcity > 1.2)
        price[spikes] += 0.3 * np.exp(1.2 * self._random.standard_normal(spikes.sum()) + 1)
        crashes = (shock < -2.9) & (scarcity < -1)
        price[crashes] -= self._random.exponential(0.25, crashes.sum())
        return np.clip(price, -1.0, 17.5)  # the market's floor and cap

    def _season(self, peak_day: float) -> np.ndarray:
        return np.cos(2 * np.pi * (self._day - peak_day) / 365)

    def _bump(self, peak_hour: float, width_hours: float) -> np.ndarray:
        distance = (self._hour - peak_hour + 12) % 24 - 12
        return np.exp(-0.5 * (distance / width_hours) ** 2)

    def _noise(self, *memories_hours: float) -> np.ndarray:
        """Gaussian noise of variance 1, through one first-order low-pass filter per memory."""
        n_steps = len(self._hour)
        spectrum = np.fft.rfft(self._random.standard_normal(n_steps))
        delay = np.exp(-2j * np.pi * np.fft.rfftfreq(n_steps))
        for memory_hours in memories_hours:
            spectrum /= 1 - np.exp(-1 / (memory_hours * _STEPS_PER_HOUR)) * delay
        noise = np.fft.irfft(spectrum, n_steps)
        return (noise - noise.mean()) / noise.std()
