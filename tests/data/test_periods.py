"""The split by date, and scenarios that run over gaps."""

from datetime import date, timedelta
from itertools import pairwise

import pytest

from gridmimic.common.errors import InputError
from gridmimic.data.prices import make_tariff
from gridmimic.data.profile import Profile
from gridmimic.data.scenarios import make_period
from gridmimic.data.split import SplitSettings, split_days
from gridmimic.tariffs.prices import TariffSettings
from made_up import counting_table

YEARS = Profile(counting_table("2020-01-01", 1096, zone="Europe/Oslo"))


def stretches(days):
    period = make_period(YEARS, make_tariff(YEARS, TariffSettings("spot")), days, 1)
    return [(start.date(), round(n_steps / 24)) for start, n_steps in period.stretches()]


def test_by_default_the_last_quarter_tests_and_whole_weeks_validate():
    split = split_days(YEARS, SplitSettings(by_date=True))
    assert split.test == tuple(YEARS.days)[-274:]
    assert split.known == tuple(YEARS.days)[:-274]
    starts, lengths = zip(*stretches(split.validation), strict=True)
    assert lengths == 18 * (7,)  # 15% of 117 weeks
    assert {(b - a).days for a, b in pairwise(starts)} <= {42, 49}


def test_with_a_peak_charge_whole_months_of_all_seasons_validate():
    settings = SplitSettings(test_from=date(2022, 1, 1), test_until=date(2022, 2, 1))
    split = split_days(YEARS, settings, whole_months=True)
    assert stretches(split.test) == [(date(2022, 1, 1), 31)]
    assert stretches(split.validation) == [
        (date(2020, 2, 1), 29),
        (date(2020, 9, 1), 30),
        (date(2021, 4, 1), 30),
        (date(2021, 11, 1), 30),
    ]


def test_dates_at_the_edges_of_the_data():
    early = split_days(YEARS, SplitSettings(test_from=date(2020, 1, 3)), whole_months=True)
    assert (len(early.train), len(early.validation)) == (1, 1)
    assert split_days(YEARS, SplitSettings(test_from=date(2023, 1, 1))).test == ()
    with pytest.raises(InputError, match="run from 2020-01-01 to 2022-12-31"):
        split_days(YEARS, SplitSettings(test_from=date(2020, 1, 2)))
    with pytest.raises(InputError, match="must be after test_from"):
        SplitSettings(test_from=date(2021, 1, 1), test_until=date(2021, 1, 1))


def test_a_period_jumps_over_the_days_left_out():
    days = [date(2020, 3, 29), date(2020, 10, 25), date(2020, 10, 26)]  # 23, 25 and 24 hours
    period = make_period(YEARS, make_tariff(YEARS, TariffSettings("spot")), days, 1)
    rows = period.load_kw.astype(int)
    assert (period.n_steps, len(rows)) == (72, 72 + 48)
    times = [time.isoformat() for time in period.times()]
    assert times == [YEARS.time_at(row).isoformat() for row in rows[:73]]
    assert times[22:24] == ["2020-03-29T23:00:00+02:00", "2020-10-25T00:00:00+02:00"]
    assert period.times()[-1] - period.times()[23] == timedelta(hours=49)


def test_optional_columns_are_told_apart_in_the_digest():
    table = counting_table("2025-01-01", 1)
    names = ("price_per_kwh", "sell_price_per_kwh", "load_forecast_kw", "renewable_forecast_kw")
    assert len({Profile(table.rename({names[0]: name})).digest() for name in names}) == 4
