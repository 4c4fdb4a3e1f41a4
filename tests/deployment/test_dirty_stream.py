"""False sensors, an inverter that misses, other clocks and a reserve, in a closed loop."""

import functools
import random
from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import polars as pl
import pytest

from c_policies import DIESELS, house
from dirty_site import FAULTS, drive, monthly
from gridmimic.cli import main
from gridmimic.common.errors import InputError
from gridmimic.control.inverter import Miss
from gridmimic.control.loop import simulate
from gridmimic.deployment.live import LiveController
from gridmimic.deployment.training_inputs import find_zone
from gridmimic.plant.parameters import Generator
from gridmimic.tariffs.charges import PeakCharge
from gridmimic.tariffs.prices import TariffSettings
from gridmimic.tariffs.schedule import Rate
from live_site import spy_on
from made_up import counting_table
from made_up_contracts import store_policy
from made_up_sites import house_table, outlook_of, period_of

OCTOBER = 8 * 24  # steps of the test period


def october(outlook):
    return replace(period_of(outlook), n_steps=OCTOBER)


@pytest.fixture(scope="module")
def driven(outlook):
    @functools.cache
    def run(folder, fault=None, hour=8):
        controller = LiveController(folder)
        spoil = fault and monthly(fault, controller, 27, hour)
        return drive(controller, outlook, october(outlook), spoil)

    return run


@pytest.fixture(scope="module")
def set_point_shop(store_good, outlook):
    return store_good(house((9, 3), peak=PeakCharge(price_per_kw=9)), outlook)


@pytest.fixture(scope="module")
def island(store_good, outlook):
    diesel = Generator(1, 9, 9, 0.3, 0, 0.1, 0.1, 0, min_up_hours=2)
    return store_good(house((0,), 1, (diesel, DIESELS[2])), outlook)


def test_a_clean_stream_gets_the_backtests_bill_and_no_alarm(shop, island, driven, outlook):
    for folder in (shop, island):
        policy = LiveController(folder).policy
        run = simulate(policy, policy.microgrid, october(outlook), outlook.settings)
        assert driven(folder).bill == pytest.approx(run.cost.sum() + run.peak_cost.sum())
        assert driven(folder).notes == ["the clock changed by -60 minutes"]


