"""Figures 1 and 2, the profile and its prices over the day, and one day's dispatch."""

from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridmimic.data.prices import make_tariff
from gridmimic.data.profile import Profile
from gridmimic.evaluation.style import colour_of, new_figure
from gridmimic.tariffs.blocks import usual_means
from gridmimic.tariffs.prices import TariffSettings

_INK, _GREY = "#333333", "#999999"
_POWERS = {"load_kw": ("Load", _INK), "pv_kw": ("PV", "#997700"), "wind_kw": ("Wind", "#117733")}

_NAMES = {"expert": "expert", "policy": "farsighted"}


def plot_profile(profile: Profile) -> Figure:
    figure, panels = _day_panels()
    for axes, (column, (title, colour)) in zip(panels, _POWERS.items(), strict=True):
        _draw_range(axes, profile, profile.column(column), colour)
        axes.set(title=title, ylabel="Power (kW)", ylim=(0, None))
    panels[0].legend(frameon=False, loc="lower center", ncols=2)
    return figure


def plot_prices(profile: Profile, settings: TariffSettings) -> Figure:
    figure, (raw, usual, tariff_axes) = _day_panels()
    price = profile.column("price_per_kwh")
    _draw_range(raw, profile, price, _INK)
    linear_part = 10 ** np.round(np.log10(np.abs(price).mean() or 1))
    raw.set_yscale("symlog", linthresh=linear_part)
    raw.yaxis.set_major_formatter("{x:g}")
    raw.set(title="Raw prices", ylabel=f"Price per kWh (log beyond ±{linear_part:g})")
    raw.legend(frameon=False, loc="lower left", fontsize="small", handlelength=1)

    seconds, means = usual_means(price, profile.second_of_day)
    usual.plot(seconds / 3600, means, color=_INK, lw=1.2)
    usual.set(title="Mean without outliers", ylabel="Price per kWh")

    tariff = make_tariff(profile, settings)
    for label, prices, colour in (
        ("buy", tariff.buy_price, _INK),
        ("sell", tariff.sell_price, _GREY),
    ):
        day = _over_the_day(profile, prices)
        edges = [*day["hour"], 24]
        tariff_axes.stairs(day["mean"], edges, baseline=None, color=colour, label=label, lw=1.4)
    title = "Block tariff" if settings.kind == "blocks" else "Mean spot tariff"
    tariff_axes.set(title=title, ylabel="Price per kWh")
    tariff_axes.sharey(usual)
    usual.autoscale(axis="y")
    tariff_axes.legend(frameon=False, loc="upper left")
    return figure


def _day_panels() -> tuple[Figure, list[Axes]]:
    figure = new_figure(9, 3.1)
    panels = figure.subplots(1, 3).tolist()
    for axes in panels:
        axes.set(xlabel="Time of day (h)", xlim=(0, 24), xticks=range(0, 25, 6))
    return figure, panels


def _draw_range(axes: Axes, profile: Profile, values: np.ndarray, colour: str) -> None:
    day = _over_the_day(profile, values)
    axes.plot(day["hour"], day["mean"], color=colour, label="mean", lw=1.2)
    axes.fill_between(
        day["hour"], day["min"], day["max"], color=colour, alpha=0.2, lw=0, label="range"
    )


def _over_the_day(profile: Profile, values: np.ndarray) -> pl.DataFrame:
    table, value = pl.DataFrame({"hour": profile.second_of_day / 3600, "x": values}), pl.col("x")
    return (
        table.group_by("hour").agg(mean=value.mean(), min=value.min(), max=value.max()).sort("hour")
    )


def plot_median_day(folder: Path, step_hours: float) -> Figure:
    """The scenario in which the policy of this run saves its median amount over the expert.

    It shows none of the profile's own values but the tariff.
    """
    table = pl.read_csv(folder / "scenarios.csv", glob=False, infer_schema_length=None)
    costs = table.pivot("controller", index="scenario", values="settled_cost")
    median = costs.sort(pl.col("expert") - pl.col("policy")).row(costs.height // 2, named=True)
    steps = pl.scan_parquet(folder / "trajectories.parquet", glob=False)
    figure = new_figure(8, 4.8)
    price, generators, charge = figure.subplots(3, sharex=True, height_ratios=[2, 3, 3])
    for controller, name in _NAMES.items():
        day = steps.filter(controller=controller, scenario=median["scenario"]).collect()
        hours, colour = day["step"] * step_hours, colour_of(name)
        generators.step(hours, day["generator_kw"].list.sum(), where="post", color=colour, lw=1.3)
        label = f"{name}: settled cost {median[controller]:.5g}"
        charge.plot(hours, day["soc_kwh"], color=colour, lw=1.5, label=label)
    price.step(hours, day["buy_price"], where="post", color=_INK, lw=1.3)
    price.set_ylabel("Price per kWh")
    generators.set_ylabel("Generators (kW)")
    charge.set(ylabel="Charge (kWh)", xlim=(0, 24), xticks=range(0, 25, 3), ylim=(0, None))
    charge.set_xlabel(f"Time of day (h), {median['scenario'].partition('@')[0]}")
    figure.align_ylabels()
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
