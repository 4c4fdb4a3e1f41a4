"""The backtest: a controller's bill for one unbroken period, beside its references."""

import functools
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from gridmimic.common.files import write_csv, write_json, write_text
from gridmimic.common.parallel import map_scenarios
from gridmimic.common.progress import stage
from gridmimic.control.rules.site_rules import SiteRules
from gridmimic.data.scenarios import Scenario, make_period
from gridmimic.evaluation.bill import Bill, cheapest
from gridmimic.evaluation.bill_figures import plot_months, plot_week
from gridmimic.evaluation.bill_report import format_report
from gridmimic.evaluation.evaluation import (
    ControllerFactory,
    Evaluation,
    write_scenarios,
    write_trajectories,
)
from gridmimic.evaluation.site_references import SIMPLE, Course
from gridmimic.workflow.runs.cache import cache_root, cached_folder, folder_for
from gridmimic.workflow.runs.case import Case
from gridmimic.workflow.runs.run_folder import Metrics

Job = tuple[str, Any, Callable[[Path], None]]  # a cached folder's name, inputs and maker

_LEAST_SAVING = 1e-4  # of the bill; a smaller one is within the solver's gap


@dataclass(frozen=True, eq=False)
class Backtest:
    """`months` has a row for each controller and month. `params` holds the tuned rules."""

    metrics: Metrics
    evaluations: dict[str, Evaluation]
    months: pl.DataFrame
    params: dict[str, dict[str, float]]
    report: str


def validation_bill(case: Case, make_controller: ControllerFactory) -> Metrics:
    """The policy and the simple references on validation days, with no files."""
    root, course = _root(case), _course(case, case.period("validation"))
    rows = {"policy": course.run(make_controller)}
    rows |= _simple_references(course, _tuned_rules(case, root), root)
    return {name: Bill(done, case.microgrid).metrics() for name, done in rows.items()}


def backtest(
    case: Case,
    make_controller: ControllerFactory,
    folder: Path,
    name: str = "policy",
    note: str = "",
    warm_up: bool = True,
) -> Backtest:
    """Bill the controller as the row `policy`, and write the tables and plots into `folder`.

    The controller runs in this process, on the evaluation's days and on the validation days.
    """
    root, part = _root(case), case.settings.evaluation.days
    courses = {each: _course(case, case.period(each)) for each in (part, "validation")}
    own = {each: course.run(make_controller, warm_up) for each, course in courses.items()}
    rules = _tuned_rules(case, root)
    bills = {}
    for each, course in courses.items():
        evaluations = {"policy": own[each]} | _simple_references(course, rules, root)
        bills[each] = {row: Bill(done, case.microgrid) for row, done in evaluations.items()}
    rows = dict(bills[part])
    optimal = _optimal_references(case, courses[part], root)
    if "expert" in optimal:
        rows["expert"] = Bill(Evaluation.load(optimal["expert"]), case.microgrid)

    evaluations = {row: bill.evaluation for row, bill in rows.items()}
    months = {row: bill.months for row, bill in rows.items()}
    metrics = _metrics(rows)
    rival = _add_validation(metrics, bills["validation"])
    if "bound" in optimal and (least := _read_months(optimal["bound"])).height:
        months["bound"] = least.drop("exact")
        _add_bound(metrics, courses[part].bound_metrics(least), _read_months(optimal["cycle"]))
    by_month = pl.concat(
        [table.select(pl.lit(row).alias("controller"), pl.all()) for row, table in months.items()],
        how="diagonal_relaxed",
    )

    days, data = case.days(part), case.settings.config["data"]["kind"]
    source = f"{name}, {'synthetic data' if data == 'synthetic' else 'data from files'}"
    title = f"{source}, {len(days)} {part} days from {days[0]} to {days[-1]}"
    notes = [case.forecast_note, note]
    report = format_report(metrics, by_month, case.microgrid, title, notes, rival)
    write_json(folder / "metrics.json", metrics)
    write_csv(by_month, folder / "bill.csv")
    write_scenarios(evaluations, folder)
    write_trajectories(evaluations, folder / "trajectories.parquet")
    plot_week({row: rows[row] for row in ("policy", rival)}, folder / "plots/week.png", source)
    plot_months(by_month, folder / "plots/months.png", source)
    write_text(folder / "report.md", report)
    return Backtest(metrics, evaluations, by_month, {"rules": rules["rules"]._asdict()}, report)


