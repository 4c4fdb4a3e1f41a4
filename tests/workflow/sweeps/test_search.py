"""Searches through the command line, on real Optuna and MLflow stores."""

import json
import re
import shlex
import signal
import socket
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress

import mlflow
import numpy as np
import optuna
import pandas as pd
import polars as pl
import psutil
import pytest
import yaml

from command_line import (
    TINY,
    call,
    documented,
    files_with,
    finish,
    mlflow_client,
    start,
    tracked_runs,
)
from gridmimic.cli import main
from gridmimic.workflow.config.composing import compose

MODEL = "models:/gridmimic-four/1"


def trials_of(folder):
    storage = optuna.storages.RDBStorage(f"sqlite:///{folder / 'optuna.db'}")
    trials = optuna.load_study(study_name=None, storage=storage).trials
    storage.engine.dispose()
    return trials


def family(folder):
    """The parent run, the trials' runs by number, and the winner's runs."""
    parent, *children = tracked_runs(folder)
    assert {run.data.tags["mlflow.parentRunId"] for run in children} == {parent.info.run_id}
    trials = sorted(
        (run for run in children if "trial" in run.data.tags),
        key=lambda run: int(run.data.tags["trial"]),
    )
    return parent, trials, [run for run in children if "trial" not in run.data.tags]


def artifacts(folder, run, path=None):
    return {each.path for each in mlflow_client(folder).list_artifacts(run.info.run_id, path)}


def test_a_trial_that_diverges_and_one_that_raises_leave_the_others_to_finish(sweep):
    _, runs, _ = family(sweep.folder)
    found = {
        trial.params["trainer.learning_rate"]: (
            trial.state.name,
            run.info.status,
            run.data.tags["outcome"],
        )
        for trial, run in zip(trials_of(sweep.folder), runs, strict=True)
    }
    assert found == {
        0.01: ("COMPLETE", "FINISHED", "complete"),
        0.02: ("COMPLETE", "FINISHED", "complete"),
        1e30: ("FAIL", "FAILED", "diverged"),
        -1: ("FAIL", "FAILED", "failed"),
    }
    reasons = dict(pl.read_csv(sweep.folder / "out/trials.csv").select("outcome", "reason").rows())
    assert "trainer.learning_rate" in reasons["failed"]
    assert "diverged" in reasons["diverged"]


def test_trials_share_demonstrations_and_the_experts_evaluation(sweep):
    cache = sweep.folder / "data/cache"
    assert len(list(cache.glob("demonstrations/*/*/manifest.json"))) == 2  # train and validation
    # The trials' validation days, the winner's test days, and the days of its learning plot.
    assert len(list(cache.glob("evaluations/*/expert-*"))) == 3


def test_mlflow_has_a_parent_with_the_history_and_a_child_for_each_trial(sweep):
    parent, runs, _ = family(sweep.folder)
    client = mlflow_client(sweep.folder)
    costs = {trial.number: trial.value for trial in trials_of(sweep.folder) if trial.values}
    history = client.get_metric_history(parent.info.run_id, "history/settled_cost")
    assert {point.step: point.value for point in history} == costs
    assert parent.info.status == "FINISHED"
    assert artifacts(sweep.folder, parent, "plots") == {"plots/history.png"}
    for number, cost in costs.items():
        run = runs[number]
        assert run.info.run_name == (
            f"#{number} learning_rate={run.data.params['trainer.learning_rate']}"
        )
        assert run.data.tags["scored_on"] == "validation days"
        assert run.data.metrics["avg_daily_cost"] == pytest.approx(cost, abs=0.01)
        assert f"{cost:.1f}" in run.data.tags["mlflow.note.content"]
        assert len(client.get_metric_history(run.info.run_id, "training/validation_cost")) == 2
        table = json.loads(mlflow.artifacts.load_text(f"{run.info.artifact_uri}/scenarios.json"))
        column = table["columns"].index("settled_cost")
        assert np.mean([row[column] for row in table["data"]]) == pytest.approx(cost)


