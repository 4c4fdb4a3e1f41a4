"""A policy as an MLflow model: observations in, safe actions out, and no pickle anywhere."""

import json
import os
import tempfile
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mlflow.entities import LoggedModelOutput
from mlflow.exceptions import MlflowException
from mlflow.models import Model, ModelSignature
from mlflow.pyfunc import PythonModel, save_model
from mlflow.types.schema import Array, ColSpec, DataType, Schema

from gridmimic.errors import InputError
from gridmimic.microgrid.parsing import observation_from_dict
from gridmimic.policy.policy import Policy
from gridmimic.policy.storage import load_policy
from gridmimic.tracking.runs import Run, Store

# Stored in every model. Every release of gridmimic finds the class by this path.
_LOADER = """\
import mlflow

from gridmimic.experiments.mlflow_model import PolicyModel

mlflow.models.set_model(PolicyModel())
"""
_SERIES = ("generator_kw", "load_kw", "renewable_kw", "buy_price", "sell_price")


class PolicyModel(PythonModel):
    _skip_type_hint_validation = True  # the signature is given, not inferred

    def load_context(self, context: Any) -> None:
        self._policy = load_policy(context.artifacts["policy"])

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        actions = []
        for index, row in enumerate(model_input.to_dict("records")):
            try:
                actions.append(self._policy.act(observation_from_dict(_as_json(row))))
            except InputError as error:  # the server answers 400 to this kind
                raise MlflowException.invalid_parameter_value(f"row {index}: {error}") from None
        columns: dict[str, Any] = {
            "generator_kw": [action.generator_kw.tolist() for action in actions],
            "grid_kw": [action.grid_kw for action in actions],
            "curtailment": [action.curtailment for action in actions],
        }
        if self._policy.microgrid.is_protected:  # as objects, so that no limit is null, not NaN
            limits_kw = [action.renewable_limit_kw for action in actions]
            columns["renewable_limit_kw"] = np.array(limits_kw, dtype=object)
        return pd.DataFrame(columns, index=model_input.index)


def _as_json(row: dict[str, Any]) -> dict[str, Any]:
    """Arrays become lists, and the empty cells of optional columns are left out."""
    given = {name: cell for name, cell in row.items() if np.ndim(cell) or not pd.isna(cell)}
    return {name: np.asarray(cell).tolist() for name, cell in given.items()}


def log_policy_model(run: Run, folder: Path) -> str:
    """Log the policy in `folder` as the run's model. Its URI is returned, and tags the run."""
    client, policy = run.client, load_policy(folder)
    experiment_id = client.get_run(run.id).info.experiment_id
    model_id = client.create_logged_model(experiment_id, "policy", run.id).model_id
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    # Not `log_model`, which needs the global active run and loads the model again to try it.
    with tempfile.TemporaryDirectory() as scratch:
        loader, model = Path(scratch, "loader.py"), Path(scratch, "model")
        loader.write_text(_LOADER)
        save_model(
            str(model),
            python_model=str(loader),
            artifacts={"policy": str(folder.absolute())},
            signature=_signature(policy),
            input_example=_example(policy),
            pip_requirements=[_requirement()],
            mlflow_model=Model(run_id=run.id, model_id=model_id),
        )
        client.log_model_artifacts(model_id, str(model))
    client.finalize_logged_model(model_id, "READY")
    client.log_outputs(run.id, [LoggedModelOutput(model_id, step=0)])
    uri = f"models:/{model_id}"
    run.set_tags({"model_uri": uri})
    return uri


def model_of(store: Store, run_id: str, policy_folder: Path) -> str | None:
    """The model of a run, logged now if need be. None if the store lacks the run."""
    if not store.has_run(run_id):
        return None
    found = store.client.get_run(run_id)
    run = Run(store.client, run_id, found.info.run_name)
    return found.data.tags.get("model_uri") or log_policy_model(run, policy_folder)


def register_model(store: Store, model_uri: str, name: str) -> str:
    """Make the model a version of `name`, unless it is one. Returns that version's URI."""
    client, model_id = store.client, model_uri.removeprefix("models:/")
    run_id = client.get_logged_model(model_id).source_run_id
    if not client.search_registered_models(f"name = '{name}'"):
        client.create_registered_model(name)
    versions = client.search_model_versions(f"name = '{name}' and run_id = '{run_id}'")
    if versions:
        return f"models:/{name}/{versions[0].version}"
    version = client.create_model_version(name, model_uri, run_id, model_id=model_id)
    return f"models:/{name}/{version.version}"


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
    return ModelSignature(Schema(list(inputs)), Schema(list(outputs)))


def _site_state(policy: Policy) -> dict[str, list[float]]:
    """The observation's fields that only some sites have, each with a made-up value."""
    microgrid = policy.microgrid
    timers = {"held_hours": [24.0] * microgrid.n_generators} if microgrid.has_timers else {}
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


def _requirement() -> str:
    """Where this gridmimic came from: a package of its name on an index may be another's."""
    installed = distribution("gridmimic")
    origin = json.loads(installed.read_text("direct_url.json") or "{}")
    if vcs := origin.get("vcs_info"):
        return f"gridmimic @ {vcs['vcs']}+{origin['url']}@{vcs['commit_id']}"
    return f"gridmimic @ {origin['url']}" if origin else f"gridmimic=={installed.version}"
