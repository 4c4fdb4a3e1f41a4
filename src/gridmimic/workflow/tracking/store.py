"""Opening an MLflow store: safe for many processes at once, and quick to say when it fails."""

import logging
import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from filelock import FileLock

from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path
from gridmimic.common.telemetry import turn_off_telemetry
from gridmimic.workflow.tracking.passwords import set_password_aside, short_reason, with_password
from gridmimic.workflow.tracking.runs import Store
from gridmimic.workflow.tracking.views import add_results_view, results_view

if TYPE_CHECKING:
    from mlflow import MlflowClient

SQLITE = "sqlite:///"
HTTP = ("http://", "https://")

_DEFAULT_PORTS = {"postgresql": 5432, "mysql": 3306}
_LOGIN = re.compile(r"(https?://)([^:/]*)(?::(?!\d+/)(.*))?@([^@]*)", re.S)
_signed_in: list[str] = []  # the variables that `_sign_in` has set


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
    return absolute_uri(with_password(os.environ.get("MLFLOW_TRACKING_URI") or settings.uri))


def absolute_uri(uri: str) -> str:
    if uri.startswith(SQLITE):
        return SQLITE + str(Path(uri.removeprefix(SQLITE)).absolute())
    return uri


def open_store(settings: TrackingSettings) -> Store:
    """Open the store and its experiment, creating them if need be, or say why that fails."""
    uri = tracking_uri(settings)
    with _store_errors(uri):
        with _creation_lock(uri):
            client, address = _connect(uri)
            store = Store(client, _experiment_id(client, uri, settings.experiment), address)
        store.close_abandoned_runs()
    return store


def open_client(settings: TrackingSettings) -> "MlflowClient":
    """For all of the store's experiments."""
    uri = tracking_uri(settings)
    with _store_errors(uri), _creation_lock(uri):
        return _connect(uri)[0]


def require_reachable(settings: TrackingSettings) -> None:
    """Refuse a server that does not answer, without the seconds that importing MLflow takes."""
    uri = tracking_uri(settings)
    with _store_errors(uri):
        _ping(uri)


@contextmanager
def _store_errors(uri: str) -> Iterator[None]:
    shown = set_password_aside(uri)
    try:
        yield
    except Exception as error:  # each backend has error types of its own
        reason = short_reason(error) or type(error).__name__
        raise InputError(
            f"cannot use the MLflow store {shown} (MLFLOW_TRACKING_URI, tracking.uri): {reason}"
        ) from None


@contextmanager
def _creation_lock(uri: str) -> Iterator[None]:
    """Processes that create one store together corrupt its tables, so they take turns."""
    if uri.startswith(SQLITE):
        lock = Path(f"{sqlite_file(uri)}.lock")
        lock.parent.mkdir(parents=True, exist_ok=True)
    else:
        _ping(uri)
        lock = Path("mlflow.db.lock")
    # Imported before the wait, which is then short.
    turn_off_telemetry()
    import mlflow  # noqa: F401

    with FileLock(lock):
        yield


def _ping(uri: str) -> None:
    """Fail at once where MLflow would retry for minutes."""
    if uri.startswith(HTTP):
        import requests  # it honours the proxy settings, as MLflow will

        server = _LOGIN.sub(r"\1\4", uri).rstrip("/")
        requests.get(f"{server}/health", timeout=10, verify=_verify_tls())
        return
    address = urlsplit(set_password_aside(uri))  # a password may hold what ends a host's name
    default_port = _DEFAULT_PORTS.get(address.scheme.partition("+")[0])
    if address.hostname and default_port:
        socket.create_connection((address.hostname, address.port or default_port), 10).close()


def _verify_tls() -> bool | str:
    if os.environ.get("MLFLOW_TRACKING_INSECURE_TLS", "").lower() in ("1", "true"):
        return False
    return os.environ.get("MLFLOW_TRACKING_SERVER_CERT_PATH") or True


def _connect(uri: str) -> tuple["MlflowClient", str]:
    """A client, and the address that it was given."""
    from mlflow import MlflowClient

    for chatty in ("mlflow", "alembic"):
        logging.getLogger(chatty).setLevel(logging.WARNING)
    if uri.startswith(SQLITE):
        _prepare_sqlite(sqlite_file(uri))
    elif uri.startswith(HTTP):
        uri = _sign_in(uri)
    elif uri.startswith(("postgresql", "mysql", "mssql")):
        import sqlalchemy

        # MLflow would retry a wrong password for minutes.
        sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).connect().close()
    return MlflowClient(uri, registry_uri=uri), uri


def _sign_in(uri: str) -> str:
    """Move a server's name and password to MLflow's variables: it prints its address freely."""
    while _signed_in:  # an earlier server's must not go to this one
        os.environ.pop(_signed_in.pop(), None)
    if not (parts := _LOGIN.fullmatch(uri)):
        return uri
    scheme, user, password, rest = parts.groups()
    for name, value in (("USERNAME", user), ("PASSWORD", password)):
        if value is not None:
            _signed_in.append(f"MLFLOW_TRACKING_{name}")
            os.environ[_signed_in[-1]] = unquote(value)
    return scheme + rest


def _experiment_id(client: "MlflowClient", uri: str, name: str) -> str:
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        artifacts = (
            (sqlite_file(uri).parent / "mlruns").as_uri() if uri.startswith(SQLITE) else None
        )
        # Without this tag, MLflow's UI opens on its pages for language models.
        kind = {"mlflow.experimentKind": "custom_model_development"}
        return client.create_experiment(name, artifacts, kind | results_view())
    if experiment.lifecycle_stage != "active":
        raise InputError(f"experiment {name!r} was deleted; restore it or set tracking.experiment")
    add_results_view(client, experiment)
    return experiment.experiment_id


def _prepare_sqlite(database: Path) -> None:
    """Build a new store aside, since one killed halfway through its migrations never opens."""
    import sqlalchemy
    from mlflow.store.db.utils import _initialize_tables

    if database.exists():
        database.open("rb+").close()  # MLflow would retry a folder or a read-only file for minutes
        return
    with atomic_path(database) as temporary:
        engine = sqlalchemy.create_engine(f"{SQLITE}{temporary}")
        # Nothing needs to be durable until the file is moved into place.
        sqlalchemy.event.listen(
            engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous=OFF")
        )
        _initialize_tables(engine)
        engine.dispose()


def sqlite_file(uri: str) -> Path:
    return Path(uri.removeprefix(SQLITE).partition("?")[0])
