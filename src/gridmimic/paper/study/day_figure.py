"""One day's dispatch in brief. It shows none of the profile's own values but the tariff."""

from pathlib import Path

import polars as pl
from matplotlib.figure import Figure

from gridmimic.evaluation.style import colour_of, new_figure

_NAMES = {"expert": "expert", "policy": "farsighted"}


def plot_median_day(folder: Path, step_hours: float) -> Figure:
    """The scenario in which the policy of this run saves its median amount over the expert."""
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
    price.step(hours, day["buy_price"], where="post", color="#333333", lw=1.3)
    price.set_ylabel("Price per kWh")
    generators.set_ylabel("Generators (kW)")
    charge.set(ylabel="Charge (kWh)", xlim=(0, 24), xticks=range(0, 25, 3), ylim=(0, None))
    charge.set_xlabel(f"Time of day (h), {median['scenario'].partition('@')[0]}")
    figure.align_ylabels()
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
