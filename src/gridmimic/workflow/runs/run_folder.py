"""A run's folder: claiming it, marking it finished, and reading it back."""

import json
import shutil
from pathlib import Path
from typing import Any

import yaml

from gridmimic.common.errors import InputError
from gridmimic.common.files import write_json, write_yaml
from gridmimic.workflow.config.composing import Config

FORMAT_VERSION = 1

Metrics = dict[str, dict[str, float]]

_MANIFEST = "run.json"
# All that a run may write. Anything else in its folder is the user's.
_OUTPUTS = (
    "config.yaml",
    "policy",
    "history.csv",
    "metrics.json",
    "scenarios.csv",
    "bill.csv",
    "forecast_errors.csv",
    "trajectories.parquet",
    "consecutive.json",
    "stress.json",
    "report.md",
    "plots",
)


def check_folder(folder: Path) -> None:
    """Refuse a folder where a run would overwrite what no run wrote."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"output_dir {folder} is a file")
    if not is_run(folder):
        if taken := outputs(folder):
            raise InputError(f"output_dir {folder} is no run's folder, but has {taken[0].name}")
    else:
        read_manifest(folder)
    folder.mkdir(parents=True, exist_ok=True)


def start(folder: Path, config: Config, **facts: Any) -> None:
    """Replace any earlier run in the folder, so that its results cannot pass for this one's."""
    write_json(folder / _MANIFEST, {"format_version": FORMAT_VERSION, "finished": False, **facts})
    for path in outputs(folder):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    write_yaml(folder / "config.yaml", config)


def note(folder: Path, **facts: Any) -> None:
    write_json(folder / _MANIFEST, read_manifest(folder) | facts)


def finish(folder: Path) -> None:
    note(folder, finished=True)


def is_run(folder: Path) -> bool:
    return (folder / _MANIFEST).is_file()


def outputs(folder: Path) -> list[Path]:
    return [folder / name for name in _OUTPUTS if (folder / name).exists()]


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / _MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        version = manifest["format_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is no run's folder: cannot read {path}") from error
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format {version}; this gridmimic reads {FORMAT_VERSION}")
    return manifest


def lineage(folder: Path) -> dict[str, Any]:
    """The MLflow run that trained the folder's policy, and on which demonstrations and dates."""
    manifest = read_manifest(folder)
    return {
        "trained_by": manifest.get("trained_by", manifest["mlflow_run_id"]),
        "demonstrations": manifest.get("demonstrations", {}),
        "trained_between": manifest.get("trained_between"),
    }


def read_config(folder: Path) -> Config:
    path = folder / "config.yaml"
    try:
        config = yaml.safe_load(path.read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"cannot read {path}: {str(error).splitlines()[0]}") from error
    if not isinstance(config, dict):
        raise InputError(f"{path} holds no configuration")
    return config


def read_metrics(folder: Path) -> Metrics:
    """The metrics of a run that finished."""
    if not read_manifest(folder).get("finished"):
        raise InputError(f"the run in {folder} did not finish")
    return json.loads((folder / "metrics.json").read_bytes())


def read_report(folder: Path) -> str:
    """A run's tables, and where to find the rest."""
    name = read_manifest(folder)["name"]
    tables = (folder / "report.md").read_text("utf-8")
    return f"\n{tables}\nFolder: {folder}\nMLflow run: {name} (`gridmimic ui` shows it)"
