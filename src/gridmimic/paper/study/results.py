"""From finished cells to the files in `study.results_dir`."""

from collections.abc import Callable, Sequence
from pathlib import Path

import polars as pl
from matplotlib.figure import Figure
from PIL import Image

from gridmimic.common.files import atomic_path, write_csv, write_text
from gridmimic.common.progress import say
from gridmimic.evaluation.style import save_figure
from gridmimic.paper.study import figures, tables
from gridmimic.paper.study.cells import Cell
from gridmimic.paper.study.data_figures import plot_prices, plot_profile
from gridmimic.paper.study.day_figure import plot_median_day
from gridmimic.paper.study.design import StudySettings
from gridmimic.paper.study.summary import summarise
from gridmimic.paper.study.timing import time_grid
from gridmimic.workflow.config.data import FileData
from gridmimic.workflow.runs.case import Case
from gridmimic.workflow.tracking.markdown import literal

# Each figure's table, drawing and title.
_FIGURES: dict[str, tuple[str, Callable[[pl.DataFrame], Figure], str]] = {
    "3-cost": ("scaling", figures.plot_scaling_cost, "Cost against generators and horizon"),
    "4-time": ("scaling", figures.plot_scaling_time, "Computing time"),
    "5-sizes": ("sizes", figures.plot_sizes, "Cost against the network's size"),
    "6-ablation": ("ablation", figures.plot_ablation, "What each ingredient contributes"),
}
_SIGNIFICANT_DIGITS = 6


def write_results(cells: Sequence[Cell], base: Case, study: StudySettings) -> list[Path]:
    """Write the tables and figures of the parts that have cells, and return their paths."""
    folder, profile = study.results_dir, base.profile
    data = base.settings.data
    source = data.path[0].name if isinstance(data, FileData) else "synthetic data"
    note = f"{len(profile.days)} days of {source}"
    results = _gather(cells, base, study)
    paths = []
    for name, table in results.items():
        paths.append(folder / f"{name}.csv")
        rounded = pl.selectors.float().round_sig_figs(_SIGNIFICANT_DIGITS)
        write_csv(table.with_columns(rounded), paths[-1])

    drawn = {
        "1-profile": (plot_profile(profile), "Load, PV and wind"),
        "2-prices": (plot_prices(profile, base.settings.tariff), "Prices"),
    } | {
        name: (plot(results[table]), title)
        for name, (table, plot, title) in _FIGURES.items()
        if table in results
    }
    if final := next((cell for cell in cells if cell.part == "final"), None):
        drawn["dispatch"] = plot_median_day(final.folder, profile.step_hours), "The median test day"
    for name, (figure, title) in drawn.items():
        paths.append(folder / f"{name}.png")
        figure.suptitle(f"{title} ({note})", parse_math=False)
        _save_small(figure, paths[-1])

    marked = f"{len(profile.days)} days of {literal(source)}"
    effort = tables.effort_table(cells)
    write_csv(effort, base.settings.output_dir / "cells.csv")
    write_text(folder / "tables.md", summarise(results, effort, marked, base.forecast_note))
    return [*paths, folder / "tables.md"]


def _gather(cells: Sequence[Cell], base: Case, study: StudySettings) -> dict[str, pl.DataFrame]:
    results: dict[str, pl.DataFrame] = {}
    for part in dict.fromkeys(cell.part for cell in cells):
        own = [cell for cell in cells if cell.part == part]
        if part == "scaling":
            say("timing the saved policies ...")
            times = time_grid(own, base.profile, study.timing_scenarios)
            costs = tables.scaling_table(own)
            results[part] = costs.join(times, tables.GRID_KEYS, maintain_order="left")
        elif part == "ablation":
            results[part] = tables.ablation_table(own)
        elif part == "final":
            results[part] = tables.final_table(own)
            if (own[0].folder / "consecutive.json").exists():
                results["consecutive"] = tables.consecutive_table(own)
            if (own[0].folder / "stress.json").exists():
                results["stress"] = tables.stress_table(own)
        else:
            results[part] = tables.policy_table(own)
    return results


def _save_small(figure: Figure, path: Path) -> None:
    """A palette makes these plots a third of the size, which matters once they are committed."""
    with atomic_path(path) as temporary:
        save_figure(figure, temporary)
        with Image.open(temporary) as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(temporary, optimize=True)
