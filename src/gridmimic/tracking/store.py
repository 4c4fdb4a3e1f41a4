"""Opening an MLflow store: safe for many processes at once, and quick to say when it fails."""

import logging
import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from filelock import FileLock

from gridmimic.errors import InputError
from gridmimic.files import atomic_path
from gridmimic.telemetry import turn_off_telemetry
from gridmimic.tracking.runs import Store

_SQLITE = "sqlite:///"
_DEFAULT_PORTS = {"http": 80, "https": 443, "postgresql": 5432, "mysql": 3306}


@dataclass(frozen=True)
class TrackingSettings:
    uri: str = "sqlite:///mlflow.db"
    experiment: str = "gridmimic"
    run_name: str | None = None

    def __post_init__(self) -> None:
        if not self.experiment.strip():
            raise InputError("tracking.experiment must not be empty")


def tracking_uri(settings: TrackingSettings) -> str:
    """The store in use: `MLFLOW_TRACKING_URI` if set. A SQLite path is made absolute."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or settings.uri
    if uri.startswith(_SQLITE):
        return _SQLITE + str(Path(uri.removeprefix(_SQLITE)).absolute())
    return uri


def open_store(settings: TrackingSettings) -> Store:
    """Open the store and its experiment, creating them if need be, or say why that fails."""
    uri = tracking_uri(settings)
    with _store_errors(uri):
        with _creation_lock(uri):
            store = _open(uri, settings.experiment)
        store.close_abandoned_runs()
    return store


def require_reachable(settings: TrackingSettings) -> None:
    """Refuse a server that does not answer, without the seconds that importing MLflow takes."""
    uri = tracking_uri(settings)
    with _store_errors(uri):
        _knock(uri)


@contextmanager
def _store_errors(uri: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each backend has error types of its own
        reason = str(error).strip().partition("\n")[0] or type(error).__name__
        message = f"cannot use the MLflow store {uri} (MLFLOW_TRACKING_URI, tracking.uri): {reason}"
        raise InputError(hide_password(message)) from error


def hide_password(text: str) -> str:
    return re.sub(r"(://[^:/@\s]*):\S*@", r"\1:***@", text)


@contextmanager
def _creation_lock(uri: str) -> Iterator[None]:
    """Processes that create one store together corrupt its tables, so they take turns."""
    if uri.startswith(_SQLITE):
        lock = Path(f"{_database(uri)}.lock")
        lock.parent.mkdir(parents=True, exist_ok=True)
    else:
        _knock(uri)
        lock = Path("mlflow.db.lock")
    # Imported before the wait, which is then short.
    turn_off_telemetry()
    import mlflow  # noqa: F401

    with FileLock(lock):
        yield


def _knock(uri: str) -> None:
    """Fail at once where MLflow would retry for minutes."""
    address = urlsplit(uri)
    default_port = _DEFAULT_PORTS.get(address.scheme.partition("+")[0])
    if address.hostname and default_port:
        if address.scheme.startswith("http"):
            import requests  # it honours the proxy settings, as MLflow will

            requests.get(f"{uri.rstrip('/')}/health", timeout=10, verify=_verify_tls())
        else:
            socket.create_connection((address.hostname, address.port or default_port), 10).close()


def _verify_tls() -> bool | str:
    if os.environ.get("MLFLOW_TRACKING_INSECURE_TLS", "").lower() in ("1", "true"):
        return False
    return os.environ.get("MLFLOW_TRACKING_SERVER_CERT_PATH") or True


def _open(uri: str, name: str) -> Store:
    from mlflow import MlflowClient

    for chatty in ("mlflow", "alembic"):
        logging.getLogger(chatty).setLevel(logging.WARNING)
    artifacts = None
    if uri.startswith(_SQLITE):
        database = _database(uri)
        artifacts = (database.parent / "mlruns").as_uri()
        _prepare_sqlite(database)
    client = MlflowClient(uri, registry_uri=uri)
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        # Without this tag, MLflow's UI opens on its pages for language models.
        kind = {"mlflow.experimentKind": "custom_model_development"}
        return Store(client, client.create_experiment(name, artifacts, kind), uri)
    if experiment.lifecycle_stage != "active":
        raise InputError(f"experiment {name!r} was deleted; restore it or set tracking.experiment")
    return Store(client, experiment.experiment_id, uri)


def _prepare_sqlite(database: Path) -> None:
    """Build a new store aside, since one killed halfway through its migrations never opens."""
    import sqlalchemy
    from mlflow.store.db.utils import _initialize_tables

    if database.exists():
        database.open("rb+").close()  # MLflow would retry a folder or a read-only file for minutes
        return
    with atomic_path(database) as temporary:
        engine = sqlalchemy.create_engine(f"{_SQLITE}{temporary}")
        # Nothing needs to be durable until the file is moved into place.
        sqlalchemy.event.listen(
            engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous=OFF")
        )
        _initialize_tables(engine)
        engine.dispose()


def _database(uri: str) -> Path:
    return Path(uri.removeprefix(_SQLITE).partition("?")[0])
