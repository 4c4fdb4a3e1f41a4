"""`gridmimic.run` and `gridmimic.evaluate`, as a notebook uses them."""

import re
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

import gridmimic
from command_line import TINY, tracked_runs
from gridmimic.cli import main

pytestmark = pytest.mark.slow

SMALL = [*TINY, "data.step_minutes=60"]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("api"))
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        yield gridmimic.run([*SMALL, "output_dir=run"])


def costs(result):
    return {name: metrics["settled_cost"] for name, metrics in result.metrics.items()}


def own_steps(result):
    return result.trajectories.filter(controller="policy")


def test_a_result_has_the_runs_tables_policy_and_report(trained):
    assert dict(trained.table.select("controller", "settled_cost").rows()) == costs(trained)
    own = trained.scenarios.filter(controller="policy")
    assert own["settled_cost"].mean() == pytest.approx(costs(trained)["policy"])
    assert own_steps(trained)["cost"].sum() == pytest.approx(own["cost"].sum())
    assert trained.policy.n_weights == trained.metrics["policy"]["n_weights"]
    assert re.search(r"Forecasts are simulated.*\| policy ", trained._repr_markdown_(), re.S)
    assert gridmimic.load_run("run") == trained


def test_the_demonstrations_come_with_named_columns(trained):
    steps = trained.demonstrations()
    assert (steps.height, trained.demonstrations("validation").height) == (48, 24)
    # The state of a step holds the generators' powers that the step before applied.
    day = steps.filter(scenario=steps["scenario"][0])
    assert day["soc_kwh"][0] == float(re.search(r"@(\d+)", day["scenario"][0])[1])
    for index in range(3):
        before_kw, applied_kw = day[f"generator_{index}_kw"], day[f"applied_generator_{index}_kw"]
        assert before_kw[1:].to_list() == applied_kw[:-1].to_list()
    assert steps["expert_curtailment"].max() <= 0.2 < steps["expert_grid_kw"].abs().max()


def test_a_saved_policy_scores_as_in_its_run_and_is_linked_to_it(trained):
    again = gridmimic.evaluate(trained.policy)
    assert costs(again) == costs(trained)
    run = tracked_runs(trained.folder.parent)[-1]
    assert run.info.run_id == again.run_id
    assert run.data.tags["trained_by"] == run.data.tags["mlflow.parentRunId"] == trained.run_id
    assert again.demonstrations().equals(trained.demonstrations())


def test_the_command_scores_on_other_prices_and_keeps_the_runs_other_settings(trained, capsys):
    main(["evaluate", "run/policy", "tariff=spot", "forecast.seed=3", "output_dir=spot"])
    printed, spot = capsys.readouterr().out, gridmimic.load_run("spot")
    assert "reads 24 steps of prices, and 12 are published" in printed
    assert own_steps(spot)["load_kw"].equals(own_steps(trained)["load_kw"])
    assert own_steps(spot)["buy_price"].n_unique() > 8 >= own_steps(trained)["buy_price"].n_unique()
    assert yaml.safe_load((spot.folder / "config.yaml").read_text())["forecast"]["seed"] == 3


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("microgrid.battery.max_kwh=2000", "microgrid.battery.max_kwh is 2000.*trained for 1350"),
        ("microgrid.n_generators=2", "microgrid.n_generators is 2"),
        ("microgrid.plant=protected", "microgrid.plant is protected"),
        ("data.step_minutes=30", "step is 30 minutes.*step of 60"),
        ("expert.horizon=6", "expert.horizon is 6"),
        ("policy.name=other", "policy=other cannot be evaluated"),
        ("output_dir=run", "holds the policy itself"),
    ],
)
def test_what_a_policy_does_not_fit_is_refused_by_name(trained, override, message):
    with pytest.raises(gridmimic.InputError, match=message):
        gridmimic.evaluate("run", [override])
    assert gridmimic.load_run("run") == trained


def test_a_result_whose_folder_holds_a_later_run_is_not_taken_for_that(trained):
    earlier = replace(trained, run_id="earlier")
    for use in (gridmimic.evaluate, gridmimic.Result.demonstrations):
        with pytest.raises(gridmimic.InputError, match="a later run has replaced"):
            use(earlier)


class Buyer:
    """Buys 1 kW more at each step, so that its actions show what it remembers."""

    def __init__(self):
        self.n_steps = 0

    def act(self, observation):
        self.n_steps += 1
        return [[0, 0, 0], self.n_steps, 0]


def test_own_actions_are_applied_as_they_are_by_a_fresh_copy_for_each_scenario(trained):
    buyer = Buyer()
    result = gridmimic.evaluate(buyer, [*SMALL, "n_workers=2"])
    assert own_steps(result)["grid_kw"].to_list() == [*range(1, 25)] * 2
    assert result.metrics["policy"]["violations"] > 0
    assert costs(result)["expert"] == costs(trained)["expert"]
    assert (result.policy, buyer.n_steps) == (buyer, 0)


def test_an_object_that_cannot_be_copied_is_reset_and_may_be_projected(trained):
    class Locked(Buyer):
        def reset(self):
            self.n_steps = 0

    locked = Locked()
    locked.lock = threading.Lock()
    overrides = dict(item.split("=") for item in SMALL[:1]) | {
        "data": {"n_days": 10, "step_minutes": np.int64(60)},
        "evaluation.n_scenarios": 2,
    }
    result = gridmimic.evaluate(locked, overrides, project=True)
    assert (result.metrics["policy"]["violations"], locked.n_steps) == (0, 24)
    assert own_steps(result).filter(pl.col("grid_kw") > 24).height > 24


@pytest.mark.parametrize("answer", [None, [[0], 1, 0], [[0, 0, 0], float("nan"), 0]])
def test_an_answer_that_is_no_action_is_named(trained, answer):
    class Wrong:
        def act(self, observation):
            return answer

    with pytest.raises(gridmimic.InputError, match=r"Wrong.act must return .*a list of 3"):
        gridmimic.evaluate(Wrong(), SMALL)


def test_consecutive_days_head_the_report_where_enough_days_are_evaluated(trained):
    result = gridmimic.evaluate("run", "evaluation.consecutive_runs=auto evaluation.n_scenarios=3")
    assert re.findall("### (.*)", result.report) == ["runs of consecutive days", "single days"]


def test_the_environment_replays_a_runs_scenario_by_its_name(trained):
    env = gridmimic.make_environment(SMALL, days="test")
    for name in trained.scenarios["scenario"].unique():
        observation, _ = env.reset(options={"scenario": name})
        first = own_steps(trained).filter(scenario=name, step=0)
        assert observation["soc_kwh"][0] == first["soc_kwh"].item()
        assert observation["buy_price"][0] == first["buy_price"].item()


def test_a_run_or_evaluation_that_fails_leaves_the_folders_earlier_run(trained, monkeypatch):
    def files():
        return {path: path.read_bytes() for path in Path("deployed").rglob("*") if path.is_file()}

    def fail(case, *_):
        assert gridmimic.load_policy(case.settings.output_dir).n_weights
        raise RuntimeError("in evaluation")

    shutil.copytree("run", "deployed")
    before = files()
    for module in ("sequence", "scoring"):
        monkeypatch.setattr(f"gridmimic.workflow.runs.{module}.report_evaluation", fail)
    with pytest.raises(RuntimeError, match="in evaluation"):
        gridmimic.run([*SMALL, "seed=1", "output_dir=deployed"])
    with pytest.raises(RuntimeError, match="in evaluation"):
        gridmimic.evaluate("run", ["output_dir=deployed"])
    assert files() == before
