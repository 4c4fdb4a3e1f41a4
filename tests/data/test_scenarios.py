from collections import Counter
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from gridmimic.common.errors import InputError
from gridmimic.data.prices import make_tariff
from gridmimic.data.profile import Profile
from gridmimic.data.scenarios import (
    make_consecutive_runs,
    make_scenarios,
)
from gridmimic.data.split import SplitSettings, split_days
from gridmimic.forecasting.forecasts import make_forecasts
from gridmimic.tariffs.prices import TariffSettings
from made_up import NOISY, counting_table, flat_scenario

CHARGES = (100, 500, 700, 900)


def scenarios_of(table, days=None, charges=CHARGES, limit=None):
    profile = Profile(table)
    tariff = make_tariff(profile, TariffSettings("spot"))
    return make_scenarios(profile, tariff, days or list(profile.days), charges, limit)


@pytest.mark.parametrize(("year", "n_days", "n_test"), [(2025, 365, 452), (2024, 366, 456)])
def test_a_year_splits_as_in_the_paper(year, n_days, n_test):
    table = counting_table(f"{year}-01-01", n_days)
    split = split_days(Profile(table), SplitSettings())
    assert len(scenarios_of(table, split.train + split.validation)) == 1008
    assert len(scenarios_of(table, split.test)) == n_test
    assert min(day.day for day in split.test) == 22
    assert len({day.month for day in split.validation}) == 12
    assert len({*split.train, *split.validation, *split.test}) == n_days


@pytest.mark.parametrize(
    ("n_days", "step_minutes", "sizes"),
    [(3, 5, (1, 1, 1)), (20, 15, (12, 2, 6)), (80, 45, (48, 8, 24))],
)
def test_a_short_profile_tests_on_its_last_days(n_days, step_minutes, sizes):
    split = split_days(Profile(counting_table("2025-01-10", n_days, step_minutes)), SplitSettings())
    assert (len(split.train), len(split.validation), len(split.test)) == sizes
    assert max(split.train + split.validation) < min(split.test)


def test_too_little_data_is_refused():
    with pytest.raises(InputError, match="2 whole day"):
        split_days(Profile(counting_table("2025-01-01", 2)), SplitSettings())


@pytest.mark.parametrize("limit", [1, 8, 20, 30, 79, 500])
def test_a_limit_covers_days_first_and_mixes_charges(limit):
    scenarios = scenarios_of(counting_table("2025-01-01", 20), limit=limit)
    assert len({scenario.name for scenario in scenarios}) == len(scenarios) == min(limit, 80)
    per_day = Counter(scenario.day for scenario in scenarios)
    assert len(per_day) == min(limit, 20)
    assert max(per_day.values()) - min(per_day.values()) <= 1
    assert len({scenario.soc_kwh for scenario in scenarios}) == min(limit, 4)


def test_a_horizon_reads_on_and_repeats_the_last_day_at_a_gap_or_the_end():
    table = counting_table("2025-01-01", 5).filter(pl.col("load_kw") != 54)
    first, _, _, last = scenarios_of(table, charges=[500])
    assert first.load_kw.tolist() == [*range(54), *range(30, 48)]
    assert last.load_kw.tolist() == [*range(96, 120)] * 3


def test_a_horizon_is_never_silently_shortened():
    last = scenarios_of(counting_table("2025-01-01", 3))[-1]
    assert make_forecasts(last, replace(NOISY, horizon=48)).load_kw.shape == (25, 48)
    with pytest.raises(InputError, match="horizon of 49 steps"):
        make_forecasts(last, replace(NOISY, horizon=49))


def test_a_scenarios_clock_follows_a_clock_change():
    table = counting_table("2025-10-25", 3, zone="Europe/Amsterdam")
    [scenario] = scenarios_of(table, [date(2025, 10, 26)], [500])
    assert [time.hour for time in scenario.times()] == [0, 1, 2, *range(2, 24), 0]
    assert set(np.diff([time.timestamp() for time in scenario.times()])) == {3600}


def test_consecutive_days_join_into_runs():
    profile = Profile(counting_table("2025-01-01", 365))
    tariff = make_tariff(profile, TariffSettings())
    runs = make_consecutive_runs(profile, tariff, split_days(profile, SplitSettings()).test, 500)
    assert [run.n_steps // 24 for run in runs] == [10, 7, 10, 9, 10, 9, 10, 10, 9, 10, 9, 10]
    assert runs[0].load_kw[:240].tolist() == list(range(21 * 24, 31 * 24))


def test_errors_fill_the_band_and_forecasts_stay_at_or_above_zero():
    forecasts = make_forecasts(flat_scenario(288, renewable_kw=0), NOISY)
    errors = forecasts.load_kw - 2000
    assert 79 < np.abs(errors).max() <= 80
    assert errors.std() == pytest.approx(80 / 3**0.5, rel=0.05)
    assert abs(np.corrcoef(errors[:-1, 1], errors[1:, 0])[0, 1]) < 0.2  # drawn anew
    assert forecasts.renewable_kw.min() == 0
    assert (forecasts.buy_price == 0.1).all()


def test_draws_depend_on_seed_and_scenario_but_not_on_the_horizon():
    def load_kw(scenario, **changes):
        return make_forecasts(scenario, replace(NOISY, **changes)).load_kw

    scenario = flat_scenario()
    np.testing.assert_array_equal(load_kw(scenario), load_kw(scenario, horizon=48)[:, :12])
    assert (load_kw(scenario) != load_kw(scenario, seed=1)).all()
    assert (load_kw(scenario) != load_kw(flat_scenario(day=2))).all()


def test_stressed_errors():
    scenario = flat_scenario()
    biased = make_forecasts(scenario, replace(NOISY, bias=-2, spread=0))
    assert (set(biased.load_kw.flat), set(biased.renewable_kw.flat)) == ({1840}, {660})
    held = make_forecasts(scenario, replace(NOISY, hold_hours=1)).load_kw
    assert np.flatnonzero(np.diff(held[:, 0])).tolist() == [11, 23]
    np.testing.assert_array_equal(held[:-1, 1], held[1:, 0])
    priced = make_forecasts(scenario, replace(NOISY, price_error_per_kwh=0.05))
    assert (priced.buy_price[:, 0] == 0.1).all()
    assert 0.045 < np.abs(priced.buy_price - 0.1).max() <= 0.05
    np.testing.assert_allclose(priced.buy_price - priced.sell_price, 0.02)


def test_a_days_scenarios_share_their_series():
    first, second, *_ = scenarios_of(counting_table("2025-01-01", 3))
    assert (first.day, first.soc_kwh, second.soc_kwh) == (second.day, 100, 500)
    assert first.load_kw is second.load_kw
