"""What outlives a run: the cache, and its status in MLflow."""

import os
import signal
import sys

import pytest

from command_line import call, tracked_runs
from gridmimic.common.errors import InputError
from gridmimic.workflow.runs.cache import CachedFolder
from gridmimic.workflow.tracking.store import TrackingSettings, open_store


@pytest.fixture(autouse=True)
def _own_store(monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


def test_the_cache_builds_once_for_equal_inputs_and_keeps_nothing_of_a_failure(tmp_path):
    def fail(folder):
        folder.mkdir()
        raise RuntimeError

    with pytest.raises(RuntimeError):
        CachedFolder(tmp_path, "a", [1], fail).fetch()
    first = CachedFolder(
        tmp_path, "a", [1], lambda folder: (folder / "whole").mkdir(parents=True)
    ).fetch()
    assert (first / "whole").exists()
    assert CachedFolder(tmp_path, "a", [1], fail).fetch() == first
    with pytest.raises(RuntimeError):
        CachedFolder(tmp_path, "a", [2], fail).fetch()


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
