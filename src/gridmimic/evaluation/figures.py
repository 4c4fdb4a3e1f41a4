"""A run's figures: one day's dispatch, and costs against the expert's."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from gridmimic.errors import InputError
from gridmimic.evaluation.evaluation import Evaluation
from gridmimic.evaluation.style import colour_of, new_figure, save_figure
from gridmimic.evaluation.table import is_telling
from gridmimic.microgrid.parameters import Microgrid

_DRAWN = ("expert", "policy")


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
