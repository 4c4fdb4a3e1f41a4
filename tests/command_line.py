"""Running the installed commands as a user would, and reading what they tracked."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]

# The smallest run that still goes through every stage.
TINY = (
    "experiment=quick",
    "data.n_days=10",
    "dataset.n_train=2",
    "dataset.n_validation=1",
    "trainer.max_steps=40",
    "trainer.steps_per_epoch=20",
    "trainer.finetune_steps=4",
    "evaluation.n_scenarios=2",
    "n_workers=1",
)


def start(folder, *command, **variables):
    environment = {name: value for name, value in os.environ.items() if name[:4] != "GIT_"}
    environment.pop("MLFLOW_TRACKING_URI", None)
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # or each start parses the package anew
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.Popen(
        list(map(str, command)),
        cwd=folder,
        env=environment | variables,
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )


def finish(process, status=0):
    stdout, stderr = process.communicate()
    assert process.returncode == status, stdout + stderr
    return subprocess.CompletedProcess(process.args, status, stdout, stderr)


def call(folder, *command, status=0, **variables):
    return finish(start(folder, *command, **variables), status)


def files_with(folder, text):
    files = (path for path in folder.rglob("*") if path.is_file())
    return [path for path in files if text.encode() in path.read_bytes()]


def manual_text(page):
    """A page of the manual, or with `page.md#Heading` one of its main sections."""
    name, _, heading = page.partition("#")
    text = (CHECKOUT / "docs" / name).read_text()
    return text.split(f"\n## {heading}\n")[1].split("\n## ")[0] if heading else text


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", manual_text(page), re.M | re.S)


def documented(page, beginning):
    """The commands that a page of the manual shows, of those that begin so."""
    lines = "".join(code_blocks(page, "sh")).splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith(beginning)]
    assert commands
    return commands


def mlflow_client(folder):
    from mlflow import MlflowClient

    return MlflowClient(f"sqlite:///{folder / 'mlflow.db'}")


def tracked_runs(folder):
    """Oldest first."""
    client = mlflow_client(folder)
    experiment = client.get_experiment_by_name("gridmimic")
    return client.search_runs([experiment.experiment_id], order_by=["start_time ASC"])
