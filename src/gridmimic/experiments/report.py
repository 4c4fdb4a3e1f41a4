"""Evaluating the policy in a run's folder, and writing the results there and to MLflow."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import polars as pl

from gridmimic.evaluation.comparison import compare
from gridmimic.evaluation.evaluation import Evaluation, write_trajectories
from gridmimic.evaluation.figures import plot_costs, plot_dispatch, plot_learning
from gridmimic.evaluation.table import format_stress_table, format_table
from gridmimic.experiments.case import Case
from gridmimic.experiments.references import (
    evaluate_all,
    evaluate_consecutive_days,
    evaluate_under_stress,
    evaluation_scenarios,
    tuned_rules,
)
from gridmimic.experiments.run_folder import Metrics
from gridmimic.experiments.stages import History
from gridmimic.files import write_csv, write_json, write_text
from gridmimic.policy.storage import load_policy
from gridmimic.tracking.runs import Run


def report_evaluation(case: Case, run: Run) -> Metrics:
    from gridmimic.tracking.model import log_policy_model  # imports MLflow

    folder = case.settings.output_dir
    policy = folder / "policy"
    log_policy_model(run, policy)
    evaluations = evaluate_all(case, policy, evaluation_scenarios(case))
    metrics = compare(evaluations)
    metrics["policy"]["n_weights"] = load_policy(policy).n_weights
    log_results(run, metrics)

    run.log_table(write_scenarios(evaluations, folder), "scenarios.json")
    write_trajectories(evaluations, folder / "trajectories.parquet")
    note = _describe(case)
    plot_dispatch(evaluations, case.microgrid, folder / "plots" / "dispatch.png", note=note)
    plot_costs(metrics, folder / "plots" / "costs.png", note=note)
    write_json(folder / "metrics.json", metrics)

    sections = {note: format_table(metrics)}
    if "rules" in evaluations:
        run.log_params({"rules": asdict(tuned_rules(case))})
    if case.settings.evaluation.consecutive_runs != 0:
        consecutive = compare(evaluate_consecutive_days(case, policy))
        log_results(run, consecutive, "consecutive/")
        write_json(folder / "consecutive.json", consecutive)
        sections["runs of consecutive days"] = format_table(consecutive)
    if case.settings.evaluation.stress_scenarios != 0:
        stress = evaluate_under_stress(case, policy)
        rows = [
            {"forecast_errors": errors, "controller": name, **values}
            for errors, results in stress.items()
            for name, values in results.items()
        ]
        run.log_table(pl.DataFrame(rows, infer_schema_length=None), "stress_table.json")
        write_json(folder / "stress.json", stress)
        sections["worse forecasts"] = format_stress_table(stress)
    text = "\n".join(f"## {title}\n\n{table}\n" for title, table in sections.items())
    write_text(folder / "report.md", text)
    return metrics


def write_scenarios(evaluations: Mapping[str, Evaluation], folder: Path) -> pl.DataFrame:
    """Write and return one row for each controller and scenario."""
    scenarios = pl.concat(
        [
            evaluation.scenarios.select(pl.lit(name).alias("controller"), pl.all())
            for name, evaluation in evaluations.items()
        ],
        how="diagonal_relaxed",
    )
    write_csv(scenarios, folder / "scenarios.csv")
    return scenarios


def _describe(case: Case) -> str:
    settings = case.settings
    data = "synthetic data" if settings.config["data"]["kind"] == "synthetic" else "data from files"
    return f"policy={settings.policy.name}, {data}, {settings.evaluation.days} days"


def log_results(run: Run, results: Metrics, prefix: str = "") -> None:
    """Log each metric as `<controller>/<metric>`, by which MLflow's UI groups its charts."""
    for name, metrics in results.items():
        run.log_metrics({f"{prefix}{name}/{key}": value for key, value in metrics.items()})


def write_history(history: History, folder: Path) -> None:
    table = pl.DataFrame(history, infer_schema_length=None)
    write_csv(table, folder / "history.csv")
    plot_learning(table, folder / "plots" / "learning.png")