def test_the_cheapest_trial_is_retrained_on_a_fresh_seed_and_alone_sees_test_days(sweep):
    best = min((trial for trial in trials_of(sweep.folder) if trial.values), key=lambda t: t.value)
    parent, _, (winner,) = family(sweep.folder)
    assert (
        float(winner.data.params["trainer.learning_rate"]) == best.params["trainer.learning_rate"]
    )
    assert (winner.data.params["seed"], winner.data.params["evaluation.days"]) == ("1", "test")
    assert f"{winner.data.metrics['policy/settled_cost']:.1f}" in sweep.stdout
    version = mlflow_client(sweep.folder).get_model_version("gridmimic-four", "1")
    assert version.run_id == winner.info.run_id
    assert parent.data.metrics["avg_daily_cost"] == winner.data.metrics["avg_daily_cost"]
    assert (
        max(map(len, parent.data.tags["mlflow.note.content"].partition("again:")[2].split("\n")))
        < 100
    )
    assert MODEL in sweep.stdout


def test_the_printed_command_has_the_winners_settings(sweep):
    (line,) = re.findall(r"^ +gridmimic run (.*)", sweep.stdout, re.M)
    assert line.startswith("policy=paper ")
    (path,) = sweep.folder.glob("out/winner-*/config.yaml")
    pasted, winner = compose(shlex.split(line)), yaml.safe_load(path.read_text())
    for config in (pasted, winner):
        del config["output_dir"], config["tracking"]
    assert pasted == winner


def test_a_study_refuses_other_settings_under_its_name(sweep, monkeypatch, capsys):
    monkeypatch.chdir(sweep.folder)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    with pytest.raises(SystemExit, match="2"):
        main(["run", "-m", *sweep.overrides, "microgrid.battery.min_kwh=400"])
    assert "study four was made with other data, settings or ranges" in capsys.readouterr().err


def wait_until(holds, process):
    while not holds():
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)


def test_a_sweep_of_six_killed_after_three_resumes_and_outlives_a_worker(tmp_path):
    command = ("gridmimic", "run", "-m", "sweep=pareto", *TINY, "output_dir=out")
    sweeper = ("hydra.sweeper.n_trials=6", "hydra.sweeper.n_jobs=1", "hydra.sweeper.n_seeds=0")
    sweeper += ("hydra.sweeper.storage='sqlite:///optuna.db?password=tiger'",)
    out = tmp_path / "out"

    def workers_once_at(number, process):
        wait_until((out / f"trial-00{number}/config.yaml").exists, process)
        return [
            child
            for child in psutil.Process(process.pid).children()
            if "LokyProcess" in " ".join(child.cmdline())
        ]

    def finished_files():
        paths = [path for path in out.glob("trial-00[012]/**/*") if path.is_file()]
        return {path: path.stat().st_mtime_ns for path in paths}

    process = start(tmp_path, *command, *sweeper)
    (worker,) = workers_once_at(3, process)
    process.kill()
    worker.kill()
    finish(process, -signal.SIGKILL)
    before, first_trials = finished_files(), trials_of(tmp_path)[:3]

    process = start(tmp_path, *command, *sweeper)
    (worker,) = workers_once_at(4, process)
    worker.kill()
    done = finish(process)
    printed = done.stdout
    assert "tiger" not in printed + done.stderr
    assert files_with(tmp_path, "tiger") == []

    trials = trials_of(tmp_path)
    assert len({str(trial.params) for trial in trials}) == len(trials) == 6
    assert trials[:3] == first_trials
    assert finished_files() == before != {}
    parent, runs, winners = family(tmp_path)
    outcomes = [(run.data.tags["outcome"], run.info.status) for run in runs]
    done, lost = ("complete", "FINISHED"), ("lost", "KILLED")
    assert outcomes == [done, done, done, lost, lost, done]
    assert (parent.info.status, winners) == ("FINISHED", [])

    results = {trial.number: trial.values for trial in trials if trial.values}
    front = {
        number
        for number, own in results.items()
        if not any(other[0] < own[0] and other[1] <= own[1] for other in results.values())
    }
    assert set(map(int, re.findall(r"weights, .*: trial (\d)", printed))) == front
    assert {number for number, run in enumerate(runs) if "model_uri" in run.data.tags} == front
    assert "plots/front.png" in artifacts(tmp_path, parent, "plots")


