import itertools

import numpy as np
import polars as pl
import pytest

from gridmimic.common.errors import InputError
from gridmimic.data.prices import make_tariff
from gridmimic.data.profile import Profile
from gridmimic.tariffs.prices import TariffSettings
from made_up import counting_table


def priced(daily_prices, n_days=10, **columns):
    prices = np.tile(daily_prices, n_days)
    return counting_table("2025-01-01", n_days).with_columns(price_per_kwh=prices, **columns)


def test_the_real_year_gives_the_blocks_of_the_study(real_year):
    tariff = make_tariff(real_year, TariffSettings())
    hourly = tariff.buy_price[:288:12]
    starts = [0, *np.flatnonzero(np.diff(hourly)) + 1]
    assert starts == [0, 5, 8, 10, 15, 16, 17, 21]
    assert hourly[starts].round(3).tolist() == [
        0.072,
        0.088,
        0.048,
        0.014,
        0.041,
        0.087,
        0.131,
        0.099,
    ]
    assert tariff.published_steps == 288


def test_the_fit_equals_a_search_over_all_partitions():
    hourly = np.random.default_rng(0).uniform(0, 1, 24)
    fitted = make_tariff(Profile(priced(hourly)), TariffSettings(n_blocks=4)).buy_price[:24]
    least = min(
        sum(len(block) * block.var() for block in np.split(hourly, edges))
        for edges in itertools.combinations(range(1, 24), 3)
    )
    assert ((fitted - hourly) ** 2).sum() == pytest.approx(least)


@pytest.mark.parametrize("day_price", [0.2, 0.21])
def test_a_time_of_use_peak_is_no_outlier_but_a_spike_is(day_price):
    hourly = np.repeat([0.2, day_price, 0.9, day_price], [8, 9, 3, 4])
    table = priced(hourly)
    if day_price != 0.2:
        table[3, "price_per_kwh"] = 17.0
    np.testing.assert_allclose(make_tariff(Profile(table), TariffSettings()).buy_price[:24], hourly)


def test_blocks_follow_the_local_clock():
    table = counting_table("2025-03-28", 5, zone="Europe/Amsterdam")
    dear = pl.col("time").dt.convert_time_zone("Europe/Amsterdam").dt.hour() >= 12
    table = table.with_columns(price_per_kwh=0.1 + dear.cast(pl.Float64))
    tariff = make_tariff(Profile(table), TariffSettings())
    np.testing.assert_allclose(tariff.buy_price, table["price_per_kwh"])


def test_selling_never_pays_more_than_buying_costs():
    tariff = make_tariff(Profile(priced([0.1, -0.1] * 12)), TariffSettings("spot"))
    np.testing.assert_allclose(tariff.sell_price[:2], [0.08, -0.12])
    assert tariff.published_steps == 0


@pytest.mark.parametrize("kind", ["blocks", "spot"])
def test_a_profiles_own_sell_prices_are_used(kind):
    profile = Profile(priced(np.linspace(0.1, 0.3, 24), sell_price_per_kwh=0.05))
    tariff = make_tariff(profile, TariffSettings(kind, published_hours=30))
    np.testing.assert_allclose(tariff.sell_price, 0.05)
    assert tariff.published_steps == 30


@pytest.mark.parametrize(
    "wrong", [{"kind": "flat"}, {"n_blocks": 25}, {"sell_discount": 20}, {"published_hours": 99}]
)
def test_impossible_settings_are_refused_by_name(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        TariffSettings(**wrong)
