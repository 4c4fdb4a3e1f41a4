from datetime import date

import numpy as np
import polars as pl
import pytest

from gridmimic.common.errors import InputError
from gridmimic.data.profile import Profile
from gridmimic.data.synthetic import synthetic_profile
from made_up import counting_table


@pytest.mark.parametrize(
    ("zone", "short_day", "long_day"),
    [
        ("Europe/Amsterdam", date(2025, 3, 30), date(2025, 10, 26)),
        ("America/Santiago", date(2025, 9, 7), date(2025, 4, 5)),  # changes at midnight
    ],
)
def test_clock_changes_make_days_of_23_and_25_hours(zone, short_day, long_day):
    days = Profile(counting_table("2025-01-01", 365, zone=zone)).days
    assert len(days) == 365
    assert {day: len(rows) for day, rows in days.items() if len(rows) != 24} == {
        short_day: 23,
        long_day: 25,
    }


@pytest.mark.parametrize(
    ("missing_rows", "whole_days"),
    [([30], [1, 3, 4]), ([24], [1, 3, 4]), ([47, 48], [1, 4]), ([0, 95], [2, 3])],
)
def test_days_touched_by_a_gap_are_not_whole(missing_rows, whole_days):
    table = counting_table("2025-01-01", 4).filter(
        ~pl.col("load_kw").is_in(np.float64(missing_rows))
    )
    assert [day.day for day in Profile(table).days] == whole_days


def test_rescaling_maps_the_extremes_and_leaves_absent_wind_at_zero():
    table = counting_table("2025-01-01", 1).with_columns(pv_kw=pl.col("load_kw"))
    profile = Profile(table).rescaled()
    np.testing.assert_allclose(profile.load_kw, np.linspace(1200, 4400, 24))
    np.testing.assert_allclose(profile.renewable_kw, np.linspace(0, 1500, 24))
    assert profile.digest() != Profile(table).digest()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop("load_kw"), "no load_kw"),
        (lambda t: t.with_columns(pl.col("load_kw").replace(3, None)), "load_kw is nan.*T03:00"),
        (lambda t: t.with_columns(pv_kw=-1.0), "pv_kw is -1.0"),
        (lambda t: pl.concat([t, t]), "repeats or runs backwards"),
        (lambda t: t.gather_every(2), "120 minutes"),
        (lambda t: t.head(1), "1 row"),
    ],
)
def test_a_table_that_cannot_be_run_is_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        Profile(spoil(counting_table("2025-01-01", 2)))


def test_the_synthetic_year_is_seeded_and_coarser_steps_keep_its_energy():
    fine, coarse = synthetic_profile(0, n_days=10), synthetic_profile(0, 10, step_minutes=30)
    assert fine.digest() == synthetic_profile(0, 10).digest() != synthetic_profile(1, 10).digest()
    assert coarse.step_hours == 0.5
    assert coarse.load_kw.sum() * 6 == pytest.approx(fine.load_kw.sum(), rel=1e-5)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_synthetic_year_stays_in_the_ranges_of_the_safe_set(seed):
    profile = synthetic_profile(seed)
    assert (profile.load_kw.min(), profile.load_kw.max()) == (1200, 4400)
    assert 0 <= profile.renewable_kw.min() < profile.renewable_kw.max() <= 2500


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("column", ["load_kw", "pv_kw", "wind_kw", "price_per_kwh"])
def test_the_synthetic_year_resembles_the_real_one(real_year, seed, column):
    made, real = (profile.column(column) for profile in (synthetic_profile(seed), real_year))
    if column == "price_per_kwh":
        assert (made < 0).mean() == pytest.approx((real < 0).mean(), abs=0.04)
        assert 0.2 < (made > 1).mean() / (real > 1).mean() < 5
        made, real = made.clip(-0.1, 0.4), real.clip(-0.1, 0.4)
    assert made.mean() == pytest.approx(real.mean(), rel=0.2)
    assert made.std() == pytest.approx(real.std(), rel=0.2)
    for lag in (12, 288):
        made_memory, real_memory = (np.corrcoef(x[lag:], x[:-lag])[0, 1] for x in (made, real))
        assert made_memory == pytest.approx(real_memory, abs=0.1)
    daily_shapes = [x.reshape(-1, 288).mean(axis=0) for x in (made, real)]
    assert np.corrcoef(daily_shapes)[0, 1] > 0.85
