"""All that the live controller remembers: measurements, generator timers, peaks and the meter."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.errors import InputError
from gridmimic.deployment.moments import Moment
from gridmimic.deployment.readings import Measured
from gridmimic.forecasting.linear import LinearModel, predict, record_along, step_numbers
from gridmimic.forecasting.memory import N_DAYS, empty_memory, record
from gridmimic.tariffs.daily_peaks import DailyPeaks

logger = logging.getLogger(__name__)


class MeasuredRows(NamedTuple):
    """`kw` has a row of load and one of renewable power, and `inputs` one for each input."""

    utc_seconds: np.ndarray
    local_seconds: np.ndarray
    kw: Floats
    inputs: Floats


def read_history(path: Path, step_seconds: int, inputs: Sequence[str] = ()) -> MeasuredRows:
    # Only here does the controller need Polars.
    from gridmimic.data.importing.importer import import_files
    from gridmimic.data.importing.options import ImportOptions
    from gridmimic.data.importing.signs import without_negative_powers
    from gridmimic.data.profile import Profile

    if not path.exists():
        raise InputError(f"there is no history file {path}")
    table = import_files([path], ImportOptions(), None if inputs else ()).table
    table = without_negative_powers(table, shift_load=False)[0]
    if lacking := [name for name in inputs if name not in table.columns]:
        logger.warning("the history in %s has no %s, which the forecasts read", path, lacking[0])
    profile = Profile(table)
    if profile.step_seconds != step_seconds:
        raise InputError(
            f"the history in {path} has steps of {profile.step_seconds / 60:g} minutes, and "
            f"the policy of {step_seconds / 60:g}; resample it with `gridmimic import --step`"
        )
    kw = np.array([profile.load_kw, profile.renewable_kw])
    values = np.full((len(inputs), table.height), np.nan)
    for row, name in zip(values, inputs, strict=True):
        row[:] = np.nan if name in lacking else table[name].to_numpy()
    return MeasuredRows(profile.utc_seconds, profile.local_seconds, kw, values)


@dataclass
class SiteHistory:
    """`tables` and `newest` are the memories of load and of renewable power.

    `now` is the latest reading's step, and `before` the step that its `last` is of. `meter` is
    a contract's, as `live_meter` keeps it.
    """

    step_seconds: int
    tables: Floats
    newest: list[int] = field(default_factory=lambda: [0, 0])
    now: Moment | None = None
    before: Moment | None = None
    timers_utc_seconds: int | None = None
    is_on: list[bool] = field(default_factory=list)
    held_hours: list[float] = field(default_factory=list)
    peaks_kw: DailyPeaks = field(default_factory=DailyPeaks)
    meter: Floats | None = None

    @classmethod
    def empty(cls, step_seconds: int, models: list[LinearModel]) -> "SiteHistory":
        return cls(step_seconds, np.array([empty_memory(model.prior_kw) for model in models]))

    def steps_to(self, moment: Moment) -> int:
        if self.now is None:
            return 1
        return round((moment.utc_seconds - self.now.utc_seconds) / self.step_seconds)

    def begin(self, moment: Moment) -> None:
        n_steps = self.steps_to(moment)
        if n_steps < -N_DAYS * self.tables.shape[2]:
            self.newest = [0, 0]  # all that is stored lies ahead, and the next move forgets it
        if n_steps == 1 and self.now:
            self.before = self.now  # whose offset may be another
        elif n_steps != 0:
            self.before = Moment(moment.utc_seconds - self.step_seconds, moment.offset_seconds)
        self.now = moment

    def record_last(self, last: Measured) -> None:
        assert self.before
        for i, (number, kw) in enumerate(zip(self.numbers(self.before), last[:2], strict=True)):
            if not math.isnan(kw):
                self.newest[i] = record(self.tables[i], self.newest[i], number, kw)
        if not math.isnan(last.grid_kw):
            self.peaks_kw.record(self.before.day, last.grid_kw)

    def lacking_rows(self, past: MeasuredRows, until: Moment | None) -> slice:
        """Those before `until` that follow the latest reading, and are recent enough to count."""
        stop = len(past.utc_seconds)
        if until:
            stop = int(np.searchsorted(past.utc_seconds, until.utc_seconds))
        known = int(np.searchsorted(past.utc_seconds, self.now.utc_seconds)) if self.now else 0
        return slice(max(stop - (N_DAYS + 1) * self.tables.shape[2], known), stop)

    def load_history(self, past: MeasuredRows, until: Moment | None) -> bool:
        """Record what is lacking of the rows before `until`. False if there are none."""
        rows = self.lacking_rows(past, until)
        if rows.start < rows.stop:
            utc, local, kw, _ = (each[..., rows] for each in past)
            for i, numbers in enumerate(step_numbers(utc, local, self.step_seconds)):
                self.newest[i] = record_along(self.tables[i], self.newest[i], numbers, kw[i].copy())
            self.begin(Moment(int(utc[-1]), int(local[-1] - utc[-1])))
        return rows.stop > 0

    def record_generators(self, generator_kw: list[float]) -> None:
        """Count only time that was seen: a generator may have switched in a skipped step."""
        assert self.now
        is_on = [kw > 0 for kw in generator_kw]
        if self.timers_utc_seconds is None:
            # One that is found running may just have started.
            self.held_hours = [self.step_seconds / 3600 if on else math.inf for on in is_on]
        else:
            hours = min(self.now.utc_seconds - self.timers_utc_seconds, self.step_seconds) / 3600
            self.held_hours = [
                max(hours + (held if on == was_on else 0.0), 0.0)
                for held, on, was_on in zip(self.held_hours, is_on, self.is_on, strict=True)
            ]
        self.is_on, self.timers_utc_seconds = is_on, self.now.utc_seconds

    def forecasts_kw(self, models: list[LinearModel], present: Measured) -> Floats:
        assert self.now
        out = np.empty((len(models), len(models[0].weights)))
        for i, number in enumerate(self.numbers(self.now)):
            self.newest[i] = predict(
                self.tables[i], self.newest[i], models[i].weights, number, present[i], out[i]
            )
        return out

    def numbers(self, moment: Moment) -> list[int]:
        return step_numbers(moment.utc_seconds, moment.local_seconds, self.step_seconds).tolist()
