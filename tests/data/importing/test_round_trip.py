"""Random profiles, written in random forms without the package's help, come back as they were."""

import csv
import io
import json
import random
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from xml.sax.saxutils import escape
from zoneinfo import ZoneInfo

import polars as pl
import pytest

ZONES = ("UTC", "Europe/Amsterdam", "America/New_York", "Australia/Adelaide", "Asia/Kathmandu")
# The eves of those zones' clock changes, and ordinary days.
FIRST_DAYS = ("03-29", "10-25", "03-08", "11-01", "04-05", "10-04", "12-30", "06-11")
STAMPS = ("%FT%T%z", "%F %R", "%d/%m/%Y %R", "%m/%d/%y %I:%M %p", "%d.%m.%Y %T", "%d %b %Y %R")
NAMES = {"load_kw": "Load", "pv_kw": "Solar", "wind_kw": "Wind", "price_per_kwh": "Price"}


def random_profile(draw):
    zone, minutes = ZoneInfo(draw.choice(ZONES)), draw.choice([5, 10, 15, 30, 60])
    start = datetime.fromisoformat(f"2025-{draw.choice(FIRST_DAYS)}").replace(tzinfo=zone)
    n_rows = draw.randint(40, 60) * 60 // minutes
    steps = (timedelta(minutes=minutes * row) for row in range(n_rows + 1))
    edges = [(start.astimezone(UTC) + step).astimezone(zone) for step in steps]
    columns = {
        name: [round(draw.uniform(-1 if "price" in name else 0, 9), 4) for _ in range(n_rows)]
        for name in draw.sample(sorted(NAMES), draw.randint(1, 4))
    }
    return edges, minutes, columns


def random_table(draw, edges, minutes, columns, stamp):
    at_ends = draw.random() < 0.4
    times = edges[1:] if at_ends else edges[:-1]
    table = {"End time" if at_ends else "Start time": [f"{time:{stamp}}" for time in times]}
    powers = {"kW": 1, "W": 1000, "MW": 0.001, "kWh": minutes / 60, "Wh": minutes / 0.06}
    for name, values in columns.items():
        units = {"EUR/kWh": 1, "EUR/MWh": 1000, "ct/kWh": 100} if "price" in name else powers
        unit = draw.choice(sorted(units))
        header = draw.choice(["{} ({})", "{} [{}]", "{}_{}"]).format(NAMES[name], unit)
        table[draw.choice([str, str.upper, str.lower])(header)] = [v * units[unit] for v in values]
    table["Status"] = ["Geprüft"] * len(times)
    order = draw.choice([1, -1])
    return {name: table[name][::order] for name in draw.sample(sorted(table), len(table))}


def random_text(draw, table):
    marks = str.maketrans(draw.choice([{",": ""}, {}, {",": ".", ".": ","}, {",": " ", ".": ","}]))
    rows = [
        [cell if isinstance(cell, str) else f"{cell:,.10f}".translate(marks) for cell in row]
        for row in [list(table), *zip(*table.values(), strict=True)]
    ]
    for _ in range(draw.randint(0, 3)):
        rows.insert(draw.randint(0, len(rows)), draw.choice([[], [""] * len(table)]))
    if draw.random() < 0.4:
        rows = [["Meter export"], ["Meter", "0815"], [], *rows]
    buffer = io.StringIO()
    quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(buffer, delimiter=draw.choice(",;\t"), quoting=quoting).writerows(rows)
    lines = buffer.getvalue().splitlines()
    if draw.random() < 0.2:
        lines = ['"' + line.replace('"', '""') + '"' for line in lines]
    text = draw.choice(["\n", "\r\n"]).join(lines)
    return text.encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("seed", range(150))
