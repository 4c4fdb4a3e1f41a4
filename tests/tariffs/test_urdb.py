"""Tariffs of the OpenEI Utility Rate Database: real ones against PySAM, and made-up ones."""

import json

import numpy as np
import pytest

from gridmimic.cli import main
from gridmimic.tariffs.bills import monthly_bills
from gridmimic.tariffs.terms import read_tariff

EVENINGS = [[0] * 17 + [1] * 4 + [0] * 3] * 12
ALWAYS = [[0] * 24] * 12
MADE_UP = {
    "name": "Made-up $5 | rate",
    "energyratestructure": [[{"rate": 0.1, "adj": 0.02, "sell": 0.03}], [{"rate": 0.3}]],
    "energyweekdayschedule": EVENINGS,
    "energyweekendschedule": ALWAYS,
    "demandratestructure": [[{"rate": 0}], [{"rate": 7, "max": 2}, {"rate": 5}]],
    "demandweekdayschedule": EVENINGS,
    "demandweekendschedule": ALWAYS,
    "flatdemandstructure": [[{"rate": 2}]],
    "flatdemandmonths": [0] * 12,
    "fixedchargefirstmeter": 1.5,
    "fixedchargeunits": "$/day",
}
# A Friday and a Saturday at 1 kW. Both buy more at 18:00, and Saturday sells at noon.
TWO_DAYS_KW = [{18: 3, 42: 6, 36: -4}.get(hour, 1) for hour in range(48)]
BY_HAND = {"energy": 6 * 0.3 + 48 * 0.12 - 4 * 0.03, "demand": 2 * 6 + 2 * 7 + 5, "fixed": 3}


@pytest.fixture
def urdb(tmp_path):
    def write(record):
        path = tmp_path / "rate.json"
        path.write_text(record if isinstance(record, str) else json.dumps(record))
        return path

    return write


