"""An alias in MLflow's registry, which says which version of a model is deployed."""

import hashlib
import os
import tempfile
from pathlib import Path
from shutil import copytree
from typing import Any
from unittest.mock import patch

from mlflow.artifacts import download_artifacts
from mlflow.exceptions import MlflowException

from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path
from gridmimic.workflow.tracking.passwords import short_reason
from gridmimic.workflow.tracking.runs import Store, store_failures


def aliased_version(store: Store, model: str, alias: str) -> Any:
    """None if there is no such model, or no such alias."""
    with store_failures():
        if not store.client.search_registered_models(f"name = '{model}'"):
            return None
        number = store.client.get_registered_model(model).aliases.get(alias)
        return number and store.client.get_model_version(model, str(number))


def fetch_policy(store: Store, version: Any, root: Path) -> Path:
    """Copy a version's policy. MLflow's own loading would run the code that a model carries."""
    folder = root / hashlib.sha256(f"{store.uri} {version.source}".encode()).hexdigest()[:20]
    name = f"version {version.version} of {version.name}"
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    with (
        tempfile.TemporaryDirectory() as scratch,
        patch.dict(os.environ, MLFLOW_TRACKING_URI=store.uri),
    ):
        try:
            model = download_artifacts(version.source, dst_path=scratch, tracking_uri=store.uri)
        except (MlflowException, OSError) as error:
            raise InputError(f"cannot fetch {name}: {short_reason(error)}") from None
        if not (policy := Path(model, "artifacts", "policy")).is_dir():
            raise InputError(f"{name} is no policy of gridmimic's")
        with atomic_path(folder) as temporary:
            copytree(policy, temporary)
    return folder.resolve()