def _root(case: Case) -> Path:
    return cache_root(case.settings.cache_dir, "backtests")


def _course(case: Case, period: Scenario) -> Course:
    forecast, price = case.settings.forecast, case.tariff.mean_buy_price
    return Course(case.microgrid, case.safety, period, forecast, price)


def _tuned_rules(case: Case, root: Path) -> dict[str, SiteRules]:
    """Tuned on all the days before the test period."""
    past = make_period(
        case.profile, case.tariff, case.split.known, case.period("validation").soc_kwh
    )
    course = _course(case, case.outlook.attach(past))

    def build(folder: Path) -> None:
        with stage("tuning the rules", only_on_terminal=True):
            found = course.tune_simple()
        # As text, since JSON has no infinity.
        tuned = {name: list(map(repr, rules)) for name, rules in found.items()}
        write_json(folder / "rules.json", tuned)

    path = cached_folder(root, "tuning", course.digest, build) / "rules.json"
    stored = json.loads(path.read_bytes())
    return {name: SiteRules(*map(float, values)) for name, values in stored.items()}


def _simple_references(
    course: Course, rules: dict[str, SiteRules], root: Path
) -> dict[str, Evaluation]:
    def reference(name: str) -> Evaluation:
        def build(folder: Path) -> None:
            course.run_simple(name, rules[name]).save(folder)

        inputs = [course.digest, repr(rules[name])]
        return Evaluation.load(cached_folder(root, name, inputs, build))

    return {name: reference(name) for name in SIMPLE}


def _optimal_references(case: Case, course: Course, root: Path) -> dict[str, Path]:
    """The cached folders of the references that take a solver. They are made side by side.

    `cycle` is the bound that ends at its first charge.
    """
    wanted, solver = case.settings.evaluation.references, case.settings.solver
    jobs: list[Job] = []
    if "expert" in wanted:
        inputs = [course.digest, solver]
        jobs.append(("expert", inputs, lambda folder: course.run_expert(solver).save(folder)))
    if "bound" in wanted:
        for name, last_kwh in (("bound", None), ("cycle", course.period.soc_kwh)):
            jobs.append((name, course.digest, functools.partial(_write_bound, course, last_kwh)))
    missing = [job for job in jobs if not folder_for(root, *job[:2]).is_dir()]
    n_workers = case.settings.n_workers
    list(map_scenarios(lambda job: cached_folder(root, *job), missing, n_workers, "references"))
    return {name: folder_for(root, name, inputs) for name, inputs, _ in jobs}


def _write_bound(course: Course, last_kwh: float | None, folder: Path) -> None:
    folder.mkdir()
    course.bound_months(last_kwh).write_parquet(folder / "months.parquet")


def _read_months(folder: Path) -> pl.DataFrame:
    return pl.read_parquet(folder / "months.parquet", glob=False)


def _metrics(bills: dict[str, Bill]) -> Metrics:
    metrics = {name: bill.metrics() for name, bill in bills.items()}
    for name, bill in bills.items():
        metrics[name] |= bill.saving(bills["no_battery"], "saving")
        if name != "policy":
            metrics["policy"] |= bills["policy"].saving(bill, f"saving_to_{name}")
    return metrics


def _add_validation(metrics: Metrics, bills: dict[str, Bill]) -> str:
    """Set the policy against the best simple reference on validation days, and name that one."""
    for name, bill in bills.items():
        metrics[name] |= {"validation_bill": bill.total, "validation_violations": bill.violations}
    rival = cheapest({name: bills[name] for name in SIMPLE})
    metrics["policy"] |= bills["policy"].saving(bills[rival], "validation_saving")
    return rival


def _add_bound(metrics: Metrics, bound: dict[str, float], cycle: pl.DataFrame) -> None:
    bound["saving"] = metrics["no_battery"]["bill"] - bound["bill"]
    if bound["saving"] > _LEAST_SAVING * abs(bound["bill"]):
        for own in metrics.values():
            own["bound_share"] = own["saving"] / bound["saving"]
    if cycle.height:
        bound["bill_at_first_charge"] = float(cycle["bill"].sum())
    metrics["bound"] = bound
