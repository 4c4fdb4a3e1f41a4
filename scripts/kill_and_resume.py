"""Kills gridmimic with SIGKILL at random moments, runs the command again, and checks the result.

The kills take turns between a dataset, a run and a sweep, each in an empty folder. An undisturbed
command gives the files that the rerun must equal, and the moments to choose from.
"""

import argparse
import json
import os
import random
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import psutil

_N_TRIALS = 4
_SMALL = [
    "experiment=quick",
    "data.n_days=20",
    "trainer.max_steps=400",
    "n_workers=1",
    "output_dir=out",
]
_COMMANDS = {
    "dataset": ["-m", "sweep=dataset", *_SMALL, "dataset.n_train=48"],
    "run": _SMALL,
    "sweep": [
        "-m",
        "sweep=paper",
        *_SMALL,
        f"hydra.sweeper.n_trials={_N_TRIALS}",
        "hydra.sweeper.n_seeds=1",
    ],
}
_SHARDS = "data/cache/demonstrations/*/*/shard-*.parquet"
_POLL_SECONDS = 0.02

# How many files the folder held, and for how many seconds it stayed at that.
Moment = tuple[int, float]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=_COMMANDS, nargs="+", default=list(_COMMANDS))
    options = parser.parse_args()
    draws = random.Random(options.seed)
    with tempfile.TemporaryDirectory() as scratch:
        references: dict[str, tuple[Path, list[Moment]]] = {}
        for number in range(options.kills):
            kind = options.only[-1 - number % len(options.only)]
            if kind not in references:
                folder = Path(tempfile.mkdtemp(dir=scratch))
                references[kind] = folder, _watch(folder, kind)
            reference, moments = references[kind]
            while True:  # a late moment may find the command finished
                folder, alone = Path(tempfile.mkdtemp(dir=scratch)), draws.random() < 0.5
                n_files, seconds = draws.choice(moments)
                if _kill(folder, kind, (n_files, draws.uniform(0, seconds)), alone):
                    break
            kept = _resume(folder, kind, reference)
            victims = "the command alone" if alone else "all its processes"
            print(
                f"kill {number + 1}: {kind}, {victims}, at {n_files} files; kept {kept}", flush=True
            )
    print(f"all {options.kills} reruns finished, and lost nothing")


def _start(folder: Path, kind: str) -> subprocess.Popen[bytes]:
    variables = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}
    with (folder / "log").open("ab") as log:
        command = [sys.executable, "-m", "gridmimic", "run", *_COMMANDS[kind]]
        return subprocess.Popen(
            command, cwd=folder, env=variables, stdout=log, stderr=log, start_new_session=True
        )


def _count_files(folder: Path) -> int:
    return sum(len(names) for _, _, names in os.walk(folder))


def _watch(folder: Path, kind: str) -> list[Moment]:
    """Run the command to its end. The moments begin with its first file."""
    process, growth = _start(folder, kind), [(1, 0.0)]
    while process.poll() is None:
        if (n_files := _count_files(folder)) > growth[-1][0]:
            growth.append((n_files, time.monotonic()))
        time.sleep(_POLL_SECONDS)
    _require(process.returncode == 0, f"{kind} failed:\n{(folder / 'log').read_text()}")
    return [(n_files, end - start) for (n_files, start), (_, end) in pairwise(growth[1:])]


def _kill(folder: Path, kind: str, moment: Moment, alone: bool) -> bool:
    process = _start(folder, kind)
    try:
        while process.poll() is None and _count_files(folder) < moment[0]:
            time.sleep(_POLL_SECONDS)
        time.sleep(moment[1])
        if process.poll() is not None:
            return False
        process.kill()
        deadline = time.monotonic() + 60
        while alone and _survivors(process.pid):
            _require(time.monotonic() < deadline, f"workers outlived the {kind} command")
            time.sleep(0.2)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    return process.wait() == -signal.SIGKILL


def _survivors(group: int) -> bool:
    for process in psutil.process_iter():
        with suppress(psutil.Error, ProcessLookupError):
            if os.getpgid(process.pid) == group and process.status() != psutil.STATUS_ZOMBIE:
                return True
    return False


def _resume(folder: Path, kind: str, reference: Path) -> str:
    """Run the command again, check what it leaves, and say what had been finished before."""
    shards = list(folder.glob(_SHARDS))
    trials = [path.parent for path in folder.glob("out/trial-*/run.json") if _is_finished(path)]
    results = [trial / name for trial in trials for name in ("metrics.json", "policy/weights.npz")]
    written = {path: path.stat().st_mtime_ns for path in shards + results}
    _watch(folder, kind)

    for path, stamp in written.items():
        _require(path.is_file() and path.stat().st_mtime_ns == stamp, f"{path} was not kept")
    for expected in [*reference.glob(_SHARDS), *reference.glob("out/policy/*")]:
        path = folder / expected.relative_to(reference)
        if kind != "sweep" or path.exists():  # a lost trial's dataset stays unfinished
            _require(path.read_bytes() == expected.read_bytes(), f"{path} differs")
    if kind != "dataset":
        running = _query(folder / "mlflow.db", "SELECT name FROM runs WHERE status = 'RUNNING'")
        _require(not running, f"MLflow shows {running} as running")
    if kind == "sweep":
        _check_study(folder, trials)
    return f"{len(shards)} shards and {len(trials)} trials"


def _check_study(folder: Path, finished: list[Path]) -> None:
    states = dict(_query(folder / "optuna.db", "SELECT number, state FROM trials"))
    _require(len(states) == _N_TRIALS and "RUNNING" not in states.values(), f"trials: {states}")
    for trial in finished:
        _require(states[int(trial.name[-3:])] == "COMPLETE", f"{trial} does not count")
    outcomes = _query(folder / "mlflow.db", "SELECT value FROM tags WHERE key = 'outcome'")
    n_trials = sum(outcome != "winner" for (outcome,) in outcomes)
    _require(n_trials == _N_TRIALS and ("failed",) not in outcomes, f"MLflow has {outcomes}")
    versions = _query(folder / "mlflow.db", "SELECT version FROM model_versions")
    _require(len(versions) == 1, f"the winner has {len(versions)} registered versions")


def _is_finished(manifest: Path) -> bool:
    return json.loads(manifest.read_bytes())["finished"]


def _query(database: Path, statement: str) -> list[Any]:
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute(statement).fetchall()


def _require(holds: bool, fault: str) -> None:
    if not holds:
        sys.exit(f"kill_and_resume.py: {fault}")


if __name__ == "__main__":
    main()
