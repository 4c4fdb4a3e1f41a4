"""A dataset's steps as arrays that a rollout can run through again."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gridmimic.common.arrays import Float32Array, Floats, as_floats
from gridmimic.control.packed_policy import summaries_of
from gridmimic.plant.episode import BUY, Episode, rows_of
from gridmimic.plant.records import Ahead
from gridmimic.tariffs.calendar import calendar_of, locate_all, mark_month_ends, unmetered
from gridmimic.tariffs.tables import PackedContract


class RecordedSteps(NamedTuple):
    """`summaries` are a feature set's. `states` are the teacher's rows, with no cost or meter."""

    episode: Episode
    summaries: Float32Array
    states: Floats
    is_first: NDArray[np.bool_]  # of its scenario

    def scenarios(self) -> list["RecordedSteps"]:
        starts = np.flatnonzero(self.is_first).tolist()
        return [
            rows_of(self, slice(*ends)) for ends in zip(starts, [*starts[1:], None], strict=True)
        ]


def column(table: pl.DataFrame, name: str) -> Floats:
    return as_floats(table[name].to_numpy())


def read_steps(table: pl.DataFrame, features: Any, contract: PackedContract) -> RecordedSteps:
    ahead, n_steps = Ahead(*(column(table, name) for name in Ahead._fields)), table.height
    forecast = np.column_stack([series[:, 0] for series in ahead])
    true_kw = (column(table, name) for name in ("true_load_kw", "true_renewable_kw"))
    if "time" in table.columns:
        calendar = calendar_of(table["time"].to_list(), contract)
        if "tariff_minute" in table.columns:
            locate_all(calendar, contract, table["tariff_minute"].to_numpy(writable=True))
    else:  # the paper's plant has no charge that would need the date
        calendar = unmetered(np.zeros(n_steps, np.int64), column(table, "hour"))
    state = column(table, "state")
    held_hours = np.full_like(state[:, 1:], math.inf)
    if "held_hours" in table.columns:
        held_hours = column(table, "held_hours")
    return RecordedSteps(
        Episode(np.column_stack([*true_kw, forecast[:, BUY:]]), forecast, calendar),
        summaries_of(features, ahead, calendar),
        np.column_stack([np.zeros(n_steps), state, held_hours]),
        table["step"].to_numpy() == 0,
    )


def join_steps(parts: Sequence[RecordedSteps]) -> RecordedSteps:
    steps: RecordedSteps = join(parts)
    mark_month_ends(steps.episode.calendar)
    return steps


def join(parts: Sequence[Any]) -> Any:
    """Arrays end to end, or named tuples of them."""
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    return parts[0]._make(map(join, zip(*parts, strict=True)))
