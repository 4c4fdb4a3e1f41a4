"""A run's learning plot, with the expert's cost on the days and in the terms of the policy's."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

import polars as pl

from gridmimic.common.files import write_csv
from gridmimic.common.parallel import meanwhile
from gridmimic.evaluation.evaluation import Evaluation, EvaluationProblem
from gridmimic.evaluation.figures import plot_learning
from gridmimic.evaluation.metrics import identify
from gridmimic.evaluation.style import save_figure
from gridmimic.workflow.runs.case import Case
from gridmimic.workflow.runs.references import cached_reference, make_problem, reference_names
from gridmimic.workflow.runs.stages import History, demonstration_scenarios


@contextmanager
def learning_plot(case: Case, history: History) -> Iterator[None]:
    """Write the history and its plot after the block. A site's slow expert runs meanwhile."""
    if not history:  # nothing was trained
        yield
        return
    problem = validation_problem(case)
    if problem and problem.is_billed:
        with meanwhile(cached_reference(case, "expert", problem).fetch, problem.n_workers):
            yield
    else:
        yield
    table, folder = pl.DataFrame(history, infer_schema_length=None), case.settings.output_dir
    write_csv(table, folder / "history.csv")
    figure = plot_learning(table, expert_cost(case, problem) if problem else None)
    save_figure(figure, folder / "plots" / "learning.png")


def validation_problem(case: Case) -> EvaluationProblem | None:
    """What `validation_cost` is measured on. None where the expert cannot be measured on it."""
    if "expert" not in reference_names(case, case.is_backtest):
        return None
    scenarios = demonstration_scenarios(case)[1]
    if case.settings.policy.output == "levels":  # it is billed on its validation weeks as one run
        days = [s.day + timedelta(n) for s in scenarios for n in range(identify(s)["n_days"])]
        return make_problem(case, [case.run_through(days)], is_billed=True)
    # No other policy counts a peak charge in training, and the expert's cost always has it.
    return make_problem(case, scenarios) if case.microgrid.charges is None else None


def expert_cost(case: Case, problem: EvaluationProblem) -> float:
    """What `validation_cost` would be for the expert."""
    table = Evaluation.load(cached_reference(case, "expert", problem).fetch()).scenarios
    costs = table["cost"] / table["n_days"] if problem.is_billed else table["settled_cost"]
    return float(costs.to_numpy().mean())
