"""`gridmimic ui`: MLflow's UI on loopback, on the store that runs in this folder use."""

import argparse
import os
import socket
import sys
from pathlib import Path

from gridmimic.common.errors import InputError

_HOST = "127.0.0.1"


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic ui",
        description="Serve MLflow's UI to this machine alone, until Ctrl-C. It shows the store in "
        "MLFLOW_TRACKING_URI, or else this folder's mlflow.db.",
    )
    parser.add_argument("--port", type=int, default=5000, help="default: %(default)s")
    port = parser.parse_args(argv).port
    _require_free(port)

    from gridmimic.workflow.tracking.passwords import set_password_aside
    from gridmimic.workflow.tracking.store import HTTP, TrackingSettings, open_client, tracking_uri
    from gridmimic.workflow.tracking.views import add_results_view, pages

    settings = TrackingSettings()
    uri = tracking_uri(settings)
    if uri.startswith(HTTP):
        shown = set_password_aside(uri)
        raise InputError(f"the store is a server with a UI of its own: open {shown}")
    database = uri.removeprefix("sqlite:///").partition("?")[0]
    if uri.startswith("sqlite:") and not Path(database).exists():
        raise InputError(
            f"there is no {database}: start this in the folder of your runs, "
            "or set MLFLOW_TRACKING_URI"
        )
    client = open_client(settings)
    ours = [
        each
        for each in client.search_experiments()
        if client.search_runs([each.experiment_id], "tags.`gridmimic.host` != ''", max_results=1)
    ]
    for experiment in ours:
        add_results_view(client, experiment)
        place = f" in {experiment.name}" if len(ours) > 1 else ""
        for title, path in pages(experiment).items():
            print(f"{title}{place}: http://{_HOST}:{port}{path}")
    if not ours:
        print(f"No runs of gridmimic yet: http://{_HOST}:{port}")
    print("MLflow's UI answers in a few seconds. Ctrl-C stops it.", flush=True)
    variables = {
        "MLFLOW_BACKEND_STORE_URI": uri,  # not an argument, where others could read its password
        "PYTHONWARNINGS": "ignore",  # MLflow's deprecations are nothing that a user can mend
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # several idle processes that nothing needs
    }
    options = ["--host", _HOST, "--port", str(port), "--workers", "1"]
    quiet = ["--uvicorn-opts", "--log-level warning"]
    command = [sys.executable, "-m", "mlflow", "server", *options, *quiet]
    os.execve(sys.executable, command, os.environ | variables)


def _require_free(port: int) -> None:
    if not 1 <= port <= 65535:
        raise InputError(f"--port must be from 1 to 65535, not {port}")
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(
            f"cannot listen on port {port} ({reason}); choose another --port"
        ) from None
