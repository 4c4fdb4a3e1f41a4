"""Saved views for MLflow's UI, whose own list of runs shows neither settings nor results."""

import json
import math
import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from gridmimic.workflow.tracking.runs import Store

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

# Every run has these, where its references allow. The UI's page for comparing runs opens on the
# metric that is first in the alphabet.
HEADLINE = (
    "avg_daily_cost",
    "violations",
    "gap_percent",
    "vs_expert",
    "vs_rules",
    "step_us",
    "score",
)
# For a run that stops early: that page chooses among the metrics that all its runs have.
NO_RESULT = {HEADLINE[0]: math.nan}

_PREFIX = "mlflow.sharedViewState."
_TITLES = {
    "results": "Results",
    "latest-grid": "Latest grid",
    "latest-sweep": "Latest sweep",
    "latest-fleet": "Latest fleet",
}


def results_view() -> dict[str, str]:
    """The experiment's tag that lists every run but trials, cells and parents, cheapest first."""
    runs = "params.seed != '' and tags.trial IS NULL and tags.study_part IS NULL"
    columns = [*_columns("metrics", HEADLINE), *_columns("tags", ["scored_on"])]
    return _view("results", runs, HEADLINE[0], columns, name_width=340)


def add_results_view(client: "MlflowClient", experiment: "Experiment") -> None:
    """Unless it is there, perhaps as a user has changed it."""
    for key, view in results_view().items():
        if key not in experiment.tags:
            client.set_experiment_tag(experiment.experiment_id, key, view)
            experiment.tags[key] = view


def save_grid_view(store: Store, parent_id: str, order: str = HEADLINE[0]) -> None:
    """A grid's jobs, whose names say how they differ."""
    columns = [*_columns("metrics", ["rank", *HEADLINE]), *_columns("tags", ["scored_on"])]
    _save(store, _view("latest-grid", _children(parent_id), order, columns, name_width=300))


def save_view(
    store: Store, parent_id: str, names: Sequence[str], metrics: Sequence[str], order: str
) -> None:
    """A sweep's trials, with a column for each of the parameters named."""
    columns = [*_columns("metrics", ["rank", *metrics]), *_columns("params", names)]
    columns += _columns("tags", ["outcome"])
    trials = f"{_children(parent_id)} and tags.trial != ''"
    _save(store, _view("latest-sweep", trials, order, columns, name_width=130))


def save_fleet_view(store: Store, parent_id: str, tags: Sequence[str]) -> None:
    """A fleet's sites beside their references, the lowest score first: those need a look."""
    shares = [f"score_{name}" for name in ("rules", "self_consumption", "expert")]
    columns = [*_columns("metrics", ["score", *shares, "violations"]), *_columns("tags", tags)]
    sites = f"{_children(parent_id)} and tags.in_table = 'true'"
    _save(store, _view("latest-fleet", sites, "score", columns, name_width=260))


def pages(experiment: "Experiment") -> dict[str, str]:
    """Where to start in the UI, as paths by their titles."""
    runs = f"/#/experiments/{experiment.experiment_id}/runs?workflowType=machine_learning"
    return {
        title: f"{runs}&viewStateShareKey={key}"
        for key, title in _TITLES.items()
        if _PREFIX + key in experiment.tags
    }


def _children(parent_id: str) -> str:
    return f"tags.`mlflow.parentRunId` = '{parent_id}'"


def _columns(kind: str, names: Sequence[str]) -> list[str]:
    return [f"{kind}.`{name}`" for name in names]


def _view(key: str, runs: str, order: str, columns: list[str], name_width: int) -> dict[str, str]:
    widths = {column: 28 + 7 * len(column.split("`")[1]) for column in columns}
    state = {
        "searchFilter": runs,
        "orderByKey": f"metrics.`{order}`",
        "orderByAsc": True,
        "selectedColumns": columns,
        "columnOrder": ["attributes.`Run Name`", *columns],
        "columnWidths": widths | {"attributes.`Run Name`": name_width},
    }
    view = {"name": _TITLES[key], "createdAt": int(time.time() * 1000), "state": json.dumps(state)}
    return {_PREFIX + key: json.dumps(view)}


def _save(store: Store, tags: Mapping[str, str]) -> None:
    for key, view in tags.items():
        store.client.set_experiment_tag(store.experiment_id, key, view)
