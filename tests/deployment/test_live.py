"""The live controller against the closed loop, and on readings that are out of order or wrong."""

import json
import math
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmimic.common.errors import InputError
from gridmimic.data.importing.output import write_profile
from gridmimic.deployment.live import LiveController
from gridmimic.deployment.site_file import load_outlook
from gridmimic.plant.parameters import Grid
from gridmimic.plant.signals import Action
from gridmimic.plant.step import Plant
from gridmimic.tariffs.prices import TariffSettings
from gridmimic.tariffs.schedule import Rate
from live_site import as_answer, closed_loop, spy_on
from made_up import counting_table
from made_up_sites import DAY_AHEAD, house_table, outlook_of, period_of, without_day
from support import default_microgrid, held_after

RATES = (Rate(0.4, hours=(7, 22)), Rate(0.2, hours=(22, 7)), Rate(sell=0.1))
SCHEDULE = TariffSettings("schedule", rates=RATES, buy_tax_factor=1.2)
START = datetime.fromisoformat("2025-10-31T20:00+01:00")


def reading(step, **changes):
    """Its powers balance, with the battery at rest."""
    generator_kw, load_kw = changes.get("generator_kw", [0.0, 0.0]), 2.0 + step % 3 / 2
    return {
        "time": (START + timedelta(hours=step)).isoformat(),
        "last": {"load_kw": load_kw, "renewable_kw": 0.0, "grid_kw": load_kw - sum(generator_kw)},
        "soc_kwh": 5.0,
        "generator_kw": generator_kw,
        "buy_price": [0.3, 0.4],
        "sell_price": [0.1, 0.1],
    } | changes


def watched(folder, **options):
    """In a dry run, since readings that are made by hand do not follow its answers."""
    controller = LiveController(folder, **{"dry_run": True} | options)
    return controller, spy_on(controller)


def assert_same(found, expected, but=()):
    assert len(found) == len(expected)
    for name in set(type(expected[0]).__slots__) - {"time", "demand_kw", "meter", *but}:
        a, b = (np.hstack([getattr(each, name) for each in side]) for side in (found, expected))
        np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-12, err_msg=name)
    assert [each.time.isoformat() for each in found] == [each.time.isoformat() for each in expected]


@pytest.mark.parametrize(
    ("kind", "present", "tariff"),
    [
        ("learned", False, DAY_AHEAD),
        ("learned", True, SCHEDULE),
        ("naive", True, TariffSettings("blocks")),
        ("supplied", True, DAY_AHEAD),
    ],
)
def test_it_acts_as_in_the_backtest_across_a_clock_change_a_months_end_and_restarts(
    store, weak_grid, tmp_path, kind, present, tariff
):
    outlook = outlook_of(house_table(), kind, present, tariff)
    folder = store(weak_grid, outlook)
    history, readings, observations, actions = closed_loop(folder, outlook)
    switches = np.diff([action.generator_kw > 0 for action in actions], axis=0).sum(axis=0)
    assert switches.min() >= 4

    seen, answers, lines = [], [], history + readings
    for first in range(0, len(lines), 53):
        with LiveController(folder.parent, tmp_path / "state") as controller:
            spied = spy_on(controller)
            answers += map(controller.step, lines[first : first + 53])
        seen += spied
    assert_same(seen, observations)
    assert not any(answers[: len(history)])
    answers = answers[len(history) :]
    warnings = [answer.pop("warning") for answer in answers if "warning" in answer]
    assert warnings == ["the clock changed by -60 minutes"]
    for answer, action in zip(answers, actions, strict=True):
        expected = as_answer(action)
        assert answer.pop("generator_kw") == pytest.approx(expected.pop("generator_kw"), abs=1e-5)
        assert answer == pytest.approx(expected, abs=1e-5)


