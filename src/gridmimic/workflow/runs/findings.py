"""What an evaluation finds, on single days or in a backtest, before any of it is written."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from gridmimic.evaluation.bill import PeriodBill, add_bound, compare_bills
from gridmimic.evaluation.bill_report import bill_sections
from gridmimic.evaluation.comparison import compare
from gridmimic.evaluation.evaluation import Evaluation, by_controller
from gridmimic.evaluation.figures import plot_costs, plot_dispatch, plot_months, plot_week
from gridmimic.evaluation.references import SIMPLE
from gridmimic.evaluation.table import format_stress_table, format_table
from gridmimic.workflow.runs import references
from gridmimic.workflow.runs.candidate import Candidate
from gridmimic.workflow.runs.case import Case
from gridmimic.workflow.runs.deploying import read_selection, rivals
from gridmimic.workflow.runs.run_folder import Metrics


@dataclass(eq=False)
class Findings:
    """Brief findings have no more than the first two, which is all that a trial or cell needs."""

    metrics: Metrics
    evaluations: dict[str, Evaluation] = field(default_factory=dict)
    sections: list[str] = field(default_factory=list)  # of the report, in Markdown
    figures: dict[str, Figure] = field(default_factory=dict)
    files: dict[str, Any] = field(default_factory=dict)  # further tables, and values for JSON
    logged_tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    logged_metrics: dict[str, Metrics] = field(default_factory=dict)  # further ones, by prefix
    tuned_rules: dict[str, float] = field(default_factory=dict)


def assess(case: Case, candidate: Candidate, brief: bool = False) -> Findings:
    """Run the candidate as the row `policy`, beside its references."""
    findings = (_backtest if case.is_backtest else _single_days)(case, candidate, brief)
    if not brief and "rules" in findings.metrics:
        findings.tuned_rules = references.tuned_settings(case, case.is_backtest)["rules"]
    return findings


def describe(case: Case, name: str) -> str:
    is_synthetic = case.settings.config["data"]["kind"] == "synthetic"
    return f"{name}, {'synthetic data' if is_synthetic else 'data from files'}"


def _single_days(case: Case, candidate: Candidate, brief: bool) -> Findings:
    evaluations = references.evaluate_all(case, candidate, references.evaluation_scenarios(case))
    findings = Findings(compare(evaluations), evaluations)
    if brief:
        return findings
    title = f"{describe(case, candidate.name)}, {case.settings.evaluation.days} days"
    scenarios = {name: evaluation.scenarios for name, evaluation in evaluations.items()}
    findings.logged_tables["scenarios.json"] = by_controller(scenarios)
    findings.figures["dispatch"] = plot_dispatch(evaluations, case.microgrid, note=title)
    findings.figures["costs"] = plot_costs(findings.metrics, title)
    findings.sections = [f"## {title}", case.forecast_note, candidate.note]
    # These come first: a single day's cost hangs on the price put on its last charge.
    if runs := compare(references.evaluate_consecutive_days(case, candidate)):
        findings.files["consecutive.json"] = findings.logged_metrics["consecutive/"] = runs
        findings.sections += ["### runs of consecutive days", format_table(runs), "### single days"]
    findings.sections.append(format_table(findings.metrics))
    if case.settings.evaluation.stress_scenarios != 0:
        stress = findings.files["stress.json"] = references.evaluate_under_stress(case, candidate)
        rows = [
            {"forecast_errors": errors, "controller": name, **values}
            for errors, results in stress.items()
            for name, values in results.items()
        ]
        findings.logged_tables["stress_table.json"] = pl.DataFrame(rows, infer_schema_length=None)
        findings.sections += ["### worse forecasts", format_stress_table(stress)]
    return findings


def _backtest(case: Case, candidate: Candidate, brief: bool) -> Findings:
    """The policy and the simple references also run on the validation days. In brief, only so."""
    part = "validation" if brief else case.settings.evaluation.days
    problems = {each: references.backtest_problem(case, each) for each in (part, "validation")}
    # The candidate goes first, so that a fault in it shows before the wait for any reference.
    own = {each: {"policy": candidate.run(problem)} for each, problem in problems.items()}
    simple = references.evaluate_references(case, SIMPLE, problems["validation"])
    validation = _bills(case, own["validation"] | simple)
    if brief:
        files = {
            "bill.csv": by_controller({name: bill.months for name, bill in validation.items()})
        }
        metrics = {name: bill.metrics() for name, bill in validation.items()}
        if "bound" in case.settings.evaluation.references:
            for least in references.evaluate_references(case, ["bound"], problems[part]).values():
                for name, bill in validation.items():
                    metrics[name] |= bill.saving(validation["no_battery"], "saving")
                add_bound(metrics, least, None)
        return Findings(metrics, files=files)

    names = references.reference_names(case, is_billed=True)
    evaluations, folder = dict(own[part]), case.settings.output_dir
    for name, policy in (rivals(folder) if candidate.folder else {}).items():
        evaluations[name] = candidate.with_policy(policy).run(problems[part])
    evaluations |= references.evaluate_references(case, names, problems[part])
    bound, closed = (evaluations.pop(name, None) for name in ("bound", "bound_at_first_charge"))
    bills = _bills(case, evaluations)
    metrics, rival = compare_bills(bills, validation, SIMPLE)
    tables = {name: bill.months for name, bill in bills.items()}
    if bound:
        add_bound(metrics, bound, closed)
        tables["bound"] = bound.months
    months = by_controller(tables)

    days, source = case.days(part), describe(case, candidate.name)
    title = f"{source}, {len(days)} {part} days from {days[0]} to {days[-1]}"
    notes = [case.forecast_note, " ".join(filter(None, [case.no_test_note, candidate.note]))]
    if miss := case.settings.evaluation.inverter_miss:
        notes.append(
            f"The inverter is simulated to miss by {miss.mean_kw:g} kW on average, with a standard "
            f"deviation of {miss.std_kw:g} kW. The bound's does not."
        )
    week = plot_week({name: bills[name] for name in ("policy", rival)}, source)
    return Findings(
        metrics,
        evaluations,
        bill_sections(
            metrics,
            months,
            case.microgrid,
            title,
            notes,
            rival,
            case.settings.tariff.currency,
            read_selection(folder),
            case.split.validation,
        ),
        figures={"week": week, "months": plot_months(months, source)},
        files={"bill.csv": months},
        logged_tables={"bill.json": months},
    )


def _bills(case: Case, evaluations: dict[str, Evaluation]) -> dict[str, PeriodBill]:
    return {name: PeriodBill(each, case.microgrid) for name, each in evaluations.items()}
