"""A run's folder: one run at a time, and an earlier run stays until the new one is whole."""

import itertools
import os
import signal
import sys

import pytest

import gridmimic
from command_line import start
from gridmimic.common.errors import InputError
from gridmimic.common.files import write_json, write_text
from gridmimic.workflow.runs import run_folder

POLICY = ("policy/policy.json", "policy/weights.npz")
OLD, NEW = (*POLICY, "bill.csv", "plots/a.png"), (*POLICY, "plots/b.png")


def write_run(folder, name, files, then=lambda: None):
    with run_folder.drafting(folder, {"name": name}, name=name) as draft:
        for file in files:
            write_text(draft / file, name)
        write_json(draft / "metrics.json", {name: {}})
        then()


def fail():
    raise RuntimeError


def whole_run_in(folder):
    (name,) = run_folder.read_metrics(folder)
    assert (
        run_folder.read_config(folder)["name"] == run_folder.read_manifest(folder)["name"] == name
    )
    texts = {file: (folder / file).read_text() for file in OLD + NEW if (folder / file).exists()}
    assert texts == dict.fromkeys(OLD if name == "old" else NEW, name)
    return name


def names_in(folder):
    return {path.name for path in folder.iterdir()} - {".run.lock"}


def is_killed_at(step, work):
    """Do the work in a process that is killed just before its step-th change to the disk."""
    if pid := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        assert status in (0, -signal.SIGKILL)
        return status != 0
    steps, changes = itertools.count(), ("os.rename", "ctypes.dlopen", "shutil.rmtree")
    sys.addaudithook(
        lambda event, _: event in changes and next(steps) == step and os.kill(os.getpid(), 9)
    )
    try:
        work()
        os._exit(0)
    finally:
        os._exit(1)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_kill_at_any_moment_leaves_one_whole_run_and_the_users_files(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    found = []
    for step in itertools.count():
        folder = tmp_path / str(step)
        write_run(folder, "old", OLD)
        (folder / "notes.txt").write_text("mine")
        before = names_in(folder)
        if not is_killed_at(step, lambda folder=folder: write_run(folder, "new", NEW)):
            break
        # `control` reads only this, and repairs nothing.
        assert len({(folder / file).read_text() for file in POLICY}) == 1
        found.append(whole_run_in(folder))
        write_run(folder, "old", OLD)
        assert (whole_run_in(folder), names_in(folder)) == ("old", before)
    assert [name for name, _ in itertools.groupby(found)] == ["old", "new"]


def test_a_failed_run_shows_only_where_no_earlier_one_would_be_lost(tmp_path):
    with pytest.raises(RuntimeError):
        write_run(tmp_path, "new", NEW, fail)
    assert (tmp_path / POLICY[0]).read_text() == "new"
    with pytest.raises(InputError, match="did not finish"):
        run_folder.read_metrics(tmp_path)
    write_run(tmp_path, "old", OLD)
    before = names_in(tmp_path)
    with pytest.raises(RuntimeError):
        write_run(tmp_path, "new", NEW, fail)
    assert (whole_run_in(tmp_path), names_in(tmp_path)) == ("old", before)


def test_a_folder_of_the_users_or_of_another_format_is_refused(tmp_path):
    (tmp_path / "plots").mkdir()
    with pytest.raises(InputError, match="is no run's folder, but has plots"):
        run_folder.check_folder(tmp_path)
    (tmp_path / "run.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="format 99"):
        run_folder.check_folder(tmp_path)


def test_a_folder_in_use_is_refused_before_the_data_is_read_until_its_holder_dies(
    tmp_path, monkeypatch
):
    script = (
        "import pathlib, time; from gridmimic.workflow.runs.run_folder import lock\n"
        "with lock(pathlib.Path('out')): print(flush=True); time.sleep(600)"
    )
    monkeypatch.chdir(tmp_path)
    with start(tmp_path, sys.executable, "-c", script) as holder:
        try:
            holder.stdout.readline()
            with pytest.raises(InputError, match=r"^output_dir out is in use by another run$"):
                gridmimic.run(["output_dir=out", "data=file", "data.path=absent.csv"])
        finally:
            holder.kill()
    write_run(tmp_path / "out", "new", NEW)
