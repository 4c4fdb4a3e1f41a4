"""Fitting the learned forecast of one power: a ridge regression for each lead time."""

from typing import TYPE_CHECKING

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.forecasting.linear import LinearModel, describe_along, naive_model
from gridmimic.forecasting.memory import N_FEATURES, empty_memory

if TYPE_CHECKING:  # the live controller needs no Polars
    from gridmimic.data.profile import Profile
    from gridmimic.data.split import Split

N_FOLDS = 5
_MAX_ORIGINS = 20_000
_N_LEADS = 14  # fitted; the weights of the leads between them are interpolated
_PRIOR_DAYS = 0.5  # the pull toward the naive weights is worth this much data


def fold_of_rows(profile: "Profile", split: "Split") -> np.ndarray:
    """Deal the days that train or validate to folds, a week at a time. The rest get `N_FOLDS`."""
    n_together = min(max(len(split.known) // N_FOLDS, 1), 7)
    folds = np.full(len(profile.load_kw), N_FOLDS)
    for index, day in enumerate(split.known):
        rows = profile.days[day]
        folds[rows.start : rows.stop] = index // n_together % N_FOLDS
    return folds


def fit_models(
    profile: "Profile", numbers: np.ndarray, measured_kw: Floats, folds: np.ndarray, horizon: int
) -> list[LinearModel]:
    """For each fold, a model fitted without it. The last, of the days in no fold, has them all."""
    n_slots = profile.steps_per_day
    known = np.flatnonzero(folds < N_FOLDS)
    origins = np.sort(np.random.default_rng(0).permutation(known)[:_MAX_ORIGINS])
    leads = fitted_leads(horizon)
    start = naive_model(horizon, n_slots)
    naive, memory = start.weights, empty_memory(start.prior_kw)
    usual_kw, features = describe_along(memory, numbers, measured_kw, origins, leads)

    strength = _PRIOR_DAYS * n_slots * len(origins) / len(known)
    changes = np.zeros((N_FOLDS + 1, len(leads), N_FEATURES))
    for column, lead in enumerate(leads):
        targets = np.minimum(origins + lead, len(folds) - 1)
        elapsed = profile.utc_seconds[targets] - profile.utc_seconds[origins]
        usable = (elapsed == lead * profile.step_seconds) & (folds[targets] < N_FOLDS)
        inputs = features[:, column]
        missed_kw = measured_kw[targets] - usual_kw[:, column] - inputs @ naive[lead - 1]
        for fold in range(N_FOLDS + 1):
            rows = usable & (folds[origins] != fold) & (folds[targets] != fold)
            changes[fold, column] = _ridge(inputs[rows], missed_kw[rows], strength)
    models = []
    for fold, change in enumerate(changes):
        rows = known[folds[known] != fold]
        prior_kw = mean_day(measured_kw[rows], numbers[rows] % n_slots, n_slots)
        models.append(LinearModel(naive + at_every_lead(change, leads), prior_kw))
    return models


def fitted_leads(horizon: int) -> np.ndarray:
    return np.unique(np.geomspace(1, horizon, _N_LEADS).round().astype(np.int64))


def mean_day(kw: Floats, slots: np.ndarray, n_slots: int) -> Floats:
    return np.bincount(slots, kw, n_slots) / np.maximum(np.bincount(slots, minlength=n_slots), 1)


def _ridge(inputs: Floats, targets: Floats, strength: float) -> Floats:
    """By its normal equations: importing scikit-learn takes longer than all the fits."""
    if not inputs.any():
        return np.zeros(N_FEATURES)
    # All features are in kW, so one scale serves them all.
    penalty = strength * np.mean(inputs**2) * np.eye(N_FEATURES)
    return np.linalg.solve(inputs.T @ inputs + penalty, inputs.T @ targets)


def at_every_lead(weights: Floats, leads: np.ndarray) -> Floats:
    every = np.log(np.arange(1, leads[-1] + 1))
    return np.column_stack([np.interp(every, np.log(leads), column) for column in weights.T])
