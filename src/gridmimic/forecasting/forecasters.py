"""The kinds of forecast of load and renewable power, behind one protocol."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridmimic.common.arrays import Floats
from gridmimic.common.errors import InputError
from gridmimic.data.profile import Profile
from gridmimic.data.scenarios import SUPPLIED_FORECASTS, Scenario
from gridmimic.data.split import Split
from gridmimic.forecasting.fitting import fit_models, fold_of_rows
from gridmimic.forecasting.forecasts import ForecastSettings, make_forecasts
from gridmimic.forecasting.linear import LinearModel, naive_model, predict_along, step_numbers
from gridmimic.forecasting.memory import N_DAYS, empty_memory


class Forecaster(Protocol):
    def powers_kw(self, scenario: Scenario) -> list[Floats]:
        """Load, then renewable power: a horizon of each at every step, and after the last."""


@dataclass(frozen=True)
class NoiseForecaster:
    settings: ForecastSettings

    def powers_kw(self, scenario: Scenario) -> list[Floats]:
        forecasts = make_forecasts(scenario, self.settings)
        return [forecasts.load_kw, forecasts.renewable_kw]


class SuppliedForecaster:
    """The profile's own columns of forecasts, as they are."""

    def __init__(
        self, profile: Profile, settings: ForecastSettings, first_test_row: int | None
    ) -> None:
        self._profile, self._settings, self._first_test_row = profile, settings, first_test_row
        self._truths_kw = (profile.load_kw, profile.renewable_kw)
        self._columns_kw = []
        require_supplied(profile)
        for name, truth_kw in zip(SUPPLIED_FORECASTS, self._truths_kw, strict=True):
            column_kw = profile.column(name) if profile.has(name) else truth_kw
            if (missing := np.isnan(column_kw)).any():
                raise InputError(
                    f"forecast.kind=supplied needs {name} in every row, but {missing.sum()} have "
                    f"none, the first at {profile.time_at(int(missing.argmax())).isoformat()}"
                )
            self._columns_kw.append(column_kw)

    def powers_kw(self, scenario: Scenario) -> list[Floats]:
        rows = rows_ahead(self._profile, scenario, self._settings.horizon, self._first_test_row)
        forecasts_kw = [column_kw[rows] for column_kw in self._columns_kw]
        if self._settings.present:
            for forecast_kw, truth_kw in zip(forecasts_kw, self._truths_kw, strict=True):
                forecast_kw[:, 0] = truth_kw[rows[:, 0]]
        return forecasts_kw


def require_supplied(profile: Profile) -> None:
    for name, kw in zip(SUPPLIED_FORECASTS, (profile.load_kw, profile.renewable_kw), strict=True):
        if not profile.has(name) and kw.any():
            raise InputError(f"forecast.kind=supplied needs a column {name} in the profile")


class PastForecaster:
    """Naive or learned forecasts, from earlier measurements.

    A day that trains or validates gets a model fitted without its fold, so that forecasts err
    there as they will in use. Other days get `models`, as the live controller does. Unless
    given, those are fitted on all folds.
    """

    def __init__(
        self,
        profile: Profile,
        split: Split,
        settings: ForecastSettings,
        models: Sequence[LinearModel] = (),
    ) -> None:
        if profile.steps_per_day * profile.step_seconds != 86_400:
            raise InputError(
                f"forecast.kind={settings.kind} needs a step that divides the day, "
                f"not {profile.step_seconds / 60:g} minutes"
            )
        self._profile, self._settings = profile, settings
        self._measured_kw = (profile.load_kw, profile.renewable_kw)
        self._numbers = step_numbers(
            profile.utc_seconds, profile.local_seconds, profile.step_seconds
        )
        if settings.is_fitted:
            self._folds = fold_of_rows(profile, split)
            self._by_fold = [
                fit_models(profile, numbers, measured_kw, self._folds, settings.horizon)
                for numbers, measured_kw in zip(self._numbers, self._measured_kw, strict=True)
            ]
            for by_fold, model in zip(self._by_fold, models, strict=False):
                by_fold[-1] = model
        else:
            self._folds = np.zeros(len(profile.load_kw), dtype=np.int64)
            self._by_fold = 2 * [[naive_model(settings.horizon, profile.steps_per_day)]]

    @property
    def models(self) -> list[LinearModel]:
        """Of load and of renewable power."""
        return [models[-1] for models in self._by_fold]

    def powers_kw(self, scenario: Scenario) -> list[Floats]:
        rows = rows_ahead(self._profile, scenario, 1)[:-1, 0]
        return [self.along(rows, series, self._settings.present) for series in range(2)]

    def along(
        self,
        rows: np.ndarray,
        series: int,
        present: bool,
        values: Floats | None = None,
        prior: Floats | None = None,
    ) -> Floats:
        """A forecast at each of the profile's `rows`, and at the step after the last.

        With `values` and their `prior` day, it forecasts those with the weights of the `series`.
        """
        first = max(rows[0] - (N_DAYS + 1) * self._profile.steps_per_day, 0)
        replayed, models = slice(first, rows[-1] + 1), self._by_fold[series]
        # One more step, never measured, gives the row that follows the last.
        choice = np.full(rows[-1] + 2 - first, -1)
        choice[rows - first], choice[-1] = self._folds[rows], self._folds[rows[-1]]
        numbers, out = self._numbers[series], np.empty((len(rows) + 1, self._settings.horizon))
        predict_along(
            empty_memory(models[self._folds[rows[0]]].prior_kw if prior is None else prior),
            np.append(numbers[replayed], numbers[rows[-1]] + 1),
            np.append((self._measured_kw[series] if values is None else values)[replayed], np.nan),
            np.array([model.weights for model in models]),
            choice,
            present,
            out,
        )
        return out


def rows_ahead(
    profile: Profile, scenario: Scenario, width: int, first_test_row: int | None = None
) -> np.ndarray:
    """The profile's rows for `width` steps from each step on, and from the end of the last."""
    windows = []
    for start, n_steps in scenario.stretches():
        first = int(np.searchsorted(profile.utc_seconds, start.timestamp()))
        rows = profile.rows_from(first, n_steps + width, first_test_row)
        windows.append(sliding_window_view(rows, width))
    return np.concatenate([*(window[:-1] for window in windows), windows[-1][-1:]])
