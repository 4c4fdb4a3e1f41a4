"""A decision log against what the backtest promised: forecast errors, inputs and the bill."""

import math
from calendar import monthrange
from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from gridmimic.control.policy import Policy
from gridmimic.deployment.monitoring.decision_log import Record
from gridmimic.deployment.monitoring.logged_bill import logged_bills
from gridmimic.deployment.monitoring.logged_steps import logged_steps
from gridmimic.deployment.training_inputs import TrainingInputs

LEAST_DAYS = 7  # on fewer, chance decides
_LEAST_BILLED_DAYS, _WHOLE_MONTH_DAYS = 14, 26
_MOST_ERROR = 1.5  # times the backtest's
_MOST_BEYOND = 1.25  # times the extreme of training
_MOST_UNFAMILIAR_SHARE = 0.25
_MOST_SCORE_LOST = 0.35


class Promise(NamedTuple):
    """Of a run's backtest, as far as it has one. The errors are means over all lead times."""

    error_kw: dict[str, float]
    score: float | None
    saving_per_day: float | None


class Comparison(NamedTuple):
    """A `value` outside `allowed` calls for retraining. With None, it is only for information."""

    name: str
    words: str
    value: float
    promised: float | None
    allowed: tuple[float, float] | None = None

    @property
    def has_drifted(self) -> bool:
        return self.allowed is not None and not self.allowed[0] <= self.value <= self.allowed[1]


@dataclass(frozen=True)
class Drift:
    """`n_days` counts the steps whose load was measured."""

    n_days: float
    comparisons: list[Comparison]
    months: pl.DataFrame
    warnings: Counter[str]

    @property
    def drifted(self) -> list[Comparison]:
        return [each for each in self.comparisons if each.has_drifted]


def first_day_of_bill(policy: Policy, day: date) -> date:
    """A demand charge can be judged only from its month's start."""
    if not (policy.microgrid.charges and policy.microgrid.demand_charges):
        return day
    billing_day = policy.microgrid.charges.billing_day
    while day.day != min(billing_day, monthrange(day.year, day.month)[1]):
        day -= timedelta(days=1)
    return day


def measure_drift(
    policy: Policy,
    trained_on: TrainingInputs | None,
    promise: Promise,
    records: list[Record],
    first_day: date,
) -> Drift:
    """On the records from `first_day` on. Any before that count only for the bill."""
    steps = logged_steps(records)
    months = logged_bills(policy, records, steps)
    n_earlier = sum(record["time"] < str(first_day) for record in records)
    records, steps = records[n_earlier:], steps[n_earlier:]
    n_days = steps["load_kw"].count() * policy.microgrid.step_hours / 24
    comparisons = []
    if n_days > 0:
        comparisons = _forecast_errors(records, steps, promise, trained_on)
        comparisons += _inputs(steps, trained_on, policy.microgrid.step_hours)
    if months.height and not any(record.get("dry_run") for record in records):
        if policy.microgrid.generators:  # the backtest's references had tuned rules for them
            promise = Promise(promise.error_kw, None, None)
        comparisons += _savings(months, promise, bool(policy.microgrid.demand_charges))
    if n_days < LEAST_DAYS - 0.5:
        comparisons = [each._replace(allowed=None) for each in comparisons]
    notes = (record.get(key, "") for record in records for key in ("error", "warning"))
    warnings = Counter(part for note in notes if note for part in note.split("; "))
    return Drift(n_days, comparisons, months, warnings)