CAUSES = {
    "a false grid peak": "last.grid_kw does not fit",
    "a load spike": "last.load_kw does not fit",
    "ten hours of NaN for the load": "last.load_kw is no number",
    "a load stuck for two days": "last.load_kw seems stuck",
    "ten hours of NaN for every sensor": "soc_kwh is missing",
    "ten hours of lines that are no readings": "expected a JSON object",
    "a charge frozen for twelve hours": "soc_kwh seems stuck",
    "the grid's sign flipped for two days": "sign flipped",
    "a grid peak past the connection": "last.grid_kw is no number",
    "a load at 0 for a day": "last.load_kw seems stuck",
    "a load that reads 80% high": "last.load_kw does not fit",
    "PV that reads 0": "last.renewable_kw does not fit",
    "the charge as a fraction": "seems to be a fraction",
    "stamps without an offset": "time has no offset",
    "stamps that are no times": "time must have its offset",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_costs_no_peak(shop, set_point_shop, driven, fault):
    for folder in (shop, set_point_shop):
        clean, dirty = driven(folder), driven(folder, fault)
        assert any(CAUSES[fault] in note for note in dirty.notes)
        assert dirty.run.grid_kw.max() < clean.run.grid_kw.max() + 0.3 < 6
        assert dirty.bill < 1.03 * clean.bill
        assert not any("warning" in answer for answer in dirty.answers[-12:])


@pytest.mark.parametrize(
    "fault",
    [name for name in FAULTS if any(word in name for word in ("frozen", "stamps", "hours"))],
)
def test_an_islands_lights_stay_on(island, driven, fault):
    assert driven(island).run.unserved_kw.sum() == 0
    run = driven(island, fault, 14).run
    assert driven(island, fault, 14).notes[1:]
    assert (run.unserved_kw.sum(), run.broken.sum()) == (0, 0)


@pytest.mark.parametrize("same", ["unavailable", float("nan"), 900, [], True])
def test_what_is_no_possible_number_is_as_null_and_quotes_do_no_harm(shop, outlook, same):
    def with_load(value):
        def spoil(reading):
            reading["soc_kwh"] = reading["soc_kwh"] if value is None else repr(reading["soc_kwh"])
            if reading["time"].startswith("2025-10-24T1"):
                reading["last"]["load_kw"] = value

        return drive(LiveController(shop), outlook, replace(period_of(outlook), n_steps=30), spoil)

    assert with_load(same).run.grid_kw.tolist() == with_load(None).run.grid_kw.tolist()


def test_a_real_new_peak_is_believed(shop, outlook):
    period = october(outlook)
    period = replace(
        period, load_kw=np.where(np.arange(len(period.load_kw)) == 30, 12.5, period.load_kw)
    )
    done = drive(controller := LiveController(shop), outlook, period)
    assert done.run.grid_kw[30] > 8
    assert controller.peaks()[0]["paid_kw"] == done.run.grid_kw.max()
    assert done.notes == ["the clock changed by -60 minutes"]


def test_a_spike_in_the_very_first_reading_is_left_out(shop):
    def act(last):
        reading = {"time": "2025-10-24T19:00+02:00", "soc_kwh": 5, "price_per_kwh": [0.2]}
        return LiveController(shop).step(reading | {"last": {"renewable_kw": 0} | last})

    for grid in ({}, {"grid_kw": 2}):
        answer = act({"load_kw": 12} | grid)
        assert "last.load_kw does not fit" in answer["warning"]
        assert answer["grid_max_kw"] == act(grid)["grid_max_kw"]
    assert "warning" not in act({"load_kw": 12, "grid_kw": 8})


def test_real_sensors_raise_no_alarm(shop, outlook):
    """They are 2% out, and give the charge in whole percent."""
    draw = random.Random(0)

    def spoil(reading):
        reading["soc_kwh"] = round(reading["soc_kwh"], 1)
        reading["last"] = {
            name: kw * draw.uniform(0.98, 1.02) for name, kw in reading["last"].items()
        }

    assert drive(LiveController(shop), outlook, period_of(outlook), spoil).notes[1:] == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"load_kw": 1.8}, "far above the usual for two days"),
        ({"load_kw": 0.2}, "unlike any that the policy was trained on"),
        ({"renewable_kw": 0.0}, "has been 0 for days"),
        ({"renewable_kw": 4.0}, "far above any that the policy was trained on"),
        ({"buy_price": 3.0}, "prices are far outside"),
    ],
)
def test_a_true_change_is_reported_once(store_good, outlook, change, cause):
    ((name, factor),), period = change.items(), october(outlook)
    changed = {name: factor * getattr(period, name)}
    if name == "buy_price":
        changed["forecasts"] = replace(
            period.forecasts, buy_price=factor * period.forecasts.buy_price
        )
    done = drive(
        LiveController(store_good(house((20, 20)), outlook)), outlook, replace(period, **changed)
    )
    assert sum(cause in note for note in done.notes) == 1


@pytest.mark.parametrize("n_days", [1, 3])
@pytest.mark.parametrize(("mean_kw", "std_kw"), [(0.001, 0), (0.001, 0.01)])
def test_an_inverter_that_misses_costs_no_tier(store_good, outlook, n_days, mean_kw, std_kw):
    microgrid = house(
        (12, 3), peak=PeakCharge(n_days, tiers=((2, 5), (6, 10), (10, 90), (15, 190)))
    )
    microgrid = replace(microgrid, battery=replace(microgrid.battery, max_kwh=30, max_charge_kw=8))
    folder, draw, period = store_good(microgrid, outlook), random.Random(0), october(outlook)
    exact = drive(LiveController(folder), outlook, period)
    assert (exact.run.grid_kw > 6 - 1e-9).sum() > 3
    live = drive(LiveController(folder), outlook, period, None, lambda: draw.gauss(mean_kw, std_kw))
    policy = LiveController(folder).policy
    backtest = simulate(policy, microgrid, period, outlook.settings, miss=Miss(mean_kw, std_kw))
    for run in (exact.run, live.run, backtest):
        assert run.peak_cost.sum() == 10
    assert np.abs(backtest.grid_kw - exact.run.grid_kw).max() > 0


