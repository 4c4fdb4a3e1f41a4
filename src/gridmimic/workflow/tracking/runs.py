"""MLflow runs: what they record, and a status that tells the truth."""

import json
import os
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl
import psutil

from gridmimic.common.errors import InputError
from gridmimic.common.keys import flatten
from gridmimic.workflow.tracking.markdown import as_description, literal
from gridmimic.workflow.tracking.passwords import hide_password, short_reason

if TYPE_CHECKING:
    from mlflow import MlflowClient, entities

_HOST_TAG, _PROCESS_TAG = "gridmimic.host", "gridmimic.process"
_FLUSH_SECONDS = 5.0


class Run:
    """An open MLflow run. Metrics are buffered, since a batch costs little more than one."""

    def __init__(self, client: "MlflowClient", run_id: str, name: str, experiment_id: str) -> None:
        self.client, self.id, self.name, self.experiment_id = client, run_id, name, experiment_id
        self.model_id: str | None = None
        self._metrics: list[tuple[str, float, int, int, str | None]] = []
        self._flushed_at = time.monotonic()

    def log_params(self, params: Mapping[str, Any]) -> None:
        """Nested sections become dotted keys, spelt as on the command line."""
        from mlflow.entities import Param

        flat = [Param(key, "null" if v is None else str(v)) for key, v in flatten(params)]
        self.client.log_batch(self.id, params=flat)

    def set_tags(self, tags: Mapping[str, str]) -> None:
        from mlflow.entities import RunTag

        self.client.log_batch(self.id, tags=[RunTag(*tag) for tag in tags.items()])

    def log_metrics(
        self, metrics: Mapping[str, float], step: int = 0, of_model: bool = False
    ) -> None:
        """`of_model` shows them beside the run's model too."""
        now, model_id = int(time.time() * 1000), self.model_id if of_model else None
        self._metrics += [(key, float(each), now, step, model_id) for key, each in metrics.items()]
        if time.monotonic() - self._flushed_at > _FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        from mlflow.entities import Metric

        waiting, self._metrics = self._metrics, []
        self.client.log_batch(self.id, metrics=[Metric(*metric) for metric in waiting])
        self._flushed_at = time.monotonic()

    def set_error(self, message: str) -> None:
        """It is the description too, of a run that has got no other."""
        message = hide_password(message)[:1000]
        note = as_description(f"Stopped by {literal(message)}")
        is_described = note.keys() <= self.client.get_run(self.id).data.tags.keys()
        self.set_tags({"error": message} | ({} if is_described else note))

    def log_table(self, table: pl.DataFrame, name: str) -> None:
        """Store a table that the UI can sort and filter. `name` ends in .json."""
        plain = table.with_columns(pl.selectors.temporal().cast(pl.String))
        self.client.log_table(self.id, plain.to_dict(as_series=False), name)

    def log_dataset(self, name: str, digest: str, folder: Path, context: str) -> None:
        from mlflow.entities import Dataset, DatasetInput, InputTag
        from mlflow.exceptions import MlflowException

        source = json.dumps({"uri": str(folder.absolute())})
        dataset = Dataset(name, digest[:32], "local", source)
        inputs = [DatasetInput(dataset, [InputTag("mlflow.data.context", context)])]
        try:
            self.client.log_inputs(self.id, inputs)
        except MlflowException:  # another job stored this dataset between MLflow's look and write
            self.client.log_inputs(self.id, inputs)

    def log_files(self, *paths: Path) -> None:
        """Store files and folders under their own names."""
        for path in paths:
            if path.is_dir():
                self.client.log_artifacts(self.id, str(path), path.name)
            else:
                self.client.log_artifact(self.id, str(path))


