"""Logging a policy as an MLflow model that loads on any machine, and registering it."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

import pandas as pd
from mlflow.entities import LoggedModelOutput
from mlflow.exceptions import MlflowException
from mlflow.models import Model, ModelSignature
from mlflow.pyfunc import save_model
from mlflow.types.schema import Array, ColSpec, DataType, Schema
from mlflow.utils.mlflow_tags import MLFLOW_MODEL_VERSIONS

from gridmimic.common.sources import source_files
from gridmimic.control.network.own import OwnNetwork
from gridmimic.control.policy import Policy
from gridmimic.control.storage import load_policy
from gridmimic.plant.records import Band
from gridmimic.workflow.tracking.runs import Run, Store

# Stored in every model. Every release of gridmimic finds the class by this path. The copy is not
# among MLflow's `code_paths`, which would hide an installed gridmimic behind a part of one.
_LOADER = """\
import importlib.util
import sys
from pathlib import Path

import mlflow

if importlib.util.find_spec("gridmimic") is None:
    sys.path.append(str(Path(__file__).parent / "source"))

from gridmimic.experiments.mlflow_model import PolicyModel

mlflow.models.set_model(PolicyModel())
"""
# What that copy imports. Never gridmimic itself: a package of that name on an index is not ours.
_REQUIREMENTS = ("mlflow", "numba", "numpy", "pandas", "pydantic", "pyyaml")
# It reads every installed package, for most of the time that saving takes, to see whether the
# versions that we have just looked up are the installed ones.
_VERSION_CHECK = "mlflow.utils.environment.warn_dependency_requirement_mismatches"
_PACKAGE = Path(__file__).parents[2]
_SERIES = ("generator_kw", "load_kw", "renewable_kw", "buy_price", "sell_price")


def log_policy_model(run: Run, folder: Path, params: Mapping[str, object] | None = None) -> str:
    """Log the policy in `folder` as the run's model. Its URI is returned, and tags the run.

    With the `params` policy, n_layer, n_neurons and seed, it is named like "site-2x32-seed0".
    """
    client, policy = run.client, load_policy(folder)
    name = "{policy}-{n_layer}x{n_neurons}-seed{seed}".format(**params) if params else "policy"
    texts = {key: str(value) for key, value in (params or {}).items()}
    logged = client.create_logged_model(
        run.experiment_id, re.sub(r"[^\w-]", "_", name), run.id, params=texts
    )
    needed = [*_REQUIREMENTS, *["torch"] * isinstance(policy.network, OwnNetwork)]
    run.model_id = model_id = logged.model_id
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    # Not `log_model`, which needs the global active run and loads the model again to try it.
    with tempfile.TemporaryDirectory() as scratch, patch(_VERSION_CHECK, create=True):
        loader, model = Path(scratch, "loader.py"), Path(scratch, "model")
        loader.write_text(_LOADER)
        save_model(
            str(model),
            python_model=str(loader),
            artifacts={"policy": str(folder.absolute())},
            signature=_signature(policy),
            input_example=_example(policy),
            pip_requirements=[f"{each}=={version(each)}" for each in needed],
            mlflow_model=Model(run_id=run.id, model_id=model_id),
        )
        _copy_source(model / "source" / "gridmimic")
        client.log_model_artifacts(model_id, str(model))
    client.finalize_logged_model(model_id, "READY")
    client.log_outputs(run.id, [LoggedModelOutput(model_id, step=0)])
    uri = f"models:/{model_id}"
    run.set_tags({"model_uri": uri})
    return uri


def _copy_source(target: Path) -> None:
    needed = source_files(["compat.released", "workflow.tracking.model"])
    folders = {folder for path in needed for folder in path.relative_to(_PACKAGE).parents}
    folders |= {Path("compat/old/experiments"), Path("workflow/runs")}  # on the loader's path
    packages = [_PACKAGE / folder / "__init__.py" for folder in folders]
    for path in (*needed, *packages):
        copy = target / path.relative_to(_PACKAGE)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)


def model_of(
    store: Store,
    run_id: str,
    policy_folder: Path,
    params: Mapping[str, object],
    metrics: Mapping[str, float],
) -> str | None:
    """The model of a run, logged now if need be. None if the store lacks the run."""
    if not store.has_run(run_id):
        return None
    found = store.client.get_run(run_id)
    if (uri := found.data.tags.get("model_uri")) and _exists(store, uri):
        return uri
    run = Run(store.client, run_id, found.info.run_name, store.experiment_id)
    uri = log_policy_model(run, policy_folder, params)
    run.log_metrics(metrics, of_model=True)
    run.flush()
    return uri


def _exists(store: Store, model_uri: str) -> bool:
    try:
        store.client.get_logged_model(model_uri.removeprefix("models:/"))
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return False
    return True


def register_model(store: Store, model_uri: str, name: str, description: str = "") -> str:
    """Make the model a version of `name`, unless it is one. Returns that version's URI."""
    client, model_id = store.client, model_uri.removeprefix("models:/")
    if not client.search_registered_models(f"name = '{name}'"):
        client.create_registered_model(name)
    versions = [
        each
        for each in client.search_model_versions(f"name = '{name}'")
        if each.source == model_uri
    ]
    logged = client.get_logged_model(model_id)
    if not versions:
        # The registry looks for the model at MLflow's global address, whatever its client's is.
        with patch.dict(os.environ, MLFLOW_TRACKING_URI=store.uri):
            versions.append(
                client.create_model_version(
                    name,
                    model_uri,
                    logged.source_run_id,
                    description=description,
                    model_id=model_id,
                )
            )
    if MLFLOW_MODEL_VERSIONS not in logged.tags:  # or the UI says "Not registered"
        link = json.dumps([{"name": name, "version": versions[0].version}])
        client.set_logged_model_tags(model_id, {MLFLOW_MODEL_VERSIONS: link})
    return f"models:/{name}/{versions[0].version}"


