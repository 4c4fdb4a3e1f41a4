"""`experiment=site` on six made-up weeks of a site with every feature."""

import re
from datetime import date

import mlflow
import pandas as pd
import polars as pl
import pytest
import yaml

import gridmimic
from command_line import mlflow_client
from gridmimic.data.importing.output import write_profile
from gridmimic.data.synthetic import synthetic_profile
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs import stages
from gridmimic.workflow.runs.case import load_case

SITE = """
plant: protected
battery: {min_kwh: 0, max_kwh: 3000, max_power_kw: 1000, charge_efficiency: 0.95,
  discharge_efficiency: 0.95, self_discharge_kw: 0, wear_cost: 0.001}
grid: {max_power_kw: 3500, max_export_kw: 0}
generators:
  - {min_kw: 200, max_kw: 1000, ramp_kw: 1000, fuel_linear: 0.2, fuel_quadratic: 0,
     running_cost: 20, start_cost: 10, stop_cost: 0, min_up_hours: 2}
tariff: {kind: spot, published_at_hour: 13, peak: {price_per_kw: 0.01}}
"""
TEST_FROM = date(2025, 2, 5)
RUN = [
    "experiment=site_quick",
    "microgrid=site.yaml",
    "data=file",
    f"dataset.split.test_from={TEST_FROM}",
    "trainer.max_steps=40",
    "trainer.steps_per_epoch=20",
    "trainer.finetune_steps=4",
    "n_workers=1",
]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (folder / "site.yaml").write_text(SITE)
    table = synthetic_profile(0, 42, 60).table
    local = pl.col("time") + pl.duration(minutes=pl.col("utc_offset_minutes"))
    is_past = local.dt.date() < TEST_FROM
    series = pl.col("load_kw", "pv_kw", "wind_kw", "price_per_kwh")
    tables = {
        "whole": table,
        "past": table.filter(is_past),
        "other-future": table.with_columns(series * pl.when(is_past).then(1).otherwise(900)),
        "other-past": table.with_columns(series * pl.when(is_past).then(0.5).otherwise(1)),
    }
    for name, each in tables.items():
        write_profile(each, folder / f"{name}.parquet")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        yield gridmimic.run([*RUN, "data.path=whole.parquet", "evaluation.start_charge_kwh=700"])


def files(policy_folder):
    return {path.name: path.read_bytes() for path in policy_folder.iterdir()}


def test_the_result_is_the_bill_of_one_run_from_its_first_charge(trained):
    steps, metrics = trained.trajectories.filter(controller="policy"), trained.metrics["policy"]
    assert (steps.height, steps["soc_kwh"][0], metrics["violations"]) == (7 * 24, 700, 0)
    assert metrics["bill"] == pytest.approx(steps["cost"].sum() + 0.01 * steps["grid_kw"].max())
    assert "simulated" not in trained.report
    config = yaml.safe_load((trained.folder / "config.yaml").read_text())
    assert (config["expert"]["horizon"], config["tariff"]["published_at_hour"]) == (24, 13)


def test_forecast_errors_are_logged_by_lead_time(trained):
    errors = pl.read_csv(trained.folder / "forecast_errors.csv").filter(series="load")
    client = mlflow_client(trained.folder.parents[2])
    for name in ("mae_kw", "naive_mae_kw"):
        curve = client.get_metric_history(trained.run_id, f"forecast/load_{name}")
        assert {p.step: p.value for p in curve} == dict(errors.select("lead", name).rows())
    assert errors.height == 24


@pytest.mark.parametrize(("data", "is_same"), [("other-future", True), ("other-past", False)])
def test_data_from_test_from_on_changes_nothing_that_is_stored(trained, tmp_path, data, is_same):
    case = load_case(read_settings(compose([*RUN, f"data.path={data}.parquet"])))
    stages.train(case, stages.demonstrate(case), tmp_path / "policy")
    assert (files(tmp_path / "policy") == files(trained.folder / "policy")) == is_same


def test_data_that_ends_at_test_from_gives_the_same_policy_and_says_so(trained):
    past = gridmimic.run([*RUN, "data.path=past.parquet"])
    assert files(past.folder / "policy") == files(trained.folder / "policy")
    assert re.search(r"nothing to test.*\| policy ", past.report, re.S)
    assert past.metrics["policy"]["bill"] == trained.metrics["policy"]["validation_bill"]
    later = gridmimic.evaluate(past, ["data.path=whole.parquet", "evaluation.start_charge_kwh=700"])
    assert later.metrics["policy"]["bill"] == trained.metrics["policy"]["bill"]


def test_an_evaluation_on_other_dates_keeps_the_forecaster_and_warns_of_seen_days(trained):
    earlier = gridmimic.evaluate(trained, ["dataset.split.test_from=2025-01-29"])
    assert "trained on 2025-01-01 to 2025-02-04, which has 7 of these days" in earlier.report
    assert earlier.metrics["policy"]["n_days"] == 14
    later = gridmimic.evaluate(trained, ["dataset.split.test_from=2025-02-08"])
    # A forecaster fitted anew on three more days would err differently.
    settings = read_settings(yaml.safe_load((later.folder / "config.yaml").read_text()))
    refitted = load_case(settings).period("test")
    errors_kw = abs(refitted.forecasts.load_kw[:-1, 0] - refitted.load_kw[: refitted.n_steps])
    logged_kw = pl.read_csv(later.folder / "forecast_errors.csv")["mae_kw"][0]
    assert 1e-6 < abs(errors_kw.mean() / logged_kw - 1) < 0.5


def test_the_logged_model_has_the_forecaster_and_the_sites_fields(trained, monkeypatch):
    root = trained.folder.parents[2]
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{root / 'mlflow.db'}")
    uri = mlflow_client(root).get_run(trained.run_id).data.tags["model_uri"]
    model = mlflow.pyfunc.load_model(uri)
    stored = root.glob(f"mlruns/**/{uri.removeprefix('models:/')}/**/policy.json")
    assert files(next(stored).parent) == files(trained.folder / "policy")
    row = model.input_example.iloc[0].to_dict() | {"generator_kw": [500.0], "held_hours": [1.0]}
    row["load_kw"] = [0.0] * len(row["load_kw"])
    bare = {name: cell for name, cell in row.items() if name not in ("held_hours", "peaks_kw")}
    assert len(model.predict(pd.DataFrame([bare]))) == 1
    actions = model.predict(pd.DataFrame([row]))
    assert list(actions) == ["generator_kw", "grid_kw", "curtailment", "renewable_limit_kw"]
    assert actions["generator_kw"][0][0] >= 200  # it must stay on for another hour


def test_ones_own_controller_and_an_agent_that_act_alike_pay_alike(trained):
    class SelfConsumption:
        def act(self, observation):
            return gridmimic.Action([0], 0, 0)

    overrides = [*RUN, "data.path=whole.parquet", "forecast.kind=noise"]
    result = gridmimic.evaluate(SelfConsumption(), overrides)
    assert re.search(r"Forecasts are simulated.*\| policy ", result.report, re.S)
    env = gridmimic.make_environment(overrides, days="test", project=False)
    env.reset()
    steps = [env.step([-1, -1, -1, 1]) for _ in range(7 * 24)]  # off, no import, no limit
    assert steps[-1][3]
    own = result.scenarios.filter(controller="policy")
    assert -sum(step[1] for step in steps) == pytest.approx(own["settled_cost"].item())
