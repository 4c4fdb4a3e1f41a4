"""Real downloads, against figures that were worked out without this importer."""

import numpy as np
import polars as pl
import pytest

from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.data import read_data

SA1 = {"region": "SA1"}
SA1_POWERS = {"load_kw": 1352590, "pv_kw": 81180, "wind_kw": 1117003}


@pytest.fixture
def downloads(real_data):
    return lambda pattern: sorted((real_data / "formats").glob(pattern))


@pytest.mark.parametrize(
    ("pattern", "options", "n_rows", "means"),
    [
        ("PRICE_AND*", {}, 1488, {"load_kw": 1076273, "price_per_kwh": 0.147908}),
        ("*REGIONSUM*", SA1, 1440, SA1_POWERS),
        ("*ARCHIVE*PRICE*", SA1, 1440, {"price_per_kwh": 0.060903}),
        ("*ARCHIVE*", SA1, 1440, SA1_POWERS | {"price_per_kwh": 0.060903}),
        ("*201805*", SA1, 1440, {"price_per_kwh": 0.078774}),
        ("*.parquet", {"region": "NSW1"}, 8928, {"price_per_kwh": 0.067960}),
        ("openNem*", {}, 2017, {"wind_kw": 305611}),
    ],
)
def test_means(read, downloads, pattern, options, n_rows, means):
    table = read(*downloads(pattern), **options).table
    assert table.height == n_rows
    for column, mean in means.items():
        assert table[column].mean() == pytest.approx(mean, abs=0.5 if mean > 1 else 5e-7)


@pytest.mark.parametrize(
    ("pattern", "n_rows", "time", "column", "value"),
    [
        ("PRICE_AND*", 1488, "2019-01-01T00:00:00+10:00", "load_kw", 1019420),
        ("Day-ahead*", 8760, "2022-01-01T00:00:00+01:00", "price_per_kwh", 0.05903),
        ("Realisierter*", 8760, "2017-01-01T00:00:00+01:00", "load_kw", 47132500),
    ],
)
def test_first_rows(read, downloads, pattern, n_rows, time, column, value):
    profile = read(*downloads(pattern))
    assert (len(profile.time), profile.time[0]) == (n_rows, time)
    assert profile.columns[column][0] == pytest.approx(value)
    assert "gap" not in profile.summary


def test_entsoe_load_that_stops_early_is_reported_and_not_filled(read, downloads):
    profile = read(*downloads("Total Load*"))
    assert profile.load_kw[0] == 5775000
    assert profile.time[-1] == "2022-11-10T14:00:00+01:00"
    assert "left out a gap of 1233 empty rows from 2022-11-10T15:00+01:00" in profile.summary


def test_open_power_system_data_asks_which_column(read, refusal, downloads):
    files = downloads("time_series*")
    message = refusal(*files)
    assert "'DE_load_actual_entsoe_transparency', 'DE_50hertz_load_actual" in message
    for options in ({"region": "DE"}, {"load": "DE_load_actual_entsoe_transparency"}):
        profile = read(*files, **options)
        assert (len(profile.time), profile.load_kw[0]) == (8760, 42976000)


def test_inverters(read, downloads):
    profile = read(*downloads("PV_ENERPOS*"), pv="Inv1_AC+Inv2_AC+Inv3_AC+Inv4_AC:W")
    assert len(profile.time) == 2160
    assert (profile.time[0][:16], profile.time[-1][:16]) == ("2022-10-01T00:00", "2022-10-15T23:50")


def test_victorias_raw_files_give_its_ready_profile(real_data):
    raw = f"data.path='{real_data / 'aemo-vic1-2024'}'"
    columns = ["data.pv=VIC1-SOLAR:1500kWp", "data.wind=VIC1-WIND:1500kWp"]
    ours = read_data(compose(["data=file", raw, "data.rescale=true", *columns])["data"]).load()
    ready = pl.read_csv(real_data / "vic1-2024.csv", try_parse_dates=True)
    assert ours.table["time"].equals(ready["time"])
    assert set(ours.utc_offset_minutes) == {600}
    error = {name: np.abs(ours.column(name) - ready[name].to_numpy()) for name in ready.columns[1:]}
    assert error["load_kw"].max() <= 0.0501
    assert error["price_per_kwh"].max() <= 5.01e-6
    assert max(error["pv_kw"].mean(), error["wind_kw"].mean()) < 0.02 * 1500
