"""Columns that are no power or price, and spikes of either sign."""

import numpy as np
import polars as pl
import pytest

from gridmimic import cli
from gridmimic.common.errors import InputError
from gridmimic.data.importing.importer import import_files
from gridmimic.data.importing.options import ImportOptions

METER = "Time,Load (kW),Shift\n" + "".join(
    f"2025-03-03 {hour:02d}:00,{hour + 1},{shift}\n"
    for hour, shift in enumerate(["night", "night.", "Day", "day", "", "off"])
)
WEATHER = "Time;Außen (°C)\n" + "".join(
    f"2025-03-03 {time};{value}\n"
    for time, value in [("00:00", "-1,5"), ("00:30", "-2,5"), ("01:00", "3"), ("01:30", "4")]
)


def imported(folder, *texts, keep):
    paths = [folder / f"{index}.csv" for index in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return import_files(paths, ImportOptions(timezone="UTC"), keep)


def test_a_second_files_column_is_averaged_and_costs_no_row(tmp_path):
    done = imported(tmp_path, METER, WEATHER, keep=["Außen*"])
    assert done.table["load_kw"].to_list() == [1, 2, 3, 4, 5, 6]
    assert done.table["außen_c"].to_list() == [-2, 3.5, None, None, None, None]
    assert "außen_c: kept, and empty in 4 rows" in done.summary


def test_a_plan_in_words_becomes_a_column_for_each_word(tmp_path):
    table = imported(tmp_path, METER, keep=["shift"]).table
    assert table["shift_day"].to_list() == [0, 0, 1, 1, None, 0]
    assert table["shift_night"].to_list() == [1, 1, 0, 0, None, 0]


def test_a_daily_plan_holds_for_its_day(tmp_path):
    plan = "Date,Open\n2025-03-02,no\n2025-03-03,yes\n2025-03-04,no\n"
    assert imported(tmp_path, METER, plan, keep=["open"]).table["open"].to_list() == [1] * 6


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_profile_keeps_its_extra_columns_when_it_is_imported_again(tmp_path, suffix):
    (tmp_path / "meter.csv").write_text(METER)
    first, second = tmp_path / f"first.{suffix}", tmp_path / f"second.{suffix}"
    flags = ["--timezone", "UTC", "--keep", "Shift", "--out", str(first)]
    cli.main(["import", str(tmp_path / "meter.csv"), *flags])
    cli.main(["import", str(first), "--out", str(second)])
    read = pl.read_csv if suffix == "csv" else pl.read_parquet
    assert read(second).equals(read(first))
    assert read(second).width == 5


def test_a_column_that_is_not_there_is_refused_and_one_that_cannot_be_read_only_by_name(tmp_path):
    with pytest.raises(InputError, match="--keep rain names no extra column; the columns are"):
        imported(tmp_path, METER, keep=["rain"])
    rows = "".join(f"2025-03-03T{hour:02d}:00Z,1,note {chr(97 + hour)}\n" for hour in range(12))
    text = f"time,load_kw,remark\n{rows}"
    assert imported(tmp_path, text, keep=None).table.columns[2:] == ["load_kw"]
    with pytest.raises(InputError, match="'remark' holds 12 different texts"):
        imported(tmp_path, text, keep=["remark"])


@pytest.mark.parametrize(
    ("changes", "n_spikes"),
    [({}, 0), ({50: -580, 51: -575}, 2), ({50: -580, 300: 9000}, 2), ({50: -3, 90: -2}, 0)],
)
def test_a_lone_spike_of_either_sign_is_reported(read, changes, n_spikes):
    wind_kw = np.random.default_rng(0).uniform(0, 230, 720).round()
    wind_kw[list(changes)] = list(changes.values())
    rows = (f"2025-04-{1 + i // 24:02d}T{i % 24:02d}:00Z,90,{kw}" for i, kw in enumerate(wind_kw))
    summary = read("\n".join(["time,load_kw,wind_kw", *rows])).summary
    assert (f"wind_kw has {n_spikes} lone spikes" if n_spikes else "wind_kw: mean") in summary
    assert ("spike" in summary) == bool(n_spikes)


def test_a_spike_on_the_wrong_side_is_judged_by_the_usual_top_and_not_the_mean(read):
    wind_kw = [100] * 720
    wind_kw[200:213], wind_kw[50] = [600] * 13, -52  # the top stays 100, and the mean is 109
    rows = (f"2025-04-{1 + i // 24:02d}T{i % 24:02d}:00Z,90,{kw}" for i, kw in enumerate(wind_kw))
    summary = read("\n".join(["time,load_kw,wind_kw", *rows])).summary
    assert "wind_kw has 1 lone spike, up to -52" in summary
