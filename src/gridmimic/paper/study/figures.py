"""Figures 3 to 6, each from one table. Bars are 95% intervals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from gridmimic.evaluation.style import colour_of, new_figure

_GAP = "Cost above the expert's (%)"
_DODGE = 0.03  # of the space between ticks, so that one bar does not hide another


def plot_scaling_cost(table: pl.DataFrame) -> Figure:
    """For each microgrid: the cost against generators, then a panel of horizons for each count."""
    horizon = table.filter("nominal")["horizon"][0]
    microgrids, counts = _values(table, "microgrid"), _values(table, "n_generators")
    figure = new_figure(10, 0.9 + 2.6 * len(microgrids))
    rows = figure.subplots(
        len(microgrids), 1 + len(counts), squeeze=False, width_ratios=[1.4] + [1] * len(counts)
    )
    for (level, *panels), microgrid in zip(rows, microgrids, strict=True):
        own = table.filter(microgrid=microgrid)
        _draw_lines(level, own.filter(horizon=horizon), "n_generators", "settled_cost", 1)
        level.set(xlabel="Generators", title=f"{horizon} steps")
        level.set_ylabel(f"microgrid={microgrid}\nSettled cost per day")
        for axes, count in zip(panels, counts, strict=True):
            axes.sharey(panels[0])
            _draw_lines(axes, own.filter(n_generators=count), "horizon", "horizon_gap", 100)
            axes.set(xlabel="Horizon (steps)", title=_generators(count))
            axes.tick_params(labelleft=axes is panels[0])
        panels[0].set_ylabel(f"Above the {horizon}-step expert (%)")
    _add_legend(figure)
    return figure


def plot_scaling_time(table: pl.DataFrame) -> Figure:
    microgrids, counts = _values(table, "microgrid"), _values(table, "n_generators")
    figure = new_figure(10, 1.1 + 2.6 * len(microgrids))
    rows = figure.subplots(len(microgrids), len(counts), squeeze=False, sharey=True)
    for panels, microgrid in zip(rows, microgrids, strict=True):
        for axes, count in zip(panels, counts, strict=True):
            own = table.filter(microgrid=microgrid, n_generators=count)
            for name, line, x in _lines(axes, own, "horizon"):
                colour, mean = colour_of(name), 1e6 * line["step_seconds"].to_numpy()
                above = (1e6 * line["step_seconds_p99"].to_numpy() - mean).clip(min=0)
                axes.errorbar(x, mean, [0 * above, above], label=name, **_marks(colour))
                axes.plot(x, 1e6 * line["core_seconds"], ":.", color=colour, lw=1.1, ms=3)
                for seconds in line.select(pl.selectors.matches("^gurobi_seconds$")):
                    if seconds.count():
                        axes.plot(x, 1e6 * seconds, "*", color=colour, label="expert in Gurobi")
            axes.set(xlabel="Horizon (steps)", title=_generators(count), yscale="log")
        panels[0].set_ylabel(f"microgrid={microgrid}\nTime per step (µs)")
    panels[0].yaxis.set_major_formatter("{x:,.0f}")
    panels[0].yaxis.set_minor_locator(NullLocator())
    title = "Solid: the whole step's mean, with a bar up to its 99th percentile. "
    _add_legend(figure, title + "Dotted: the network alone, or the solve alone.")
    return figure


def plot_sizes(table: pl.DataFrame) -> Figure:
    microgrids, depths = _values(table, "microgrid"), _values(table, "n_layer")
    figure = new_figure(8, 0.9 + 2.4 * len(microgrids))
    rows = figure.subplots(len(microgrids), len(depths), squeeze=False, sharey="row")
    for panels, microgrid in zip(rows, microgrids, strict=True):
        for axes, depth in zip(panels, depths, strict=True):
            own = table.filter(microgrid=microgrid, n_layer=depth)
            _draw_lines(axes, own, "n_neurons", "cost_gap", 100)
            axes.axhline(0, color=colour_of("expert"), lw=1, label="expert")
            axes.set(xlabel="Neurons per layer", title=f"{depth} hidden layers")
        panels[0].set_ylabel(f"microgrid={microgrid}\n{_GAP}")
    _add_legend(figure)
    return figure


def plot_ablation(table: pl.DataFrame) -> Figure:
    """Each variant against the expert, and against the variant that it differs from."""
    microgrids, variants = _values(table, "microgrid"), _values(table, "variant")
    figure = new_figure(9, 0.6 + 2.5 * len(microgrids))
    rows = figure.subplots(len(microgrids), 2, squeeze=False, sharey=True)
    for (gaps, changes), microgrid in zip(rows, microgrids, strict=True):
        for y, variant in enumerate(variants):
            row = table.filter(microgrid=microgrid, variant=variant)
            marks, against = _marks(colour_of(row["controller"][0])), row["against"][0]
            value, bars = _with_bars(row, "cost_gap", 100)
            gaps.errorbar(value, y, xerr=bars, **marks)
            if against != variant:
                value, bars = _with_bars(row, "change", 100)
                changes.errorbar(value, y, xerr=bars, **marks)
                place = changes.get_yaxis_transform()
                changes.text(1.02, y, f"vs {against}", transform=place, va="center")
        gaps.axvline(0, color=colour_of("expert"), lw=1)
        changes.axvline(0, color="#333333", lw=1)
        gaps.set_yticks(range(len(variants)), variants)
        gaps.set(xlabel=_GAP, ylabel=f"microgrid={microgrid}", ylim=(len(variants) - 0.5, -0.5))
        changes.set_xlabel("Change in cost (%)")
        for axes in (gaps, changes):
            axes.xaxis.set_major_locator(MaxNLocator(5))
    return figure


def _draw_lines(axes: Axes, table: pl.DataFrame, across: str, metric: str, scale: float) -> None:
    for name, line, x in _lines(axes, table, across):
        axes.errorbar(x, *_with_bars(line, metric, scale), label=name, **_marks(colour_of(name)))


def _lines(
    axes: Axes, table: pl.DataFrame, across: str
) -> Iterator[tuple[str, pl.DataFrame, np.ndarray]]:
    """Each controller's rows, and their places among the evenly spaced values of `across`."""
    ticks, names = sorted(_values(table, across)), _values(table, "controller")
    axes.set_xticks(range(len(ticks)), map(str, ticks))
    axes.set_xlim(-0.4, len(ticks) - 0.6)
    for index, name in enumerate(names):
        line = table.filter(controller=name).sort(across)
        shift = _DODGE * (index - (len(names) - 1) / 2)
        yield name, line, np.searchsorted(ticks, line[across].to_numpy()) + shift


def _with_bars(table: pl.DataFrame, metric: str, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """A single test day gives no interval, and a cost of 0 no ratio."""
    value, low, high = (
        scale * table.get_column(name, default=pl.Series([np.nan] * table.height)).to_numpy()
        for name in (metric, f"{metric}_low", f"{metric}_high")
    )
    return value, np.nan_to_num([value - low, high - value]).clip(min=0)


def _marks(colour: str) -> dict[str, Any]:
    return {"color": colour, "marker": "o", "ms": 3.5, "lw": 1.2, "elinewidth": 1}


def _add_legend(figure: Figure, title: str | None = None) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=5, frameon=False, title=title
    )


def _values(table: pl.DataFrame, column: str) -> list[Any]:
    return table[column].unique(maintain_order=True).to_list()


def _generators(count: int) -> str:
    return f"{count} generator{'' if count == 1 else 's'}"
