"""Keeps the libraries that call out by default from doing so."""

import os

_SWITCHES = {
    "DO_NOT_TRACK": "true",
    "DVC_NO_ANALYTICS": "true",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
}


def turn_off_telemetry() -> None:
    """Call before importing MLflow. Child processes inherit the switches."""
    os.environ.update(_SWITCHES)
