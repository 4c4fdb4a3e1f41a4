"""Random profiles, written in random forms without the package's help, come back as they were."""

import csv
import io
import random
from datetime import UTC, datetime, timedelta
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
