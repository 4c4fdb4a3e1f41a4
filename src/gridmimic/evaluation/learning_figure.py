"""The learning plot: the cloning loss, and the closed-loop cost beside the expert's."""

from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from gridmimic.evaluation.style import colour_of, new_figure, save_figure

_GREY = "#555555"


def plot_learning(history: pl.DataFrame, path: Path, expert_cost: float | None = None) -> None:
    """`history` has a row for each epoch. `expert_cost` is on the same validation days."""
    figure = new_figure(7.5, 6)
    loss, cost = figure.subplots(2, sharex=True, height_ratios=(2, 3))
    for part, colour in (("train", colour_of("idle")), ("validation", colour_of("policy"))):
        curve = history.select("step", f"{part}_loss").drop_nulls()
        loss.plot(*curve.to_numpy().T, marker=".", color=colour, label=f"{part} days")
    has_loss = (history["train_loss"].cast(pl.Float64) > 0).any()  # a constant action has none
    loss.set(ylabel="Cloning loss", yscale="log" if has_loss else "linear")
    loss.legend(frameon=False, loc="upper right")

    steps, costs = history.select("step", "validation_cost").to_numpy().T
    cost.plot(steps, costs, marker=".", color=colour_of("policy"), label="policy")
    marked = [costs[-1]]
    if expert_cost is not None:
        label = f"expert: {expert_cost:.5g}"
        cost.axhline(expert_cost, color=colour_of("expert"), linestyle="--", label=label)
        marked.append(expert_cost)
    if "kept_step" in history.columns:
        kept_step = history["kept_step"][-1]
        kept = costs[steps == kept_step]
        label = f"kept: {kept[0]:.5g} at step {kept_step}" if kept_step else "kept: the untrained"
        cost.plot([kept_step] * len(kept), kept, "k*", markersize=12, label=label)
        marked += kept.tolist()
    _zoom(cost, costs, marked)
    _mark_phases(loss, cost, history)
    cost.set(xlabel="Optimiser steps", ylabel="Cost on validation days, in closed loop")
    cost.set_xlim(left=0)
    cost.ticklabel_format(axis="y", useOffset=False)
    cost.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3)
    figure.align_ylabels()
    save_figure(figure, path)


def _zoom(axes: Axes, costs: np.ndarray, marked: list[float]) -> None:
    """Cut off a few early costs if they are so high that they would flatten the rest."""
    low, high = min(costs.min(), *marked), max(np.quantile(costs, 0.8), *marked)
    span = high - low
    if span > 0 and costs.max() > low + 4 * span:
        axes.set_ylim(low - 0.15 * span, low + 3 * span)


def _mark_phases(top: Axes, bottom: Axes, history: pl.DataFrame) -> None:
    is_tuning = history["train_loss"].is_null()
    phases = history["phase"] if "phase" in history.columns else is_tuning.cast(pl.Int64)
    starts = [0, *history["step"]]
    for row in phases.is_first_distinct().arg_true():
        name = "fine-tuning" if is_tuning[row] else f"DAgger {phases[row]}" if row else "cloning"
        if row:
            for axes in (top, bottom):
                axes.axvline(starts[row], color=_GREY, linestyle=":", linewidth=1)
        place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        top.annotate(name, (starts[row], 1), (2, 3), color=_GREY, fontsize=9, **place)
