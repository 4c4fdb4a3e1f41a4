"""A run's promises held against a decision log, as a report and as an MLflow run."""

import json
import math
from datetime import timedelta
from pathlib import Path

import polars as pl

from gridmimic.common.errors import InputError
from gridmimic.control.storage import load_policy
from gridmimic.deployment.monitoring.decision_log import logged_days, read_log
from gridmimic.deployment.monitoring.drift import (
    LEAST_DAYS,
    Comparison,
    Drift,
    Promise,
    first_day_of_bill,
    measure_drift,
)
from gridmimic.deployment.site_file import load_site
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.tracking.markdown import as_description, literal
from gridmimic.workflow.tracking.store import TrackingSettings, open_store

_N_WARNINGS = 5


def check_drift(
    folder: Path, log: Path, n_days: int, tracking: TrackingSettings
) -> tuple[Drift, str]:
    """On the log's last days. Return what was found, and the report."""
    last = logged_days(log)[-1]
    policy, promise = load_policy(folder), promise_of(folder)
    first = last - timedelta(days=n_days - 1)
    records = read_log(log, first_day_of_bill(policy, first), last)
    microgrid = policy.microgrid
    kind = round(3600 * microgrid.step_hours), microgrid.n_generators
    if any((each["step_seconds"], len(each["generator_kw"])) != kind for each in records):
        raise InputError(
            f"{log} has another step, or other generators, than the policy in {folder}"
        )
    drift = measure_drift(policy, load_site(folder, policy).facts.inputs, promise, records, first)
    report = _report(drift, f"{max(str(first), records[0]['time'][:10])} to {last}")

    store, run_id = open_store(tracking), run_folder.read_manifest(folder)["mlflow_run_id"]
    tags = {"trained_by": run_id, "retrain": str(bool(drift.drifted)).lower()}
    with store.start_run(f"drift {last}", run_id if store.has_run(run_id) else None, tags) as run:
        run.log_params({"log": str(log.absolute()), "first_day": first, "last_day": last})
        metrics = {"retrain": float(bool(drift.drifted)), "days": drift.n_days}
        for each in drift.comparisons:
            metrics[each.name] = each.value
            if each.promised is not None:
                metrics[f"promised_{each.name}"] = each.promised
        run.log_metrics({f"drift/{name}": value for name, value in metrics.items()})
        if drift.months.height:
            run.log_table(drift.months, "bill.json")
        run.set_tags(as_description(report))
    return drift, report


def promise_of(folder: Path) -> Promise:
    own, path, error_kw = (
        run_folder.read_metrics(folder)["policy"],
        folder / "forecast_errors.csv",
        {},
    )
    if path.is_file():
        try:
            errors = pl.read_csv(path, glob=False).group_by("series").agg(pl.mean("mae_kw"))
        except pl.exceptions.PolarsError as error:
            raise InputError(f"{path} is damaged: {str(error).splitlines()[0]}") from None
        error_kw = dict(errors.rows())
    saving_per_day = own["saving"] / own["n_days"] if "n_days" in own and "saving" in own else None
    return Promise(error_kw, own.get("bound_share") if saving_per_day else None, saving_per_day)


def _report(drift: Drift, span: str) -> str:
    verdict = "Nothing calls for retraining."
    if drift.drifted:
        causes = "; ".join(each.words.removesuffix(", kW") for each in drift.drifted)
        verdict = f"It is time to retrain. Out of range: {causes}."
    elif drift.n_days < LEAST_DAYS - 0.5:
        verdict = f"It is too early to judge, which takes {LEAST_DAYS} days."
    sections = [f"**{verdict}** {drift.n_days:.1f} days were measured from {span}."]
    sections.append(
        _table(["", "Live", "Promised", "Allowed"], list(map(_cells, drift.comparisons)))
    )
    if drift.months.height:
        header = ["Month", "Days", "Bill", "No battery", "Self-consumption", "Foresight"]
        rows = [[month, *map(_number, values)] for month, *values in drift.months.rows()]
        sections.append(_table(header, rows))
    if common := drift.warnings.most_common(_N_WARNINGS):
        sections.append("The commonest warnings. Retraining mends no sensor:")
        sections.append(
            "\n".join(f"- {n} times: {literal(json.dumps(words)[1:-1])}" for words, n in common)
        )
    return "\n\n".join(sections)


def _cells(comparison: Comparison) -> list[str]:
    allowed = ""
    if comparison.allowed:
        low, high = map(_number, comparison.allowed)
        allowed = f"{low} or more" if comparison.allowed[1] == math.inf else f"{low} to {high}"
    value = _number(comparison.value)
    value = f"**{value}**" if comparison.has_drifted else value
    return [comparison.words, value, _number(comparison.promised), allowed]


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _table(header: list[str], rows: list[list[str]]) -> str:
    widths = [max(3, *map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, [width * "-" for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
