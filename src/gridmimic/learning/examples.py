"""A dataset's rows as features and targets."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.borrowing import borrowed
from gridmimic.common.jit.compiled import generic, specialised
from gridmimic.control.features.extra import ExtraFeatures, FeatureFunction
from gridmimic.control.features.feature_set import (
    FeatureSet,
    fill_forecast_features,
    fill_state_features,
)
from gridmimic.control.network.network import new_work
from gridmimic.learning.dataset import Dataset
from gridmimic.learning.labels.advice import advice_examples
from gridmimic.learning.labels.levels import levels_examples
from gridmimic.learning.labels.powers import action_examples, battery_examples
from gridmimic.learning.labels.targets import Examples
from gridmimic.learning.recorded import RecordedSteps, column, join, join_steps, read_steps
from gridmimic.learning.task import DemonstrationTask
from gridmimic.plant.records import NO_BAND, PackedMicrogrid, pack_microgrid
from gridmimic.plant.state import SOC, view
from gridmimic.tariffs.tables import FLOOR

_LABELS = {
    "action": action_examples,
    "battery": battery_examples,
    "levels": levels_examples,
    "caps": levels_examples,
}


def read_dataset(
    dataset: Dataset, layout: FeatureSet, label: str, extra: ExtraFeatures | None = None
) -> tuple[Examples, RecordedSteps]:
    """One shard at a time: its rows take many times the memory of their features."""
    parts = [read_table(table, dataset.task, layout, label, extra) for table in dataset.shards()]
    examples, steps = zip(*parts, strict=True)
    return join(examples), join_steps(steps)


def read_table(
    table: pl.DataFrame,
    task: DemonstrationTask,
    layout: FeatureSet,
    label: str,
    extra: ExtraFeatures | None = None,
) -> tuple[Examples, RecordedSteps]:
    """Examples from the steps that the teacher could solve, and all the steps."""
    microgrid, packed = pack_microgrid(task.microgrid, task.safety), layout.pack(task.microgrid)
    steps = read_steps(table, packed, microgrid.contract)
    if task.settings.teacher == "none":
        return Examples(*[np.empty((0, 0), np.float32)] * 4), steps

    def extended(examples: Examples) -> Examples:
        if extra is None:
            return examples
        features = np.pad(examples.features, [(0, 0), (0, len(extra.columns))])
        fill = FeatureFunction(extra.code, layout, task.microgrid).filler(extra)
        for t, soc_kwh in enumerate(steps.states[:, SOC].tolist()):
            fill(features[t], steps.summaries[t], soc_kwh)
        return examples._replace(features=features)

    if "advice" in table.columns:
        rows = np.column_stack(
            [steps.states, *([column(table, "meter")] if "meter" in table else [])]
        )
        features = features_of(packed, microgrid, steps._replace(states=rows), layout.n_features)
        advice = column(table, "advice").reshape(table.height, 2, -1)
        return extended(
            advice_examples(task.microgrid, layout, features, rows[:, SOC], advice)
        ), steps

    # Any other teacher ignores demand charges. So its labels correct levels that know no cap.
    unmetered = layout.pack(replace(task.microgrid, peak=None))

    def features_with(floor_kw: float) -> Float32Array:
        meters = np.zeros((table.height, unmetered.n_registers))
        if unmetered.n_registers:
            meters[:, microgrid.contract.demand["first"] + FLOOR] = floor_kw
        metered = steps._replace(states=np.column_stack([steps.states, meters]))
        return features_of(packed, microgrid, metered, layout.n_features, unmetered)

    labels = _LABELS[layout.decoder.name]
    uncapped = features_with(task.microgrid.grid.max_power_kw)
    examples = labels(microgrid, layout, steps, uncapped, _actions(table, label))
    if unmetered.n_registers:
        examples = examples._replace(features=features_with(0.0))
    solved = table["solved"].to_numpy()
    return Examples(*(array[solved] for array in extended(examples))), steps


def features_of(
    packed: Any,
    microgrid: PackedMicrogrid,
    steps: RecordedSteps,
    n_features: int,
    of_state: Any = None,
) -> Float32Array:
    """The steps' states have the meter that `packed` reads, or else `of_state`, which then fills
    the state's features."""
    features, work = (
        np.empty((len(steps.states), n_features), "f4"),
        new_work(np.array([n_features])),
    )
    specialised(_fill_features, packed)(
        packed, of_state or packed, microgrid, steps, work, features
    )
    return features


def _actions(table: pl.DataFrame, label: str) -> Floats:
    """Whole, as `setpoint_of` reads them. Not every plant has a limit on renewables, or a band."""
    parts = [column(table, label)]
    for name, absent in ((f"{label}_renewable_limit_kw", [math.inf]), (f"{label}_band", NO_BAND)):
        has_it = name in table.columns
        parts.append(column(table, name) if has_it else np.tile(absent, (table.height, 1)))
    return np.column_stack(parts)


@generic
def _fill_features(
    packed: Any,
    of_state: Any,
    microgrid: PackedMicrogrid,
    steps: RecordedSteps,
    work: Float32Array,
    features: Float32Array,
) -> None:
    packed, of_state, microgrid, steps = borrowed((packed, of_state, microgrid, steps))
    site, generators, calendar = microgrid.site[0], microgrid.generators, steps.episode.calendar
    for t in range(len(features)):
        summary, (_, state, meter) = steps.summaries[t], view(steps.states[t], len(generators))
        fill_forecast_features(
            packed, features[t], summary, calendar.hour[t], calendar.month_left[t]
        )
        fill_state_features(
            of_state, features[t], site, generators, summary, state, meter, math.nan, work
        )
