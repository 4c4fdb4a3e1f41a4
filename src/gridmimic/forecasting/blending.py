"""The learned forecasts of a profile, corrected by its columns that are known ahead."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.errors import InputError
from gridmimic.data.profile import Profile
from gridmimic.data.scenarios import SUPPLIED_FORECASTS, Scenario
from gridmimic.data.split import Split
from gridmimic.forecasting.fitting import N_FOLDS, fold_of_rows
from gridmimic.forecasting.forecasters import PastForecaster, require_supplied, rows_ahead
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.forecasting.known_ahead import Blend, corrected_kw, fit_blends, unfitted_blend
from gridmimic.forecasting.linear import step_numbers

_MOST_INPUTS = 12  # so that the live state stays small
_MOST_ORIGINS = 8000


class BlendedForecaster:
    """As in `PastForecaster`, a day gets a blend fitted without it, or the `stored` one."""

    def __init__(
        self,
        past: PastForecaster,
        profile: Profile,
        split: Split,
        settings: ForecastSettings,
        first_test_row: int | None,
        stored: Sequence[Blend | None] = (None, None),
    ) -> None:
        if len(profile.inputs) > _MOST_INPUTS:
            raise InputError(f"forecast.inputs names over {_MOST_INPUTS} columns: {profile.inputs}")
        if settings.kind == "supplied":
            require_supplied(profile)
        self.past, self._profile, self._settings = past, profile, settings
        self._folds, self._fence = fold_of_rows(profile, split), first_test_row
        self._by_fold = [self._fit(series) for series in range(2)]
        for blends, own in zip(self._by_fold, stored, strict=True):
            if blends and own and set(own.columns) == set(blends[-1].columns):
                blends.append(own)

    @property
    def blends(self) -> list[Blend | None]:
        """Of load and of renewable power. A series with no input has none."""
        return [each[-1] if each else None for each in self._by_fold]

    def powers_kw(self, scenario: Scenario) -> list[Floats]:
        rows = rows_ahead(self._profile, scenario, 1)[:-1, 0]
        return [
            self._corrected_kw(series, rows, base_kw) if self._by_fold[series] else base_kw
            for series, base_kw in enumerate(self.past.powers_kw(scenario))
        ]

    def _corrected_kw(self, series: int, rows: np.ndarray, base_kw: Floats) -> Floats:
        blends, present = self._by_fold[series], self._settings.present
        folds = np.append(self._folds[rows], self._folds[rows[-1]])
        is_fitted = folds < N_FOLDS
        held_out = np.array([each.weights for each in blends[:N_FOLDS]])[folds[is_fitted]]
        forecast_kw = base_kw.copy()
        # The last blend may be a stored one, which has signals of its own.
        for blend, weights, own in (
            (blends[0], held_out, is_fitted),
            (blends[-1], blends[-1].weights, folds == N_FOLDS),
        ):
            if own.any():
                terms = (each[own] for each in self._terms(blend, series, rows, base_kw, present))
                forecast_kw[own] = corrected_kw(base_kw[own], terms, weights, present)
        return forecast_kw

    def _fit(self, series: int) -> list[Blend]:
        profile, horizon = self._profile, self._settings.horizon
        measured_kw = (profile.load_kw, profile.renewable_kw)[series]
        known = np.flatnonzero(self._folds < N_FOLDS)
        names = list(profile.inputs)
        if self._settings.kind == "supplied" and profile.has(SUPPLIED_FORECASTS[series]):
            names.append(SUPPLIED_FORECASTS[series])
        past = {name: profile.column(name)[known] for name in names}
        for name, values in past.items():
            if np.isnan(values).all():
                raise InputError(f"the profile's {name} has no value before the test period")
        if not (names and measured_kw[known].any()):
            return []
        numbers = step_numbers(profile.utc_seconds, profile.local_seconds, profile.step_seconds)
        n_slots, mean_kw = profile.steps_per_day, float(measured_kw[known].mean())
        blend = unfitted_blend(past, numbers[series, known] % n_slots, n_slots, mean_kw, horizon)

        rows = np.sort(np.random.default_rng(0).permutation(known)[:_MOST_ORIGINS])
        base_kw, (targets, exists) = self.past.along(rows, series, False), self._steps_from(rows)
        usable = exists & (self._folds[targets] < N_FOLDS)
        missed_kw = np.where(usable, measured_kw[targets] - base_kw, np.nan)
        terms = self._terms(blend, series, rows, base_kw, False)
        per_day = n_slots * len(rows) / len(known)
        return fit_blends(blend, terms, missed_kw, self._folds[targets], per_day)

    def _terms(
        self, blend: Blend, series: int, rows: np.ndarray, base_kw: Floats, present: bool
    ) -> Iterator[Floats]:
        targets, exists = self._steps_from(rows)
        past = {name: self._profile.column(name) for name in blend.columns}
        ahead = {name: np.where(exists, values[targets], np.nan) for name, values in past.items()}
        from_past = functools.partial(self.past.along, rows, series, present)
        return blend.terms(base_kw, past, ahead, from_past)

    def _steps_from(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of each horizon, and whether they are there. None reaches into the test."""
        seconds, leads = self._profile.utc_seconds, np.arange(self._settings.horizon)
        starts = np.append(seconds[rows], seconds[rows[-1]] + self._profile.step_seconds)
        wanted = starts[:, None] + self._profile.step_seconds * leads
        targets = np.minimum(np.searchsorted(seconds, wanted), len(seconds) - 1)
        exists = seconds[targets] == wanted
        if self._fence is not None:
            exists &= (targets < self._fence) | (np.append(rows, rows[-1]) >= self._fence)[:, None]
        return targets, exists
