"""A table as people really save it gives the clean result, or a message that names the cause."""

import gzip
import re

import pytest

CLEAN = """\
Time,Load (kW),Price (€/MWh),Site
2025-01-13 00:00,1200.5,-20,Süd
2025-01-13 00:15,980.25,31.5,Süd
2025-01-13 00:30,1010,40,Süd
"""
EXPECTED = {
    "time": [f"2025-01-13T00:{minute}:00+00:00" for minute in ("00", "15", "30")],
    "load_kw": [1200.5, 980.25, 1010],
    "price_per_kwh": [-0.02, 0.0315, 0.04],
}
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "decimal commas": GERMAN,
    "thousands dots": GERMAN.replace("1200", "1.200").replace("1010", "1.010"),
    "thousands spaces": GERMAN.replace("1200", "1\u202f200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "typographic minus": CLEAN.replace("-20", "−20"),
    "accountants' minus": CLEAN.replace("-20", "(20)"),
    "full-width digits": CLEAN.replace("1010", "１０１０"),
    "units in cells": re.sub(r"(:\d\d,[\d.]+)", r"\1 kW", CLEAN),
    "title rows": "sep=,\nMeter export\nMeter,12345\nPrinted,2025-02-01\n\n" + CLEAN,
    "row of units": "Time,Load,Price,Site\n,kW,€/MWh,-\n" + "".join(ROWS),
    "row of dashes": HEADER + ",-,€,\n" + "".join(ROWS),
    "wrapped name": CLEAN.replace("Load (kW)", '"Load\n(kW)"'),
    "full-width brackets": CLEAN.replace("(", "（").replace(")", "）"),
    "empty rows": CLEAN.replace("Süd\n", "Süd\n\n,,,\n"),
    "footer": CLEAN + "Total,3190.75,,\n",
    "header repeated": HEADER + ROWS[0] + HEADER + ROWS[1] + ROWS[2],
    "row repeated": CLEAN + ROWS[2],
    "padding": CLEAN + "\0" * 50,
    "capitals": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "rows in reverse": HEADER + "".join(reversed(ROWS)),
    "cells quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "lines quoted": re.sub(r".+", r'"\g<0>"', CLEAN.replace("Süd", '""Süd""')),
    "date and time apart": CLEAN.replace("Time", "Date,Time").replace("-13 ", "-13,"),
    "compact stamps": re.sub(r"2025-01-13 00:(..)", r"20250113T00\g<1>00Z", CLEAN),
    "dots in times": CLEAN.replace("00:", "00."),
    "lone quote": CLEAN + "\n" * 100 + ROWS[2].replace("Süd", '5" cable'),
    "twelve-hour clock": re.sub(r"00:(\d\d),", r"12:\1:00 AM,", CLEAN),
    "serial dates": re.sub(
        r"2025-01-13 00:(..)", lambda m: f"{45670 + int(m[1]) / 1440:.5f}", CLEAN
    ),
    "Unix times": re.sub(r"2025-01-13 00:(..)", lambda m: str(1736726400 + int(m[1]) * 60), CLEAN),
} | {
    spelling: CLEAN.replace("2025-01-13", spelling)
    for spelling in ("13/01/2025", "1/13/25", "13.01.2025", "2025/1/13", "13-Jan-25", "Jan 13 2025")
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_changes_nothing(read, form):
    assert read(FORMS[form]).columns == EXPECTED


def test_a_stated_code_page_reads_names_in_other_scripts(read):
    text = CLEAN.replace("Load (kW)", "Нагрузка").replace("ü", "u").encode("cp1251")
    assert read(text, encoding="cp1251", load="Нагрузка:kW").columns == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause", "options"),
    [
        (CLEAN.replace("2025-01-13", "02/01/2025"), "--date-order", {"date_order": "day-first"}),
        (
            "t;Load kW\n2025-01-13 00:00;1.200\n2025-01-13 00:15;980\n",
            "--decimal",
            {"decimal": "comma"},
        ),
        (CLEAN.replace(" (kW)", ""), "--load Load:UNIT", {"load": "Load:kW"}),
        (CLEAN.replace("Site", "Demand MW"), "'Load (kW)', 'Demand MW'", {"load": "load (kw)"}),
        (CLEAN.replace("Load (kW)", "P1"), "columns are 'Time', 'P1'", None),
    ],
)
def test_doubt_is_named_with_the_flag_that_settles_it(read, refusal, content, cause, options):
    if options is None:
        assert cause in refusal(content, load="P2:kW")
    else:
        assert cause in refusal(content)
        assert read(content, **options).load_kw[0] in (1200, 1200.5)


def test_a_table_without_names_keeps_its_first_row(read, refusal):
    assert "The columns are '#2', '#3', '#4'" in refusal("".join(ROWS))
    assert read("".join(ROWS), load="#2:kW", price="#3:EUR/MWh").columns == EXPECTED


def test_a_short_year_in_front_is_not_read_as_a_day(read, refusal):
    text = "time,Load kW\n25-01-13 23:45,1\n25-01-14 00:00,2\n"
    assert "--date-order year-first" in refusal(text)
    assert read(text, date_order="year-first").time[0] == "2025-01-13T23:45:00+00:00"


def test_the_date_order_is_obeyed(read):
    text = CLEAN.replace("2025-01-13", "02/01/2025")
    assert read(text, date_order="day-first").time[0].startswith("2025-01-02")
    assert read(text, date_order="month-first").time[0].startswith("2025-02-01")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "a.csv: there are no rows"),
        (HEADER, "a.csv: there are no rows"),
        (bytes(range(256)), "a.csv: this is not a CSV"),
        (b"PAR1 and no more", "a.csv: the file is damaged"),
        (b"ARROW1 and no more", "a.csv: the file is damaged"),
        (b"PK\x03\x04 and no more", "a.csv: cannot unpack it"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short|cannot unpack"),
        (CLEAN.replace("980.25", "about 980"), r"a.csv, line 3: column 'Load \(kW\)' holds 'about"),
        (CLEAN.replace("980.25", "inf"), "line 3: .* not a finite number"),
        (CLEAN.replace("980.25", "980,25"), "line 3: more cells than the 4 column names"),
        (CLEAN.replace("00:15", "25:15"), "line 3: '2025-01-13 25:15' in 'Time' is not a date"),
        (CLEAN + ROWS[2].replace("1010", "7"), "00:30.* comes twice, with different values"),
        (re.sub(r"13 00:(..)", r"\1 00:00", CLEAN).replace("01-00", "01-14"), "every hour"),
    ],
)
def test_bad_files_are_refused_with_their_place(refusal, content, message):
    assert re.search(message, refusal(content))
