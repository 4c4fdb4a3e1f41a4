"""Slurm and PostgreSQL on loopback, and kills at random moments."""

import shlex
import shutil
import sys
from pathlib import Path

import polars as pl
import pytest

from command_line import CHECKOUT, TINY, call, documented

HAS_CLUSTER = shutil.which("sbatch") and list(Path("/usr/lib/postgresql").glob("*/bin/initdb"))


def test_a_dataset_recovers_from_kills_at_random_moments(tmp_path):
    (command,) = documented("sweeps.md", "python scripts/kill_and_resume.py")
    # test_search.py kills trainings and a sweep.
    smaller = ("--kills", 2, "--only", "dataset")
    printed = call(tmp_path, sys.executable, CHECKOUT / command[1], *smaller).stdout
    assert "all 2 reruns finished" in printed


@pytest.mark.skipif(not HAS_CLUSTER, reason="needs Debian's postgresql, slurm-wlm and munge")
def test_shards_and_trials_run_as_slurm_jobs_on_postgresql(tmp_path):
    dataset, search = (
        shlex.join([*command, *TINY]).replace("$OPTUNA_STORAGE", "'$OPTUNA_STORAGE'")
        for command in documented("sweeps.md", "gridmimic run -m sweep=")
        if "hydra/launcher=submitit_slurm" in command
    )
    small = "hydra.sweeper.n_jobs=2 hydra.launcher.mem_gb=null hydra.launcher.cpus_per_task=1"
    trials = "hydra.sweeper.n_trials=2 hydra.sweeper.n_seeds=0 output_dir=out"
    session = f"{dataset} {small} && {search} {small} {trials} && sacct"
    script = CHECKOUT / "scripts/loopback_cluster.sh"
    printed = call(tmp_path, script, "bash", "-c", session).stdout
    assert "train: 576 rows, 1 shards" in printed
    assert pl.read_csv(tmp_path / "out/trials.csv")["outcome"].to_list() == ["complete"] * 2
    assert printed.count("|COMPLET") == 4
    assert not list(tmp_path.glob("*.db"))
