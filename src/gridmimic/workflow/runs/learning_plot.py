"""A run's learning plot, with the expert's cost on the days and in the terms of the policy's."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from pathlib import Path

from gridmimic.common.parallel import meanwhile
from gridmimic.data.scenarios import make_period
from gridmimic.evaluation.evaluation import Evaluation
from gridmimic.evaluation.metrics import identify
from gridmimic.evaluation.site_references import Course
from gridmimic.expert.expert import SolverSettings
from gridmimic.workflow.runs.cache import cache_root, cached_folder
from gridmimic.workflow.runs.case import Case
from gridmimic.workflow.runs.references import evaluate_reference
from gridmimic.workflow.runs.report import write_history
from gridmimic.workflow.runs.stages import History, demonstration_scenarios


@contextmanager
def learning_plot(case: Case, history: History) -> Iterator[None]:
    """Write the history and its plot after the block. A site's slow expert runs meanwhile."""
    job = _site_expert(case)
    with meanwhile(job, case.settings.n_workers) if job else nullcontext():
        yield
    write_history(history, case.settings.output_dir, expert_cost(case))


def expert_cost(case: Case) -> float | None:
    """What `validation_cost` would be for the expert. None on a site that does without it."""
    if job := _site_expert(case):
        return job()
    # Only `policy=site` counts a peak charge in training, and the expert's cost always has it.
    if _is_left_out(case) or case.microgrid.peak is not None:
        return None
    evaluation = evaluate_reference(case, "expert", demonstration_scenarios(case)[1])
    return float(evaluation.scenarios["settled_cost"].to_numpy().mean())


def _is_left_out(case: Case) -> bool:
    return case.is_backtest and "expert" not in case.settings.evaluation.references


def _site_expert(case: Case) -> Callable[[], float] | None:
    """`policy=site` is validated on its validation weeks as one run."""
    settings = case.settings
    if settings.policy.output != "levels" or _is_left_out(case):
        return None
    weeks = demonstration_scenarios(case)[1]
    days = [week.day + timedelta(n) for week in weeks for n in range(identify(week)["n_days"])]
    period = case.outlook.attach(make_period(case.profile, case.tariff, days, weeks[0].soc_kwh))
    price = case.tariff.mean_buy_price
    course = Course(case.microgrid, case.safety, period, settings.forecast, price)
    root = cache_root(settings.cache_dir, "backtests")
    return functools.partial(_bill_per_day, course, settings.solver, root)


def _bill_per_day(course: Course, solver: SolverSettings, root: Path) -> float:
    def build(folder: Path) -> None:
        course.run_expert(solver).save(folder)

    evaluation = Evaluation.load(cached_folder(root, "expert", [course.digest, solver], build))
    return float(evaluation.scenarios["cost"][0] / evaluation.scenarios["n_days"][0])
