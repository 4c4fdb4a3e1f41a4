"""Picking rows, days in rows, blocks, units in cells, and dates that must be put together."""

import pytest

from gridmimic.cli import main
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.data import read_data
from made_up_readings import lines, loads, table, times

LOAD, OTHER = loads(48), loads(48, seed=1)
HOURS = times(48)


def by_register(header, first, second):
    rows = (
        f"{time:%F %R},{labels.format(value)}"
        for time, *values in zip(HOURS, LOAD, OTHER, strict=True)
        for labels, value in zip((first, second), values, strict=True)
    )
    return lines(f"time,{header}", *rows)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Register,Volume,Eenheid", "Afname Dag,{},kWh", "Injectie Dag,{},kWh"),
        (
            "Read Value,Read Type",
            "{},Active Import Interval (kW)",
            "{},Active Export Interval (kW)",
        ),
        ("Art,Wert (kWh)", "Bezug,{}", "Einspeisung,{}"),
    ],
)
def test_registers_in_rows_become_columns(read, header, first, second):
    profile = read(by_register(header, first, second))
    assert (profile.load_kw, profile.pv_kw) == (LOAD, OTHER)


def test_flags_pick_registers(read, refusal):
    text = by_register("Site,Code,Value", "7,GC,{}", "7,GG,{}")
    assert read(text.replace("Code", "Consumption category"), load="GC:kW").load_kw == LOAD
    assert "'Code' holds 'GC', 'GG': choose with --where" in refusal(text, load="Value:kW")
    assert read(text, load="Value:kW", where=("code=*g", "Site=7")).load_kw == OTHER
    assert read(text, load="GC:kW", pv="GG:kW").pv_kw == OTHER
    assert "that column holds 'GC', 'GG'" in refusal(text, load="Value:kW", where="Code=CL")
    assert "names no column" in refusal(text, load="Value:kW", where="Kind=GC")