def test_misses_do_not_ratchet_a_peak_up(shop, driven, outlook):
    missing = drive(LiveController(shop), outlook, october(outlook), None, lambda: 0.05)
    assert missing.run.grid_kw.max() < driven(shop).run.grid_kw.max() + 0.1


@pytest.mark.parametrize(("peak_kw", "most_kw"), [(5.001, 5), (5.5, 10)])
def test_only_a_real_overshoot_makes_the_next_tier_free(store_good, outlook, peak_kw, most_kw):
    microgrid = house((12, 3), peak=PeakCharge(tiers=((2, 5), (5, 10), (10, 90), (15, 190))))
    controller = LiveController(store_good(microgrid, outlook))
    last = {"load_kw": 4, "renewable_kw": 0}
    controller.step({"time": "2025-10-24T02:00+02:00", "last": last | {"grid_kw": peak_kw}})
    reading = {"time": "2025-10-24T03:00+02:00", "last": last, "soc_kwh": 1, "reserve_kwh": 10}
    answer = controller.step(reading | {"buy_price": [0.1], "sell_price": [0]})
    assert most_kw / 2 < answer["grid_kw"] < most_kw + 1e-9 * (most_kw > 5)


def test_a_storms_reserve_is_reached_under_the_cap_and_kept(
    shop, set_point_shop, island, outlook, driven
):
    def storm(reading):
        reading["reserve_kwh"] = 7 if reading["time"] >= "2025-10-28" else None

    for folder in (shop, set_point_shop, island):
        run = drive(LiveController(folder), outlook, october(outlook), storm).run
        first = 97 + int(np.argmax(run.soc_kwh[97:] >= 7 - 1e-9))
        assert first < 97 + 14
        assert run.soc_kwh[first:].min() > 6.3 > driven(folder).run.soc_kwh[first:].min()
        charging = slice(97, first)
        assert (
            run.grid_kw[charging][run.battery_kw[charging] > 1].max(initial=0)
            <= run.grid_kw[:97].max() + 1e-9
        )
        assert (run.unserved_kw.sum(), run.broken.sum()) == (0, 0)


def test_a_standing_reserve_is_kept_in_the_backtest_and_live(store_good, outlook):
    microgrid = replace(site := house((9, 3)), battery=replace(site.battery, reserve_kwh=5))
    controller = LiveController(store_good(replace(microgrid, inverter="band"), outlook))
    policy, period = controller.policy, october(outlook)
    backtest = simulate(policy, policy.microgrid, period, outlook.settings)
    assert backtest.soc_kwh.min() == pytest.approx(5)
    # A real inverter stops only at the battery's own minimum.
    plain = LiveController(store_good(replace(site, inverter="band"), outlook))
    plain.step = controller.step
    live = drive(plain, outlook, period)
    assert live.run.soc_kwh.min() > 4.9
    assert live.bill == pytest.approx(backtest.cost.sum(), rel=0.02)


def test_a_battery_below_its_minimum_is_recharged(store_good, outlook):
    controller = LiveController(store_good(house((9, 3)), outlook))
    seen, prices = spy_on(controller), {"buy_price": 28 * [0.3], "sell_price": 28 * [0.0]}
    answer = controller.step({"time": "2025-10-24T19:00+02:00", "soc_kwh": 0.3} | prices)
    net_kw = seen[0].load_kw[0] - seen[0].renewable_kw[0]
    assert answer["grid_kw"] == pytest.approx(net_kw + (0.7 + 0.01) / 0.95)
    assert "below min_kwh" in answer["warning"]


def test_quarter_hours_sent_to_an_hourly_controller_are_noticed(shop):
    reading = {"time": "2025-10-24T19:00+02:00", "soc_kwh": 2, "price_per_kwh": 116 * [0.2]}
    assert "more prices than can have been" in LiveController(shop).step(reading)["warning"]


