"""Training, the backtest, the live controller and C bill a contract alike, and keep its meter."""

import functools
import json
import math
import subprocess
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from c_builds import DRIVERS, SANITIZED, STRICT, library_sources, require_tools, run
from c_lines import assert_same_answers, closed_loop_lines
from c_policies import DIESELS, HOUSE_KW, TIERS, house, untrained
from gridmimic.control.features.site import SiteLayout
from gridmimic.control.loop import Simulation, simulate
from gridmimic.control.packed_policy import summaries_of
from gridmimic.control.storage import save_policy
from gridmimic.deployment.c_export.export import export_c
from gridmimic.deployment.live import LiveController
from gridmimic.deployment.site_file import save_outlook
from gridmimic.learning.finetuning.replay import replay
from gridmimic.plant.records import Ahead
from gridmimic.plant.state import PAID
from gridmimic.tariffs.bills import monthly_bills
from gridmimic.tariffs.tables import MINUTE
from live_site import closed_loop, spy_on
from made_up_contracts import random_tariff, store_policy
from made_up_sites import house_table, outlook_of, period_of

TABLE = house_table("2025-07-20", 170)  # with a clock change, and the turn of a year
PLAIN = {"kind": "schedule", "rates": [{"buy": 0.25}]}
RATCHETED = {"price_per_kw": 10, "ratchet": {"share": 0.5}}
TWO_CHARGES = PLAIN | {"demand": [RATCHETED, {"price_per_kw": 1, "hours": [12, 14]}]}


@pytest.fixture(scope="module")
def backtest(tmp_path_factory):
    """A seed's folder, policy, outlook and bills, and the lines that a site would have sent."""

    @functools.cache
    def make(seed):
        folder = tmp_path_factory.mktemp("contract") / "policy"
        policy, outlook = store_policy(random_tariff(seed), TABLE, folder)
        site, period = policy.microgrid, period_of(outlook)
        done = simulate(policy, site, period, outlook.settings)
        minutes = Simulation(site, period, outlook.settings).episode.calendar.times[:, MINUTE]
        months = monthly_bills(site.contract, 1.0, minutes, done.grid_kw, done.energy_cost)
        history, readings, _, actions = closed_loop(folder, outlook)
        lines = [{k: v for k, v in each.items() if k != "present"} for each in history + readings]
        return folder, policy, outlook, done, months, lines, actions

    return make


