"""What outlives a run: its folder, the cache, and its status in MLflow."""

import os
import signal
import sys

import pytest

from command_line import call, tracked_runs
from gridmimic.common.errors import InputError
from gridmimic.common.files import write_json
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.runs.cache import cached_folder
from gridmimic.workflow.tracking.store import TrackingSettings, open_store


@pytest.fixture(autouse=True)
def _own_store(monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


def test_a_new_run_clears_an_earlier_runs_results_and_nothing_else(tmp_path):
    run_folder.start(tmp_path, {})
    write_json(tmp_path / "metrics.json", {"policy": {}})
    run_folder.finish(tmp_path)
    assert run_folder.read_metrics(tmp_path) == {"policy": {}}
    (tmp_path / "notes.txt").write_text("mine")
    run_folder.check_folder(tmp_path)
    run_folder.start(tmp_path, {})
    assert {path.name for path in tmp_path.iterdir()} == {"run.json", "config.yaml", "notes.txt"}
    with pytest.raises(InputError, match="did not finish"):
        run_folder.read_metrics(tmp_path)


def test_a_folder_of_the_users_or_of_another_format_is_refused(tmp_path):
    (tmp_path / "plots").mkdir()
    with pytest.raises(InputError, match="is no run's folder, but has plots"):
        run_folder.check_folder(tmp_path)
    (tmp_path / "run.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="format 99"):
        run_folder.check_folder(tmp_path)


def test_the_cache_builds_once_for_equal_inputs_and_keeps_nothing_of_a_failure(tmp_path):
    def fail(folder):
        folder.mkdir()
        raise RuntimeError

    with pytest.raises(RuntimeError):
        cached_folder(tmp_path, "a", [1], fail)
    first = cached_folder(tmp_path, "a", [1], lambda folder: (folder / "whole").mkdir(parents=True))
    assert (first / "whole").exists()
    assert cached_folder(tmp_path, "a", [1], fail) == first
    with pytest.raises(RuntimeError):
        cached_folder(tmp_path, "a", [2], fail)


def test_a_terminated_or_killed_process_leaves_no_run_running(tmp_path):
    settings = TrackingSettings(f"sqlite:///{tmp_path}/mlflow.db")
    store = open_store(settings)
    with pytest.raises(SystemExit), store.start_run("terminated"):
        os.kill(os.getpid(), signal.SIGTERM)
    script = (
        "import os; from gridmimic.workflow.tracking.store import *\n"
        "with open_store(TrackingSettings()).start_run('killed'): os.kill(os.getpid(), 9)"
    )
    call(tmp_path, sys.executable, "-c", script, status=-9)
    with store.start_run("alive"):
        open_store(settings)
        statuses = {run.info.run_name: run.info.status for run in tracked_runs(tmp_path)}
    assert statuses == {"terminated": "KILLED", "killed": "KILLED", "alive": "RUNNING"}


def test_a_file_that_is_no_store_is_refused_and_left_alone(tmp_path):
    (tmp_path / "mlflow.db").write_text("not a database, " * 100)
    with pytest.raises(InputError, match=r"cannot use the MLflow store .*not a database"):
        open_store(TrackingSettings(f"sqlite:///{tmp_path}/mlflow.db"))
    assert (tmp_path / "mlflow.db").read_text() == "not a database, " * 100