@pytest.mark.parametrize(
    "restamp", [lambda time: time.astimezone(UTC), lambda time: time.replace(tzinfo=None)]
)
def test_stamps_in_utc_or_without_an_offset_change_nothing(store_good, restamp):
    """Training saw the clocks go forward, and the test has the hour that they repeat."""
    rates = (Rate(0.4, hours=(7, 22)), Rate(0.2, hours=(22, 7)), Rate(sell=0.1))
    outlook = outlook_of(
        house_table("2025-03-20", 225), tariff=TariffSettings("schedule", rates=rates)
    )
    folder, period = store_good(house((9, 3)), outlook), replace(period_of(outlook), n_steps=96)

    def spoil(reading):
        reading["time"] = restamp(datetime.fromisoformat(reading["time"])).isoformat()
        del reading["buy_price"], reading["sell_price"]

    clean, done = (drive(LiveController(folder), outlook, period, each) for each in (None, spoil))
    assert done.run.grid_kw == pytest.approx(clean.run.grid_kw)
    assert not any("clock, which was" in note or "skipped" in note for note in done.notes)


@pytest.mark.parametrize(
    ("zone", "first_day", "n_days", "found"),
    [
        ("America/Toronto", "2025-03-01", 20, ("America/New_York", True)),
        ("Europe/London", "2025-06-01", 40, ("Europe/London", False)),
        ("Australia/Brisbane", "2025-01-01", 300, ("UTC+10:00", True)),
        ("Asia/Kolkata", "2025-01-01", 30, ("UTC+5:30", False)),
    ],
)
def test_the_zone_is_found_from_the_offsets(zone, first_day, n_days, found):
    table = counting_table(first_day, n_days, zone=zone)
    clock = table["time"].dt.epoch("s").to_numpy(), table["utc_offset_minutes"].to_numpy()
    assert find_zone(*clock, []) == found
    assert find_zone(*clock, ["Asia/Tokyo", zone]) == (zone, True)


def test_a_profile_on_utc_sees_no_price_before_its_market_publishes_it():
    table = house_table().with_columns(utc_offset_minutes=pl.lit(0))
    tariff = TariffSettings("spot", published_at_hour=13, timezone="Europe/Oslo")
    period = period_of(outlook_of(table, tariff=tariff, test_from=date(2025, 10, 20)))
    for hour, n_published in ((10, 12), (11, 35), (23, 23)):  # in Oslo it is two hours later
        is_true = period.forecasts.buy_price[hour] == period.buy_price[hour : hour + 35]
        assert is_true.tolist() == [step < n_published for step in range(35)]


def test_an_operator_sees_and_corrects_a_peak(shop, outlook, tmp_path, capsys):
    arguments = ["peaks", str(shop), "--state", str(tmp_path / "state")]
    with LiveController(shop, tmp_path / "state") as controller:
        done = drive(controller, outlook, replace(period_of(outlook), n_steps=60))
        main(arguments)
        assert f"2025-10: highest {done.run.grid_kw[:-1].max():g} kW" in capsys.readouterr().out
        with pytest.raises(SystemExit):
            main([*arguments, "--set", "1"])
    for kw in (1, 8):
        main([*arguments, "--set", str(kw)])
        assert f"billed on {kw} kW, paid for up to {kw} kW" in capsys.readouterr().out
    with LiveController(shop, tmp_path / "state") as controller:
        assert controller.step(done.lines[-1] | {"last": None})["grid_max_kw"] in (0, 8)
        assert controller.peaks()[0]["highest_kw"] == 8


def test_a_peak_that_a_ratchet_keeps_is_corrected(tmp_path):
    demand = [{"price_per_kw": 10, "ratchet": {"share": 0.5, "n_months": 2}}]
    store_policy(
        {"kind": "schedule", "rates": [{"buy": 0.2}], "demand": demand},
        house_table(),
        tmp_path / "p",
    )
    controller = LiveController(tmp_path / "p")
    with pytest.raises(InputError, match="needs a first reading"):
        controller.correct_peak(1)
    for time, kw in (("10-31T23", 8), ("11-01T00", 1), ("11-01T01", 1)):
        last = {"load_kw": kw, "renewable_kw": 0, "grid_kw": kw}
        controller.step({"time": f"2025-{time}:00+01:00", "last": last})
    assert (controller.peaks()[0]["earlier_kw"], controller.month_bill()["demand"]) == ([8, 0], 40)
    controller.correct_peak(3, months_ago=1)
    assert controller.month_bill()["demand"] == 15
    with pytest.raises(InputError, match="months ago must be from 0 to 2"):
        controller.correct_peak(3, months_ago=3)
