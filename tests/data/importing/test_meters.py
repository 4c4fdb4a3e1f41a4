"""Running totals, net meters, blanks, uneven readings, and what the summary warns of."""

import random
from datetime import timedelta

import pytest
from pytest import approx  # noqa: PT013

from made_up_readings import lines, loads, running, sun, table, times

TOTAL = {"load": "Meter:kWh-total"}


@pytest.mark.parametrize(
    "false",
    [{40: 0}, {40: 0, 41: 0, 42: 0}, {40: 0, 60: 0}, {40: 17.5}, {40: 999999}, {40: 9e5, 70: 9e5}],
)
def test_false_readings_of_a_total_keep_its_energy(read, false):
    energy = loads(96)
    totals = [false.get(row, total) for row, total in enumerate(running(energy))]
    profile = read(table("Meter", totals, minutes=15), **TOTAL)
    assert sum(profile.load_kw) / 4 == approx(sum(energy))
    assert max(profile.load_kw) <= 4 * max(energy) + 1e-6
    assert f"dropped {len(false)} false reading" in profile.summary


@pytest.mark.parametrize(
    ("rows", "kept"),
    [([0], range(1, 48)), ([0, 1], range(2, 48)), ([47, 48], range(46)), (range(10, 15), None)],
)
def test_zeros_at_an_end_or_for_hours_leave_a_gap(read, rows, kept):
    energy = loads(48)
    totals = [0 if row in rows else total for row, total in enumerate(running(energy))]
    expected = [energy[row] for row in kept or [*range(9), *range(15, 48)]]
    assert read(table("Meter", totals), **TOTAL).load_kw == approx(expected)


@pytest.mark.parametrize("new_count", [0, 70, 90_000])
def test_a_replaced_meter_costs_one_interval(read, new_count):
    totals = running([1] * 20) + running([1] * 20, first=new_count)
    assert read(table("Meter", totals), **TOTAL).load_kw == approx([1] * 41)


@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo"])
def test_a_total_that_restarts_each_day(read, refusal, zone):
    energy, pv = loads(72), sun(72)
    columns = [
        [0, *(total for day in (0, 24, 48) for total in running(values[day : day + 24], 0)[1:])]
        for values in (energy, pv)
    ]
    text = table("Verbrauch heute (kWh),Tagesertrag (kWh)", *columns, zone=zone)
    profile = read(text, timezone="UTC")
    assert (profile.load_kw, profile.pv_kw) == (approx(energy), approx(pv))
    assert "'Verbrauch (kWh):kWh-total'" in refusal(text.replace(" heute", ""))


def test_a_daily_yield_without_rows_at_night(read):
    pv = sun(72)
    totals = [0, *(total for day in (0, 24, 48) for total in running(pv[day : day + 24], 0)[1:])]
    logged = [total if 7 <= row % 24 <= 18 else None for row, total in enumerate(totals)]
    profile = read(table("PV today kWh", logged))
    assert profile.pv_kw[24:] == approx(pv[24:])


def test_one_day_of_a_total_is_not_read_as_energy(refusal):
    assert "running total" in refusal(table("Usage kWh", running(loads(23))))