def reference_kw(name):
    per_hour = 1 if name == "hourly" else 4
    step = np.arange(8760 * per_hour)
    day, hour = step // (24 * per_hour), step / per_hour % 24
    summer, is_open = 1 - abs(day - 182) / 182, (day % 7 < 5) & (hour >= 8) & (hour < 20)
    load = 0.2 * (1 + summer) + 0.3 * is_open + 0.002 * (step * 7919 % 101)
    load[(day == 198) & (hour // 1 == 17)] += 2
    sun = (0.7 + 2.2 * summer) * np.clip(1 - ((hour - 12) / 4.5) ** 2, 0, None)
    return load - sun * (per_hour == 4), 60 // per_hour


def test_real_tariffs_give_pysams_bills_to_the_cent(real_tariffs):
    n_figures, tariffs = 0, json.loads((real_tariffs / "expected.json").read_text())
    del tariffs["about"]
    for name, cases in tariffs.items():
        size_kw = cases.pop("size_kw")
        for case, expected in cases.items():
            series, metering = case.split("/")
            section = {"kind": "urdb", "urdb": str(real_tariffs / f"{name}.json")}
            terms = read_tariff(section | {"metering": metering})
            unit_kw, step_minutes = reference_kw(series)
            grid_kw, hours = size_kw * unit_kw, step_minutes / 60
            minutes = 17532 * 1440 + step_minutes * np.arange(len(grid_kw))  # from 2018 on
            buy, sell = terms.prices.schedule(60 * step_minutes).prices(60 * minutes)
            paid = hours * grid_kw * np.where(grid_kw > 0, buy, sell)
            bills = [
                each.bill for each in monthly_bills(terms.charges, hours, minutes, grid_kw, paid)
            ]
            demand = zip(expected.pop("flat_demand"), expected.pop("tou_demand"), strict=True)
            expected["demand"] = [None if None in pair else sum(pair) for pair in demand]
            for part, figures in expected.items():
                for bill, figure in zip(bills, figures or [None] * 12, strict=True):
                    if figure is not None:
                        assert getattr(bill, part) == pytest.approx(figure, abs=0.01), (name, case)
                        n_figures += 1
    assert n_figures > 2000


@pytest.mark.parametrize("wrap", [dict, lambda record: {"items": [record]}])
def test_a_made_up_tariff_by_hand(urdb, write_profile, run_bill, wrap):
    found, notes = run_bill(write_profile("2025-03-07", TWO_DAYS_KW), urdb(wrap(MADE_UP)))
    assert {part: found[part][0] for part in BY_HAND} == pytest.approx(BY_HAND)
    assert "rate.json:" not in notes


def test_a_site_file_finds_it_beside_itself_and_a_flag_changes_the_metering(
    urdb, write_profile, run_bill
):
    urdb(MADE_UP)
    profile = write_profile("2025-03-07", TWO_DAYS_KW)
    site = {"kind": "urdb", "urdb": "rate.json", "rates": [], "metering": "net_billing"}
    assert run_bill(profile, site)[0]["energy"] == pytest.approx([BY_HAND["energy"]])
    netted, _ = run_bill(profile, site, "--metering", "net_metering")
    assert netted["energy"] == pytest.approx([6 * 0.3 + 44 * 0.12])


def test_old_spellings_are_read_and_what_is_not_modelled_is_named(urdb, write_profile, run_bill):
    old = {key: value for key, value in MADE_UP.items() if "fixed" not in key}
    old |= {"fixedmonthlycharge": 9, "minmonthlycharge": 100, "demandratchetpercentage": [0.5] * 12}
    old |= {"demandreactivepowercharge": 0.4, "coincidentratestructure": [[{"rate": 3}]]}
    found, notes = run_bill(write_profile("2025-02-28", [40] + [1] * 47), urdb(old))
    assert (found["fixed"], found["demand"], found["total"][1]) == ([9, 9], [87, 40], 100)
    assert "rate.json: demandreactivepowercharge" in notes
    assert "rate.json: coincidentratestructure" in notes


def test_check_shows_it_as_understood(urdb, tmp_path, write_profile, capsys):
    site = tmp_path / "site.yaml"
    site.write_text(
        "plant: protected\ngrid: {max_power_kw: 9}\n"
        "battery: {min_kwh: 0, max_kwh: 9, max_power_kw: 3, charge_efficiency: 1,"
        " discharge_efficiency: 1, self_discharge_kw: 0, wear_cost: 0}\n"
        f"tariff: {{kind: urdb, urdb: {urdb(MADE_UP).name}}}"
    )
    profile, picture = write_profile("2025-01-01", TWO_DAYS_KW * 60), tmp_path / "tariff.png"
    data = ["data=file", f"data.path={profile}"]
    main(["check", "experiment=site", f"microgrid={site}", *data, "--picture", str(picture)])
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    for line in (
        "tariff: Made-up $5 | rate, in USD, on the site's clock",
        "demand charge 2 (period 1): 7 per kW up to 2 kW, 5 per kW beyond",
        "Jan-Dec: weekdays, 17:00 to 21:00",
        "fixed fee: 1.5 a day",
        f"Jan-Dec  {34 * 'a'}{8 * 'b'}{6 * 'a'}",
        "a: 0.12 to buy, 0.03 to sell",
        f"Jan-Dec  {34 * 'A'}{8 * 'B'}{6 * 'A'}",
        "B: demand charges 1 and 2",
    ):
        assert line in lines
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"energyratestructure": None}, "energyratestructure"),
        ({"energyratestructure": [[{"rate": "high"}], [{"rate": 1}]]}, "energyratestructure"),
        ({"energyratestructure": [[{"rate": 1}, {"rate": 2}], [{"rate": 1}]]}, "max"),
        ({"energyweekdayschedule": [[2] * 24] * 12}, "energyweekdayschedule"),
        ({"energyweekendschedule": ALWAYS[:11]}, "energyweekendschedule"),
        ({"demandweekdayschedule": None}, "demandweekdayschedule"),
        ({"flatdemandmonths": [0] * 13}, "flatdemandmonths"),
        ({"flatdemandstructure": [[{"rate": float("nan")}]]}, "flatdemandstructure"),
        ({"fixedchargeunits": "$/fortnight"}, "fixedchargeunits"),
        ({"lookbackpercent": 80}, "lookbackpercent"),
        ({"items": []}, "items"),
        ({"items": [MADE_UP, MADE_UP]}, "items"),
        ({"description": "x" * 6_000_000}, "larger than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_record_gets_one_message_with_the_file_and_the_key(urdb, refusal, change, key):
    message = refusal(urdb(change if "items" in change else MADE_UP | change))
    assert "rate.json" in message
    assert key in message


@pytest.mark.parametrize("text", ["", "[1, 2]", '{"name": ', "[" * 100_000], ids=len)
def test_a_file_that_is_no_record_is_named(urdb, refusal, text):
    assert "rate.json" in refusal(urdb(text))