@contextmanager
def serving(folder, command, **variables):
    """Run a server of the manual on a free port, and give a function that asks it."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(path, body=None):
        data = None if body is None else json.dumps(body).encode()
        headers = {"Content-Type": "application/json"}
        request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", data, headers)
        try:
            response = opener.open(request, timeout=120)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.read().decode()

    def is_up():
        with suppress(OSError):
            return ask("/health")[0] == 200

    process = start(folder, *command, "--port", port, **variables)
    try:
        wait_until(is_up, process)
        processes = psutil.Process(process.pid).children(recursive=True)
        listening = {
            connection.laddr[:2]
            for each in processes
            for connection in each.net_connections()
            if connection.status == psutil.CONN_LISTEN
        }
        assert listening == {("127.0.0.1", port)}
        yield ask
    finally:
        with suppress(psutil.NoSuchProcess):
            for each in psutil.Process(process.pid).children(recursive=True):
                each.kill()
        process.kill()
        with suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=30)


def test_the_ui_shows_the_folders_runs_on_loopback(sweep):
    (command,) = documented("sweeps.md", "gridmimic ui")
    parent, _, _ = family(sweep.folder)
    with serving(sweep.folder, command) as ask:
        assert "<title>MLflow</title>" in ask("/")[1]
        _, text = ask(f"/api/2.0/mlflow/runs/get?run_id={parent.info.run_id}")
        assert json.loads(text)["run"]["info"]["run_name"] == "sweep four"
        _, report = ask(f"/get-artifact?path=report.md&run_uuid={parent.info.run_id}")
        assert report in sweep.stdout

        _, text = ask(f"/api/2.0/mlflow/experiments/get?experiment_id={parent.info.experiment_id}")
        tags = {tag["key"]: tag["value"] for tag in json.loads(text)["experiment"]["tags"]}

        def listed(key):
            view = json.loads(json.loads(tags[f"mlflow.sharedViewState.{key}"])["state"])
            search = {
                "experiment_ids": [parent.info.experiment_id],
                "filter": view["searchFilter"],
                "order_by": [view["orderByKey"]],
            }
            runs = json.loads(ask("/api/2.0/mlflow/runs/search", search)[1])["runs"]
            return [run["info"]["run_name"] for run in runs]

        trials = listed("latest-sweep")
        assert len(trials) == 4
        assert f"Best on validation days: trial {trials[0][1]}," in report
        assert listed("results") == [f"winner {trials[0].replace(' ', ' seed=1 ')}"]


@pytest.fixture(scope="module")
def solved(sweep):
    """Observations, some with a charge out of bounds, and the answers of `gridmimic solve`."""
    random = np.random.default_rng(0)
    observations = [
        {
            "soc_kwh": soc_kwh,
            "generator_kw": [0.0, 400.0, 0.0],
            "load_kw": random.uniform(1200, 4400, 12).tolist(),
            "renewable_kw": random.uniform(0, 2500, 12).tolist(),
            "buy_price": (price := random.uniform(0.01, 0.2, 12)).tolist(),
            "sell_price": (0.8 * price).tolist(),
        }
        for soc_kwh in (0.0, 120.0, 700.0, 1351.0)
    ]
    problems = sweep.folder / "problems.jsonl"
    problems.write_text("".join(json.dumps({"observation": each}) + "\n" for each in observations))
    (winner,) = sweep.folder.glob("out/winner-*")
    lines = call(sweep.folder, "gridmimic", "solve", problems, "--policy", winner).stdout
    names = ("generator_kw", "grid_kw", "curtailment")
    answers = [json.loads(line) for line in lines.splitlines()]
    return observations, [{name: answer[name] for name in names} for answer in answers]


def test_the_registered_model_acts_as_solve_does(sweep, solved, monkeypatch):
    observations, actions = solved
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{sweep.folder / 'mlflow.db'}")
    model = mlflow.pyfunc.load_model(MODEL)
    assert model.predict(pd.DataFrame(observations)).to_dict("records") == actions
    assert len(model.predict(model.input_example)) == 1
    assert not list(sweep.folder.glob("mlruns/**/*.pkl"))


def test_the_served_model_acts_as_solve_does(sweep, solved):
    observations, actions = solved
    (command,) = documented("sweeps.md", "mlflow models serve")
    command = [MODEL if word.startswith("models:/") else word for word in command[:-2]]
    with serving(sweep.folder, command) as ask:
        _, text = ask("/invocations", {"dataframe_records": observations})
        assert json.loads(text) == {"predictions": actions}
        short = observations[0] | {"generator_kw": [0.0, 0.0]}
        status, text = ask("/invocations", {"dataframe_records": [short]})
        assert status == 400
        assert "generator" in text