def test_a_history_file_serves_as_the_lines_do_and_a_gap_holds_the_state(
    store, weak_grid, tmp_path
):
    table = without_day(house_table(), date(2025, 10, 29))
    outlook = outlook_of(table, present=True)
    folder = store(weak_grid, outlook)
    _, readings, observations, _ = closed_loop(folder, outlook)
    write_profile(table, tmp_path / "all.csv")  # the test days too, which it must not look at
    controller, seen = watched(folder, history=tmp_path / "all.csv", dry_run=False)
    warnings = [controller.step(each).get("warning", "") for each in readings]
    # No reading tells of the exchange in the step before a gap.
    assert_same(seen, observations, but=["peaks_kw"])
    assert sum("24 step(s) were skipped; last.load_kw is missing" in w for w in warnings) == 1
    write_profile(counting_table("2025-01-01", 1, step_minutes=15), tmp_path / "finer.csv")
    with pytest.raises(InputError, match="steps of 15 minutes, and the policy of 60"):
        LiveController(folder, history=tmp_path / "finer.csv")


def test_timers_and_peaks_by_hand(folder):
    controller, seen = watched(folder)
    for step, (kw, grid_kw) in enumerate([(0, 3), (2, 1), (2, 2.5), (2, -1), (0, 2.8), (0, 0.5)]):
        last = {"load_kw": grid_kw + kw + 1, "renewable_kw": 0, "grid_kw": grid_kw}
        controller.step(reading(step, generator_kw=[kw, 1], last=last))
    held = [each.held_hours.tolist() for each in seen]
    assert held == [[math.inf, 1], [1, 2], [2, 3], [3, 4], [1, 5], [2, 6]]
    # Step 4 is the first of November. What it reports is October's.
    assert [each.peaks_kw.tolist() for each in seen] == [[3], [3], [3], [3], [0], [0.5]]


def test_a_missing_exchange_is_worked_out(folder, outlook):
    history, readings, observations, _ = closed_loop(folder, outlook)
    for each in readings:
        each["last"].pop("grid_kw", None)
    controller, seen = watched(folder, dry_run=False)
    *_, answer = map(controller.step, history + readings)
    assert "worked out" in answer["warning"]
    assert max(each.peaks_kw.max() for each in seen) > 1
    assert_same(seen, observations)


@pytest.mark.parametrize("stray", [-10_000, -3, 5, 10_000])
def test_a_repeated_or_stray_step_leaves_no_trace(folder, stray):
    lines = [reading(step, generator_kw=[2.0 * (step > 27), 0.0]) for step in range(33)]
    plain, expected = watched(folder)
    answers = list(map(plain.step, lines))
    controller, seen = watched(folder)
    list(map(controller.step, lines[:30]))
    assert controller.step(lines[29]) == answers[29] | {"warning": "this step is repeated"}
    answer = controller.step(reading(29 + stray, last={"load_kw": 50, "grid_kw": 50}))
    if stray < 0:
        assert f"{-stray} step(s) before" in answer["error"]
        assert answer["generator_kw"] == answers[29]["generator_kw"]
    else:
        assert f"{stray - 1} step(s) were skipped" in answer["warning"]
    assert list(map(controller.step, lines[30:])) == answers[30:]
    assert_same(seen[-3:], expected[-3:])


def test_replayed_lines_count_once_and_a_clock_set_back_is_followed(folder):
    lines = [reading(step, generator_kw=[2.0 * (step > 0), 0.0]) for step in range(8)]
    plain, expected = watched(folder)
    list(map(plain.step, lines))
    controller, seen = watched(folder)
    list(map(controller.step, lines[:7] + lines[2:]))
    assert_same(seen[-1:], expected[-1:])
    assert "error" in controller.step(reading(-9000))
    assert "error" not in controller.step(reading(-8999))
    assert seen[-1].peaks_kw.tolist() == [2.5]


def test_a_time_off_the_step_or_on_another_clock_is_reported(folder):
    controller, seen = watched(folder)
    assert "warning" not in controller.step(reading(0, time="2025-10-31T19:59:58+01:00"))
    assert "1200 s after" in controller.step(reading(1, time="2025-10-31T21:20+01:00"))["warning"]
    assert [each.time for each in seen] == [START, START + timedelta(hours=1)]
    assert "was UTC+2" in controller.step(reading(2, time="2025-10-31T21:00Z"))["warning"]
    assert seen[-1].time.isoformat() == "2025-10-31T22:00:00+01:00"


def test_market_prices_get_the_stored_fees_and_standby_counts_as_load(store, weak_grid):
    controller, seen = watched(store(weak_grid, outlook_of(house_table(), present=True)))
    line = reading(0, price_per_kwh=[0.3], present={"load_kw": 2, "renewable_kw": -0.5})
    controller.step(line | {"buy_price": None, "sell_price": None})
    assert (seen[0].buy_price[0], seen[0].sell_price[0]) == pytest.approx((0.5, 0.24))
    assert (seen[0].load_kw[0], seen[0].renewable_kw[0]) == (2.5, 0)


