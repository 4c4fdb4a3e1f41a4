"""Explanations, the decision log, and the drift that is read from it."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest

from c_policies import house
from dirty_site import drive, monthly
from gridmimic.cli import main
from gridmimic.common.errors import InputError
from gridmimic.deployment.live import LiveController
from gridmimic.deployment.moments import Moment
from gridmimic.deployment.monitoring.decision_log import DecisionLog, logged_days, read_log
from gridmimic.deployment.monitoring.drift import Promise, first_day_of_bill, measure_drift
from gridmimic.deployment.observer import Checked
from gridmimic.deployment.readings import Measured
from gridmimic.deployment.training_inputs import training_inputs
from gridmimic.forecasting.accuracy import errors_by_lead
from gridmimic.tariffs.prices import TariffSettings
from gridmimic.tariffs.schedule import Rate
from made_up_sites import house_table, outlook_of, period_of


@pytest.fixture(scope="module")
def logged(shop, outlook, tmp_path_factory):
    """The test period's log, with a load spike in it, and what happened."""
    path = tmp_path_factory.mktemp("log") / "log"
    with LiveController(shop, log=path) as controller:
        spoil = monthly("a load spike", controller, 27, 8)
        return path, drive(controller, outlook, period_of(outlook), spoil)


def test_explaining_changes_no_action(shop, outlook, logged):
    asked = drive(
        LiveController(shop),
        outlook,
        replace(period_of(outlook), n_steps=24),
        lambda r: r.update(explain=True),
    )
    records = read_log(logged[0], date(2025, 10, 24), date(2025, 10, 24))
    for answer, plain, record in zip(asked.answers, logged[1].answers, records, strict=False):
        assert answer.pop("explanation") == record["explanation"]
        assert answer == plain
    assert len(records) == 24


def test_on_a_day_that_repeats_the_plan_comes_true_and_the_reason_names_it(store_good):
    rates = (
        Rate(0.4, hours=(17, 20)),
        Rate(0.1, hours=(2, 5)),
        Rate(0.2, hours=(5, 17)),
        Rate(0.2, hours=(20, 2)),
    )
    table = house_table("2025-05-01", 50)
    table = table.with_columns(load_kw=2 + 0.01 * (np.arange(table.height) % 24), pv_kw=0.0)
    tariff = TariffSettings("schedule", rates=rates)
    outlook = outlook_of(table, "naive", tariff=tariff, test_from=date(2025, 6, 17))
    controller = LiveController(store_good(replace(house((9, 0)), inverter="band"), outlook))
    done = drive(
        controller, outlook, period_of(outlook), lambda reading: reading.update(explain=True)
    )
    plan = done.answers[24]["explanation"]["plan"]
    assert plan["soc_kwh"] == pytest.approx(done.run.soc_kwh[25:49], abs=0.01)
    assert plan["grid_kw"] == pytest.approx(done.run.grid_kw[24:48], abs=0.01)
    reasons = [answer["explanation"]["reason"] for answer in done.answers[24:48]]
    assert reasons[3].startswith("Charging at 3 kW from the grid at 0.1 a kWh, to spare buying at")
    assert reasons[18].startswith("Discharging at 2.18 kW to spare buying at 0.4 a kWh.")
    assert "It recharges from 02:00 tomorrow to 05:00 at about 0.1 a kWh." in reasons[18]


def test_a_day_is_shown_as_text_and_as_a_picture(logged, tmp_path, capsys):
    (path, done), picture = logged, tmp_path / "day.png"
    main(["explain", str(path), "--day", "2025-10-27", "--out", str(picture)])
    lines = capsys.readouterr().out.splitlines()
    rows = [line.split() for line in lines if line[2:3] == ":"]
    assert [float(row[4]) for row in rows] == pytest.approx(done.run.grid_kw[73:97], abs=1e-3)
    assert sum("warning: last.load_kw does not fit" in line for line in lines) == 1
    assert picture.read_bytes()[1:4] == b"PNG"
    main(["explain", str(path), "--day", "2025-10-26", "--at", "18:20", "--out", str(picture)])
    assert f"is paid for up to {done.run.grid_kw[:67].max():g} kW" in capsys.readouterr().out
    main(["explain", str(path), "--json"])
    assert [
        json.loads(line)["time"][:10] for line in capsys.readouterr().out.splitlines()
    ] == 24 * ["2025-11-04"]
    with pytest.raises(SystemExit):
        main(["explain", str(path), "--day", "2024-01-01"])
    assert "only of 2025-10-24 to 2025-11-04" in capsys.readouterr().err


