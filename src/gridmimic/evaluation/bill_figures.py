"""A backtest's figures: one week's operation, and the bills of the months."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from gridmimic.evaluation.bill import Bill
from gridmimic.evaluation.style import colour_of, new_figure, save_figure

_INK, _FAINT, _SUN = "#333333", "#999999", "#117733"
_MAX_LABELS = 12


def plot_week(bills: Mapping[str, Bill], path: Path, note: str = "") -> None:
    """Draw these controllers over the week that cost the first of them most."""
    first = next(iter(bills.values()))
    microgrid, days = first.microgrid, _dearest_week(first)
    in_week = pl.col("time").dt.date().is_in(days.to_list())
    weeks = {name: bill.evaluation.trajectories.filter(in_week) for name, bill in bills.items()}
    truth = next(iter(weeks.values()))
    edges = np.arange(truth.height + 1)  # not times: the clock may jump, or repeat an hour

    def draw(axes: Axes, values: pl.Series, colour: str, label: str) -> None:
        axes.stairs(values.to_numpy(), edges, baseline=None, color=colour, label=label, lw=1.1)

    shown = {}
    if microgrid.grid.max_power_kw or microgrid.grid.export_limit_kw:
        shown["Bought (kW)"] = pl.col("grid_kw")
    has_prices = bool(shown)
    if microgrid.generators:
        shown["Generators (kW)"] = pl.col("generator_kw").list.sum()
    if any(week["unserved_kw"].sum() > 1e-6 for week in weeks.values()):
        shown["Unserved (kW)"] = pl.col("unserved_kw")
    n_panels = 2 + has_prices + len(shown)
    figure = new_figure(11, 0.6 + 1.7 * n_panels)
    site, *panels, charge = figure.subplots(n_panels, sharex=True).tolist()

    draw(site, truth["load_kw"], _INK, "load")
    if truth["renewable_kw"].sum() > 0:
        draw(site, truth["renewable_kw"], _SUN, "PV and wind")
    _label(site, "Site (kW)")
    if has_prices:
        price = panels.pop(0)
        draw(price, truth["buy_price"], _INK, "buy")
        if microgrid.grid.export_limit_kw:
            draw(price, truth["sell_price"], _FAINT, "sell")
        _label(price, "Price per kWh")
    for order, (name, week) in enumerate(reversed(weeks.items())):
        for axes, column in zip(panels, shown.values(), strict=True):
            draw(axes, week.select(column).to_series(), colour_of(name), name)
        charge.plot(edges[:-1], week["soc_kwh"], color=colour_of(name), label=name, zorder=order)
    for axes, label in zip([*panels, charge], [*shown, "Charge (kWh)"], strict=True):
        _label(axes, label)
    for bound_kwh in (microgrid.battery.min_kwh, microgrid.battery.max_kwh):
        charge.axhline(bound_kwh, color=_INK, linestyle=":", linewidth=0.9)

    midnights = truth["time"].dt.date().is_first_distinct().arg_true()
    charge.set_xticks(midnights, days.dt.strftime("%a %d %b"), ha="left")
    charge.set_xlim(0, edges[-1])
    figure.align_ylabels()
    figure.suptitle(f"The dearest week, from {days[0]} ({note})", parse_math=False)
    save_figure(figure, path)


def plot_months(months: pl.DataFrame, path: Path, note: str = "") -> None:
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
        ncols=len(tables),
        frameon=False,
        fontsize="small",
        columnspacing=1,
    )
    figure.align_ylabels()
    figure.suptitle(f"The bill by month ({note})", parse_math=False)
    save_figure(figure, path)


def _dearest_week(bill: Bill) -> pl.Series:
    n_days = min(bill.days.height, 7)
    last = int(np.nanargmax(bill.days["bill"].rolling_sum(n_days).to_numpy()))
    return bill.days["day"][last + 1 - n_days : last + 1]


def _label(axes: Axes, label: str) -> None:
    axes.set_ylabel(label)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.94), ncols=4, frameon=False)
