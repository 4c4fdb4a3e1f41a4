"""Folders, workbooks, and limits on size."""

import gzip
import zipfile
from datetime import date, datetime, time

import polars as pl
import pytest
import xlsxwriter

from gridmimic.data.importing.reading import sources, tables

TEXT = "time,Load kW\n2025-01-13 00:00,1\n2025-01-13 00:15,2\n"


def test_a_folder_is_read_without_its_clutter(read, tmp_path):
    (tmp_path / "2025").mkdir()
    (tmp_path / "2025" / "LOAD.CSV").write_text(TEXT)
    for name in ("README.md", ".DS_Store", "~$load.xlsx", "bill.pdf"):
        (tmp_path / name).write_text("no table")
    profile = read(tmp_path)
    assert profile.load_kw == [1, 2]
    assert profile.summary.count("skipped") == 1
    assert "skipped bill.pdf" in profile.summary


def test_missing_and_empty_places_are_named(refusal, tmp_path):
    assert "absent.csv: no such file" in refusal(tmp_path / "absent.csv")
    assert "the folder holds no data files" in refusal(tmp_path)


@pytest.mark.parametrize("date_1904", [False, True])
def test_a_workbook_with_notes_a_title_and_times_of_day(read, tmp_path, date_1904):
    options = {"date_1904": date_1904, "default_date_format": "dd/mm/yyyy hh:mm"}
    with xlsxwriter.Workbook(tmp_path / "meter.xlsx", options) as book:
        book.add_worksheet("Notes").write_column("A1", ["About", "this export"])
        sheet = book.add_worksheet("Data")
        sheet.write("A1", "Meter 7")
        sheet.write_row("B3", ["Date", "Time", "Load (kW)"])
        sheet.write_row("B4", [date(2025, 2, 1), time(0, 0), 1.234])
        sheet.write_row("B5", [date(2025, 2, 1), time(0, 15), 2.345])
    profile = read(tmp_path / "meter.xlsx")
    assert profile.time == ["2025-02-01T00:00:00+00:00", "2025-02-01T00:15:00+00:00"]
    assert profile.load_kw == [1.234, 2.345]
    assert "skipped meter.xlsx, sheet Notes" in profile.summary


def test_a_typed_column_keeps_its_zone(read, tmp_path):
    times = pl.Series([datetime(2025, 7, 1, 0), datetime(2025, 7, 1, 1)])
    table = pl.DataFrame({"at": times.dt.replace_time_zone("Europe/Berlin"), "pv_w": [500, 0]})
    table.write_parquet(tmp_path / "pv.parquet")
    assert read(tmp_path / "pv.parquet").columns == {
        "time": ["2025-07-01T00:00:00+02:00", "2025-07-01T01:00:00+02:00"],
        "pv_kw": [0.5, 0],
    }


def test_a_large_file_is_refused_before_any_file_is_read(refusal, tmp_path):
    with (tmp_path / "z.csv").open("wb") as sparse:
        sparse.truncate(501_000_000)
    message = refusal(bytes(range(256)), tmp_path / "z.csv")
    assert "z.csv: holds 501 MB, past the limit of 500 MB" in message


def test_archives_are_refused_before_they_are_unpacked(refusal, tmp_path, monkeypatch):
    large = TEXT + "\n" * 2_000_000
    with zipfile.ZipFile(tmp_path / "large.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("large.csv", large)
    packed = gzip.compress(large.encode())
    monkeypatch.setattr(sources, "MAX_BYTES", 1_000_000)
    monkeypatch.delattr(zipfile.ZipFile, "open")
    monkeypatch.delattr(gzip, "GzipFile")
    assert "large.zip: unpacks to 2 MB, past the limit of 1 MB" in refusal(tmp_path / "large.zip")
    assert "unpacks to 2 MB" in refusal(packed)


def test_inner_archives_count_towards_the_limit(refusal, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "outer.zip", "w") as archive:
        for name in ("a.gz", "b.gz"):
            archive.writestr(name, gzip.compress((TEXT + " " * 600_000).encode()))
    monkeypatch.setattr(sources, "MAX_BYTES", 1_000_000)
    assert "outer.zip/b.gz: unpacks to" in refusal(tmp_path / "outer.zip")


def test_small_files_of_many_cells_are_refused(refusal, tmp_path, monkeypatch):
    with xlsxwriter.Workbook(tmp_path / "stray.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "time")
        sheet.write("CZ1000000", "a stray cell")
    assert "holds 104000000 cells, past the limit" in refusal(tmp_path / "stray.xlsx")
    monkeypatch.setattr(tables, "MAX_CELLS", 3)
    pl.read_csv(TEXT.encode()).write_parquet(tmp_path / "a.parquet")
    assert "holds 4 cells" in refusal(tmp_path / "a.parquet")


def test_a_mistyped_year_does_not_fill_the_memory(refusal):
    text = TEXT.replace("00:15", "00:01") + "2025-01-13 00:02,3\n2095-01-13 00:03,4\n"
    assert "to 2095-01-13T00:04+00:00 there are more than" in refusal(text)
