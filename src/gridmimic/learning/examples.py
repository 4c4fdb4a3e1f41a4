"""A dataset's rows as features and targets."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.borrowing import borrowed
from gridmimic.common.jit.compiled import generic, specialised
from gridmimic.control.features.feature_set import (
    FeatureSet,
    fill_forecast_features,
    fill_state_features,
)
from gridmimic.control.network.network import new_work
from gridmimic.learning.dataset import Dataset
from gridmimic.learning.labels.levels import levels_examples
from gridmimic.learning.labels.powers import action_examples, battery_examples
from gridmimic.learning.labels.targets import Examples
from gridmimic.learning.recorded import RecordedSteps, column, join, join_steps, read_steps
from gridmimic.learning.task import DemonstrationTask
from gridmimic.plant.records import PackedMicrogrid, pack_microgrid
from gridmimic.plant.state import view
from gridmimic.tariffs.tables import FLOOR

_LABELS = {
    "action": action_examples,
    "battery": battery_examples,
    "levels": levels_examples,
    "caps": levels_examples,
}


def read_dataset(
    dataset: Dataset, layout: FeatureSet, label: str
) -> tuple[Examples, RecordedSteps]:
    """One shard at a time: its rows take many times the memory of their features."""
    parts = [read_table(table, dataset.task, layout, label) for table in dataset.shards()]
    examples, steps = zip(*parts, strict=True)
    return join(examples), join_steps(steps)


def read_table(
    table: pl.DataFrame, task: DemonstrationTask, layout: FeatureSet, label: str
) -> tuple[Examples, RecordedSteps]:
    """Examples from the steps that the teacher could solve, and all the steps."""
    microgrid, packed = pack_microgrid(task.microgrid, task.safety), layout.pack(task.microgrid)
    steps = read_steps(table, packed, microgrid.contract)
    # A dataset records no meter, and a site's teacher ignores demand charges. So its labels
    # correct levels that know no cap.
    unmetered = layout.pack(replace(task.microgrid, peak=None))
    meter, work = np.zeros(unmetered.n_registers), new_work(np.array([layout.n_features]))

    def features_with(floor_kw: float) -> Float32Array:
        features = np.empty((table.height, layout.n_features), "f4")
        if len(meter):
            meter[microgrid.contract.demand["first"] + FLOOR] = floor_kw
        fill = specialised(_fill_features, packed)
        fill(packed, unmetered, microgrid, steps, meter, work, features)
        return features

    labels = _LABELS[layout.decoder.name]
    uncapped = features_with(task.microgrid.grid.max_power_kw)
    examples = labels(microgrid, layout, steps, uncapped, _actions(table, label))
    if len(meter):
        examples = examples._replace(features=features_with(0.0))
    solved = table["solved"].to_numpy()
    return Examples(*(array[solved] for array in examples)), steps


def _actions(table: pl.DataFrame, label: str) -> Floats:
    """Whole, as `setpoint_of` reads them. Only the protected plant has a limit on renewables."""
    name = f"{label}_renewable_limit_kw"
    limit_kw = column(table, name) if name in table.columns else np.full(table.height, math.inf)
    return np.column_stack([column(table, label), limit_kw])


@generic
def _fill_features(
    packed: Any,
    unmetered: Any,
    microgrid: PackedMicrogrid,
    steps: RecordedSteps,
    meter: Floats,
    work: Float32Array,
    features: Float32Array,
) -> None:
    packed, unmetered, microgrid, steps = borrowed((packed, unmetered, microgrid, steps))
    site, generators, calendar = microgrid.site[0], microgrid.generators, steps.episode.calendar
    for t in range(len(features)):
        summary, state = steps.summaries[t], view(steps.states[t], len(generators)).plant
        fill_forecast_features(
            packed, features[t], summary, calendar.hour[t], calendar.month_left[t]
        )
        fill_state_features(
            unmetered, features[t], site, generators, summary, state, meter, math.nan, work
        )
