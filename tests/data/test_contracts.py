"""Tariffs as contracts state them, against hand-worked prices."""

from datetime import date, datetime

import polars as pl
import pytest
import yaml

from command_line import code_blocks
from gridmimic.common.errors import InputError
from gridmimic.common.sections import read_section
from gridmimic.data.prices import make_tariff
from gridmimic.data.profile import Profile
from gridmimic.data.split import SplitSettings, split_days
from gridmimic.tariffs.prices import TariffSettings
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from made_up import counting_table

RATES = [
    {"buy": 0.4, "days": ["weekdays"], "hours": [7.5, 22], "months": [1, 2, 3]},
    {"buy": 0.3, "days": ["weekdays"], "hours": [7.5, 22], "months": list(range(4, 13))},
    {"buy": 0.2, "days": ["weekdays"], "hours": [22, 7.5]},
    {"buy": 0.1, "days": ["sat", "sun", "holiday"]},
    {"sell": 0.05},
]
NO_PRICES = counting_table("2025-03-28", 7, zone="Europe/Oslo").drop("price_per_kwh")


def schedule(rates=RATES, **keys):
    return read_section(TariffSettings, {"kind": "schedule", "rates": rates} | keys, "tariff")


def test_a_schedule_follows_the_local_clock_the_month_and_holidays():
    profile = Profile(NO_PRICES)
    tariff = make_tariff(profile, schedule(holidays=["2025-04-02", "2025-01-01"]))
    prices = {profile.time_at(row): price for row, price in enumerate(tariff.buy_price)}
    for time, price in {
        "2025-03-28T06:00+01:00": 0.2,
        "2025-03-28T07:00+01:00": 0.3,  # half an hour at 0.2, and half at 0.4
        "2025-03-28T21:00+01:00": 0.4,
        "2025-03-30T12:00+02:00": 0.1,  # a Sunday
        "2025-03-31T08:00+02:00": 0.4,
        "2025-03-31T22:00+02:00": 0.2,
        "2025-04-01T08:00+02:00": 0.3,
        "2025-04-02T08:00+02:00": 0.1,
    }.items():
        assert prices[datetime.fromisoformat(time)] == pytest.approx(price), time
    assert set(tariff.sell_price) == {0.05}
    assert not make_tariff(profile, schedule(RATES[:4])).sell_price.any()


@pytest.mark.parametrize(
    ("rates", "keys", "message"),
    [
        (RATES[1:], {}, "no buy price at 07:30 on a Monday in January"),
        ([*RATES, {"buy": 1, "days": ["sun"], "months": [6]}], {}, "3 and tariff.rates.5 both"),
        ([{"buy": 1}, {"sell": 1, "hours": [0, 23]}], {}, "no sell price at 23:00"),
        ([{"buy": 1, "days": ["weekdays", "weekend"]}], {"holidays": ["2025-05-01"]}, "a holiday"),
        ([{"buy": 1, "days": ["monday"]}], {}, "tariff.rates.0.days must be among mon"),
        ([{"buy": 1, "hours": [7, 1320]}], {}, "tariff.rates.0.hours"),
        ([{"hours": [0, 24]}], {}, "buy or sell"),
        (RATES, {"kind": "spot"}, "need tariff.kind=schedule"),
        ([], {"kind": "spot", "published_hours": 3, "published_at_hour": 13}, "only one"),
    ],
)
def test_a_contract_with_a_hole_or_an_overlap_is_refused(rates, keys, message):
    with pytest.raises(InputError, match=message):
        schedule(rates, **keys)


def test_fees_come_before_taxes():
    settings = TariffSettings(
        "spot",
        sell_discount=0,
        buy_fee=0.06,
        buy_tax_factor=1.25,
        sell_fee=0.02,
        sell_tax_factor=0.5,
    )
    tariff = make_tariff(Profile(counting_table("2025-01-01", 1)), settings)  # at a price of 0.1
    assert (tariff.buy_price[0], tariff.sell_price[0]) == pytest.approx((0.2, 0.04))


def test_only_an_island_may_do_without_prices():
    assert not make_tariff(Profile(NO_PRICES), TariffSettings(), is_island=True).buy_price.any()
    with pytest.raises(InputError, match="no price_per_kwh"):
        make_tariff(Profile(NO_PRICES), TariffSettings("spot"))


def test_the_last_charge_is_valued_at_the_training_days_prices():
    table = counting_table("2025-01-01", 120)
    split = split_days(Profile(table), SplitSettings())
    trains = pl.col("time").dt.date().is_in(split.train)
    profile = Profile(table.with_columns(price_per_kwh=pl.when(trains).then(0.1).otherwise(9)))
    tariff = make_tariff(profile, TariffSettings("spot"), split)
    assert (tariff.mean_buy_price, tariff.dearest_price) == pytest.approx((0.1, 0.1))
    assert date(2025, 1, 31) in split.test


@pytest.mark.parametrize("block", code_blocks("model.md", "yaml"))
def test_the_manuals_site_files_are_valid(tmp_path, block):
    keys = yaml.safe_load(code_blocks("model.md", "yaml")[0]) | yaml.safe_load(block)
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(keys))
    settings = read_settings(compose(["experiment=site", f"microgrid={tmp_path}/site.yaml"]))
    tariff = keys.get("tariff", {})
    assert settings.tariff.kind == tariff.get("kind", "spot")
    assert list(settings.tariff.holidays) == tariff.get("holidays", [])
    assert (settings.site.hourly.peak is not None) == ("peak" in tariff)
