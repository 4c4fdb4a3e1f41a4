"""A run's figures: how a day or a week was operated, costs and bills, and the learning curves."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from gridmimic.common.errors import InputError
from gridmimic.evaluation.bill import PeriodBill
from gridmimic.evaluation.evaluation import Evaluation
from gridmimic.evaluation.style import colour_of, new_figure
from gridmimic.evaluation.table import is_telling
from gridmimic.plant.parameters import Microgrid

_INK, _GREY = "#333333", "#555555"
_MAX_LABELS = 12
# The panel of each column of a trajectory, and for those that are given, a label and a colour.
_PANELS = {
    **dict.fromkeys(["load_kw", "renewable_kw"], "Site (kW)"),
    **dict.fromkeys(["buy_price", "sell_price"], "Price per kWh"),
    "generator_kw": "Generators (kW)",
    "grid_kw": "Bought (kW)",
    "unserved_kw": "Unserved (kW)",
}
_GIVEN = {
    "load_kw": ("load", _INK),
    "renewable_kw": ("PV and wind", "#117733"),
    "buy_price": ("buy", _INK),
    "sell_price": ("sell", "#999999"),
}


def plot_dispatch(
    evaluations: Mapping[str, Evaluation],
    microgrid: Microgrid,
    scenario: str | None = None,
    note: str = "",
) -> Figure:
    """Draw `policy` and `expert` over one scenario, or all controllers if those are absent.

    The default scenario is the one of median cost. `note` ends the title: say what the data is.
    """
    names = [name for name in ("expert", "policy") if name in evaluations] or list(evaluations)
    if scenario is None:
        ranked = evaluations[names[0]].scenarios.sort("settled_cost")
        scenario = ranked["scenario"][ranked.height // 2]
    days = {name: evaluations[name].trajectories.filter(scenario=scenario) for name in names}
    for name, day in days.items():
        if day.is_empty():
            raise InputError(f"{name} was not evaluated on scenario {scenario!r}")
    costs = {n: evaluations[n].scenarios.filter(scenario=scenario)["settled_cost"][0] for n in days}
    labels = [f"{name}: settled cost {cost:.5g}" for name, cost in costs.items()]
    columns = [*_GIVEN, *(["generator_kw"] if microgrid.generators else []), "grid_kw"]
    title = f"Dispatch on {scenario.replace('@', ' from ').replace('kWh', ' kWh')}"
    title += f" ({note})" if note else ""
    figure = _plot_operation(days, labels, columns, microgrid, title)
    n_days = round(days[names[0]].height * microgrid.step_hours / 24)
    figure.axes[-1].xaxis.set_major_locator(MultipleLocator(3 * max(n_days, 1)))
    figure.axes[-1].set_xlabel("Hours from midnight")
    return figure


def plot_week(bills: Mapping[str, PeriodBill], note: str = "") -> Figure:
    """Draw these controllers over the week that cost the first of them most."""
    name, first = next(iter(bills.items()))
    microgrid, n_days = first.microgrid, min(first.days.height, 7)
    stop = 1 + int(np.nanargmax(first.days["bill"].rolling_sum(n_days).to_numpy()))
    days, day = first.days["day"][stop - n_days : stop], pl.col("time").dt.date()
    in_week = day.is_in(days.to_list())
    weeks = {n: bills[n].evaluation.trajectories.filter(in_week) for n in reversed(list(bills))}
    has_grid = microgrid.grid.max_power_kw or microgrid.grid.export_limit_kw
    is_shown = {
        "load_kw": True,
        "renewable_kw": weeks[name]["renewable_kw"].sum() > 0,
        "buy_price": has_grid,
        "sell_price": microgrid.grid.export_limit_kw,
        "grid_kw": has_grid,
        "generator_kw": microgrid.generators,
        "unserved_kw": any(week["unserved_kw"].sum() > 1e-6 for week in weeks.values()),
    }
    columns = [column for column, shown in is_shown.items() if shown]
    title = f"The dearest week, from {days[0]} ({note})"
    figure = _plot_operation(weeks, list(weeks), columns, microgrid, title)
    midnights = weeks[name].select(day.is_first_distinct().arg_true()).to_series()
    labels = days.dt.strftime("%a %d %b")
    figure.axes[-1].set_xticks(midnights * microgrid.step_hours, labels, ha="left")
    return figure


def _plot_operation(
    steps: Mapping[str, pl.DataFrame],
    labels: Sequence[str],
    columns: Sequence[str],
    microgrid: Microgrid,
    title: str,
) -> Figure:
    """Panels of `columns`, and a last one of each controller's charge under its label."""
    truth = next(iter(steps.values()))
    # Hours since the start, not times: the clock may jump, or repeat an hour.
    hours = np.arange(truth.height + 1) * microgrid.step_hours
    names = [*dict.fromkeys(_PANELS[column] for column in columns), "Charge (kWh)"]
    figure = new_figure(11, 0.6 + 1.7 * len(names))
    panels = dict(zip(names, figure.subplots(len(names), sharex=True), strict=True))
    for column in columns:
        lines = [(table, name, colour_of(name)) for name, table in steps.items()]
        for table, label, colour in [(truth, *_GIVEN[column])] if column in _GIVEN else lines:
            values = table[column].list.sum() if column == "generator_kw" else table[column]
            panels[_PANELS[column]].stairs(
                values.to_numpy(), hours, baseline=None, color=colour, label=label, lw=1.1
            )
    charge = panels[names[-1]]
    for (name, table), label in zip(steps.items(), labels, strict=True):
        charge.plot(hours[:-1], table["soc_kwh"], color=colour_of(name), label=label)
    for bound_kwh in (microgrid.battery.min_kwh, microgrid.battery.max_kwh):
        charge.axhline(bound_kwh, color=_INK, linestyle=":", linewidth=0.9)
    for name, axes in panels.items():
        axes.set(ylabel=name, xlim=(0, hours[-1]))
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.94), ncols=4, frameon=False)
    figure.align_ylabels()
    figure.suptitle(title, parse_math=False)
    return figure