def test_tariff_registers_and_an_export_that_stands_still(read):
    energy = loads(48)
    low, high = ([e * (row % 24 // 12 == half) for row, e in enumerate(energy)] for half in (0, 1))
    header = "Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W"
    profile = read(table(header, running(low), running(high), *[[980.4] * 49] * 3))
    assert (profile.load_kw, profile.pv_kw) == (approx(energy), [0] * 48)


def test_columns_that_take_turns_add_up_and_others_do_not(read):
    energy = loads(24)
    day, night = (
        [e if row // 12 == half else "" for row, e in enumerate(energy)] for half in (0, 1)
    )
    assert read(table("a,b", day, night), load="a+b:kWh").load_kw == energy
    assert read(table("a,b", [1, 1, 1], [2, "", 4]), load="a+b:kW").load_kw == [3, 4, 5]


LOAD, PV = loads(48), sun(48)
IMPORT = [round(max(load - pv, 0), 2) for load, pv in zip(LOAD, PV, strict=True)]
EXPORT = [round(max(pv - load, 0), 2) for load, pv in zip(LOAD, PV, strict=True)]


@pytest.mark.parametrize(
    "header",
    [
        "IMPORT (kWh),EXPORT (kWh)",
        "Netzbezug [kWh],Einspeisung [kWh]",
        "Energie soutirée (kWh),Injection (kWh)",
        "From grid kW,To grid kW",
        "1.8.0 kWh,2.8.0 kWh",
        "Verbruik kWh,Teruglevering kWh",
        "Consumption kWh,Generation kWh",
    ],
)
def test_a_net_meter_says_so(read, header):
    profile = read(table(header, IMPORT, EXPORT))
    assert (profile.load_kw, profile.pv_kw) == (IMPORT, EXPORT)
    assert profile.summary.count("net meter: load_kw is the import and pv_kw the export") == 1


def test_a_net_meter_and_its_inverter_give_the_true_load(read):
    apart = (table("Import kWh,Export kWh", IMPORT, EXPORT), table("Produzione (kWh)", PV))
    together = [table("Import kWh,Export kWh,Solar kWh", IMPORT, EXPORT, PV)]
    for files in (apart, together):
        profile = read(*files)
        assert (profile.load_kw, profile.pv_kw) == (approx(LOAD), PV)
    assert read(apart[0], table("Load kW", LOAD)).columns.keys() == {"time", "load_kw"}
    assert read(apart[0], pv="none").load_kw == IMPORT


@pytest.mark.parametrize(
    "header",
    [
        "Strom (kWh),Gas Verbrauch (kWh)",
        "Électricité (kWh),Consommation gaz (kWh)",
        "Consumo (kWh),Consumo agua (m³)",
        "Electricity kWh,Heat demand kWh",
        "Load kW,Heat pump consumption kW",
        "Home (kW),Self consumption (kW)",
        "Load kW,Total generation kW",
        "Load kW,Diesel generation kW",
    ],
)
def test_other_carriers_and_plant_are_neither_load_nor_pv(read, header):
    profile = read(table(header, LOAD, loads(48, seed=1)))
    assert profile.columns.keys() == {"time", "load_kw"}
    assert profile.load_kw == LOAD


@pytest.mark.parametrize("blank", ["", None])
@pytest.mark.parametrize("timezone", [None, "UTC"])
def test_pv_that_is_blank_at_night_is_zero(read, blank, timezone):
    pv = sun(3 * 96, 15)
    inverter = table("PV kW", [p or blank for p in pv], minutes=15, zone="Australia/Perth")
    meter = table("Load kW", loads(72), zone="Australia/Perth")
    assert read(inverter, timezone=timezone).pv_kw[24:-24].count(0) >= 2 * 48
    assert read(inverter).pv_kw == read(inverter, meter).pv_kw == pv


def test_pv_that_is_blank_by_day_is_a_gap(read):
    cells = ["" if 35 <= row < 48 or not p else p for row, p in enumerate(sun(96))]
    profile = read(table("PV kW", cells))
    assert profile.pv_kw == sun(96)[:35] + sun(96)[42:]
    assert "left out a gap of 7 h, from 2025-01-14T11:00" in profile.summary


@pytest.mark.parametrize("hole", ["", None])
def test_a_missing_price_is_held(read, hole):
    prices = [row / 100 for row in range(1, 41)]
    holed = [*prices[:5], *[hole] * 3, *prices[8:]]
    assert read(table("Price/kWh", holed)).price_per_kwh[4:9] == [0.05] * 4 + [0.09]
    # A file that writes its repeats out has lost those three hours.
    profile = read(table("Price/kWh", [*holed, 0.4, hole, 0.5]))
    assert profile.price_per_kwh[-4:] == [0.4, 0.4, 0.4, 0.5]
    assert "left out a gap of 3 h" in profile.summary


def test_a_price_with_a_row_for_each_change(read, refusal):
    prices = [0.1, *[None] * 6, 0.3, *[None] * 15, 0.1, *[None] * 7, 0.3, *[None] * 4, 0.2]
    assert "--step 1h" in refusal(table("Price/kWh", prices))
    profile = read(table("Price/kWh", prices), step="1h")
    assert profile.price_per_kwh == [0.1] * 7 + [0.3] * 16 + [0.1] * 8 + [0.3] * 5


@pytest.mark.parametrize("unit", ["kW", "kWh", "kWh-total"])
@pytest.mark.parametrize(("tick", "most_ticks"), [(1, 20), (1, 200), (1, 900), (60, 3), (300, 4)])
def test_uneven_readings_keep_their_energy(read, unit, tick, most_ticks):
    draw, seconds = random.Random(0), [0]
    while seconds[-1] < 6 * 3600:
        seconds.append(min(seconds[-1] + tick * draw.randint(1, most_ticks), 6 * 3600))
    powers = loads(len(seconds))
    lengths = [b - a for a, b in zip(seconds, seconds[1:], strict=False)]  # noqa: RUF007
    energy = [kw * length / 3600 for kw, length in zip(powers, lengths, strict=False)]
    cells = {"kW": powers, "kWh": [*energy, 0], "kWh-total": running(energy)}[unit]
    stamps = (times(1)[0] + timedelta(seconds=second) for second in seconds)
    text = lines("time,x", *(f"{t:%F %T},{cell}" for t, cell in zip(stamps, cells, strict=True)))
    each_second = [kw for kw, length in zip(powers, lengths, strict=False) for _ in range(length)]
    expected = [sum(each_second[at : at + 1800]) / 1800 for at in range(0, 6 * 3600, 1800)]
    assert read(text, load=f"x:{unit}", step="30min").load_kw == approx(expected, abs=1e-3)


def test_a_log_of_changes_with_two_sensors(read, refusal):
    house = {"00:00": 1000, "00:30": 3000, "03:00": "unavailable", "05:00": 500, "07:00": 0}
    roof = {"00:00": 0, "05:45": 400, "07:00": 0}
    rows = (
        f"sensor.{name},{state},2025-05-05T{time}:00.000Z"
        for name, states in (("house", house), ("roof", roof))
        for time, state in states.items()
    )
    text = lines("entity_id,state,last_changed", *rows)
    assert "--where 'entity_id=VALUE'" in refusal(text, load="state:W", step="1h")
    alone = read(text, load="state:W", step="1h", where="entity_id=*house")
    assert [time[11:13] for time in alone.time] == ["00", "01", "02", "05", "06"]
    both = read(text, load="sensor.house:W", pv="sensor.roof:W", step="1h")
    assert alone.load_kw == both.load_kw == [2, 3, 3, 0.5, 0.5]
    assert both.pv_kw == [0, 0, 0, 0.1, 0.4]


@pytest.mark.parametrize(
    ("header", "values", "warning"),
    [
        ("Load kW", [*LOAD, 900, *LOAD], "1 lone spike, up to 900 at 2025-01-15T00:00"),
        ("Load kW", running(LOAD), "only rises"),
        ("PV kW", PV[12:] + PV[:12], "solar power at night, 6"),
        ("Price EUR/kWh", [47, 52], "averages 49.5"),
    ],
)
def test_what_cannot_be_physical_is_warned_of(read, header, values, warning):
    summary = read(table(header, values)).summary.splitlines()
    assert summary[-2].startswith("warning")
    assert warning in summary[-2]


def test_the_summary_gives_means_and_extremes(read):
    summary = read(table("Load kW,Price/kWh", [1, 6, 2], [0.25, -0.1, 0.3])).summary
    assert "load_kw: mean 3, least 1, most 6" in summary
    assert "price_per_kwh: mean 0.15, least -0.1, most 0.3" in summary


def test_a_long_silence_is_not_many_nights(read):
    cells = [None if 48 <= row < 30 * 24 else pv for row, pv in enumerate(sun(32 * 24))]
    assert len(read(table("PV kW", cells)).time) == 4 * 24


def test_a_total_with_many_dropouts_is_still_noticed(refusal):
    totals = [total * (row % 5 > 0) for row, total in enumerate(running(loads(96)))]
    assert "running total" in refusal(table("Usage kWh", totals))


def test_a_total_that_begins_with_a_dropout(read):
    profile = read(
        table("Meter", [0, *(40 + row // 2 * 3 + row % 2 for row in range(30))]),
        load="Meter:kWh-total",
    )
    assert profile.load_kw == [1, 2] * 14 + [1]


def test_one_day_of_a_daily_total_and_its_restart(read):
    totals = [row // 2 * 3 + row % 2 for row in range(24)]
    assert read(table("Consumo hoy (kWh)", [*totals, 0])).load_kw == [1, 2] * 11 + [1]
    assert "only rises" in read(table("Consumo (kWh)", [*totals, 0])).summary


def test_a_stray_repeat_among_omitted_ones(read):
    prices = [0.5, 0.5, *(price for n in range(1, 15) for price in (n / 100, None, None)), 0.7]
    held = [n / 100 for n in range(1, 15) for _ in range(3)]
    assert read(table("Price/kWh", prices)).price_per_kwh == [0.5, 0.5, *held, 0.7]


def two_columns(first, second):
    rows = (f"{time:%F %R},{1 + row % 2},{5 + row % 3}" for row, time in enumerate(times(12)))
    return lines(f"time,{first} (kWh),{second} (kWh)", *rows)


@pytest.mark.parametrize(
    "names",
    [
        ("Energia elektryczna", "Zużycie gazu"),
        ("Sähkö", "Kaukolämpö kulutus"),
        ("Électricité", "Consommation chauffage"),
        ("Energie verbraucht", "Direkt verbraucht"),
        ("Energy used", "Battery used"),
    ],
)
def test_the_electric_load_among_other_uses(read, names):
    assert read(two_columns(*names)).load_kw == [1, 2] * 6


def test_the_use_of_something_unknown_is_not_preferred_to_electricity(read, refusal):
    assert "choose with --load" in refusal(two_columns("Electricity", "Pellet consumption"))
    assert read(two_columns("Total load", "Electricity")).load_kw == [1, 2] * 6
