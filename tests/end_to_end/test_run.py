"""`gridmimic run` through the command line. Starting one is slow, so the tests share them."""

import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import termios
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest
import yaml

from command_line import TINY, call, files_with, finish, mlflow_client, start, tracked_runs
from gridmimic import load_policy

RUN = ("gridmimic", "run", *TINY)


def on_a_terminal(folder, program, *arguments):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(ours, (50, 160))
    command, chunks = [Path(sys.executable).with_name(program), *arguments], []
    with subprocess.Popen(command, cwd=folder, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        with suppress(OSError):  # Linux's way to say that the other side has closed
            while chunk := os.read(ours, 4096):
                chunks.append(chunk)
    os.close(ours)
    assert process.returncode == 0, chunks
    return b"".join(chunks).decode()


@pytest.fixture(scope="module")
def together(tmp_path_factory):
    """Four jobs at once on an empty store: one command twice, and a parallel grid of two."""
    folder = tmp_path_factory.mktemp("together")
    single = (*RUN, "seed=0")
    grid = (*RUN, "-m", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "output_dir=grid")
    grid += ("policy=baseline", "tariff=spot", "microgrid.battery.min_kwh=120,400")
    # The variable wins, but Hydra has the key to save and to print.
    grid += ("tracking.uri=postgresql://me:tiger@127.0.0.1/db", "hydra.output_subdir=.hydra")
    store = {"MLFLOW_TRACKING_URI": f"sqlite:///{folder}/mlflow.db"}
    processes = [start(folder, *single), start(folder, *grid, **store)]
    screen = on_a_terminal(folder, *single)
    first, third = map(finish, processes)
    outputs = [first.stdout, screen.replace("\r\n", "\n"), third.stdout + third.stderr]
    runs = {Path(run.data.tags["folder"]): run for run in tracked_runs(folder)}
    twins = [folder / re.search("^Folder: (.*)", text, re.M)[1] for text in outputs[:2]]
    cells = [folder / "grid" / "0", folder / "grid" / "1"]
    return SimpleNamespace(folder=folder, outputs=outputs, runs=runs, twins=twins, cells=cells)


def read_metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def test_four_jobs_at_once_make_one_experiment_and_a_finished_run_each(together):
    names = [each.name for each in mlflow_client(together.folder).search_experiments()]
    assert sorted(names) == ["Default", "gridmimic"]
    assert set(together.runs) == {*together.twins, *together.cells, together.folder / "grid"}
    assert [run.info.status for run in together.runs.values()] == ["FINISHED"] * 5


def test_one_seed_twice_gives_equal_results_in_other_folders_under_other_names(together):
    first, second = together.twins
    assert first != second
    assert together.runs[first].info.run_name != together.runs[second].info.run_name
    trajectories = [pl.read_parquet(folder / "trajectories.parquet") for folder in (first, second)]
    assert trajectories[0].equals(trajectories[1])


def test_a_bound_changed_in_a_grid_changes_dataset_projection_and_result(together):
    low, high = (together.runs[cell] for cell in together.cells)
    assert re.fullmatch(r"baseline min_kwh=400 #\w+", high.info.run_name)
    assert low.data.tags["dataset_digest"] != high.data.tags["dataset_digest"]
    assert low.data.metrics["expert/cost"] != high.data.metrics["expert/cost"]
    for cell, min_kwh in zip(together.cells, (120, 400), strict=True):
        assert load_policy(cell / "policy").microgrid.battery.min_kwh == min_kwh
        steps = pl.read_parquet(cell / "trajectories.parquet").filter(pl.col("step") > 10)
        assert min_kwh <= steps["soc_kwh"].min() < min_kwh + 100


def test_the_folder_and_the_printed_table_agree_with_the_trajectories(together):
    folder = together.twins[0]
    metrics = read_metrics(folder)
    steps = pl.read_parquet(folder / "trajectories.parquet")
    assert list(metrics) == ["policy", "expert", "idle"]
    for name, values in metrics.items():
        assert values["cost"] == pytest.approx(steps.filter(controller=name)["cost"].sum() / 2)
        assert values["violations"] == 0
        assert 0 < values["step_seconds"] <= values["step_seconds_max"]
        assert re.search(rf"\| {name} .* {values['settled_cost']:.1f} ", together.outputs[0])
    assert "synthetic data" in together.outputs[0]
    config = yaml.safe_load((folder / "config.yaml").read_text())
    assert (config["trainer"]["max_steps"], config["safety"]["kind"]) == (40, "band")


def test_mlflow_has_parameters_metrics_lineage_plots_and_policy(together):
    folder, client = together.twins[0], mlflow_client(together.folder)
    run = together.runs[folder]
    metrics = run.data.metrics
    assert run.data.params["microgrid.battery.min_kwh"] == "120"
    assert metrics["policy/cost_gap"] == read_metrics(folder)["policy"]["cost_gap"]
    assert sum(n for key, n in metrics.items() if key.startswith("dataset/path_")) == 2 * 288
    curve = client.get_metric_history(run.info.run_id, "training/validation_loss")
    assert [point.step for point in curve] == [20, 40]  # fine-tuning has no loss
    assert len(run.inputs.dataset_inputs) == 2
    assert run.data.tags["model_uri"] == f"models:/{run.outputs.model_outputs[0].model_id}"
    stored = {
        artifact.path
        for parent in (None, "plots")
        for artifact in client.list_artifacts(run.info.run_id, parent)
    }
    assert {"policy", "config.yaml", "metrics.json", "plots/dispatch.png"} <= stored


def test_a_run_and_its_model_show_the_headline_and_the_run_its_report(together):
    folder = together.twins[0]
    run, own = together.runs[folder], read_metrics(folder)["policy"]
    shown = {key: value for key, value in run.data.metrics.items() if "/" not in key}
    assert shown == pytest.approx(
        {
            "avg_daily_cost": own["settled_cost"],
            "violations": 0,
            "gap_percent": 100 * own["cost_gap"],
            "vs_expert": own["cost_difference"],
            "step_us": 1e6 * own["step_seconds"],
        },
        abs=0.051,
    )
    assert min(run.data.metrics) == "avg_daily_cost"  # on which the page for comparing opens
    verdict, report = run.data.tags["mlflow.note.content"].split("\n\n", 1)
    assert verdict.startswith(f"**On test days: {own['settled_cost']:,.2f} a day, 0 violations, ")
    assert report.replace("&emsp;", "").split() == (folder / "report.md").read_text().split()
    model = mlflow_client(together.folder).get_logged_model(run.outputs.model_outputs[0].model_id)
    assert re.fullmatch(r"farsighted-\d+x\d+-seed0", model.name)
    assert {metric.key: metric.value for metric in model.metrics} == shown


def test_a_grid_has_a_parent_and_ends_with_its_jobs_best_first(together):
    parent = together.runs[together.folder / "grid"]
    jobs = [together.runs[cell] for cell in together.cells]
    jobs.sort(key=lambda run: run.data.metrics["policy/settled_cost"])
    assert {run.data.tags["mlflow.parentRunId"] for run in jobs} == {parent.info.run_id}
    assert [run.data.metrics["rank"] for run in jobs] == [1, 2]
    assert parent.data.metrics["avg_daily_cost"] == jobs[0].data.metrics["avg_daily_cost"]
    table = (together.folder / "grid" / "grid.md").read_text()
    assert table in together.outputs[2]
    best = jobs[0].data.params["grid.min_kwh"]
    assert parent.data.tags["mlflow.note.content"].startswith(
        f"**Best on test days: min_kwh={best},"
    )
    assert re.findall(r"^\| \d +\| (\d+) +\| +([\d,.]+)", table, re.M) == [
        (job.data.params["microgrid.battery.min_kwh"], f"{job.data.metrics['avg_daily_cost']:,.2f}")
        for job in jobs
    ]


def test_a_password_reaches_no_output_and_no_file(together):
    assert "me:***@" in together.outputs[2]
    assert "tiger" not in together.outputs[2]
    assert len(files_with(together.folder / "grid", "me:***@")) == 1 + 2 * 4
    assert files_with(together.folder, "tiger") == []


def test_a_terminal_shows_progress_and_a_pipe_does_not(together):
    screen = together.outputs[1]
    assert re.match(r"\W*Kloading \.\.\.", screen)
    assert re.search(r"\d s\r", screen)
    assert "policy=farsighted:   0%" in screen
    assert "\x1b" not in together.outputs[2]


def test_a_failure_in_training_and_one_in_evaluation_end_failed(tmp_path):
    (tmp_path / "data" / "cache").mkdir(parents=True)
    (tmp_path / "data" / "cache" / "evaluations").write_text("in the way")
    grid = ("-m", "policy=baseline", "trainer.learning_rate=1e30,0.01", "output_dir=grid")
    done = call(tmp_path, *RUN, *grid, status=2)
    parent, training, evaluation = tracked_runs(tmp_path)
    assert {run.info.status for run in (parent, training, evaluation)} == {"FAILED"}
    assert re.search(r"Job 0 failed: .*diverged.*\n\nJob 1 failed: .*evaluations", done.stdout)
    assert "2 of 2 jobs failed" in done.stderr.splitlines()[-1]
    assert "diverged" in training.data.tags["mlflow.note.content"]
    assert "diverged" in training.data.tags["error"]
    assert "evaluations" in evaluation.data.tags["error"]
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.glob("grid/*/metrics.json"))


