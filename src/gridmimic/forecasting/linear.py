"""Forecasts of one power from its own past: the usual day, plus weighted features.

The naive and the learned forecasts differ only in their weights. The backtest and the live
controller run the same kernels over the same memory, a step at a time, and so agree.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.forecasting.memory import FADE_HOURS, N_FEATURES, describe, move_to, record


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Row `j` of `weights` is for the step that comes `j + 1` after the newest measurement."""

    weights: Floats
    prior_kw: Floats  # the day to expect before anything is measured


def naive_model(horizon: int, steps_per_day: int) -> LinearModel:
    """The last measurement, fading into the usual day. Nothing in it is fitted."""
    weights = np.zeros((horizon, N_FEATURES))
    weights[:, 0] = np.exp(-np.arange(1, horizon + 1) * 24 / steps_per_day / FADE_HOURS)
    return LinearModel(weights, np.full(steps_per_day, np.nan))


def step_numbers(
    utc_seconds: np.ndarray | int, local_seconds: np.ndarray | int, step_seconds: int
) -> np.ndarray:
    """The numbers of steps for load and for renewables: people follow the clock, the sun not."""
    return np.array([local_seconds, utc_seconds]) // step_seconds


@compiled
def predict(
    table: Floats, newest: int, weights: Floats, number: int, present_kw: float, out: Floats
) -> int:
    """Fill `out` from step `number` on, and return the memory's newest step.

    `present_kw` is that step's own measurement, or NaN.
    """
    first = 0
    if math.isnan(present_kw):
        newest = move_to(table, newest, number - 1)
    else:
        newest, out[0], first = record(table, newest, number, present_kw), present_kw, 1
    n_leads = len(out) - first
    features = np.empty((n_leads, N_FEATURES))
    describe(table, newest, np.arange(1, n_leads + 1), out[first:], features)
    for row in range(n_leads):
        kw = out[first + row]
        for column in range(N_FEATURES):
            kw += weights[row, column] * features[row, column]
        out[first + row] = max(kw, 0.0)
    return newest


@compiled
def predict_along(
    table: Floats,
    numbers: np.ndarray,
    measured_kw: Floats,
    weights: Floats,
    choice: np.ndarray,
    present: bool,
    out: Floats,
) -> None:
    """Replay measurements. Each step with a `choice` of weights, not -1, fills a row of `out`."""
    newest, row = numbers[0] - 1, 0
    for step in range(len(numbers)):
        if choice[step] >= 0:
            present_kw = measured_kw[step] if present else np.nan
            newest = predict(
                table, newest, weights[choice[step]], numbers[step], present_kw, out[row]
            )
            row += 1
        newest = record(table, newest, numbers[step], measured_kw[step])


@compiled
def record_along(table: Floats, newest: int, numbers: np.ndarray, measured_kw: Floats) -> int:
    for step in range(len(numbers)):
        newest = record(table, newest, numbers[step], measured_kw[step])
    return newest


@compiled
def describe_along(
    table: Floats, numbers: np.ndarray, measured_kw: Floats, origins: np.ndarray, leads: np.ndarray
) -> tuple[Floats, Floats]:
    """The usual powers and the features at each lead, just after each origin is measured."""
    usual_kw = np.empty((len(origins), len(leads)))
    features = np.empty((len(origins), len(leads), N_FEATURES))
    newest, step = numbers[0] - 1, 0
    for row in range(len(origins)):
        while step <= origins[row]:
            newest = record(table, newest, numbers[step], measured_kw[step])
            step += 1
        describe(table, newest, leads, usual_kw[row], features[row])
    return usual_kw, features