def assert_bills(found, months):
    """`found` has the month's bill after each reading, which reports the step before its own."""
    assert len(months) > 2
    for month in months[:-1]:
        assert found[month.steps.stop] == pytest.approx(list(month.bill), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_training_the_backtest_and_the_live_controller_give_one_bill(backtest, seed):
    folder, policy, outlook, done, months, lines, actions = backtest(seed)
    totals = [month.bill.total for month in months]
    paid = done.energy_cost + done.peak_cost
    assert [paid[month.steps].sum() for month in months] == pytest.approx(totals)

    simulation = Simulation(policy.microgrid, done.scenario, outlook.settings)
    episode, ahead = simulation.episode, Ahead(*(np.array(each[:-1]) for each in simulation.ahead))
    summaries = summaries_of(policy.constants.features, ahead, episode.calendar)
    trained, _ = replay(policy.constants, simulation.packed, episode, summaries, done.soc_kwh[0])
    assert trained.states[-1, PAID] == pytest.approx(
        sum(totals) + (done.cost - done.energy_cost).sum()
    )

    controller, bills, setpoints_kw = LiveController(folder), [], []
    for line in lines:
        if answer := controller.step(line):
            bills.append(list(controller.month_bill().values()))
            setpoints_kw.append(answer["grid_kw"])
    assert_bills(bills, months)
    assert setpoints_kw == pytest.approx([action.grid_kw for action in actions], abs=1e-9)
    assert setpoints_kw == pytest.approx(done.grid_setpoint_kw, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_c_gives_that_bill_too(backtest, seed, tmp_path):
    require_tools("cc")
    folder, _, _, done, months, lines, _ = backtest(seed)
    export_c(folder, export := tmp_path / "c")
    sources = DRIVERS / "bill.c", *library_sources(export)
    run("cc", *STRICT, "-I", export, *sources, "-lm", "-o", tmp_path / "bill")
    rows = []
    for line in lines:
        time, last = datetime.fromisoformat(line["time"]), line["last"]
        powers_kw = (last.get(name, math.nan) for name in ("load_kw", "renewable_kw", "grid_kw"))
        offset_seconds = time.utcoffset().total_seconds()
        rows.append([time.timestamp(), offset_seconds, line.get("soc_kwh", math.nan), *powers_kw])
    found = np.frombuffer(run(tmp_path / "bill", input=np.array(rows).tobytes()))
    found = found.reshape(-1, 6)[-len(done.cost) :]
    assert_bills(found[:, 1:].tolist(), months)
    assert np.isclose(found[:, 0], done.grid_setpoint_kw, atol=1e-3).mean() > 0.995


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    store_policy(TWO_CHARGES, TABLE, folder := tmp_path_factory.mktemp("two") / "policy")
    return folder


def line_at(hours, last_kw=1.0, is_history=False):
    time = datetime.fromisoformat("2026-01-30T00:00+01:00") + timedelta(hours=hours)
    last = {"load_kw": last_kw, "renewable_kw": 0, "grid_kw": last_kw}
    return {"time": time.isoformat(), "last": last} | ({} if is_history else {"soc_kwh": 5})


def test_a_ratchet_outlasts_the_daily_peaks_and_a_restart(folder, tmp_path):
    with LiveController(folder, tmp_path / "state") as controller:
        controller.step(line_at(0, 8))
    for hours, floor_kw in ((24 * 320, 4), (24 * 345, 1)):  # in December, and in January again
        with LiveController(folder, tmp_path / "state") as controller:
            seen = spy_on(controller)
            controller.step(line_at(hours)), controller.step(line_at(hours + 1))
        assert seen[-1].demand_kw.tolist() == [floor_kw, 0]


@pytest.mark.parametrize(
    ("lines", "kwh", "demand"),
    [
        ([(1,), (2,), (2,), (3,)], 3, 10),
        ([(1,), (2, 5), (3,), (1, 1, True), (2, 5, True), (3, 1, True), (4,)], 8, 50),
        ([(1,), (2, 5), (9000, 7), (3,)], 7, 50),
        ([(1,), (2, 5), (9000, 7), (9001,), (9002,), (3,), (4,)], 8, 50),
        ([(1,), (2,), (13, 3), (14,)], 6, 33),
    ],
    ids=["repeated", "replayed", "stray", "a false jump", "a true gap"],
)
def test_each_true_step_is_billed_once(folder, lines, kwh, demand):
    controller = LiveController(folder)
    for line in lines:
        controller.step(line_at(*line))
    bill = controller.month_bill()
    assert (bill["energy"], bill["demand"]) == (0.25 * kwh, demand)


@pytest.fixture(scope="module")
def peak_folder(tmp_path_factory):
    outlook, folder = outlook_of(TABLE), tmp_path_factory.mktemp("peak") / "policy"
    layout = SiteLayout(0, 24, outlook.price_model.width, HOUSE_KW, 0.2)
    save_policy(untrained(house((9, 3), peak=TIERS), layout, HOUSE_KW), folder)
    save_outlook(outlook, folder)
    return folder


# January's peak is 8 kW, and February's is 3 so far, at noon.
BEFORE = [line_at(hours, {20: 8, 61: 3}.get(hours, 1)) | {"buy_price": [1]} for hours in range(70)]
AFTER = [line_at(hours) for hours in range(70, 100)]


def test_a_contract_takes_over_the_state_of_a_peak_charge(folder, peak_folder, tmp_path, caplog):
    state = tmp_path / "state"
    with LiveController(peak_folder, state) as controller:
        assert all("error" not in controller.step(line) for line in BEFORE)
        assert controller.month_bill() is None
    assert b'"meter_bytes": 0' in state.read_bytes()
    for line, opened in zip(AFTER, (folder, peak_folder, folder), strict=False):
        with LiveController(opened, state) as controller:
            seen = spy_on(controller)
            controller.step(line | {"buy_price": [1]})
    assert seen[0].demand_kw.tolist() == [4, 0]  # the day's peak says nothing of the window's
    assert caplog.text.count("has no meter for this contract") == 1
    assert b'"meter_bytes": 0' not in state.read_bytes()


@pytest.mark.slow
def test_c_takes_over_such_a_state_as_python_does(folder, peak_folder, tmp_path):
    require_tools("cc", "make")
    parts = [
        (peak_folder, BEFORE),
        (folder, AFTER),
        (peak_folder, [line_at(100) | {"buy_price": [1]}]),
    ]
    for policy, lines in parts:
        if not (export := tmp_path / policy.parent.name).exists():
            export_c(policy, export)
            run("make", "-C", export, f"CFLAGS={' '.join(STRICT)}")
        with LiveController(policy, tmp_path / "python.state") as controller:
            answers = list(map(controller.step, lines))
        text = "".join(f"{json.dumps(line)}\n" for line in lines).encode()
        found = run(export / "control", "--state", tmp_path / "c.state", input=text)
        assert assert_same_answers(found, answers, HOUSE_KW) == 0
    assert "skipped" not in answers[0].get("warning", "")


@pytest.mark.slow
def test_spoilt_lines_and_false_clocks_get_pythons_answers_in_c(tmp_path, pytestconfig):
    require_tools("cc", "make")
    folder, export = tmp_path / "policy", tmp_path / "c"
    store_policy(random_tariff(0), TABLE, folder, DIESELS[:1], test_from=date(2025, 11, 1))
    export_c(folder, export)
    run("make", "-C", export, f"CFLAGS={' '.join([*STRICT, *SANITIZED])}")
    n_lines = pytestconfig.getoption("--c-lines") // 4
    lines, answers = closed_loop_lines(LiveController(folder), HOUSE_KW, 0, n_lines, 1, 0.2)
    found = subprocess.run([export / "control"], input=b"".join(lines), capture_output=True)
    assert found.returncode == 0, found.stderr.decode()
    assert_same_answers(found.stdout, answers, HOUSE_KW)
