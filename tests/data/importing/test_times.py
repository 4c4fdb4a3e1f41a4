"""Clock changes, stamps, gaps, resampling and joins."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gridmimic.data.profile import Profile

AMSTERDAM = "Europe/Amsterdam"


def series(values, minutes=15, start="2025-01-13", name="Load kW", zone="UTC", stamp="%F %R"):
    """A CSV file with a row for each value; None leaves a row out."""
    first = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    rows = (
        f"{(first + timedelta(minutes=minutes * index)).astimezone(ZoneInfo(zone)):{stamp}},{value}"
        for index, value in enumerate(values)
        if value is not None
    )
    return "\n".join([f"Time,{name}", *rows]) + "\n"


def in_reverse(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *reversed(rows)])


@pytest.mark.parametrize("order", [str, in_reverse])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(("stamp", "timezone"), [("%FT%T%z", None), ("%F %R", AMSTERDAM)])
@pytest.mark.parametrize(("day", "n_hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_clock_changes_lose_and_double_nothing(read, day, n_hours, stamp, timezone, minutes, order):
    per_hour = 60 // minutes
    values = list(range((n_hours + 24) * per_hour))
    text = series(values, minutes, day, zone=AMSTERDAM, stamp=stamp)
    profile = read(order(text), timezone=timezone, price="0.1")
    assert profile.load_kw == values
    rows_per_day = [n_hours * per_hour, 24 * per_hour]
    assert list(Counter(time[:10] for time in profile.time).values()) == rows_per_day
    assert [len(rows) for rows in Profile(profile.table).days.values()] == rows_per_day


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
def test_a_clock_change_without_a_zone_is_not_taken_for_a_gap(refusal, day):
    assert "--timezone" in refusal(series(range(96), start=day, zone=AMSTERDAM))


def test_a_meter_that_keeps_winter_time_is_noticed(read, refusal):
    text = series(range(96), start="2025-03-30")
    assert "--timezone UTC+1" in refusal(text, timezone=AMSTERDAM)
    assert read(text, timezone="UTC+1").time[-1] == "2025-03-30T23:45:00+01:00"


def test_a_zone_respells_stamps_that_have_offsets(read):
    profile = read(series([1, 2], stamp="%FT%TZ"), timezone="Asia/Kolkata")
    assert profile.time[0] == "2025-01-13T05:30:00+05:30"


def test_stamps_at_interval_ends(read):
    day = series(range(24), 60, "2025-01-13T01:00")
    expected = read(series(range(24), 60)).columns
    assert read(day.replace("Time", "Interval end")).columns == expected
    assert read(day.replace("14 00:00", "13 24:00")).columns == expected
    hours = "".join(f"2025-01-13,{hour + 1},{hour}\n" for hour in range(24))
    assert read("Date,Hour,Load kW\n" + hours).columns == expected
    assert read(day, stamps="end").columns == expected
    assert read(day).columns == expected
    assert "--stamps start changes that" in read(day).summary
    assert read(day, stamps="start").time[0] == "2025-01-13T01:00:00+00:00"


@pytest.mark.parametrize("hole", ["", "NaN", "n/a", None])
def test_an_hour_is_interpolated_and_reported(read, hole):
    profile = read(series([0, 10, *[hole] * 4, 60, 70]))
    assert profile.load_kw == pytest.approx(range(0, 80, 10))
    assert "load_kw: interpolated 4 values in 1 gap" in profile.summary
    assert "at 2025-01-13T00:30" in profile.summary


@pytest.mark.parametrize("hole", ["", None])
def test_a_longer_gap_is_listed_and_its_days_are_not_used(read, hole):
    values = [1] * 4 * 96
    values[190:195] = [hole] * 5
    profile = read(series(values), price="0.1")
    assert len(profile.time) == 4 * 96 - 5
    gap = "load_kw: left out a gap of 75 min, from 2025-01-14T23:30+00:00 to 2025-01-15T00:45+00:00"
    assert gap in profile.summary
    assert [day.day for day in Profile(profile.table).days] == [13, 16]


def test_files_join_in_any_order_at_the_finest_step(read):
    first, second = series([1, 2], 30), series([2, 3, 4, 5], 30, "2025-01-13T00:30")
    prices = series([7, 8], 60, name="Price/kWh")
    for files in ((first, second, prices), (prices, second, first)):
        profile = read(*files)
        assert (profile.load_kw, profile.price_per_kwh) == ([1, 2, 3, 4], [7, 7, 8, 8])
        assert "load_kw: dropped 2025-01-13T02:00+00:00 to 2025-01-13T02:30" in profile.summary


def test_files_that_disagree_or_never_meet_are_refused(refusal):
    message = refusal(series([1, 2]), series([1, 3]))
    assert "a.csv, 'Load kW' and b.csv, 'Load kW' both give load at 2025-01-13T00:15" in message
    later = series([1, 2], start="2026-01-01", name="PV kW")
    assert "no step of 15 min has every column" in refusal(series([1, 2]), later)


@pytest.mark.parametrize(
    ("step", "load_kw"),
    [
        ("1h", [3.5]),
        ("15min", [4 / 3, 8 / 3, 13 / 3, 17 / 3]),
        ("5", sorted([1, 2, 3, 4, 5, 6] * 2)),
    ],
)
def test_resampling_keeps_energy(read, step, load_kw):
    assert read(series([1, 2, 3, 4, 5, 6], 10), step=step).load_kw == pytest.approx(load_kw)


def test_a_file_may_change_its_step(read):
    coarse = series([1] * 48, 30, name="Load kWh")
    fine = series([0.5] * 96, 15, "2025-01-14", name="Load kWh").partition("\n")[2]
    assert read(coarse + fine).load_kw == [2] * 192


def test_uneven_readings_are_refused(refusal):
    assert "00:37+00:00 is off the steps" in refusal(series(range(40)).replace("00:30", "00:37"))


@pytest.mark.parametrize(
    "options",
    [
        {"step": "7min"},
        {"timezone": "Mars"},
        {"stamps": "middle"},
        {"time": "At"},
        {"encoding": "rot13"},
        {"region": "SA1"},
        {"encoding": "ebcdic?"},
    ],
)
def test_a_bad_flag_is_named(refusal, options):
    assert refusal(series([1, 2]), **options).startswith(f"--{next(iter(options))} ")
