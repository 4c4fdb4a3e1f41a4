"""Metrics of several controllers, with paired 95% bootstrap intervals over days."""

from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from gridmimic.evaluation.evaluation import Evaluation
from gridmimic.evaluation.intervals import with_interval

Metrics = dict[str, float]

_PER_DAY = ("cost", "settled_cost", "curtailed_kwh")
_TOTALS = ("steps", "violations", "recovery_steps", "infeasible_steps")
_WORST = ("charge_excess_kwh", "power_excess_kw")
_LEAST_SAVING = 1e-9  # of idle's cost; below it a share of the saving is rounding noise


def _gap(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    # The absolute value keeps "positive is worse" for a site that earns money.
    return (own - other) / np.abs(other)


def _share(own: np.ndarray, idle: np.ndarray, best: np.ndarray) -> np.ndarray:
    return np.where(
        idle - best > _LEAST_SAVING * np.abs(idle), (idle - own) / (idle - best), np.nan
    )


def _daily_difference(n_days: np.ndarray, own: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (own - other) / n_days


# Each is a function of settled costs: the controller's own, then those of the ones named.
_RATIOS: dict[str, tuple[Callable[..., np.ndarray], tuple[str, ...]]] = {
    "cost_gap": (_gap, ("expert",)),
    "cost_gap_to_rules": (_gap, ("rules",)),
    "saving_kept": (_share, ("idle", "expert")),
    "bound_share": (_share, ("idle", "bound")),
}
# The settled cost a day less that of the one named. Unlike a gap, it holds where costs are near 0.
DIFFERENCES = {"cost_difference": "expert", "cost_difference_to_rules": "rules"}


def compare(evaluations: Mapping[str, Evaluation]) -> dict[str, Metrics]:
    """Metrics by controller. Those named `expert`, `idle`, `rules` and `bound` are references.

    A ratio uses only the scenarios that all its controllers ran. It is left out where it is
    undefined, so every number is finite. `<metric>_low` and `<metric>_high` are its interval.
    """
    evaluations = {name: each for name, each in evaluations.items() if each.scenarios.height}
    results = {}
    for name, evaluation in evaluations.items():
        metrics = own_metrics(evaluation)
        for metric, (ratio, references) in _RATIOS.items():
            if all(reference in evaluations for reference in references):
                tables = [evaluations[other].scenarios for other in (name, *references)]
                metrics |= with_interval(metric, ratio, _paired_costs(tables).drop("n_days"))
        for metric, reference in DIFFERENCES.items():
            if reference in evaluations:
                paired = _paired_costs([evaluation.scenarios, evaluations[reference].scenarios])
                metrics |= with_interval(metric, _daily_difference, paired)
        results[name] = metrics
    return results


def own_metrics(evaluation: Evaluation) -> Metrics:
    table = evaluation.scenarios
    metrics: Metrics = {"scenarios": table.height}
    for name in table.columns:
        if name in _PER_DAY:
            metrics |= with_interval(name, np.divide, table.select("day", name, "n_days"))
        elif name in _TOTALS or name.startswith("path_"):
            metrics[name] = int(table[name].sum())
        elif name in _WORST:
            metrics[name] = float(table[name].to_numpy().max())
    if evaluation.trajectories.height:
        seconds = evaluation.trajectories["seconds"].to_numpy()
        metrics["step_seconds"] = float(seconds.mean())
        metrics["step_seconds_p99"] = float(np.quantile(seconds, 0.99))
        metrics["step_seconds_max"] = float(seconds.max())
    return metrics


def _paired_costs(tables: list[pl.DataFrame]) -> pl.DataFrame:
    paired = tables[0].select("scenario", "day", "n_days")
    for index, table in enumerate(tables):
        costs = table.select("scenario", pl.col("settled_cost").alias(f"cost_{index}"))
        paired = paired.join(costs, on="scenario")
    # A day's scenarios share its weather, so `day` comes first: they are drawn together.
    return paired.sort("scenario").drop("scenario")
