"""NEM12, Green Button, JSON and XML, with made-up values."""

import json

import pytest

from made_up_readings import lines, loads, times

LOAD = loads(48)
STAMPS = [time.isoformat() for time in times(48)]
UNIX = [int(time.timestamp()) for time in times(48)]


def channel(suffix, unit, minutes, value, meter="N1", quality="A"):
    day = ",".join([str(value)] * (1440 // minutes))
    return [f"200,{meter},E1B1,1,{suffix},,M,{unit},{minutes},", f"300,20250414,{day},{quality},,,"]


def test_nem12_channels_of_other_steps_and_units(read):
    records = [*channel("E1", "kWh", 15, 0.25), *channel("E2", "WH", 30, 1000)]
    records += [*channel("Q1", "kVArh", 30, 9), *channel("B1", "KWH", 30, 0.1), "900"]
    profile = read(lines(*records))
    assert (profile.load_kw, profile.pv_kw) == ([3] * 96, [0.2] * 96)
    assert profile.time[0] == "2025-04-14T00:00:00+10:00"
    assert "net meter" in profile.summary


def test_nem12_intervals_without_data_are_no_zeros(read):
    records = [*channel("E1", "kWh", 30, 0, quality="V"), "400,1,40,A,,", "400,41,48,N,,"]
    assert len(read(lines("100,NEM12", *records)).time) == 40


def test_nem12_with_two_meters_or_a_short_day(read, refusal):
    text = lines(*channel("E1", "kWh", 30, 1), *channel("E1", "kWh", 30, 2, meter="N2"))
    assert "'N1', 'N2': choose with --where 'Meter=VALUE'" in refusal(text)
    assert read(text, where="Meter=N2").load_kw == [4] * 48
    for minutes in (",15,", ",60,"):
        assert "line 2: not a NEM12 record" in refusal(text.replace(",30,", minutes))


def feed(*entries):
    return '<feed xmlns:e="http://naesb.org/espi">' + "".join(entries) + "</feed>"


def entry(content, **links):
    tags = (f'<link rel="{rel.strip("_")}" href="{href}"/>' for rel, href in links.items())
    return f"<entry>{''.join(tags)}<content>{content}</content></entry>"


def fields(tag, **values):
    return f"<e:{tag}>{''.join(f'<e:{k}>{v}</e:{k}>' for k, v in values.items())}</e:{tag}>"


def test_green_button_follows_its_links(read):
    kinds, blocks = [], []
    for n, (flow, uom, power, value) in enumerate(
        [(19, 72, 0, 50), (1, 72, -3, 250000), (1, 169, 0, 7)]
    ):
        kind = fields("ReadingType", flowDirection=flow, uom=uom, powerOfTenMultiplier=power)
        kinds.append(entry(kind, self=f"Type/{n}"))
        kinds.append(entry("<e:MeterReading/>", related=f"Type/{n}", related_=f"Blocks/{n}"))
        periods = (
            f"<e:duration>900</e:duration><e:start>{1752476400 + 900 * i}</e:start>"
            for i in range(4)
        )
        readings = (fields("IntervalReading", timePeriod=period, value=value) for period in periods)
        blocks.append(
            entry(f"<e:IntervalBlock>{''.join(readings)}</e:IntervalBlock>", up=f"Blocks/{n}")
        )
    clock = fields("LocalTimeParameters", dstOffset=3600, dstStartRule="360E2000", tzOffset=-28800)
    profile = read(feed(entry(clock), *kinds, *blocks))
    assert (profile.load_kw, profile.pv_kw) == ([1] * 4, [0.2] * 4)
    assert profile.time[0] == "2025-07-14T00:00:00-07:00"


RECORDS = [{"time": time, "load_kw": kw} for time, kw in zip(STAMPS, LOAD, strict=True)]
VALUES = [{"date": time, "value": 1000 * kw} for time, kw in zip(STAMPS, LOAD, strict=True)]
DOCUMENTS = {
    "records": RECORDS,
    "nested": {"from": STAMPS[0], "site": {"tags": [{"id": 1}], "rows": RECORDS}},
    "nested fields": [{"at": {"start": r["time"]}, "load": {"kw": r["load_kw"]}} for r in RECORDS],
    "days": {"days": [{"rows": RECORDS[:24]}, {"rows": RECORDS[24:]}]},
    "meters": {
        "unit": "Wh",
        "meters": [{"type": t, "values": VALUES} for t in ("Consumption", "x")],
    },
    "arrays": {"unit": "kW", "unix_seconds": UNIX, "load": LOAD},
    "pairs": {
        "name": "Load",
        "unit": "kW",
        "series": [[1000 * t, v] for t, v in zip(UNIX, LOAD, strict=True)],
    },
    "by column": {"load_kw": dict(zip(STAMPS, LOAD, strict=True))},
    "by time": {record["time"]: {"load_kw": record["load_kw"]} for record in RECORDS},
    "split": {"columns": ["load_kw"], "index": STAMPS, "data": [[kw] for kw in LOAD]},
}
TEXTS = {name: json.dumps(document) for name, document in DOCUMENTS.items()} | {
    "lines": lines(*map(json.dumps, RECORDS)),
    "UTF-16": json.dumps(RECORDS, indent=1).encode("utf-16"),
    "elements": feed(*(fields("row", **record) for record in RECORDS)),
    "attributes": feed(*('<r time="{time}" load_kw="{load_kw}"/>'.format(**r) for r in RECORDS)),
}


@pytest.mark.parametrize("form", TEXTS)
def test_series_in_json_and_xml(read, form):
    assert read(TEXTS[form]).columns == {"time": STAMPS, "load_kw": pytest.approx(LOAD)}


def test_entities_are_refused(refusal, tmp_path):
    (tmp_path / "other.txt").write_text("private")
    for value in ('"text"', f'SYSTEM "{(tmp_path / "other.txt").as_uri()}"'):
        message = refusal(f"<!DOCTYPE a [<!ENTITY e {value}>]><a><b>&e;</b></a>")
        assert message == "a.csv: uses the XML entity 'e', and entities are not read"


@pytest.mark.parametrize("depth", [33, 100_000])
def test_deep_nesting_is_refused(refusal, depth):
    for text in ("[" * depth + "]" * depth, "<a>" * depth + "</a>" * depth):
        assert "nested past the limit of 32 levels" in refusal(text)


@pytest.mark.parametrize("form", ["records", "elements"])
def test_a_document_that_is_cut_short(refusal, form):
    assert "damaged or cut short" in refusal(TEXTS[form][:-20])