def test_ctrl_c_ends_the_run_killed(tmp_path):
    endless = ("trainer.max_steps=100000000", "trainer.patience=100000000")
    process = start(tmp_path, *RUN, *endless, "policy=baseline", "microgrid.grid.max_power_kw=3000")
    lines = []
    for line in process.stderr:
        lines.append(line)
        if line.startswith("training"):
            process.send_signal(signal.SIGINT)
            break
    assert "Traceback" not in finish(process, 130).stderr
    assert [run.info.status for run in tracked_runs(tmp_path)] == ["KILLED"]
    assert re.match(r"warning: .* the grid covers .* \([\d.]+ kW > 3000 kW\)", lines[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["microgrid.battery.min_kwhh=400"], "did you mean microgrid.battery.min_kwh?"),
        (["-m", "microgrid.battery.min_kwh=120,4000"], "min_kwh (4000) is not below max_kwh"),
        (["expert.solver=gurobi", "expert.horizon=48"], "200 variables.*structured"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(tmp_path, arguments, message):
    (line,) = call(tmp_path, *RUN, *arguments, status=2).stderr.splitlines()
    assert message in line or re.search(message, line)
    assert not list(tmp_path.iterdir())


def test_an_unreachable_store_is_reported_before_any_work(tmp_path):
    with socket.socket() as silent:  # bound, so that no other program answers there
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        uri = f"postgresql://user:secret@{address}/mlflow"
        (line,) = call(tmp_path, *RUN, status=2, MLFLOW_TRACKING_URI=uri).stderr.splitlines()
    assert f"cannot use the MLflow store postgresql://user:***@{address}" in line
    assert not list(tmp_path.iterdir())