@dataclass(frozen=True)
class Store:
    client: "MlflowClient"
    experiment_id: str
    uri: str = field(repr=False)

    def run(self, run_id: str, name: str = "") -> Run:
        """A run that exists, to log to. Its status stays as it is."""
        return Run(self.client, run_id, name, self.experiment_id)

    @contextmanager
    def start_run(
        self,
        name: str,
        parent_id: str | None = None,
        tags: Mapping[str, str] | None = None,
        run_id: str | None = None,
    ) -> Iterator[Run]:
        """A run that ends FINISHED, FAILED on an exception, or KILLED on Ctrl-C and SIGTERM.

        With `run_id`, that run is opened again.
        """
        all_tags = {
            _HOST_TAG: socket.gethostname(),
            _PROCESS_TAG: _process_name(os.getpid()),
            **_git_tags(),
            **({"mlflow.parentRunId": parent_id} if parent_id else {}),
            **(tags or {}),
        }
        with _exit_on_termination(), store_failures():
            if run_id is None:
                created = self.client.create_run(self.experiment_id, tags=all_tags, run_name=name)
                run = self.run(created.info.run_id, name)
            else:
                run = self.run(run_id, name)
                run.set_tags(all_tags)
                self.client.update_run(run_id, status="RUNNING")
                if "error" in self.client.get_run(run_id).data.tags:
                    self.client.delete_tag(run_id, "error")
            try:
                yield run
                run.flush()
            except BaseException as error:
                status = "FAILED" if isinstance(error, Exception) else "KILLED"
                # The cause matters more than any trouble in recording it.
                with suppress(Exception):
                    self.client.set_terminated(run.id, status)
                    run.flush()
                    run.set_error(f"{type(error).__name__}: {error}".removesuffix(": "))
                raise
            self.client.set_terminated(run.id, "FINISHED")

    def has_run(self, run_id: str) -> bool:
        """False for a run that was deleted, or is in another store or experiment."""
        if not run_id.isalnum():
            return False
        return bool(
            self.client.search_runs([self.experiment_id], f"attributes.run_id = '{run_id}'")
        )

    def children(self, parent_id: str, tag: str, value: str = "") -> list["entities.Run"]:
        """Those that have this tag, with any value unless one is given. Deleted ones too."""
        from mlflow.entities import ViewType

        has_tag = f"tags.{tag} = '{value}'" if value else f"tags.{tag} != ''"
        query = f"tags.`mlflow.parentRunId` = '{parent_id}' and {has_tag}"
        return self.client.search_runs([self.experiment_id], query, ViewType.ALL, 50_000)

    def log_ranks(self, run_ids: Sequence[str | None]) -> None:
        """The best first. The UI sorts by one metric, but a broken limit outweighs any cost."""
        for rank, run_id in enumerate(run_ids, 1):
            if run_id:
                self.client.log_metric(run_id, "rank", rank)

    def close_abandoned_runs(self) -> None:
        """Mark KILLED the runs of this host whose process died without a word (`kill -9`)."""
        running = self.client.search_runs([self.experiment_id], "attributes.status = 'RUNNING'")
        for run in running:
            tags = run.data.tags
            if tags.get(_HOST_TAG) == socket.gethostname():
                process = tags[_PROCESS_TAG]
                if _process_name(int(process.partition("@")[0])) != process:
                    self.client.set_terminated(run.info.run_id, "KILLED")


@contextmanager
def store_failures() -> Iterator[None]:
    """One line for a server that goes down, or for a run that is deleted while it runs."""
    from mlflow.exceptions import MlflowException

    try:
        yield
    except MlflowException as error:
        raise InputError(f"the MLflow store failed: {short_reason(error)}") from None


@contextmanager
def _exit_on_termination() -> Iterator[None]:
    """Turn SIGTERM, which schedulers send, into an exception that `finally` blocks see."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    previous = signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _process_name(pid: int) -> str:
    """Process ids are reused; with the start time they are not. Empty for a dead process."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return ""
        return f"{pid}@{process.create_time() - psutil.boot_time():.2f}"
    except psutil.Error:
        return ""


def _git_tags() -> dict[str, str]:
    def git(folder: Path, *arguments: str) -> str:
        command = ["git", "-C", str(folder), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    # The user's project if the command runs in one, else gridmimic's own checkout.
    for folder in (Path.cwd(), Path(__file__).parent):
        with suppress(OSError, subprocess.CalledProcessError):
            commit = git(folder, "rev-parse", "HEAD")
            changes = git(folder, "--no-optional-locks", "status", "--porcelain", "-uno")
            return {
                "mlflow.source.git.commit": commit,
                "mlflow.source.git.dirty": str(bool(changes)).lower(),
            }
    return {}
