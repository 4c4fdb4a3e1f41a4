"""Evaluating the policy in a run's folder, and writing the results there and to MLflow."""

from dataclasses import asdict
from pathlib import Path

import polars as pl

from gridmimic.common.files import write_csv, write_json, write_text
from gridmimic.control.storage import load_policy
from gridmimic.evaluation.bill_report import format_bills
from gridmimic.evaluation.comparison import compare
from gridmimic.evaluation.evaluation import Evaluation, write_scenarios, write_trajectories
from gridmimic.evaluation.figures import plot_costs, plot_dispatch, plot_learning
from gridmimic.evaluation.table import format_stress_table, format_table
from gridmimic.forecasting.accuracy import errors_by_lead
from gridmimic.workflow.runs.backtesting import backtest, validation_bill
from gridmimic.workflow.runs.candidate import Candidate, saved_policy
from gridmimic.workflow.runs.case import Case
from gridmimic.workflow.runs.references import (
    consecutive_runs,
    evaluate_all,
    evaluate_consecutive_days,
    evaluate_under_stress,
    evaluation_scenarios,
    tuned_rules,
)
from gridmimic.workflow.runs.run_folder import Metrics
from gridmimic.workflow.runs.stages import History
from gridmimic.workflow.tracking.markdown import literal
from gridmimic.workflow.tracking.runs import Run


def report_evaluation(case: Case, run: Run, candidate: Candidate | None = None) -> Metrics:
    """Every table and plot, for the policy in the run's folder unless another is given."""
    candidate = candidate or _own_policy(case)
    if case.settings.forecast.kind != "noise":
        _report_forecast_errors(case, run)
    return (_report_bill if case.is_backtest else _report_days)(case, run, candidate)


def _report_bill(case: Case, run: Run, candidate: Candidate) -> Metrics:
    folder, notes = case.settings.output_dir, [case.no_test_note, candidate.note]
    note = " ".join(filter(None, notes))
    done = backtest(case, candidate.make, folder, candidate.name, note, candidate.is_ours)
    _record(case, run, candidate, done.metrics)
    run.log_params(done.params)
    run.log_table(done.months, "bill.json")
    return done.metrics


def _report_days(case: Case, run: Run, candidate: Candidate) -> Metrics:
    folder = case.settings.output_dir
    evaluations, metrics = _measure(case, run, candidate)
    run.log_table(write_scenarios(evaluations, folder), "scenarios.json")
    write_trajectories(evaluations, folder / "trajectories.parquet")
    title = _describe(case, candidate)
    plot_dispatch(evaluations, case.microgrid, folder / "plots" / "dispatch.png", note=title)
    plot_costs(metrics, folder / "plots" / "costs.png", note=title)
    if "rules" in evaluations:
        run.log_params({"rules": asdict(tuned_rules(case))})

    parts = [f"## {title}", case.forecast_note, candidate.note]
    # These come first: a single day's cost hangs on the price put on its last charge.
    if consecutive_runs(case):
        parts += ["### runs of consecutive days", _consecutive_table(case, run, candidate)]
        parts.append("### single days")
    parts.append(format_table(metrics))
    if case.settings.evaluation.stress_scenarios != 0:
        parts += ["### worse forecasts", _stress_table(case, run, candidate)]
    write_text(folder / "report.md", "\n\n".join(filter(None, parts)) + "\n")
    return metrics


def report_briefly(case: Case, run: Run) -> Metrics:
    """Without trajectories and plots, which would take as long as the rest of a trial or cell."""
    candidate = _own_policy(case)
    if case.is_backtest:
        metrics = validation_bill(case, candidate.make)
        _record(case, run, candidate, metrics)
    else:
        evaluations, metrics = _measure(case, run, candidate)
        write_scenarios(evaluations, case.settings.output_dir)
    return metrics


def brief_report(case: Case, results: Metrics) -> str:
    parts = [f"## {_describe(case, _own_policy(case))}", case.forecast_note, table_of(results)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _report_forecast_errors(case: Case, run: Run) -> None:
    errors = errors_by_lead(case.outlook, case.period(case.settings.evaluation.days))
    write_csv(errors, case.settings.output_dir / "forecast_errors.csv")
    for row in errors.iter_rows(named=True):
        names = ("mae_kw", "naive_mae_kw")
        run.log_metrics({f"forecast/{row['series']}_{n}": row[n] for n in names}, row["lead"])


def _own_policy(case: Case) -> Candidate:
    name = f"policy={literal(case.settings.policy.name)}"
    return saved_policy(case.settings.output_dir / "policy", name)


def _measure(case: Case, run: Run, candidate: Candidate) -> tuple[dict[str, Evaluation], Metrics]:
    evaluations = evaluate_all(case, candidate, evaluation_scenarios(case))
    metrics = compare(evaluations)
    _record(case, run, candidate, metrics)
    return evaluations, metrics


def _record(case: Case, run: Run, candidate: Candidate, metrics: Metrics) -> None:
    if candidate.folder:
        metrics["policy"]["n_weights"] = load_policy(candidate.folder).n_weights
    log_results(run, metrics)
    write_json(case.settings.output_dir / "metrics.json", metrics)


def _consecutive_table(case: Case, run: Run, candidate: Candidate) -> str:
    metrics = compare(evaluate_consecutive_days(case, candidate))
    log_results(run, metrics, "consecutive/")
    write_json(case.settings.output_dir / "consecutive.json", metrics)
    return format_table(metrics)


def _stress_table(case: Case, run: Run, candidate: Candidate) -> str:
    stress = evaluate_under_stress(case, candidate)
    rows = [
        {"forecast_errors": errors, "controller": name, **values}
        for errors, results in stress.items()
        for name, values in results.items()
    ]
    run.log_table(pl.DataFrame(rows, infer_schema_length=None), "stress_table.json")
    write_json(case.settings.output_dir / "stress.json", stress)
    return format_stress_table(stress)


def _describe(case: Case, candidate: Candidate) -> str:
    settings = case.settings
    data = "synthetic data" if settings.config["data"]["kind"] == "synthetic" else "data from files"
    return f"{candidate.name}, {data}, {settings.evaluation.days} days"


def log_results(run: Run, results: Metrics, prefix: str = "") -> None:
    """Log each metric as `<controller>/<metric>`, by which MLflow's UI groups its charts."""
    for name, metrics in results.items():
        run.log_metrics({f"{prefix}{name}/{key}": value for key, value in metrics.items()})


def table_of(results: Metrics) -> str:
    """Bills or costs of single days, whichever the rows have."""
    are_bills = any("bill" in metrics for metrics in results.values())
    return format_bills(results) if are_bills else format_table(results)


def write_history(history: History, folder: Path, expert_cost: float | None = None) -> None:
    table = pl.DataFrame(history, infer_schema_length=None)
    write_csv(table, folder / "history.csv")
    plot_learning(table, folder / "plots" / "learning.png", expert_cost)
