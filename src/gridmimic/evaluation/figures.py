"""A run's figures: one day's dispatch, costs against the expert's, and the learning curves."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from gridmimic.common.errors import InputError
from gridmimic.evaluation.evaluation import Evaluation
from gridmimic.evaluation.style import colour_of, new_figure, save_figure
from gridmimic.evaluation.table import is_telling
from gridmimic.plant.parameters import Microgrid

_DRAWN = ("expert", "policy")
_GREY = "#555555"


def plot_dispatch(
    evaluations: Mapping[str, Evaluation],
    microgrid: Microgrid,
    path: Path,
    scenario: str | None = None,
    note: str = "",
) -> None:
    """Draw `policy` and `expert` over one scenario, or all controllers if those are absent.

    The default scenario is the one of median cost. `note` ends the title: say what the data is.
    """
    names = [name for name in _DRAWN if name in evaluations] or list(evaluations)
    if scenario is None:
        ranked = evaluations[names[0]].scenarios.sort("settled_cost")
        scenario = ranked["scenario"][ranked.height // 2]
    days = {name: evaluations[name].trajectories.filter(scenario=scenario) for name in names}
    for name, day in days.items():
        if day.is_empty():
            raise InputError(f"{name} was not evaluated on scenario {scenario!r}")
    truth = days[names[0]]
    hours = np.arange(truth.height + 1) * microgrid.step_hours

    def draw(axes: Axes, values: pl.Series, colour: str, label: str, width: float = 1.2) -> None:
        axes.stairs(values.to_numpy(), hours, baseline=None, color=colour, label=label, lw=width)

    figure = new_figure(9, 8)
    power, price, *panels, charge = figure.subplots(
        5 if microgrid.generators else 4, sharex=True
    ).tolist()
    draw(power, truth["load_kw"], "#333333", "load")
    draw(power, truth["renewable_kw"], "#117733", "PV and wind")
    draw(price, truth["buy_price"], "#333333", "buy")
    draw(price, truth["sell_price"], "#999999", "sell")
    for name, day in days.items():
        colour = colour_of(name)
        cost = evaluations[name].scenarios.filter(scenario=scenario)["settled_cost"][0]
        if microgrid.generators:
            draw(panels[0], day["generator_kw"].list.sum(), colour, name)
        draw(panels[-1], day["grid_kw"], colour, name, width=0.9)
        label = f"{name}: settled cost {cost:.5g}"
        charge.plot(hours[:-1], day["soc_kwh"].to_numpy(), color=colour, label=label, lw=1.4)
    for bound_kwh in (microgrid.battery.min_kwh, microgrid.battery.max_kwh):
        charge.axhline(bound_kwh, color="#333333", linestyle=":", linewidth=0.9)

    power.set_ylabel("Site (kW)")
    price.set_ylabel("Price per kWh")
    panels[0].set_ylabel("Generators (kW)")
    panels[-1].set_ylabel("Bought (kW)")
    charge.set(ylabel="Charge (kWh)", xlabel="Hours from midnight", xlim=(0, hours[-1]))
    charge.xaxis.set_major_locator(MultipleLocator(3 * max(round(hours[-1] / 24), 1)))
    for axes in (power, price, charge):
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.96), ncols=4, frameon=False)
    figure.align_ylabels()
    title = f"Dispatch on {scenario.replace('@', ' from ').replace('kWh', ' kWh')}"
    figure.suptitle(f"{title} ({note})" if note else title, parse_math=False)
    save_figure(figure, path)


def plot_costs(results: Mapping[str, Mapping[str, float]], path: Path, note: str = "") -> None:
    """Draw the `cost_difference` of each controller in `compare`'s result, with its interval."""
    key = "cost_difference"
    names = sorted(
        (name for name in results if key in results[name]), key=lambda n: results[n][key]
    )
    figure = new_figure(7, 1.2 + 0.4 * len(names))
    axes = figure.subplots()
    for row, name in enumerate(names):
        metrics = results[name]
        low, high = (metrics.get(f"{key}_{end}", metrics[key]) for end in ("low", "high"))
        axes.barh(row, metrics[key], height=0.6, color=colour_of(name))
        axes.hlines(row, low, high, color="#555555")
        label = f"{metrics[key]:+.4g}"
        if is_telling(metrics, "cost_gap"):
            label += f" ({metrics['cost_gap']:+.2%})"
        axes.annotate(label, (max(high, 0), row), (5, 0), textcoords="offset points", va="center")
    axes.axvline(0, color=colour_of("expert"), linewidth=1)
    axes.set_yticks(range(len(names)), names)
    axes.margins(x=0.3)
    axes.set_xlabel("Settled cost a day above the expert's, with 95% intervals over days")
    axes.set_title(note, parse_math=False)
    save_figure(figure, path)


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
        if "train_cost" not in history.columns:
            label += ", by loss"  # which is why it may not be the cheapest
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
    low, high = min(costs.min(), *marked), max(np.quantile(costs, 0.8, method="lower"), *marked)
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
        top.text(starts[row], 1.02, name, color=_GREY, size=9, transform=top.get_xaxis_transform())