def _signature(policy: Policy) -> ModelSignature:
    number, series = DataType.double, Array(DataType.double)
    inputs = [
        ColSpec(number, "soc_kwh"),
        *(ColSpec(series, name) for name in _SERIES),
        ColSpec(DataType.string, "time", required=policy.layout.outlook),
        *(ColSpec(series, name, required=False) for name in _site_state(policy)),
    ]
    outputs = [
        ColSpec(series, "generator_kw"),
        ColSpec(number, "grid_kw"),
        ColSpec(number, "curtailment"),
    ]
    if policy.microgrid.is_protected:
        outputs.append(ColSpec(number, "renewable_limit_kw", required=False))
    if policy.microgrid.has_band:
        outputs += [ColSpec(number, name) for name in Band._fields]
    return ModelSignature(Schema(list(inputs)), Schema(list(outputs)))


def _site_state(policy: Policy) -> dict[str, list[float]]:
    """The observation's fields that only some sites have, each with a made-up value."""
    microgrid = policy.microgrid
    timers = {"held_hours": [24.0] * microgrid.n_generators} if microgrid.has_timers else {}
    if microgrid.contract and microgrid.demand_charges:
        return timers | {"demand_kw": [0.0] * len(microgrid.demand_charges)}
    return timers | ({"peaks_kw": [0.0]} if microgrid.peak else {})


def _example(policy: Policy) -> pd.DataFrame:
    """A made-up observation of the right lengths."""
    battery, layout = policy.microgrid.battery, policy.layout
    row = {
        "soc_kwh": (battery.min_kwh + battery.max_kwh) / 2,
        "generator_kw": [0.0] * layout.n_generators,
        "load_kw": [2.0 * battery.max_kwh] * layout.horizon,
        "renewable_kw": [0.5 * battery.max_kwh] * layout.horizon,
        "buy_price": [0.1] * layout.n_prices,
        "sell_price": [0.08] * layout.n_prices,
        "time": "2025-01-01T12:00:00+00:00",
    }
    return pd.DataFrame([row | _site_state(policy)])
