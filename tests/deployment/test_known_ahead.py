"""Inputs that are known ahead: what they do to a forecast, in the backtest and live."""

import math
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from gridmimic import cli
from gridmimic.data.importing.output import write_profile
from gridmimic.deployment.live import LiveController
from gridmimic.deployment.site_file import load_outlook
from gridmimic.forecasting.accuracy import errors_by_lead
from live_site import closed_loop, spy_on
from made_up_sites import house_table, outlook_of, period_of


def heated_house():
    """Its load rises by 0.3 kW for each degree below 10 °C."""
    table, random = house_table(), np.random.default_rng(5)
    kernel = 0.95 ** np.arange(100) * (1 - 0.95**2) ** 0.5
    outdoor_c = 10 + 6 * np.convolve(random.normal(size=table.height + 99), kernel, "valid")
    load_kw = table["load_kw"] + 0.3 * np.maximum(10 - outdoor_c, 0)
    return table.with_columns(
        load_kw=load_kw,
        load_forecast_kw=load_kw,
        outdoor_c=outdoor_c,
        lottery=random.normal(size=table.height),
    )


HOUSE = heated_house()


def mean_errors(outlook):
    return (
        errors_by_lead(outlook, period_of(outlook)).filter(series="load").mean().row(0, named=True)
    )


def test_the_cause_of_a_load_improves_its_forecast_and_noise_changes_nothing():
    errors = mean_errors(outlook_of(HOUSE, inputs=("outdoor_c",)))
    assert errors["mae_kw"] < 0.7 * errors["no_inputs_mae_kw"]
    assert errors["no_inputs_mae_kw"] == mean_errors(outlook_of(HOUSE))["mae_kw"]
    errors = mean_errors(outlook_of(HOUSE, inputs=("lottery",)))
    assert errors["mae_kw"] == errors["no_inputs_mae_kw"]


def test_a_perfect_supplied_forecast_is_followed_and_a_poor_one_does_no_harm():
    errors = mean_errors(outlook_of(HOUSE, "supplied", blend=True))
    assert errors["mae_kw"] < 0.1 * errors["no_inputs_mae_kw"]
    poor = HOUSE.with_columns(load_forecast_kw=pl.col("load_kw").shuffle(0) * 2)
    errors = mean_errors(outlook_of(poor, "supplied", blend=True))
    assert errors["mae_kw"] <= errors["no_inputs_mae_kw"] < errors["supplied_mae_kw"] / 3


def test_nothing_of_the_test_period_reaches_the_blend_and_no_later_load_a_forecast():
    before = outlook_of(HOUSE, inputs=("outdoor_c",))
    first, row = before.tariff.first_test_row, pl.int_range(pl.len())
    table = HOUSE.with_columns(
        load_kw=pl.col("load_kw") + (row >= first + 30),
        outdoor_c=pl.col("outdoor_c") + (row >= first + 53),
    )
    after = outlook_of(table, inputs=("outdoor_c",))
    np.testing.assert_array_equal(after.blends[0].weights, before.blends[0].weights)
    old, new = (period_of(each).forecasts.load_kw for each in (before, after))
    np.testing.assert_array_equal(new[:30], old[:30])
    assert (new[30, :-1] == old[30, :-1]).all()
    assert new[30, -1] != old[30, -1]


def with_inputs(lines, outlook, first_row):
    columns = {name: outlook.profile.column(name) for name in outlook.known_ahead}
    for row, line in enumerate(lines, first_row):
        own = {name: values[row : row + 24].tolist() for name, values in columns.items()}
        yield {k: v for k, v in line.items() if k not in ("load_kw", "renewable_kw")} | {
            "known_ahead": own
        }


@pytest.mark.parametrize(("kind", "present"), [("learned", False), ("supplied", True)])
def test_live_forecasts_are_the_backtests_across_restarts(
    store, weak_grid, tmp_path, kind, present
):
    outlook = outlook_of(HOUSE, kind, present, inputs=("outdoor_c",), blend=True)
    folder = store(weak_grid, outlook)
    history, readings, observations, _ = closed_loop(folder, outlook)
    lines = list(
        with_inputs(history + readings, outlook, outlook.tariff.first_test_row - len(history))
    )
    past = None
    if present:  # from a file
        write_profile(outlook.profile.table, past := tmp_path / "past.csv")
        lines = lines[len(history) :]
    seen = []
    for first in range(0, len(lines), 230):
        with LiveController(folder, tmp_path / "state", past) as controller:
            spied = spy_on(controller)
            answers = list(filter(None, map(controller.step, lines[first : first + 230])))
        assert not any("known_ahead" in each.get("warning", "") for each in answers)
        seen += spied
    for name in ("load_kw", "renewable_kw"):
        live, backtest = ([getattr(each, name) for each in own] for own in (seen, observations))
        np.testing.assert_allclose(live, backtest, atol=1e-4)
    stored = load_outlook(
        folder, outlook_of(HOUSE, kind, present, inputs=("outdoor_c",), blend=True)
    )
    np.testing.assert_array_equal(*(period_of(e).forecasts.load_kw for e in (stored, outlook)))


@pytest.mark.parametrize("given", [None, {}, {"outdoor_c": "warm"}, {"outdoor_c": [math.inf]}, 7])
def test_without_its_input_it_warns_and_forecasts_from_the_past(store, weak_grid, given):
    outlook, forecasts_kw = outlook_of(HOUSE, inputs=("outdoor_c",)), []
    reading = {"time": "2025-10-24T00:00+02:00", "soc_kwh": 5, "generator_kw": [0, 0]}
    for own in (outlook_of(HOUSE), outlook):
        seen = spy_on(controller := LiveController(store(weak_grid, own)))
        answer = controller.step(reading | {"buy_price": [0.2], "known_ahead": given})
        forecasts_kw.append(seen[0].load_kw)
    assert "error" not in answer
    assert "known_ahead.outdoor_c has no usable number" in answer["warning"]
    np.testing.assert_array_equal(*forecasts_kw)


def test_a_state_passes_between_policies_with_and_without_inputs(store, weak_grid, tmp_path):
    outlook = outlook_of(HOUSE, inputs=("outdoor_c",))
    plain, blended = store(weak_grid, outlook_of(HOUSE)), store(weak_grid, outlook)
    history, readings, *_ = closed_loop(blended, outlook)
    lines = list(with_inputs(history + readings[:2], outlook, outlook.tariff.first_test_row - 840))
    for folder, own in ((plain, lines[:20]), (blended, lines[20:-1]), (plain, lines[-1:])):
        with LiveController(folder, tmp_path / "state") as controller:
            *_, answer = map(controller.step, own)
    assert "error" not in answer
    assert "skipped" not in answer.get("warning", "")


def test_a_policy_that_took_supplied_forecasts_as_they_are_still_does(store, weak_grid):
    then = outlook_of(HOUSE, "supplied")
    now = load_outlook(store(weak_grid, then), outlook_of(HOUSE, "supplied", blend=True))
    assert now.settings == replace(then.settings, blend=False)


def test_the_c_export_says_what_it_cannot_do(store, weak_grid, tmp_path, capsys):
    def export(**options):
        folder = store(weak_grid, outlook_of(HOUSE, **options))
        cli.main(["export", str(folder), "--format", "c", "--out", str(tmp_path / "c")])

    export(kind="supplied", blend=True)
    assert "forecast.blend=false" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        export(inputs=("outdoor_c",))
    assert "cannot hold forecast.inputs, which are outdoor_c" in capsys.readouterr().err
