"""Forecasts from past measurements: by hand, against the future, and on odd histories."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from gridmimic.common.errors import InputError
from gridmimic.data.scenarios import make_period, make_scenarios
from gridmimic.forecasting.accuracy import errors_by_lead
from gridmimic.forecasting.forecasts import ForecastSettings, make_forecasts
from gridmimic.tariffs.prices import TariffSettings
from made_up import counting_table, flat_scenario
from made_up_sites import TEST_FROM, house_table, outlook_of, period_of, without_day

HOUSE = house_table()
VALUES = ["load_kw", "pv_kw", "price_per_kwh"]
ROW = pl.int_range(pl.len())


def changed(table, names, where):
    return table.with_columns(
        pl.when(where).then(3 * pl.col(name) + 1).otherwise(name).alias(name) for name in names
    )


def test_naive_is_the_last_measurement_fading_into_the_usual_day():
    table = counting_table("2025-01-01", 33).with_columns(load_kw=1.0 + ROW % 24)
    table[30 * 24 - 1, "load_kw"] = 24 + 2.8  # the last step before the test
    outlook = outlook_of(table, "naive", test_from=date(2025, 1, 31))
    usual_kw = 1.0 + np.arange(24)
    usual_kw[23] += 2.8 / 28
    fading_kw = 2.8 * np.exp(-np.arange(1, 25) / 3)
    np.testing.assert_allclose(period_of(outlook).forecasts.load_kw[0], usual_kw + fading_kw)


@pytest.mark.parametrize("present", [False, True])
@pytest.mark.parametrize("kind", ["naive", "learned", "supplied"])
def test_what_is_not_yet_measured_or_published_changes_no_forecast(kind, present):
    outlook = outlook_of(HOUSE, kind, present)
    before = period_of(outlook).forecasts
    step = 24 + 12  # noon: an hour before tomorrow's prices appear
    row = outlook.tariff.first_test_row + step
    table = changed(HOUSE, VALUES[:2], row + present <= ROW)
    table = changed(table, VALUES[2:], row + 12 <= ROW)
    after = period_of(outlook_of(table, kind, present)).forecasts
    for name, old in vars(before).items():
        new = getattr(after, name)
        np.testing.assert_array_equal(new[: step + 1], old[: step + 1])
        if kind != "supplied" or present or "price" in name:
            assert (new[step + 1] != old[step + 1]).any()


@pytest.mark.parametrize(
    ("kind", "tariff"),
    [
        ("learned", TariffSettings("spot", published_at_hour=13)),
        ("supplied", TariffSettings("spot", published_hours=2)),
        ("noise", TariffSettings("blocks")),
    ],
)
def test_nothing_from_the_test_period_reaches_the_days_before(kind, tariff):
    def seen(table):
        outlook = outlook_of(table, kind, True, tariff)
        days = make_scenarios(outlook.profile, outlook.tariff, outlook.split.known[-2:], [1, 2])
        scenarios = [period_of(outlook, "train"), period_of(outlook, "validation")]
        scenarios += outlook.attach_all(days)
        models = [*outlook.learned_models, outlook.price_model]
        return (
            [list(scenario.fingerprint()) for scenario in scenarios],
            [array.tobytes() for model in models for array in vars(model).values()],
            (outlook.tariff.mean_buy_price, outlook.tariff.dearest_price),
        )

    first = outlook_of(HOUSE).tariff.first_test_row
    names = [*VALUES, "load_forecast_kw"]
    assert seen(HOUSE) == seen(changed(HOUSE, names, first <= ROW)) == seen(HOUSE.head(first))
    assert seen(HOUSE) != seen(changed(HOUSE, names, first - 1 <= ROW))


def test_a_training_day_is_forecast_by_a_model_that_never_saw_it():
    # The last known week is a fold's, and no later row takes features from it.
    outlook = outlook_of(HOUSE)
    first = outlook.profile.days[outlook.split.known[-1]].start
    other = outlook_of(changed(HOUSE, ["load_kw"], ROW.is_between(first + 6, first + 23)))
    old, new = (period_of(each, "known").forecasts.load_kw[first + 6] for each in (outlook, other))
    change = np.abs(outlook.learned_models[0].weights - other.learned_models[0].weights).max()
    assert change > 0.1
    np.testing.assert_array_equal(old, new)


def test_learned_beats_naive_on_unseen_days_and_the_errors_are_as_by_hand():
    outlook = outlook_of(HOUSE, test_from=date(2025, 10, 5))
    test = period_of(outlook)
    errors = errors_by_lead(outlook, test)
    means = errors.group_by("series").agg(
        ratio=(pl.col("rmse_kw") / pl.col("naive_rmse_kw")).mean()
    )
    assert dict(means.rows())["load"] < 0.85
    missed_kw = test.forecasts.load_kw[: test.n_steps - 5, 5] - test.load_kw[5 : test.n_steps]
    row = errors.row(5, named=True)
    assert (row["series"], row["lead_hours"]) == ("load", 5)
    assert row["mae_kw"] == pytest.approx(np.abs(missed_kw).mean())
    assert row["worst_kw"] == np.abs(missed_kw).max()


def test_the_memory_is_four_weeks_long():
    first = outlook_of(HOUSE).tariff.first_test_row
    outlook = outlook_of(HOUSE)

    def first_forecast(n_days_kept):
        other = outlook_of(changed(HOUSE, ["load_kw"], first - 24 * n_days_kept > ROW))
        other = type(other)(
            other.profile, other.tariff, other.split, other.settings, outlook.learned_models
        )
        return period_of(other).forecasts.load_kw[0].tolist()

    assert first_forecast(28) == period_of(outlook).forecasts.load_kw[0].tolist()
    assert first_forecast(27) != first_forecast(28)


def test_a_season_five_times_as_large_is_followed_and_nights_stay_dark():
    test_from = date(2025, 9, 20)
    first = outlook_of(HOUSE, test_from=test_from).tariff.first_test_row
    larger = HOUSE.with_columns(
        pl.col("load_kw", "pv_kw") * pl.when(first <= ROW).then(5).otherwise(1)
    )
    usual, large = (period_of(outlook_of(t, test_from=test_from)) for t in (HOUSE, larger))
    late = slice(29 * 24, None)
    np.testing.assert_allclose(large.forecasts.load_kw[late], 5 * usual.forecasts.load_kw[late])
    is_night = large.renewable_kw[: large.n_steps] == 0
    assert is_night.any()
    assert not large.forecasts.renewable_kw[:-1][is_night, 0].any()


def test_load_follows_the_clock_and_the_sun_does_not():
    table = counting_table("2025-10-01", 30, zone="Europe/Oslo")
    hour = pl.col("time").dt.convert_time_zone("Europe/Oslo").dt.hour()
    table = table.with_columns(load_kw=1.0 * hour, pv_kw=1.0 * pl.col("time").dt.hour())
    test = period_of(outlook_of(table, "naive"))
    for name in ("load_kw", "renewable_kw"):
        forecast_kw = getattr(test.forecasts, name)[:-1, 0]
        np.testing.assert_allclose(forecast_kw, getattr(test, name)[: test.n_steps], atol=1e-9)


@pytest.mark.parametrize("kind", ["naive", "learned"])
def test_three_days_with_a_gap_give_usable_forecasts(kind):
    table = without_day(house_table("2025-10-21", 4), date(2025, 10, 23))
    outlook = outlook_of(table, kind)
    assert outlook.split.test == (TEST_FROM,)
    test = period_of(outlook)
    assert np.abs(test.forecasts.load_kw[:-1, 0] - test.load_kw[:24]).mean() < 1
    for series in vars(period_of(outlook, "known").forecasts).values():
        assert np.isfinite(series).all()


def test_supplied_forecasts_are_the_columns_and_need_every_row():
    outlook = outlook_of(HOUSE, "supplied", present=True)
    first = outlook.tariff.first_test_row
    expected = [HOUSE[first, "load_kw"], *HOUSE["load_forecast_kw"][first + 1 : first + 24]]
    assert period_of(outlook).forecasts.load_kw[0].tolist() == expected
    with pytest.raises(InputError, match="needs a column renewable_forecast_kw"):
        period_of(outlook_of(HOUSE.drop("renewable_forecast_kw"), "supplied"))
    holed = HOUSE.with_columns(load_forecast_kw=pl.when(ROW != 2).then("load_forecast_kw"))
    with pytest.raises(InputError, match="1 have none, the first at 2025-08-20T02"):
        period_of(outlook_of(holed, "supplied"))
    assert period_of(outlook_of(holed, "naive")).forecasts


def test_noise_spares_a_measured_step_and_other_kinds_need_attaching():
    noisy = ForecastSettings(12, 80, 80, present=True)
    load_kw = make_forecasts(flat_scenario(), noisy).load_kw
    assert (load_kw[:, 0] == 2000).all()
    assert (load_kw[:, 1] != 2000).all()
    with pytest.raises(InputError, match="carries no learned forecasts"):
        make_forecasts(flat_scenario(), replace(noisy, kind="learned"))


@pytest.mark.parametrize("kind", ["noise", "naive"])
def test_tomorrows_prices_appear_at_their_hour_and_are_forecast_until_then(kind):
    outlook = outlook_of(HOUSE, kind)
    test = period_of(outlook)
    seen, truth = make_forecasts(test, outlook.settings).buy_price, test.buy_price
    assert seen.shape[1] == 35
    assert (seen[12] == truth[12:47]).tolist() == 12 * [True] + 23 * [False]
    assert (seen[13] == truth[13:48]).all()
    last_day = truth[test.n_steps - 24 : test.n_steps]
    assert seen[test.n_steps - 1, 1:25].tolist() == last_day.tolist()  # past the data's end

    noons = np.arange(12, test.n_steps - 48, 24)
    tomorrow = truth[noons[:, None] + np.arange(12, 35)]
    held_error = np.abs(seen[noons, 11:12] - tomorrow).mean()
    assert np.abs(seen[noons, 12:] - tomorrow).mean() < 0.7 * held_error


def test_prices_before_a_gap_are_those_published_then():
    outlook = outlook_of(HOUSE, "naive")
    days = outlook.split.known[0:3:2]
    period = outlook.attach(make_period(outlook.profile, outlook.tariff, days, 1))
    assert period.forecasts.buy_price[23, :25].tolist() == outlook.tariff.buy_price[23:48].tolist()
    assert period.forecasts.buy_price[24, 0] == period.buy_price[24] == outlook.tariff.buy_price[48]