def test_an_island_needs_no_prices_and_no_history(store, weak_grid):
    island = replace(weak_grid, grid=Grid(0), peak=None)
    controller, seen = watched(store(island))
    answer = controller.step(reading(0, buy_price=None, sell_price=None))
    assert "error" not in answer
    assert seen[0].load_kw.tolist() == 6 * [2.0]


def test_a_policy_of_the_paper_takes_lists_or_says_that_it_forecasts_naively(store):
    controller, seen = watched(store(replace(default_microgrid(1), step_hours=1), size_kw=500))
    line = reading(0, generator_kw=[300], soc_kwh=500, last={"load_kw": 2000, "renewable_kw": 400})
    assert controller.step(line | {"time": None})["grid_kw"] == 0  # no load is known yet
    answer = controller.step(line | {"load_kw": 7 * [1900], "renewable_kw": 6 * [500]})
    assert answer == as_answer(controller.policy.act(seen[0]))
    assert (seen[0].load_kw[5], seen[0].buy_price.tolist()) == (1900, [0.3, *7 * [0.4]])
    assert "trained on simulated forecasts" in controller.step(line)["warning"]
    answer = controller.step(line | {"load_kw": [1900]})
    assert answer["error"] == "load_kw has 1 steps, but the policy needs 6"
    assert answer["grid_kw"] == 2000 - 400 - answer["generator_kw"][0]  # the battery rests


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": "2025-10-31"}, "time must have its offset"),
        ({"time": "9999-12-31T23:59-23:00"}, "time must have its offset"),
        ({"soc_kwh": None}, "soc_kwh must be a finite number"),
        ({"soc_kwh": 5000}, "soc_kwh must be from"),
        ({"generator_kw": [1]}, "generator_kw has 1 generators"),
        ({"generator_kw": [True, 0]}, "generator_kw[0] must be a finite number"),
        ({"buy_price": [0.3, math.nan]}, "buy_price[1] must be a finite number"),
        ({"buy_price": ["0,3", "0.3"]}, "buy_price[0] must be a finite number"),
        ({"sell_price": [0.1]}, "sell_price has 1 steps, buy_price 2"),
        ({"buy_price": [], "sell_price": []}, "buy_price and sell_price are missing"),
    ],
)
def test_a_reading_that_cannot_be_used_names_its_fault(folder, changes, message):
    controller = LiveController(folder)
    running_kw = controller.step(reading(0, generator_kw=[2.0, 0.0]))["generator_kw"]
    answer = controller.step(reading(1, generator_kw=running_kw) | changes)
    assert message in answer.pop("error")
    assert running_kw[0] > 0
    assert answer["generator_kw"] == running_kw
    assert "error" not in controller.step(reading(2, generator_kw=running_kw))


JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("load_kw"), inner),
    max_leaves=3,
)
SPOILT = st.one_of(
    st.just({}),
    st.dictionaries(st.sampled_from(["last", "soc_kwh", "buy_price", "time"]), JUNK, max_size=2),
    st.sampled_from([None, "on", [-1, 0], [1e9, 0], [0]]).map(lambda kw: {"generator_kw": kw}),
    st.integers(-800, 800).map(lambda step: {"time": reading(step)["time"]}),
)


@settings(max_examples=25)
@given(st.lists(st.tuples(SPOILT, st.floats(0, 9)), min_size=30, max_size=30))
def test_no_spoilt_reading_breaks_a_ramp_a_range_or_a_timer(folder, weak_grid, steps):
    controller, plant = LiveController(folder), Plant(weak_grid)
    soc_kwh, before_kw, held_hours = 5.0, np.zeros(2), np.full(2, np.inf)
    for step, (changes, load_kw) in enumerate(steps):
        last = {"load_kw": load_kw, "renewable_kw": 0}
        line = reading(step, soc_kwh=soc_kwh, generator_kw=before_kw.tolist(), last=last)
        answer = json.loads(json.dumps(controller.step(line | changes), allow_nan=False))
        action = Action(np.array(answer["generator_kw"]), answer["grid_kw"], answer["curtailment"])
        outcome = plant.step(soc_kwh, before_kw, action, load_kw, 0.0, 0.3, 0.1, held_hours)
        assert not outcome.broken, (step, answer)
        held_hours = held_after(weak_grid, held_hours, before_kw, action.generator_kw)
        soc_kwh, before_kw = outcome.soc_kwh, action.generator_kw


