"""The study's main tables as Markdown. The CSV files have every metric."""

from collections.abc import Mapping

import polars as pl

from gridmimic.evaluation.table import format_rows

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
)


def summarise(
    tables: Mapping[str, pl.DataFrame], effort: pl.DataFrame, note: str, forecast_note: str
) -> str:
    sections = [f"# Case study on {note}", forecast_note]
    for title, name, labels, metrics in _SECTIONS:
        if name in tables:
            table = tables[name].filter("nominal") if name == "scaling" else tables[name]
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
