"""Evaluating the policy in a run's folder, and writing the findings there and to MLflow."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from gridmimic.common.files import write_csv, write_json, write_text
from gridmimic.control.storage import load_policy
from gridmimic.evaluation.bill_report import format_bills
from gridmimic.evaluation.evaluation import by_controller, write_trajectories
from gridmimic.evaluation.style import save_figure
from gridmimic.evaluation.table import format_table
from gridmimic.forecasting.accuracy import errors_by_lead
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.runs.candidate import Candidate, saved_policy
from gridmimic.workflow.runs.case import Case
from gridmimic.workflow.runs.findings import Findings, assess, describe
from gridmimic.workflow.runs.input_notes import alarms, inputs_note
from gridmimic.workflow.runs.run_folder import Metrics
from gridmimic.workflow.tracking.markdown import literal
from gridmimic.workflow.tracking.runs import Run


def report_evaluation(
    case: Case, run: Run, candidate: Candidate | None = None, brief: bool = False
) -> Metrics:
    """Every table and plot, for the policy in the run's folder unless another is given.

    A `brief` one has no trajectories or plots, which take as long as the rest of a trial or cell.
    """
    candidate = candidate or _own_policy(case)
    errors = None
    if not brief and case.settings.forecast.kind != "noise":
        errors = _report_forecast_errors(case, run)
    note = " ".join(filter(None, [candidate.note, inputs_note(case, errors)]))
    findings = assess(case, replace(candidate, note=note), brief)
    if findings.sections:
        findings.sections[:0] = alarms(case, errors)
    if candidate.folder:
        findings.metrics["policy"]["n_weights"] = load_policy(candidate.folder).n_weights
    write_findings(findings, case.settings.output_dir)
    if case.is_backtest:
        days = case.days(part := case.settings.evaluation.days)
        run_folder.note(
            case.settings.output_dir, scored_on=part, period=[str(days[0]), str(days[-1])]
        )
    for prefix, results in ({"": findings.metrics} | findings.logged_metrics).items():
        for name, metrics in results.items():  # MLflow's UI groups its charts by `<controller>/`
            run.log_metrics({f"{prefix}{name}/{key}": value for key, value in metrics.items()})
    for name, table in findings.logged_tables.items():
        run.log_table(table, name)
    if findings.tuned_rules:
        run.log_params({"rules": findings.tuned_rules})
    return findings.metrics


def write_findings(findings: Findings, folder: Path) -> None:
    files = {"metrics.json": findings.metrics} | findings.files
    if scenarios := {name: each.scenarios for name, each in findings.evaluations.items()}:
        files["scenarios.csv"] = by_controller(scenarios)
    for name, content in files.items():
        if isinstance(content, pl.DataFrame):
            write_csv(content, folder / name)
        else:
            write_json(folder / name, content)
    for name, figure in findings.figures.items():
        save_figure(figure, folder / "plots" / f"{name}.png")
    if findings.sections:
        write_trajectories(findings.evaluations, folder / "trajectories.parquet")
        write_text(folder / "report.md", _markdown(findings.sections))


def brief_report(case: Case, results: Metrics) -> str:
    title = f"## {describe(case, _own_policy(case).name)}, {case.settings.evaluation.days} days"
    return _markdown([title, case.forecast_note, table_of(results)])


def table_of(results: Metrics) -> str:
    """Bills or costs of single days, whichever the rows have."""
    are_bills = any("bill" in metrics for metrics in results.values())
    return format_bills(results) if are_bills else format_table(results)


def _markdown(sections: list[str]) -> str:
    return "\n\n".join(filter(None, sections)) + "\n"


def _own_policy(case: Case) -> Candidate:
    name = f"policy={literal(case.settings.policy.name)}"
    return saved_policy(case.settings.output_dir / "policy", name)


def _report_forecast_errors(case: Case, run: Run) -> pl.DataFrame:
    errors = errors_by_lead(case.outlook, case.period(case.settings.evaluation.days))
    write_csv(errors, case.settings.output_dir / "forecast_errors.csv")
    for row in errors.iter_rows(named=True):
        names = ("mae_kw", "naive_mae_kw")
        run.log_metrics({f"forecast/{row['series']}_{n}": row[n] for n in names}, row["lead"])
    return errors
