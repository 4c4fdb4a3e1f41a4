"""Small made-up profiles and scenarios."""

from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
import polars as pl

from gridmimic.data.prices import make_tariff
from gridmimic.data.scenarios import Scenario, make_scenarios
from gridmimic.data.synthetic import synthetic_profile
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.tariffs.prices import TariffSettings

NOISY = ForecastSettings(horizon=12, load_error_kw=80, renewable_error_kw=80)
EXACT = ForecastSettings(horizon=12, load_error_kw=0, renewable_error_kw=0)


def counting_table(first_day, n_days, step_minutes=60, zone="UTC"):
    """A standard table whose load is the row's number."""
    start = datetime.fromisoformat(first_day)
    end = start + timedelta(days=n_days)
    local = pl.datetime_range(start, end, f"{step_minutes}m", closed="left", time_zone=zone)
    offset = local.dt.base_utc_offset() + local.dt.dst_offset()
    return pl.select(
        time=local.dt.convert_time_zone("UTC"),
        utc_offset_minutes=offset.dt.total_minutes().cast(pl.Int16),
    ).with_columns(load_kw=pl.int_range(pl.len()).cast(pl.Float64), price_per_kwh=0.1)


def flat_scenario(n_steps=24, soc_kwh=500.0, step_hours=1 / 12, day=1, **series):
    """Constant series unless given. One given as a list keeps its last value."""
    values = {"load_kw": 2000, "renewable_kw": 500, "buy_price": 0.1, "sell_price": 0.08} | series
    arrays = {name: np.atleast_1d(value).astype(float) for name, value in values.items()}
    return Scenario(
        name=f"day{day}@{soc_kwh}",
        start=datetime(2025, 1, day, tzinfo=UTC),
        soc_kwh=float(soc_kwh),
        n_steps=n_steps,
        step_hours=step_hours,
        **{name: np.pad(a, (0, n_steps + 48 - len(a)), "edge") for name, a in arrays.items()},
    )


@cache
def synthetic_days(kind="blocks", limit=4):
    """Scenarios spread over the synthetic year, and the tariff's mean buy price."""
    profile = synthetic_profile(0)
    tariff = make_tariff(profile, TariffSettings(kind))
    scenarios = make_scenarios(profile, tariff, list(profile.days), (100, 500, 700, 900), limit)
    return scenarios, tariff.mean_buy_price