def test_another_profile_is_scored_with_the_stored_models(folder):
    fresh = outlook_of(house_table(seed=1))
    stored = load_outlook(folder, fresh)
    history, readings, observations, _ = closed_loop(folder, stored)
    controller, seen = watched(folder, dry_run=False)
    list(map(controller.step, history + readings))
    assert_same(seen, observations)
    assert not np.allclose(period_of(fresh).forecasts.load_kw, period_of(stored).forecasts.load_kw)


@pytest.mark.parametrize(
    "fault", [{"soc_kwh": None}, {"buy_price": [math.nan]}, {"generator_kw": "on"}]
)
def test_an_island_is_carried_through_a_run_of_bad_lines(store, weak_grid, fault):
    island = replace(weak_grid, grid=Grid(0), peak=None)
    controller, seen = watched(store(island))
    # It wants whatever the timers allow, from step 1 on.
    act = controller.policy.act
    controller.policy.act = lambda observation: act(observation)._replace(
        generator_kw=np.where(
            observation.held_hours >= [2, 4], [2.0, 2.0], observation.generator_kw
        )
    )
    controller.step({"time": reading(-2)["time"], "generator_kw": [2, 2]})
    controller.step({"time": reading(-1)["time"], "generator_kw": [2, 2]})
    told = [controller.step(reading(0))["generator_kw"]]
    for step in range(1, 4):
        answer = controller.step(reading(step, generator_kw=told[-1]) | fault)
        assert "error" in answer
        told.append(answer["generator_kw"])
    assert told == [[0, 0], [0, 0], [2, 0], [2, 2]]
    assert seen[-1].load_kw[0] >= 2
    # A repeated time moves no generator, and a line without one stops none.
    controller.policy.act = lambda observation: act(observation)._replace(generator_kw=np.zeros(2))
    assert controller.step(reading(3, generator_kw=told[-2]) | fault)["generator_kw"] == [2, 2]
    assert controller.refuse("garbled")["generator_kw"] == [2, 2]


def test_a_garbled_line_holds_the_generators_that_history_told_of(folder):
    controller = LiveController(folder)
    controller.step({"time": reading(0)["time"], "generator_kw": [3.0, 0.0]})
    assert controller.refuse("garbled")["generator_kw"] == [3.0, 0.0]


def test_a_switch_on_a_stray_reading_starts_its_timer(folder):
    controller, seen = watched(folder)
    act, wanted = controller.policy.act, iter([2.0, 0.0, 0.0])
    controller.policy.act = lambda observation: act(observation)._replace(
        generator_kw=np.array([next(wanted), 0.0])
    )
    for step, kw in [(0, 0.0), (500, 2.0), (2, 0.0)]:
        controller.step(reading(step, generator_kw=[kw, 0.0]))
    assert seen[-1].held_hours.tolist() == [1, math.inf]


@pytest.mark.parametrize(("tariff", "warns"), [(DAY_AHEAD, True), (SCHEDULE, False)])
def test_a_missing_sell_price_is_the_usual_one(store, weak_grid, tariff, warns):
    outlook = outlook_of(house_table(), tariff=tariff)
    controller, seen = watched(store(weak_grid, outlook))
    answer = controller.step(reading(0, buy_price=[9.0, -1.0], sell_price=None))
    assert "error" not in answer
    assert ("sell_price is missing" in answer.get("warning", "")) == warns
    assert seen[0].sell_price[:2] == pytest.approx([outlook.price_model.usual[1, 20], -1])


def test_standby_in_a_supplied_forecast_counts_as_load(store, weak_grid):
    controller, seen = watched(store(weak_grid, outlook_of(house_table(), "supplied")))
    controller.step(reading(0, load_kw=12 * [2.0, -1.0], renewable_kw=12 * [-0.5, 3.0]))
    assert (seen[0].load_kw[:2].tolist(), seen[0].renewable_kw[:2].tolist()) == ([2.5, 0], [0, 4])