def test_round_trip(read, tmp_path, seed):
    draw = random.Random(seed)
    edges, minutes, columns = random_profile(draw)
    stamp = draw.choice(STAMPS)
    paths = []
    for group in draw.choice([[list(columns)], [[name] for name in columns]]):
        table = random_table(draw, edges, minutes, {name: columns[name] for name in group}, stamp)
        kind = draw.choice(["csv"] * 6 + ["parquet", "ipc", "excel"])
        paths.append(tmp_path / f"{len(paths)}.{kind.replace('excel', 'xlsx')}")
        if kind == "csv":
            paths[-1].write_bytes(random_text(draw, table))
        else:
            getattr(pl.DataFrame(table), f"write_{kind}")(paths[-1])
    profile = read(
        *paths,
        timezone=None if "%z" in stamp else edges[0].tzinfo.key,
        date_order={"%d/": "day-first", "%m/": "month-first"}.get(stamp[:3]),
    )
    assert profile.columns.pop("time") == [time.isoformat() for time in edges[:-1]]
    assert profile.columns == {name: pytest.approx(v, abs=1e-6) for name, v in columns.items()}


def as_total(draw, edges, hours, load_kw):
    totals = list(accumulate((kw * hours for kw in load_kw), initial=draw.choice([0, 48_000])))
    rows = zip(edges, totals, strict=True)
    return [{"Time": f"{time:%F %R}", "Meter": kwh} for time, kwh in rows], "Meter:kWh-total"


def as_registers(draw, edges, hours, load_kw):
    rows = [
        {"From": f"{time:%F %R}", "Register": name, "Volume": kw * hours, "Unit": "kWh"}
        for time, load in zip(edges, load_kw, strict=False)
        for name, kw in ((f"Offtake {'Day' if time.hour > 6 else 'Night'}", load), ("Other", 7))
    ]
    return draw.choice([rows, rows[::2] + rows[1::2]]), draw.choice([None, "Offtake*"])


def as_parts(draw, edges, hours, load_kw):
    parts = draw.sample(["year", "month", "day", "hour", "minute"], 5)
    rows = zip(edges, load_kw, strict=False)
    return [{part: getattr(t, part) for part in parts} | {"Load kW": kw} for t, kw in rows], None


def as_days(draw, edges, hours, load_kw):
    days = {}
    for time, kw in zip(edges, load_kw, strict=False):
        days.setdefault(f"{time:%F}", []).append(kw)
    names = [f"P{number + 1}" for number in range(round(25 / hours))]
    padded = {day: values + [None] * len(names) for day, values in days.items()}
    return [{"Day": day, **dict(zip(names, padded[day], strict=False))} for day in days], "*:kW"


def as_sorted_by_clock(draw, edges, hours, load_kw):
    rows = [{"Time": f"{t:%F %R}", "Load kW": kw} for t, kw in zip(edges, load_kw, strict=False)]
    return sorted(rows, key=lambda row: row["Time"]), None


def as_xml(rows):
    def element(name, cell):
        tag = name.replace(" ", "_")
        return f"<{tag}>{escape(str('' if cell is None else cell))}</{tag}>"

    records = ("".join(element(*field) for field in row.items()) for row in rows)
    return "<?xml version='1.0'?><rows><row>" + "</row><row>".join(records) + "</row></rows>"


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("shape", [as_total, as_registers, as_parts, as_days, as_sorted_by_clock])
def test_round_trip_through_a_reshaping(read, shape, seed):
    draw = random.Random(f"{shape.__name__} {seed}")
    edges, minutes, _ = random_profile(draw)
    load_kw = [round(draw.uniform(0.1, 9), 4) for _ in edges[1:]]
    rows, load = shape(draw, edges, minutes / 60, load_kw)
    frame = pl.DataFrame(rows, infer_schema_length=None)
    german = frame.write_csv(separator=";", decimal_comma=True)
    text = draw.choice([frame.write_csv(), german, json.dumps({"data": rows}), as_xml(rows)])
    profile = read(text, load=load, timezone=edges[0].tzinfo.key)
    assert profile.time == [time.isoformat() for time in edges[:-1]]
    assert profile.load_kw == pytest.approx(load_kw, abs=1e-6)
