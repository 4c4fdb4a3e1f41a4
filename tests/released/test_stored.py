"""Whatever the first release stored opens whole, acts the same, and resumes."""

import json
import re
from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal

import gridmimic
from archives import RELEASES, files_of
from command_line import call, mlflow_client
from gridmimic.evaluation.comparison import compare
from gridmimic.evaluation.evaluation import Evaluation
from gridmimic.evaluation.table import format_table
from gridmimic.learning.dataset import open_dataset
from gridmimic.paper.study.study import run_study
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import load_case
from gridmimic.workflow.runs.references import evaluate_all, evaluation_scenarios
from gridmimic.workflow.runs.run_folder import read_metrics, read_report
from gridmimic.workflow.runs.stages import Demonstrations, demonstrate, train

POLICIES = ("baseline", "paper", "farsighted")
ROUNDING_KW = 0.01  # networks compute in single precision, in an order that depends on the CPU


def case_of(record, name, *more):
    return load_case(read_settings(compose([*record["runs"][name]["overrides"], *more])))


def assert_recorded(actions, steps):
    flat = [[*generator_kw, grid_kw, curtailment] for generator_kw, grid_kw, curtailment in actions]
    np.testing.assert_allclose(flat, [step["action"] for step in steps], atol=ROUNDING_KW)


def stored_demonstrations(project, record, name):
    inputs = mlflow_client(project).get_run(record["runs"][name]["run_id"]).inputs.dataset_inputs
    digests = {each.dataset.name.split("-")[1]: each.dataset.digest for each in inputs}
    root = project / "data/cache/demonstrations"
    folders = {part: next(root.glob(f"*/{digest}")) for part, digest in digests.items()}
    return Demonstrations(**{part: open_dataset(folder) for part, folder in folders.items()})


@pytest.mark.parametrize("release", RELEASES)
def test_the_archive_names_no_machine(release):
    texts = [
        data.decode() for name, data in files_of(release).items() if name[-4:] in (".sql", "json")
    ]
    assert any("@FOLDER@/" in text for text in texts)
    assert not [path for text in texts for path in re.findall(r"""(?:["' ]|://)/\w+/\S*""", text)]


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_gives_the_actions_that_it_gave(project, record, name):
    policy, steps = gridmimic.load_policy(f"outputs/{name}"), record["runs"][name]["steps"]
    seen = [step["observation"] for step in steps]
    seen = [each | {"time": datetime.fromisoformat(each["time"])} for each in seen]
    assert_recorded([policy.act(gridmimic.Observation(**each)) for each in seen], steps)


@pytest.mark.parametrize("name", POLICIES)
def test_a_runs_folder_opens_and_its_settings_give_its_costs_again(project, name):
    folder = project / "outputs" / name
    stored = read_metrics(folder)
    assert f"policy={name}" in read_report(folder)
    assert f"{stored['policy']['settled_cost']:.1f}" in format_table(stored)
    config = yaml.safe_load((folder / "config.yaml").read_text())
    case = load_case(read_settings(config | {"cache_dir": "empty"}))
    again = compare(evaluate_all(case, folder / "policy", evaluation_scenarios(case)))
    assert stored["policy"].pop("n_weights") == gridmimic.load_policy(folder).n_weights
    for controller, metrics in stored.items():
        assert {key for key in metrics if not key.startswith("path_")} <= set(again[controller])
    # Not the settled cost, nor what depends on it: the release valued the last charge at a mean
    # price that included test days.
    for controller in ("policy", "expert", "idle"):
        assert again[controller]["cost"] == pytest.approx(stored[controller]["cost"], rel=1e-3)


def test_every_cached_evaluation_opens(project):
    found = [Evaluation.load(path.parent) for path in project.glob("data/cache/**/format.json")]
    costs = [compare({"any": evaluation})["any"]["settled_cost"] for evaluation in found]
    for controller, metrics in read_metrics(project / "outputs/farsighted").items():
        assert controller == "policy" or pytest.approx(metrics["settled_cost"]) in costs


def test_demonstrations_open_and_are_made_the_same_today(project, record):
    stored = stored_demonstrations(project, record, "paper").train
    today = demonstrate(case_of(record, "paper", "cache_dir=empty")).train
    assert today.digest == stored.digest
    old, new = (pl.concat(dataset.shards()) for dataset in (stored, today))
    assert old.height == stored.summary["rows"] == 2 * 288
    assert_frame_equal(new.select(old.columns).head(12), old.head(12), abs_tol=ROUNDING_KW)


@pytest.mark.slow
def test_stored_demonstrations_teach_as_they_did(project, record):
    demonstrations = stored_demonstrations(project, record, "farsighted")
    history = train(case_of(record, "farsighted"), demonstrations, project / "again")
    stored = pl.read_csv("outputs/farsighted/history.csv")
    assert len(history) == stored.height
    assert history[0]["validation_loss"] == pytest.approx(stored["validation_loss"][0], rel=1e-3)


@pytest.mark.slow
def test_logged_and_registered_models_load_and_act(project, record, monkeypatch):
    import mlflow

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{project / 'mlflow.db'}")
    run = record["runs"]["farsighted"]
    uri = mlflow_client(project).get_run(run["run_id"]).data.tags["model_uri"]
    observations = pd.DataFrame([step["observation"] for step in run["steps"]])
    actions = mlflow.pyfunc.load_model(uri).predict(observations)
    assert_recorded(actions.itertuples(index=False), run["steps"])

    (example,) = record["programs"]["sweeps.md"]
    exec(example, names := {})
    assert list(names["actions"]) == ["generator_kw", "grid_kw", "curtailment"]


@pytest.mark.slow
def test_a_finished_study_is_reported_again(project, record):
    before = pl.read_csv("outputs/finished-study/results/sizes.csv")
    run_study([*record["commands"]["finished_study"], "study.results_dir=again"], report_only=True)
    assert_frame_equal(pl.read_csv("again/sizes.csv").select(before.columns), before)


@pytest.mark.slow
def test_a_killed_study_resumes(project, record):
    cells = project / "outputs/killed-study/cells"
    (finished,), (killed,) = cells.glob("baseline-*"), cells.glob("paper-*")
    manifest = (finished / "run.json").read_text()
    assert not json.loads((killed / "run.json").read_text())["finished"]
    done = call(project, "gridmimic", "study", *record["commands"]["killed_study"])
    assert "1 of 2 cells are finished" in done.stderr
    assert (finished / "run.json").read_text() == manifest
    results = pl.read_csv("outputs/killed-study/results/sizes.csv")
    costs = [read_metrics(cell)["policy"]["settled_cost"] for cell in (finished, killed)]
    assert results["settled_cost"].to_list() == pytest.approx(costs, rel=1e-5)
