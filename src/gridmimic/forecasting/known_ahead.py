"""Correcting a forecast by columns that are known ahead: weather, a plan, or a supplied forecast.

The forecast from a power's own past already has all that an input's past explains. So each input
is forecast in just the same way, and only its *innovation* counts: how far its known values lie
from that. A ridge regression for each lead time turns innovations into corrections. A perfect
forecast so gets the weight 1, and a useless one 0.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.data.scenarios import SUPPLIED_FORECASTS
from gridmimic.forecasting.fitting import N_FOLDS, at_every_lead, fitted_leads, mean_day

TERMS_PER_SIGNAL = 2

# From a signal's past and its usual day to its forecasts, at the same steps as the power's.
FromPast = Callable[[Floats, Floats], Floats]

_PRIOR_DAYS = 2.0  # the pull toward no correction is worth this much data
_LEAST_GAIN = 0.02  # of the mean error, on days that the fit has not seen


@dataclass(frozen=True, eq=False)
class Blend:
    """Signal `i` is how far the column `columns[i]` lies above `floors[i]`, or else 0.

    `weights` has a row for each lead, as a `LinearModel`'s, and two columns for each signal.
    """

    columns: Sequence[str]
    floors: Floats
    priors: Floats  # each signal's mean day
    mean_kw: float
    weights: Floats

    def terms(
        self,
        base_kw: Floats,
        past: Mapping[str, Floats],
        ahead: Mapping[str, Floats],
        from_past: FromPast,
    ) -> Iterator[Floats]:
        """Each has the shape of `base_kw`, and is 0 where its column has no value."""
        for column, floor, prior in zip(self.columns, self.floors, self.priors, strict=True):
            known = np.maximum(ahead[column] - floor, 0)
            innovation = known - from_past(np.maximum(past[column] - floor, 0), prior)
            if column in SUPPLIED_FORECASTS:
                pair = innovation, known - base_kw
            else:  # no weather lights up a night, and heat counts more in working hours
                pair = innovation * (base_kw > 0), innovation * base_kw / self.mean_kw
            yield from map(np.nan_to_num, pair)


def corrected_kw(
    base_kw: Floats, terms: Iterator[Floats], weights: Floats, present: bool
) -> Floats:
    """`weights` is by row of `base_kw`, or for all. A present step that is measured stays."""
    forecast_kw, first = base_kw.copy(), int(present)
    for index, term in enumerate(terms):
        forecast_kw[:, first:] += weights[..., : base_kw.shape[1] - first, index] * term[:, first:]
    return np.maximum(forecast_kw, 0)


def unfitted_blend(
    past: Mapping[str, Floats], slots: np.ndarray, n_slots: int, mean_kw: float, horizon: int
) -> Blend:
    """From the days that may be fitted. Both cold and heat raise a load, so there is a kink."""
    signals = []
    for column, values in past.items():
        known = values[~np.isnan(values)]
        if column in SUPPLIED_FORECASTS or (known.min() == 0 and (known == 0).mean() > 0.2):
            signals.append((column, 0.0))
        else:  # far enough down that another season stays above it
            signals.append((column, known.min() - np.ptp(known)))
            signals += [(column, np.median(known))] * bool(len(np.unique(known)) > 2)
    priors = []
    for column, floor in signals:
        has_value = ~np.isnan(values := past[column])
        priors.append(mean_day(np.maximum(values[has_value] - floor, 0), slots[has_value], n_slots))
    columns, floors = zip(*signals, strict=True)
    weights = np.zeros((horizon, TERMS_PER_SIGNAL * len(signals)))
    return Blend(columns, np.array(floors), np.array(priors), mean_kw, weights)


def fit_blends(
    blend: Blend, terms: Iterator[Floats], missed_kw: Floats, folds: np.ndarray, rows_per_day: float
) -> list[Blend]:
    """As `fit_models`, one without each fold and one with all.

    Each row is a forecast. `folds` has that of each of its steps, and `missed_kw` is NaN where a
    step must not be fitted. Unless the corrections help on held-out folds, there are none.
    """
    leads = fitted_leads(missed_kw.shape[1])
    inputs = np.stack([term[:, leads - 1] for term in terms], axis=-1)
    weights, gain, total = np.zeros((N_FOLDS + 1, len(leads), inputs.shape[2])), 0.0, 0.0
    for index, lead in enumerate(leads):
        own, errors_kw = inputs[:, index], missed_kw[:, lead - 1]
        usable = ~np.isnan(errors_kw)
        for fold in range(N_FOLDS + 1):
            is_held_out = (folds[:, 0] == fold) | (folds[:, lead - 1] == fold)
            rows = usable & ~is_held_out
            weights[fold, index] = _ridge(own[rows], errors_kw[rows], _PRIOR_DAYS * rows_per_day)
            rows = usable & (folds[:, lead - 1] == fold)
            after_kw = errors_kw[rows] - own[rows] @ weights[fold, index]
            gain += np.abs(errors_kw[rows]).sum() - np.abs(after_kw).sum()
            total += np.abs(errors_kw[rows]).sum()
    weights *= gain > _LEAST_GAIN * total
    return [replace(blend, weights=at_every_lead(each, leads)) for each in weights]


def _ridge(inputs: Floats, targets: Floats, strength: float) -> Floats:
    """Each input is penalised on its own scale, since they have any units."""
    if not len(targets):
        return np.zeros(inputs.shape[1])
    squares = np.mean(inputs**2, axis=0)
    penalty = np.diag(np.where(squares > 1e-18, strength * squares, 1.0))
    return np.linalg.solve(inputs.T @ inputs + penalty, inputs.T @ targets)
