"""From finished cells to the files in `study.results_dir`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import polars as pl
from matplotlib.figure import Figure
from PIL import Image

from gridmimic.common.files import atomic_path, write_csv, write_text
from gridmimic.common.progress import say
from gridmimic.evaluation.style import save_figure
from gridmimic.evaluation.table import format_rows
from gridmimic.paper.study import figures, tables
from gridmimic.paper.study.cells import Cell
from gridmimic.paper.study.data_figures import plot_median_day, plot_prices, plot_profile
from gridmimic.paper.study.design import StudySettings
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

_COSTS = ("scenarios", "settled_cost", "cost_gap", "saving_kept", "violations", "infeasible_steps")
_FINAL = ("scenarios", "settled_cost", "cost_gap", "cost_gap_to_rules", "bound_share", "violations")
_STRESS = ("cost_change", "steps", "violations", "charge_excess_kwh", "power_excess_kw")
_TIMES = ("step_seconds", "step_seconds_p99", "core_seconds", "teacher_seconds", "gurobi_seconds")
# Each section's title, table, label columns and metrics.
_SECTIONS = (
    ("The nominal cell", "scaling", ("microgrid", "controller"), _COSTS),
    ("Its step times", "scaling", ("microgrid", "controller"), _TIMES),
    ("Ablation", "ablation", ("microgrid", "variant", "against"), ("cost_gap", "change")),
    ("The paper's policy at its defaults", "defaults", ("microgrid", "controller"), _COSTS),
    ("The farsighted policy on consecutive days", "consecutive", ("tariff", "controller"), _FINAL),
    ("The farsighted policy on single days", "final", ("tariff", "controller"), _FINAL),
    ("Worse forecasts", "stress", ("tariff", "forecast_errors", "controller"), _STRESS),
    ("Learned forecasts, on the protected plant", "forecasts", ("tariff", "controller"), _FINAL),
)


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
    write_text(folder / "tables.md", _markdown(results, effort, marked, base.forecast_note))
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
            results |= tables.final_tables(own)
        elif part == "forecasts":
            results[part] = tables.forecasts_table(own)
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


def _markdown(
    results: Mapping[str, pl.DataFrame], effort: pl.DataFrame, note: str, forecast_note: str
) -> str:
    """The main tables. The CSV files have every metric."""
    sections = [f"# Case study on {note}", forecast_note]
    for title, name, labels, metrics in _SECTIONS:
        if name in results:
            table = results[name].filter("nominal") if name == "scaling" else results[name]
            rows: list[tuple[list[str], Mapping[str, float]]] = [
                (
                    [row[label] for label in labels],
                    {key: value for key, value in row.items() if value is not None},
                )
                for row in table.iter_rows(named=True)
            ]
            headers = [label.replace("_", " ") for label in labels]
            sections += [f"## {title}", format_rows(headers, rows, metrics)]
    sections.append(
        f"{effort.height} cells took {effort['cpu_seconds'].sum() / 60:.1f} CPU minutes in their "
        f"workers, the largest of which peaked at {max(effort['peak_memory_mb']):.0f} MB."
    )
    return "\n\n".join(sections) + "\n"