def _forecast_errors(
    records: list[Record], steps: pl.DataFrame, promise: Promise, trained_on: TrainingInputs | None
) -> list[Comparison]:
    places = (
        (steps["utc_seconds"] - steps["utc_seconds"][0]) // records[0]["step_seconds"]
    ).to_numpy()
    comparisons = []
    for series, words in (("load", "load"), ("renewable", "renewables")):
        measured_kw, errors_kw = steps[f"{series}_kw"].to_numpy(), [np.empty(0)]
        for place, record in zip(places, records, strict=True):
            forecast_kw = np.array(
                record["explanation"].get("forecast", {}).get(f"{series}_kw", [])
            )
            rows = slice(*np.searchsorted(places, [place, place + len(forecast_kw)]))
            errors_kw.append(np.abs(forecast_kw[places[rows] - place] - measured_kw[rows]))
        known_kw = (all_kw := np.concatenate(errors_kw))[~np.isnan(all_kw)]
        promised_kw = promise.error_kw.get(series)
        if not (len(known_kw) and (promised_kw or known_kw.any())):
            continue
        allowed = None
        if promised_kw is not None:
            # Errors grow with the sun, so a winter's backtest promises little of the summer.
            seasonal_kw = 0.6 * np.nanmean(measured_kw) if series == "renewable" else 0.0
            least_kw = 0.05 * trained_on.mean_load_kw if trained_on else 0.0
            allowed = 0.0, max(_MOST_ERROR * promised_kw, float(seasonal_kw), least_kw)
        name, words = f"{series}_error_kw", f"forecast error of {words}, kW"
        comparisons.append(Comparison(name, words, float(known_kw.mean()), promised_kw, allowed))
    return comparisons


def _inputs(
    steps: pl.DataFrame, seen: TrainingInputs | None, step_hours: float
) -> list[Comparison]:
    load_kw, renewable_kw, buy = (
        steps[name].drop_nulls().to_numpy() for name in ("load_kw", "renewable_kw", "buy_price")
    )
    last_week = slice(-round(7 * 24 / step_hours), None)
    load = Comparison("load_kw", "the last week's mean load, kW", load_kw[last_week].mean(), None)
    if seen is None:
        return [load]
    low_kw, high_kw = seen.week_load_kw
    allowed = low_kw / _MOST_BEYOND, high_kw * _MOST_BEYOND
    comparisons = [load._replace(promised=seen.mean_load_kw, allowed=allowed)]
    if renewable_kw.any():
        most_kw = _MOST_BEYOND * seen.most_day_renewable_kw + 0.05 * seen.mean_load_kw
        words, mean_kw = "the last week's mean renewable power, kW", renewable_kw[last_week].mean()
        comparisons.append(Comparison("renewable_kw", words, mean_kw, None, (0.0, most_kw)))
    if buy.any():
        low, high = seen.buy_price
        slack = (_MOST_BEYOND - 1) * max(abs(low), abs(high))
        share = float(((buy < low - slack) | (buy > high + slack)).mean())
        words = "share of prices outside those of training"
        comparisons.append(
            Comparison("unfamiliar_prices", words, share, 0.0, (0.0, _MOST_UNFAMILIAR_SHARE))
        )
    return comparisons


def _savings(months: pl.DataFrame, promise: Promise, has_peaks: bool) -> list[Comparison]:
    """A saving follows the season. Its share of what foresight would save does so far less."""
    whole = months.filter(pl.col("days") >= _WHOLE_MONTH_DAYS) if has_peaks else months
    is_judged = whole["days"].sum() >= _LEAST_BILLED_DAYS
    total = (whole if is_judged else months).drop("month").sum().row(0, named=True)
    saving, possible = (total["no_battery"] - total[name] for name in ("bill", "bound"))
    comparisons = [
        Comparison("saving_per_day", "saving a day", saving / total["days"], promise.saving_per_day)
    ]
    if months["bound"].has_nulls() or possible <= 1e-4 * abs(total["no_battery"]):
        return comparisons
    allowed = None
    if is_judged and promise.score is not None:
        allowed = promise.score - _MOST_SCORE_LOST, math.inf
    simple = (total["no_battery"] - total["self_consumption"]) / possible
    return [
        *comparisons,
        Comparison(
            "score", "share of foresight's saving", saving / possible, promise.score, allowed
        ),
        Comparison("self_consumption_score", "the same for self-consumption", simple, None),
    ]