def test_where_on_the_command_line_and_as_a_key(tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text(by_register("Site,Code,Load kW", "7,A,{}", "7,B,{}"))
    main(["import", str(path), "--where", "Code=B", "--where", "Site=7"])
    assert capsys.readouterr().out.splitlines()[1].endswith(f",{OTHER[0]}")
    for where in ("'Code=B'", "['Code=B','Site=7']"):
        overrides = ["data=file", f"data.path={path}", "data.price=1", f"data.where={where}"]
        assert read_data(compose(overrides)["data"]).load().load_kw.tolist() == OTHER


@pytest.mark.parametrize("name", ["Zone", "PriceArea", "Settlement Point", "Elområde"])
def test_a_region_is_found_in_any_column(read, refusal, name):
    text = by_register(f"{name},Price/kWh", "DK1,{}", "DK2,{}")
    assert read(text, region="dk2").price_per_kwh == OTHER
    assert f"{name!r} holds 'DK1', 'DK2'" in refusal(text)
    assert "in none of the files" in refusal(text, region="SE3")


def test_a_column_of_units(read, refusal):
    text = table("Verbrauch,Einheit", [250, 0.5], ["Wh", "kWh"], minutes=15)
    assert read(text).load_kw == [1, 2]
    assert "'Einheit' says that 'Verbrauch' is in 'Wh', 'kWh'" in refusal(text, load="Verbrauch:kW")
    mixed = by_register("TYPE,USAGE,UNITS", "Electric usage,{},kWh", "Gas usage,{},therms")
    assert "--where 'UNITS=VALUE'" in refusal(mixed)
    assert read(mixed, where="TYPE=Electric*").load_kw == LOAD
    gas = table("TYPE,USAGE,UNITS", ["Natural gas usage"] * 48, OTHER, ["therms"] * 48)
    assert read(gas, table("Load kW", LOAD)).load_kw == LOAD


def test_a_unit_among_the_titles(read):
    titles = "Resource,Electric\nInterval UOM,Minute(s)\nUOM,kWh\n"
    assert read(titles + table("Consumption", [1, 2], minutes=30)).load_kw == [2, 4]
    facts = "Identifiant,Date de debut,Unite\n815,13/01/2025,W\n"
    assert read(facts + table("Valeur", [500, 250]), load="Valeur").load_kw == [0.5, 0.25]


def test_a_flag_that_contradicts_a_name_is_warned_of(read):
    assert "against its name" in read(table("Main kWh", [1, 2]), load="Main kWh:kW").summary


@pytest.mark.parametrize("header", ["Usage", "Price", "Usage,Demand", "x"])
def test_a_hint_proposes_no_unit_and_no_column(refusal, header):
    message = refusal(table(header, *[[1, 2]] * len(header.split(","))))
    assert ":UNIT" in message
    assert ":kW" not in message
    assert ":EUR" not in message
    assert ("--load Usage" in message) == (header == "Usage")


@pytest.mark.parametrize(
    "names",
    [
        [f"{hour}:00" for hour in range(24)],
        [f"{(hour + 1) % 24}:00" for hour in range(24)],
        [f"kWh {hour:02}:00 - {hour + 1:02}:00" for hour in range(24)],
        [f"{(hour - 1) % 12 + 1}:00 {'AP'[hour // 12]}M" for hour in range(24)],
        [f"{hour:02}-{hour + 1:02}" for hour in range(24)],
        [f"H{hour}" for hour in range(1, 25)],
        [f"Hour {hour}" for hour in range(24)],
        [str(hour) for hour in range(1, 25)],
    ],
)
@pytest.mark.parametrize("day", ["2025-01-{}", "202501{}"])
def test_a_row_for_each_day(read, names, day):
    rows = (
        ",".join(["815", day.format(13 + n), *map(str, LOAD[24 * n : 24 * n + 24]), "99"])
        for n in range(2)
    )
    text = lines(",".join(["Customer", "Date", *names, "Total"]), *rows)
    assert read(text, load="*:kWh").columns == read(table("Load kW", LOAD)).columns


@pytest.mark.parametrize("padding", ["", "0"])
@pytest.mark.parametrize(("start", "n_hours"), [("2025-03-29", 23), ("2025-10-25", 25)])
def test_days_in_rows_across_a_clock_change(read, start, n_hours, padding):
    values, rows = loads(48 + n_hours), []
    stamps = times(len(values), start=start, zone="Europe/Rome")
    for day in sorted({time.date() for time in stamps}):
        cells = [str(v) for time, v in zip(stamps, values, strict=True) if time.date() == day]
        rows.append(";".join([f"{day}", *cells, *[padding] * (25 - len(cells))]))
    text = lines(";".join(["Data", *(f"Ora {n}" for n in range(1, 26))]), *rows)
    profile = read(text, load="*:kW", timezone="Europe/Rome")
    assert (profile.time, profile.load_kw) == ([time.isoformat() for time in stamps], values)


@pytest.mark.parametrize("start", ["2025-03-08", "2025-11-01"])
@pytest.mark.parametrize(
    ("name", "minutes", "by_clock"),
    [
        ("Hora", 60, False),
        ("Hour Ending", 60, True),
        ("Settlement Period", 30, False),
        ("Periodo", 15, False),
    ],
)
def test_numbered_intervals_across_a_clock_change(read, refusal, start, name, minutes, by_clock):
    stamps = times(72 * 60 // minutes, minutes, start, "America/Chicago")
    values, rows = loads(len(stamps)), []
    for row, time in enumerate(stamps):
        count = sum(earlier.date() == time.date() for earlier in stamps[: row + 1])
        rows.append(f"{time:%F},{time.hour + 1 if by_clock else count},{values[row]}")
    text = lines(f"Date,{name},Load kW", *rows)
    profile = read(text, timezone="America/Chicago")
    assert (profile.time, profile.load_kw) == ([time.isoformat() for time in stamps], values)
    assert "--timezone" in refusal(text)


@pytest.mark.parametrize(
    ("header", "stamp", "options"),
    [
        ("Year,Month,Day,Hour,Minute", "%Y,%-m,%-d,%-H,%-M", {}),
        ("Tag,Monat,Jahr,Uhrzeit", "%d,%m,%Y,%R", {}),
        ("Date,Hour,Minute", "%F,%-H,%-M", {}),
        ("Date,Hour", "%F,%-H%M", {}),
        ("vuosi,kk,pv_,t,m", "%Y,%m,%d,%H,%M", {"time": "vuosi+kk+pv_+t+m", "pv": "none"}),
        ("Month,Day,Hour,Minute", "%b,%-d,%-H,%-M", {"start": "2025-01-01"}),
        ("Date/Time", " %m/%d  %T", {"start": "2025-12-31"}),
        ("Zeit", "%d.%m. %R", {"start": "2025-12-31"}),
        ("Time stamp", '"%b %-d, %I:%M %p"', {"start": "2025-12-31"}),
        ("Time", "%R", {"start": "2025-12-31"}),
        ("Note", "x", {"start": "2025-12-31", "step": "30min"}),
    ],
)
def test_dates_in_parts_or_from_the_start_run_into_a_new_year(read, header, stamp, options):
    stamps, values = times(96, 30, "2025-12-31"), loads(96)
    rows = (f"{time:{stamp}},{value}" for time, value in zip(stamps, values, strict=True))
    profile = read(lines("Model run", "Size,4", "", f"{header},Load kW", *rows), **options)
    assert (profile.time, profile.load_kw) == ([time.isoformat() for time in stamps], values)


def test_a_bare_column_of_values(read, refusal):
    options = {"start": "2025-03-30", "step": "1h", "timezone": "Europe/Paris"}
    profile = read(lines(*map(str, LOAD)), load="#1:kW", **options)
    assert profile.load_kw == LOAD
    assert profile.time == [
        time.isoformat() for time in times(48, 60, "2025-03-30", "Europe/Paris")
    ]
    commas = lines("Last (kW)", *(f"{value:.2f}".replace(".", ",") for value in LOAD))
    assert read(commas, **options).load_kw == LOAD
    assert "--start DATE" in refusal(commas)
    assert "--step" in refusal(commas, start="2025-01-01")
    assert "dates nothing" in refusal(table("Load kW", LOAD), start="2025-01-01")


def test_blocks_with_titles_subtotals_and_other_names(read):
    rows = []
    for day in (0, 24):
        for flow, values in (("Delivered", LOAD), ("Received", OTHER)):
            rows += [f"Data for period starting:,{HOURS[day]:%F},for 24 hours"]
            rows += [f"Energy {flow} time period,Usage {flow} (kilowatt-hours)"]
            for time, value in zip(HOURS[day : day + 24], values[day:], strict=False):
                rows.append(f"{time:%F %R}\xa0to\xa0{time:%F %H}:59,{value}")
            rows += ["Total,99", ""]
    profile = read(lines(*rows))
    assert (profile.load_kw, profile.pv_kw) == (LOAD, OTHER)


def test_a_title_dates_its_block(read):
    rows = ["Zählpunkt;AT001"]
    for day in (0, 24):
        rows += [f"Datum:;{HOURS[day]:%F}", "Uhrzeit;Verbrauch (kW)"]
        rows += [f"{HOURS[row]:%R};{LOAD[row]:.4f}" for row in range(day, day + 24)]
        rows += ["Summe;99", ""]
    profile = read(lines(*rows))
    assert (profile.load_kw, profile.time) == (LOAD, read(table("Load kW", LOAD)).time)


def test_titles_tell_apart_blocks_with_the_same_names(read, refusal):
    def blocks(first, second, name="Usage (kWh)"):
        rows = ["Customer,7", ""]
        for title, values in ((first, LOAD), (second, OTHER)):
            rows += [title, f"Start,{name}"]
            rows += [f"{time:%F %R},{value}" for time, value in zip(HOURS, values, strict=True)]
            rows += ["Total,99", ""]
        return lines(*rows)

    profile = read(blocks("Service,Gas", "Service,Electricity"))
    assert profile.load_kw == OTHER
    assert "left out the blocks under 'Service Gas'" in profile.summary
    meters = blocks("Meter,1", "Meter,2")
    assert "'Title' holds 'Meter 1', 'Meter 2': choose with --where" in refusal(meters)
    assert read(meters, where="Title=*2").load_kw == OTHER
    profile = read(blocks("Bezug", "Einspeisung", "Wert (kWh)"))
    assert (profile.load_kw, profile.pv_kw) == (LOAD, OTHER)


@pytest.mark.parametrize("layout", ["rows", "reversed", "columns"])
@pytest.mark.parametrize(
    ("numbers", "remark"),
    [([1, 2, 25, *range(3, 25)], "is the repeated hour, as"), (range(1, 26), "is assumed to end")],
)
def test_hour_25_is_where_it_stands(read, layout, numbers, remark):
    if layout == "columns":
        names = ",".join(f"HE{number}" for number in numbers)
        text = lines(f"Date,{names}", "2025-11-02," + ",".join(map(str, LOAD[:25])))
    else:
        rows = [f"2025-11-02,{number},{LOAD[row]}" for row, number in enumerate(numbers)]
        text = lines("Date,Hour Ending,Use", *(rows if layout == "rows" else rows[::-1]))
    load = "HE*:kW" if layout == "columns" else "Use:kW"
    profile = read(text, load=load, timezone="America/Chicago")
    assert (profile.load_kw, profile.time[2]) == (LOAD[:25], "2025-11-02T01:00:00-06:00")
    assert f"hour 25 {remark}" in profile.summary


@pytest.mark.parametrize("ending", ["", ".0", ",0"])
def test_numbered_hours_from_a_spreadsheet_with_a_row_of_totals(read, ending):
    rows = (f"{time:%F};{time.hour + 1}{ending};{LOAD[row]:.4f}" for row, time in enumerate(HOURS))
    profile = read(lines("Date;Hour;Load kW", *rows, f"Total;600{ending};99"))
    assert (profile.load_kw, profile.time) == (LOAD, read(table("Load kW", LOAD)).time)


@pytest.mark.parametrize("name", ["{0}h-{1}h", "{1}h"])
def test_a_day_in_hours_with_an_h(read, name):
    names = ",".join(name.format(hour, hour + 1) for hour in range(24))
    text = lines(f"Date,{names}", "2025-01-13," + ",".join(map(str, LOAD[:24])))
    profile = read(text, load="*:kWh")
    assert (profile.load_kw, profile.time[0]) == (LOAD[:24], "2025-01-13T00:00:00+00:00")


def test_a_region_is_not_one_with_a_further_1(read, refusal):
    text = by_register("Zone,Load kW", "N1,{}", "N11,{}")
    assert read(text, region="N1").load_kw == LOAD
    assert "is in none of the files" in refusal(text, region="N")


def test_a_row_with_a_value_and_no_time_is_refused(refusal):
    assert "line 4: ''" in refusal(table("Load kW", LOAD).replace(HOURS[2].isoformat(), ""))


def test_the_files_clock_overrides_what_it_claims(read):
    claimed = table("Load kW", [1, 2])
    assert read(claimed, file_timezone="Europe/Oslo").time[0] == "2025-01-13T00:00:00+01:00"
    in_utc = read(claimed, file_timezone="Europe/Oslo", timezone="UTC")
    assert in_utc.time[0] == "2025-01-12T23:00:00+00:00"
    opennem = "date,Solar (Rooftop) - MW\n2024-05-08 09:45,3\n2024-05-08 09:50,4\n"
    assert "--file-timezone Australia/Perth" in read(opennem).summary
    assert read(opennem, file_timezone="Australia/Perth").time[0] == "2024-05-08T09:40:00+08:00"


@pytest.mark.parametrize(
    "hours",
    [[f"{hour:02}:00" for hour in range(1, 26)], [1, 2, "3A", "3B", *range(4, 25)]],
)
def test_other_spellings_of_the_long_day(read, hours):
    rows = (f"2025-10-26,{hour},{value}" for hour, value in zip(hours, LOAD, strict=False))
    profile = read(lines("Date,Hour,Load kW", *rows), timezone="Europe/Berlin")
    assert (profile.time[0], profile.load_kw) == ("2025-10-26T00:00:00+02:00", LOAD[:25])
