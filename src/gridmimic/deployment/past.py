"""A profile as the live controller's first history."""

from pathlib import Path

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.deployment.history import History
from gridmimic.deployment.readings import Moment
from gridmimic.forecasting.memory import N_DAYS


class Past:
    def __init__(self, path: Path, step_seconds: int) -> None:
        # Only here does the controller need Polars.
        from gridmimic.data.importing.importer import import_files
        from gridmimic.data.importing.options import ImportOptions
        from gridmimic.data.importing.signs import without_negative_powers
        from gridmimic.data.profile import Profile

        if not path.exists():
            raise InputError(f"there is no history file {path}")
        table = import_files([path], ImportOptions()).table
        profile = Profile(without_negative_powers(table, shift_load=False)[0])
        if profile.step_seconds != step_seconds:
            raise InputError(
                f"the history in {path} has steps of {profile.step_seconds / 60:g} minutes, and "
                f"the policy of {step_seconds / 60:g}; resample it with `gridmimic import --step`"
            )
        self._utc_seconds, self._local_seconds = profile.utc_seconds, profile.local_seconds
        self._powers_kw = np.array([profile.load_kw, profile.renewable_kw])
        self._n_rows = (N_DAYS + 1) * profile.steps_per_day

    def teach(self, history: History, until: Moment | None) -> bool:
        """Record what `history` lacks of the rows before `until`. False if there are none."""
        stop = len(self._utc_seconds)
        if until:
            stop = int(np.searchsorted(self._utc_seconds, until.utc_seconds))
        known = np.searchsorted(self._utc_seconds, history.now.utc_seconds) if history.now else 0
        rows = slice(max(stop - self._n_rows, int(known)), stop)
        if rows.start < stop:
            history.record_rows(
                self._utc_seconds[rows], self._local_seconds[rows], self._powers_kw[:, rows]
            )
        return stop > 0