def plot_months(months: pl.DataFrame, note: str = "") -> Figure:
    """Draw each controller's bills, its savings against `no_battery`, and any charged peaks."""
    tables = {name: table for (name,), table in months.group_by("controller", maintain_order=True)}
    without = tables["no_battery"]
    panels = {"Bill": pl.col("bill"), "Saved by the battery": without["bill"] - pl.col("bill")}
    if months["peak"].sum() > 0:
        panels["Charged peak (kW)"] = pl.col("peak_kw")
    figure = new_figure(min(6.5 + 0.4 * without.height, 14), 1 + 2.2 * len(panels))
    rows = figure.subplots(len(panels), sharex=True).tolist()
    places, width = np.arange(without.height), 0.84 / len(tables)
    for axes, (label, column) in zip(rows, panels.items(), strict=True):
        for index, (name, table) in enumerate(tables.items()):
            offset = (index - (len(tables) - 1) / 2) * width
            heights = table.select(column).to_series().fill_null(np.nan)
            axes.bar(places + offset, heights, width, color=colour_of(name), label=name)
        axes.axhline(0, color=_INK, linewidth=0.8)
        axes.set_ylabel(label)
    labels = [f"{month}\n{n} days" for month, n in without.select("month", "n_days").rows()]
    every = -(-len(labels) // _MAX_LABELS)
    rows[-1].set_xticks(places[::every], labels[::every], fontsize="small")
    figure.legend(
        *rows[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=min(len(tables), 5),
        frameon=False,
        fontsize="small",
        columnspacing=1,
    )
    figure.align_ylabels()
    figure.suptitle(f"The bill by month ({note})", parse_math=False)
    return figure


def plot_costs(results: Mapping[str, Mapping[str, float]], note: str = "") -> Figure:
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
        axes.hlines(row, low, high, color=_GREY)
        label = f"{metrics[key]:+.4g}"
        if is_telling(metrics, "cost_gap"):
            label += f" ({metrics['cost_gap']:+.2%})"
        axes.annotate(label, (max(high, 0), row), (5, 0), textcoords="offset points", va="center")
    axes.axvline(0, color=colour_of("expert"), linewidth=1)
    axes.set_yticks(range(len(names)), names)
    axes.margins(x=0.3)
    axes.set_xlabel("Settled cost a day above the expert's, with 95% intervals over days")
    axes.set_title(note, parse_math=False)
    return figure


def plot_learning(history: pl.DataFrame, expert_cost: float | None = None) -> Figure:
    """`history` has a row for each epoch. `expert_cost` is on the same validation days."""
    if "train_loss" in history.columns:
        figure = new_figure(7.5, 6)
        loss, cost = figure.subplots(2, sharex=True, height_ratios=(2, 3))
        _plot_losses(loss, history)
        _mark_phases(loss, cost, history)
    else:  # it began with pretrained weights
        figure = new_figure(7.5, 4)
        cost = figure.subplots()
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
    cost.set(xlabel="Optimiser steps", ylabel="Cost on validation days, in closed loop")
    cost.set_xlim(left=0)
    cost.ticklabel_format(axis="y", useOffset=False)
    cost.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3)
    figure.align_ylabels()
    return figure


def _plot_losses(loss: Axes, history: pl.DataFrame) -> None:
    for part, colour in (("train", colour_of("idle")), ("validation", colour_of("policy"))):
        curve = history.select("step", f"{part}_loss").drop_nulls()
        loss.plot(*curve.to_numpy().T, marker=".", color=colour, label=f"{part} days")
    has_loss = (history["train_loss"].cast(pl.Float64) > 0).any()  # a constant action has none
    loss.set(ylabel="Cloning loss", yscale="log" if has_loss else "linear")
    loss.legend(frameon=False, loc="upper right")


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
