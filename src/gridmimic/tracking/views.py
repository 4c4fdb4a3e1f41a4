"""A saved view for MLflow's UI, whose own list of runs shows neither settings nor results."""

import json
import time
from collections.abc import Sequence

from gridmimic.tracking.runs import Store

_KEY = "latest-sweep"
_TAG = f"mlflow.sharedViewState.{_KEY}"


def save_view(
    store: Store, parent_id: str, names: Sequence[str], cost: str = "settled_cost"
) -> None:
    """The sweep's trials, best first, with a column for each of the parameters named."""
    metrics = [f"policy/{cost}", "policy/violations", "policy/n_weights"]
    if cost == "settled_cost":  # a bill's trials run no expert
        metrics.insert(0, "cost_gap")
    state = {
        "searchFilter": f"tags.`mlflow.parentRunId` = '{parent_id}' and tags.trial != ''",
        "orderByKey": f"metrics.`policy/{cost}`",
        "orderByAsc": True,
        "selectedColumns": [
            *(f"metrics.`{name}`" for name in metrics),
            *(f"params.`{name}`" for name in names),
            "tags.`outcome`",
        ],
    }
    view = {
        "name": "Latest sweep",
        "createdAt": int(time.time() * 1000),
        "state": json.dumps(state),
    }
    store.client.set_experiment_tag(store.experiment_id, _TAG, json.dumps(view))


def pages(store: Store) -> dict[str, str]:
    """Where to start in the UI, as paths by their titles."""
    runs = f"/#/experiments/{store.experiment_id}/runs?workflowType=machine_learning"
    has_view = _TAG in store.client.get_experiment(store.experiment_id).tags
    return {"Runs": runs} | (
        {"Latest sweep": f"{runs}&viewStateShareKey={_KEY}"} if has_view else {}
    )
