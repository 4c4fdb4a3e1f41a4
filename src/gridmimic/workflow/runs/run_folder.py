"""A run's folder: locking it, replacing its run by a whole new one, and reading it back."""

import json
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path, write_json, write_yaml
from gridmimic.workflow.config.composing import Config

FORMAT_VERSION = 1

Metrics = dict[str, dict[str, float]]

_MANIFEST = "run.json"
_LOCK = ".run.lock"
_WORK = ".run.partial"
_COMMITTED = f"{_WORK}/committed"
# All that a run may write. Anything else in its folder is the user's.
_OUTPUTS = (
    "config.yaml",
    "policy",
    "candidates",
    "history.csv",
    "metrics.json",
    "scenarios.csv",
    "bill.csv",
    "forecast_errors.csv",
    "trajectories.parquet",
    "consecutive.json",
    "stress.json",
    "retraining.json",
    "report.md",
    "plots",
)


def check_folder(folder: Path) -> None:
    """Refuse a folder that is in use, or where a run would overwrite what no run wrote."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"output_dir {folder} is a file")
    if (folder / _LOCK).exists():
        with lock(folder):
            _move_in(folder)
    if is_run(folder):
        read_manifest(folder)
    elif taken := outputs(folder):
        raise InputError(f"output_dir {folder} is no run's folder, but has {taken[0].name}")


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    """Keep other runs out. The holder may nest it, and the system frees it if the holder dies."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder.resolve() / _LOCK, is_singleton=True).acquire(blocking=False)
    except Timeout:
        raise InputError(f"output_dir {folder} is in use by another run") from None
    with held:
        yield


def draft_of(folder: Path) -> Path:
    """Where the run that holds the folder writes its files."""
    return folder / _WORK / "draft"


@contextmanager
def drafting(folder: Path, config: Config, **facts: Any) -> Iterator[Path]:
    """Yield a folder to fill. Its files replace an earlier run's only if the block succeeds."""
    with lock(folder):
        check_folder(folder)
        shutil.rmtree(folder / _WORK, ignore_errors=True)  # what a killed run left
        draft = draft_of(folder)
        write_json(
            draft / _MANIFEST, {"format_version": FORMAT_VERSION, "finished": False, **facts}
        )
        write_yaml(draft / "config.yaml", config)
        # With nothing to lose, the folder shows an unfinished run too.
        is_vacant = not any((folder / name).exists() for name in ("policy", "metrics.json"))
        try:
            if is_vacant:
                _publish(folder)
            yield draft
        except BaseException:
            if is_vacant and draft.exists():
                _publish(folder)
            raise
        else:
            note(draft, finished=True)
            _publish(folder)
        finally:
            if not (folder / _COMMITTED).exists():
                shutil.rmtree(folder / _WORK, ignore_errors=True)


def _publish(folder: Path) -> None:
    """The rename decides: after a kill, the next reader or run moves the rest in."""
    draft_of(folder).rename(folder / _COMMITTED)
    _move_in(folder)


def _move_in(folder: Path) -> None:
    """It copies, so it can be repeated. `policy` is a whole one at every moment."""
    committed = folder / _COMMITTED
    if not committed.exists():
        return
    new = [path.name for path in committed.iterdir() if not path.name.startswith(".")]
    for name in sorted(new, key=lambda name: name == _MANIFEST):
        with atomic_path(folder / name, beside=committed) as temporary:
            copy = shutil.copytree if (committed / name).is_dir() else shutil.copy
            copy(committed / name, temporary)
    for outdated in outputs(folder):
        if outdated.name not in new:
            outdated.rename(committed.with_name(uuid.uuid4().hex))
    committed.rename(draft_of(folder))


def note(folder: Path, **facts: Any) -> None:
    write_json(folder / _MANIFEST, read_manifest(folder) | facts)


def is_run(folder: Path) -> bool:
    return (folder / _MANIFEST).is_file()


def is_finished(folder: Path) -> bool:
    try:
        return bool(read_manifest(folder).get("finished"))
    except InputError:  # not started
        return False


def outputs(folder: Path) -> list[Path]:
    return [folder / name for name in _OUTPUTS if (folder / name).exists()]


def settle(folder: Path) -> None:
    """Before reading: finish the work of a run that was killed while its files moved in."""
    if (folder / _COMMITTED).exists():
        with suppress(InputError), lock(folder):  # if it is held, its holder is doing so
            _move_in(folder)


def read_manifest(folder: Path) -> dict[str, Any]:
    settle(folder)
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
        **{
            key: manifest.get(key) for key in ("trained_between", "trained_days", "validation_days")
        },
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
