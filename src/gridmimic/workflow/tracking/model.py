"""A policy as an MLflow model: observations in, safe actions out, and no pickle anywhere.

Each logged model carries a copy of this file and of all that it imports.
"""

from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.pyfunc import PythonModel

from gridmimic.common.errors import InputError
from gridmimic.control.storage import load_policy
from gridmimic.plant.parsing import observation_from_dict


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
        if self._policy.microgrid.has_band:
            columns |= pd.DataFrame([action.band_fields() for action in actions]).to_dict("list")
        return pd.DataFrame(columns, index=model_input.index)


def _as_json(row: dict[str, Any]) -> dict[str, Any]:
    """Arrays become lists, and the empty cells of optional columns are left out."""
    given = {name: cell for name, cell in row.items() if np.ndim(cell) or not pd.isna(cell)}
    return {name: np.asarray(cell).tolist() for name, cell in given.items()}
