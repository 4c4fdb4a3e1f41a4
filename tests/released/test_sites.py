"""The second release's site policies, states, run and model open, and act as they did."""

import json
import sys
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import gridmimic
from c_builds import answer_row
from command_line import mlflow_client
from gridmimic.cli import main

pytestmark = pytest.mark.parametrize("release", ["second"])
each_site = pytest.mark.parametrize("name", ["house", "peak", "tiers", "island"])

# A millionth of the battery in a step. Networks sum in single precision, in the CPU's own order.
ROUNDING_KW = 1.2e-5


def assert_same(answers, released):
    found, expected = ([answer_row(each) for each in part] for part in (answers, released))
    np.testing.assert_allclose(found, expected, rtol=0, atol=ROUNDING_KW)


def observation_of(step):
    seen = step["observation"]
    return gridmimic.Observation(**seen | {"time": datetime.fromisoformat(seen["time"])})


def test_the_recorded_actions_are_worth_comparing(record):
    """Caps bind in both months, PV is held back, and both generators switch."""
    rows = {
        name: np.array([answer_row(answer) for answer in site["answers"]["python"]])
        for name, site in record["sites"].items()
    }
    assert np.isclose(rows["peak"][:, 0], 3.5).sum() > 10  # the month's peak so far
    assert np.isclose(rows["tiers"][:, 0], 4).sum() > 10
    assert np.isclose(rows["tiers"][-72:, 0], 2).sum() > 5
    assert np.isfinite(rows["house"][:, -1]).sum() > 10
    assert np.diff(rows["island"][:, :2] > 0, axis=0).sum(axis=0).min() > 10


@each_site
def test_a_policy_has_the_features_outputs_and_actions_that_it_had(project, record, name):
    policy = gridmimic.load_policy(f"outputs/{name}/policy")
    for step in record["sites"][name]["steps"]:
        features = policy.features(observation_of(step))
        np.testing.assert_allclose(features, step["features"], rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(policy.forward(features), step["outputs"], rtol=1e-5, atol=1e-5)
        action = policy.act(observation_of(step))
        assert_same([{key: getattr(action, key) for key in step["answer"]}], [step["answer"]])


def test_a_policy_keeps_its_members(project, record):
    policy = gridmimic.load_run("outputs/peak").policy
    members = set(record["sites"]["peak"]["members"]) - {"constants"}  # its kernel's own
    assert [member for member in members if not hasattr(policy, member)] == []
    assert (policy.horizon, policy.layout.n_prices, policy.microgrid.step_hours) == (24, 24, 1)
    assert policy.n_weights == record["sites"]["peak"]["metrics"]["policy"]["n_weights"]


@each_site
def test_the_live_controller_answers_as_it_did(project, record, name):
    site = record["sites"][name]
    with gridmimic.LiveController(f"outputs/{name}") as controller:
        answers = [answer for each in site["readings"] if (answer := controller.step(each))]
    assert_same(answers, site["answers"]["python"])


@each_site
def test_the_command_goes_on_from_a_stored_state(project, record, name, monkeypatch, capfd):
    site = record["sites"][name]
    readings = site["readings"][site["n_before_state"] :]
    (project / "lines").write_text("".join(f"{json.dumps(each)}\n" for each in readings))
    with (project / "lines").open() as lines:
        monkeypatch.setattr(sys, "stdin", lines)
        main(["control", f"outputs/{name}", "--state", f"{name}.python.state"])
    answers = list(map(json.loads, capfd.readouterr().out.splitlines()))
    released = site["answers"]["python"][-len(readings) :]
    assert_same(answers, released)
    assert [each.keys() for each in answers] == [each.keys() for each in released]


def test_a_runs_folder_opens(project, record):
    result, site = gridmimic.load_run("outputs/peak"), record["sites"]["peak"]
    assert (result.run_id, result.metrics) == (site["run_id"], site["metrics"])
    assert set(result.trajectories["controller"]) == set(site["metrics"])
    assert result.report


@pytest.mark.slow
def test_a_run_is_evaluated_again_to_the_same_bill(project, record):
    main(["evaluate", "outputs/peak", "output_dir=again"])
    today, released = gridmimic.load_run("again").metrics, record["sites"]["peak"]["metrics"]
    for controller, metrics in released.items():
        of_training = {key for key in metrics if key.startswith("validation_")}
        assert set(metrics) - of_training <= set(today[controller])
        if controller != "rules":  # which are tuned anew
            for key in ("bill", "bill_energy", "bill_peak", "bill_wear"):
                assert today[controller][key] == pytest.approx(metrics[key], rel=1e-5)


@pytest.mark.slow
def test_the_logged_model_acts_from_its_store_and_from_its_folder(project, record, monkeypatch):
    import mlflow

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{project / 'mlflow.db'}")
    site = record["sites"]["peak"]
    uri = mlflow_client(project).get_run(site["run_id"]).data.tags["model_uri"]
    (folder,) = project.glob("mlruns/models/*/artifacts")
    observations = pd.DataFrame([step["observation"] for step in site["steps"]])
    for place in (uri, str(folder)):
        model = mlflow.pyfunc.load_model(place)
        actions = model.predict(observations).to_dict("records")
        assert_same(actions, [step["answer"] for step in site["steps"]])
        assert len(model.predict(model.input_example)) == 1
