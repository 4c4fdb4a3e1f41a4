"""How far a site's forecasts have erred, in the few numbers that a policy takes as inputs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.checks import require_number
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.episode import BUY, LOAD, RENEWABLE
from gridmimic.plant.records import Ahead
from gridmimic.tariffs.calendar import is_weekend

FULL_SPREAD_HOURS = 4.0  # by this lead the last measurement has stopped helping
CLASS_HOURS, N_CLASSES = 2, 24  # times of day, on workdays and then at weekends

_LATER_HOURS = 2.0
_TOP_SHARE, _NORMAL_TOP = 0.1, 1.755  # the mean of a normal distribution's highest tenth
_PRIOR_ERRORS = 1.0  # each class is drawn toward all, as by so many of its highest errors


@dataclass(frozen=True)
class Spread:
    """A spread is a normal deviation that fits the highest tenth of the net load's errors.

    Errors grow with the forecast powers. So `first` and `full`, which have a spread for each class
    of time, are shares of `usual_kw` plus the forecasts of load and of renewable power.
    """

    usual_kw: float
    first: tuple[float, ...]  # of the present step
    full: tuple[float, ...]  # at `FULL_SPREAD_HOURS` of lead
    first_kw: float  # the present step's root-mean-square error
    tail: float  # the error that one step in 200 exceeds, in spreads
    low_side: float  # the lowest tenth of the errors against the highest
    persistence: float  # the correlation of two errors of one forecast, two hours apart
    renewable_share: float  # of the errors
    price_share: float  # the error of a price, against the mean price
    high_kw: float  # the highest net load on one day in ten

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, tuple) and len(value) != N_CLASSES:
                raise InputError(f"{name} must have {N_CLASSES} numbers, not {len(value)}")
            for number in value if isinstance(value, tuple) else [value]:
                require_number(name, number, low=-1 if name == "persistence" else 0)


@compiled
def class_of(hour: int) -> int:
    """For whole hours since 1970."""
    return hour % 24 // CLASS_HOURS + N_CLASSES // 2 * int(is_weekend(hour // 24))


def classes_of(clock_hours: Floats) -> NDArray[np.int64]:
    week = np.array([class_of(hour) for hour in range(168)])
    return week[(clock_hours + 1e-6).astype(np.int64) % 168]


def leads_read(step_hours: float, horizon: int) -> list[int]:
    """The only columns of the forecasts that `fit_spread` needs."""
    hours = (0.0, FULL_SPREAD_HOURS, FULL_SPREAD_HOURS + _LATER_HOURS)
    return [min(round(each / step_hours), horizon - 1) for each in hours]


def unbroken_origins(clock_hours: Floats, lead: int, step_hours: float) -> NDArray[np.int64]:
    """The steps from which so many more follow without a gap."""
    origins = np.arange(max(len(clock_hours) - lead, 0))
    elapsed_hours = clock_hours[origins + lead] - clock_hours[origins]
    return origins[np.abs(elapsed_hours - lead * step_hours) < 1e-3]


def fit_spread(
    truth: Floats,
    forecasts: Ahead,
    leads: list[int],
    clock_hours: Floats,
    step_hours: float,
    has_weekends: bool,
) -> Spread:
    """`forecasts` have the columns of `leads_read`, and `clock_hours` count from 1970.

    A policy knows the weekday only from a meter. Without `has_weekends`, all days are alike.
    """
    origins = unbroken_origins(clock_hours, leads[-1], step_hours)
    if not len(origins):  # so little data shows no errors but the present step's
        origins, leads = np.arange(len(truth)), [0, 0, 0]
    targets, usual_kw = origins[:, None] + leads, float(truth[:, :BUY].sum(axis=1).mean()) or 1.0
    load_kw, renewable_kw, price = (
        truth[:, series][targets] - forecasts[series][origins] for series in (LOAD, RENEWABLE, BUY)
    )
    net_kw = load_kw - renewable_kw
    shares = net_kw / (usual_kw + forecasts.load_kw[origins] + forecasts.renewable_kw[origins])
    classes = classes_of(clock_hours[targets]) % (N_CLASSES if has_weekends else N_CLASSES // 2)
    first, full = (_spreads(shares[:, lead], classes[:, lead]) for lead in (0, 1))
    scores = np.sort(shares[:, 1] / np.maximum(full[classes[:, 1]], 1e-9))
    n_top = math.ceil(_TOP_SHARE * len(scores))
    if not has_weekends:
        first, full = (np.tile(each[: N_CLASSES // 2], 2) for each in (first, full))
    days = np.flatnonzero(np.diff(clock_hours // 24, prepend=-1))
    daily_kw = np.maximum.reduceat(truth[:, LOAD] - truth[:, RENEWABLE], days)
    covariance = float(np.mean(net_kw[:, 1] * net_kw[:, 2]))
    return Spread(
        usual_kw=usual_kw,
        first=tuple(first.tolist()),
        full=tuple(full.tolist()),
        first_kw=_rms(net_kw[:, 0]),
        tail=max(float(scores[int(0.995 * len(scores))]), 0.0),
        low_side=max(_ratio(-scores[:n_top].sum(), scores[-n_top:].sum()), 0.0),
        persistence=max(_ratio(covariance, _rms(net_kw[:, 1]) * _rms(net_kw[:, 2])), -1.0),
        renewable_share=_ratio(_rms(renewable_kw), _rms(renewable_kw) + _rms(load_kw)),
        price_share=_ratio(_rms(price[:, 1]), float(np.abs(truth[:, BUY]).mean())),
        high_kw=max(float(np.quantile(daily_kw, 0.9)), 0.0),
    )


def _spreads(errors: Floats, classes: NDArray[np.int64]) -> Floats:
    order = np.argsort(-errors)
    errors, classes = errors[order], classes[order]
    overall = errors[: math.ceil(_TOP_SHARE * len(errors))].mean()
    tops = np.empty(N_CLASSES)
    for index in range(N_CLASSES):
        own = errors[classes == index]
        top = own[: math.ceil(_TOP_SHARE * len(own))]
        tops[index] = (top.sum() + _PRIOR_ERRORS * overall) / (len(top) + _PRIOR_ERRORS)
    return np.maximum(tops, 0.0) / _NORMAL_TOP


def _rms(values: Floats) -> float:
    return math.sqrt(np.mean(np.square(values, dtype=np.float64)))


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole > 1e-12 else 0.0
