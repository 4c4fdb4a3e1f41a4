"""A sweep's history, importances and Pareto front."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from optuna.trial import FrozenTrial, TrialState

from gridmimic.evaluation.style import colour_of, new_figure, save_figure

_COSTS = {
    "settled_cost": "Settled cost per validation day",
    "bill": "Bill for the validation days",
    "score": "Mean score on validation days",
}
_TRIAL, _BEST, _OTHER = colour_of("policy"), colour_of("expert"), colour_of("idle")


def plot_history(
    trials: Sequence[FrozenTrial], eligible: Sequence[FrozenTrial], path: Path, cost: str
) -> None:
    figure = new_figure(7, 4)
    axes = figure.subplots()
    numbers, costs = [t.number for t in eligible], [t.values[0] for t in eligible]
    axes.plot(numbers, costs, "o", color=_TRIAL, label="complete")
    best = (np.maximum if cost == "score" else np.minimum).accumulate([*costs, costs[-1]])
    axes.step([*numbers, trials[-1].number], best, where="post", color=_BEST, label="best so far")
    for state, marker, label in (
        (TrialState.COMPLETE, "s", "broke limits"),
        (TrialState.PRUNED, "v", "pruned"),
        (TrialState.FAIL, "x", "failed"),
    ):
        if others := [
            trial.number for trial in trials if trial.state == state and trial not in eligible
        ]:
            # These have no cost to compare, so they sit on the top edge.
            edge: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(others, [1] * len(others), marker, color=_OTHER, label=label, **edge)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("Trial")
    _label_costs(axes, cost)
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    save_figure(figure, path)


def plot_importances(importances: Mapping[str, float], path: Path) -> None:
    figure = new_figure(7, 1.2 + 0.35 * len(importances))
    axes = figure.subplots()
    axes.barh(list(importances), list(importances.values()), color=_TRIAL)
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_xlabel("Importance for a good result (PED-ANOVA)")
    save_figure(figure, path)


def plot_front(
    trials: Sequence[FrozenTrial], front: Sequence[FrozenTrial], path: Path, cost: str
) -> None:
    figure = new_figure(7, 4)
    axes = figure.subplots()
    costs, sizes = np.array([trial.values for trial in trials]).T
    axes.plot(sizes, costs, "o", color=_OTHER, label="beaten on both")
    costs, sizes = np.array([trial.values for trial in front]).T
    axes.step(sizes, costs, "o-", where="pre", color=_BEST, label="Pareto front")
    for trial in front:
        place = (trial.values[1], trial.values[0])
        axes.annotate(f"#{trial.number}", place, (4, 5), textcoords="offset points")
    axes.set(xlabel="Weights in the network", xscale="log")
    _label_costs(axes, cost)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    save_figure(figure, path)


def _label_costs(axes: Axes, cost: str) -> None:
    axes.set_ylabel(_COSTS[cost])
    axes.ticklabel_format(axis="y", useOffset=False)