def test_the_log_keeps_its_size_and_its_newest_days(tmp_path):
    path, nothing = tmp_path / "log", Checked(*2 * [Measured(1, 1, 1)], 1)
    for megabytes in (2, 1):
        with closing(DecisionLog(path, megabytes)) as log:
            for day in range(20_000, 20_150):
                log.add(Moment(86_400 * day, 0), 3600, nothing, {"text": (day % 7) * 5000 * "x"})
                assert path.stat().st_size <= megabytes * 1e6
        days = logged_days(path)
        assert (days[-1].toordinal() - days[0].toordinal() + 1, days[-1]) == (
            len(days),
            date(2025, 3, 2),
        )
        assert len(days) > 50 * megabytes


def test_other_files_are_left_alone(logged, tmp_path):
    with closing(sqlite3.connect(tmp_path / "other")) as other:
        other.execute("CREATE TABLE decisions (day)")
    (tmp_path / "text").write_text(100 * "time,load_kw\n")
    later = bytearray(logged[0].read_bytes())
    later[63] = 2
    (tmp_path / "later").write_bytes(later)
    for name, message in (
        ("other", "not a decision log"),
        ("text", "cannot use"),
        ("later", "version 2"),
    ):
        before = (path := tmp_path / name).read_bytes()
        for use in (logged_days, lambda path: DecisionLog(path, 1)):
            with pytest.raises(InputError, match=message):
                use(path)
        assert path.read_bytes() == before


def drift_of(shop, records, promise):
    controller = LiveController(shop)
    return measure_drift(
        controller.policy, controller.site.facts.inputs, promise, records, date.min
    )


def test_the_logs_errors_and_bill_are_the_backtests(shop, outlook, logged):
    done, records = logged[1], read_log(logged[0], date.min, date.max)
    errors = errors_by_lead(outlook, period_of(outlook)).filter(series="load")
    drift = drift_of(shop, records, Promise({"load": errors["mae_kw"].mean()}, 0.8, 1.0))
    error = drift.comparisons[0]
    assert (error.name, error.value) == ("load_error_kw", pytest.approx(error.promised, rel=0.02))
    october = 8 * 24 + 1
    assert drift.months["bill"][0] == pytest.approx(
        (done.run.cost + done.run.peak_cost)[:october].sum()
    )
    period = done.run.scenario
    grid_kw = np.maximum(period.load_kw - period.renewable_kw, -3)[:october]
    paid = grid_kw @ np.where(grid_kw > 0, period.buy_price[:october], period.sell_price[:october])
    assert drift.months["no_battery"][0] == pytest.approx(paid + 9 * grid_kw.max())
    assert (drift.months["bound"] < drift.months["bill"]).all()
    assert (drift.drifted, sum(drift.warnings.values())) == ([], 2)

    promise = Promise({"load": error.value / 2}, 0.8, 1.0)
    assert [each.name for each in drift_of(shop, records, promise).drifted] == ["load_error_kw"]
    assert drift_of(shop, records[: 5 * 24], promise).drifted == []  # too few days


@pytest.mark.parametrize("is_idle", [False, True])
def test_a_battery_that_saves_nothing_is_drift(store_good, is_idle, tmp_path):
    outlook = outlook_of(house_table(), test_from=date(2025, 10, 20))
    folder = store_good(replace(house((9, 3)), inverter="band"), outlook)
    with LiveController(folder, log=tmp_path / "log") as controller:
        act = controller.policy.act
        if is_idle:
            controller.policy.act = lambda seen: act(seen)._replace(
                battery_kw=0, grid_min_kw=-3, grid_max_kw=9
            )
        drive(controller, outlook, period_of(outlook))
    drift = drift_of(folder, read_log(tmp_path / "log", date.min, date.max), Promise({}, 0.85, 1.0))
    assert [each.name for each in drift.drifted] == ["score"] * is_idle


def test_a_billing_day_that_a_month_lacks_falls_on_its_last():
    site = SimpleNamespace(charges=SimpleNamespace(billing_day=31), demand_charges=["one"])
    assert first_day_of_bill(SimpleNamespace(microgrid=site), date(2025, 3, 10)) == date(
        2025, 2, 28
    )


def test_a_schedule_line_with_only_a_sell_price_adds_no_buy_price_of_zero():
    tariff = TariffSettings("schedule", rates=(Rate(buy=0.3), Rate(sell=0.05)))
    inputs = training_inputs(outlook_of(house_table(), tariff=tariff))
    assert (inputs.buy_price, inputs.most_sell_price) == ((0.3, 0.3), 0.05)
