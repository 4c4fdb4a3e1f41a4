"""Jobs that are killed or cannot start, as real processes of submitit's local launcher."""

import os
import time

import hydra
import pytest
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.types import HydraContext, RunMode

from gridmimic.common.errors import InputError
from gridmimic.workflow.config.composing import CONF
from gridmimic.workflow.sweeps.launching import JobProgress, Multirun
from gridmimic.workflow.sweeps.processes import in_own_process

pytestmark = pytest.mark.slow


@pytest.fixture
def launch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("submitit.Job._results_timeout_s", 0)  # its wait for a slow file system
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        loader = GlobalHydra.instance().config_loader()
        config = loader.load_configuration("config", ["hydra/launcher=submitit_local"], RunMode.RUN)
        multirun = Multirun(HydraContext(loader, Callbacks(config)), config)
        yield lambda work, n: multirun.launch(work, n, tmp_path, JobProgress("jobs", n, lambda: 0))


def n_submitted(folder):
    return len(list(folder.glob(".submitit/*/*_submitted.pkl")))


def test_of_two_jobs_only_the_killed_one_is_replaced_while_the_other_runs(tmp_path, launch, capsys):
    def work(job):
        if job == 1 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), 9)
        deadline = time.monotonic() + 120
        while job == 0 and not (tmp_path / "done-1").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        (tmp_path / f"done-{job}").write_text(" ".join(p.name for p in tmp_path.glob("done-*")))

    launch(work, 2)
    assert (tmp_path / "done-0").read_text() == "done-1"
    assert n_submitted(tmp_path) == 3
    assert capsys.readouterr().err.count("starting another") == 1


@pytest.mark.parametrize("missing", ["submitit", "gridmimic"])
def test_an_import_error_on_a_node_is_reported_once(tmp_path, launch, monkeypatch, missing):
    # The launcher's own controller starts; the job that it starts finds the package broken.
    (tmp_path / "sitecustomize.py").write_text(
        f"import sys\nif 'submitit.core._submit' in sys.orig_argv: sys.modules[{missing!r}] = None"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with pytest.raises(InputError, match=rf"job \d+ failed: .*{missing}.*; see .*_log.err"):
        launch(print, 1)
    assert n_submitted(tmp_path) == 1


def test_an_import_error_in_a_worker_is_no_kill():
    class Absent:
        def __reduce__(self):
            return __import__, ("a_module_that_this_node_lacks",)

    with pytest.raises(InputError, match=r"cannot start: ModuleNotFoundError: .*this_node_lacks"):
        in_own_process(Absent())
