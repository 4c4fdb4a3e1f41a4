"""The references that stand beside a policy, each computed once and then cached."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from gridmimic.common.files import write_text
from gridmimic.common.parallel import map_scenarios
from gridmimic.common.progress import stage
from gridmimic.control.controllers import IdleController
from gridmimic.control.rules.price_rules import Rules
from gridmimic.data.scenarios import Scenario, make_consecutive_runs
from gridmimic.data.split import spread
from gridmimic.evaluation.evaluation import Evaluation, EvaluationProblem
from gridmimic.evaluation.references import (
    SIMPLE,
    StochasticSettings,
    expert_factory,
    run_bound,
    run_expert,
    run_rules,
    run_stochastic_expert,
    run_without_battery,
    tune_simple,
)
from gridmimic.evaluation.selection import SIMPLE_CANDIDATES
from gridmimic.learning.teacher import make_teacher
from gridmimic.paper.stress import stress_test
from gridmimic.workflow.runs.cache import CachedFolder, cache_root
from gridmimic.workflow.runs.candidate import Candidate, saved_policy
from gridmimic.workflow.runs.case import Case, Part
from gridmimic.workflow.runs.run_folder import Metrics
from gridmimic.workflow.runs.stages import demonstration_task

_TUNING_SCENARIOS = 16


class Reference(NamedTuple):
    """`run` gets the problem and what `settings` gives. Those two are its key in the cache."""

    run: Callable[[EvaluationProblem, Any], Evaluation]
    settings: Callable[[Case, EvaluationProblem], Any] = lambda *_: None
    uses_solver: bool = False  # so it is worth a process of its own
    is_bound: bool = False  # so it is the same under any safe set and forecasts


def _tuned(name: str) -> Callable[[Case, EvaluationProblem], Any]:
    return lambda case, problem: tuned_settings(case, problem.is_billed)[name]


REFERENCES = {
    "idle": Reference(
        lambda problem, _: problem.run(
            partial(IdleController, problem.microgrid, problem.safety), "idle"
        )
    ),
    "no_battery": Reference(run_without_battery, _tuned("no_battery")),
    "self_consumption": Reference(run_rules, _tuned("self_consumption")),
    "rules": Reference(run_rules, _tuned("rules")),
    "expert": Reference(run_expert, lambda case, _: case.settings.solver, uses_solver=True),
    "stochastic_expert": Reference(
        run_stochastic_expert,
        lambda case, _: StochasticSettings(
            case.uncertainty, case.uncertainty.digest(), case.settings.solver
        ),
        uses_solver=True,
    ),
    "teacher": Reference(
        lambda problem, task: problem.run(partial(make_teacher, task), "teacher"),
        lambda case, _: demonstration_task(case),
        uses_solver=True,
    ),
    "bound": Reference(run_bound, uses_solver=True, is_bound=True),
    "bound_at_first_charge": Reference(
        run_bound, lambda _, problem: problem.period.soc_kwh, uses_solver=True, is_bound=True
    ),
}


def make_problem(
    case: Case, scenarios: Sequence[Scenario], is_billed: bool = False
) -> EvaluationProblem:
    site, settings, price = (case.microgrid, case.safety), case.settings, case.tariff.mean_buy_price
    return EvaluationProblem(
        *site, scenarios, settings.forecast, price, settings.n_workers, is_billed
    )


def backtest_problem(case: Case, part: Part) -> EvaluationProblem:
    """For the bills that a report shows. Tuning and the choice of a candidate see no misses."""
    problem = make_problem(case, [case.period(part)], is_billed=True)
    return replace(problem, miss=case.settings.evaluation.inverter_miss)


def reference_names(case: Case, is_billed: bool = False) -> list[str]:
    """Those that always run, and those of `evaluation.references`."""
    names = dict.fromkeys(SIMPLE if is_billed else ["expert", "idle"])
    names |= dict.fromkeys(case.settings.evaluation.references)
    if is_billed or case.settings.policy.demonstrations.teacher != "farsighted":
        names.pop("teacher", None)  # any other teacher is the expert, or no controller
    if is_billed and "bound" in names:
        names["bound_at_first_charge"] = None
    return list(names)


def cached_reference(case: Case, name: str, problem: EvaluationProblem) -> CachedFolder:
    """It can be sent to a worker, since it holds nothing else of the case."""
    if name not in REFERENCES:
        raise ValueError(f"there is no reference controller {name!r}")
    reference = REFERENCES[name]
    run, settings = reference.run, reference.settings(case, problem)
    inputs = [problem.truth_digest if reference.is_bound else problem.digest, repr(settings)]
    return CachedFolder(_root(case), name, inputs, lambda path: run(problem, settings).save(path))


def evaluate_references(
    case: Case, names: Iterable[str], problem: EvaluationProblem
) -> dict[str, Evaluation]:
    """An empty result is left out: an island that lacks power has no bound."""
    cached = {name: cached_reference(case, name, problem) for name in names}
    if len(problem.scenarios) == 1:  # the workers cannot share scenarios, so they share references
        slow = [each for name, each in cached.items() if REFERENCES[name].uses_solver]
        missing = [each for each in slow if not each.path.is_dir()]
        list(map_scenarios(CachedFolder.fetch, missing, problem.n_workers, "references"))
    evaluations = {name: Evaluation.load(each.fetch()) for name, each in cached.items()}
    return {name: each for name, each in evaluations.items() if each.scenarios.height}


def cache_references(case: Case) -> None:
    """Those that a backtest will ask for, in the order in which it does."""
    days = case.settings.evaluation.days
    for problem, names in (
        (make_problem(case, [case.period("known")], is_billed=True), SIMPLE_CANDIDATES),
        (backtest_problem(case, days), reference_names(case, is_billed=True)),
    ):
        for name in names:
            cached_reference(case, name, problem).fetch()


@lru_cache(maxsize=1)  # since its key takes forecasts for every day of the past
def tuned_settings(case: Case, is_billed: bool) -> dict[str, dict[str, float]]:
    """By reference. Tuned on all the days before a bill's test period, or on validation days."""
    if is_billed:
        problem = make_problem(case, [case.period("known")], is_billed)
    else:
        problem = make_problem(case, case.scenarios("validation", _TUNING_SCENARIOS))

    def build(folder: Path) -> None:
        with stage("tuning the rules", only_on_terminal=True):
            tuned = tune_simple(problem)
        write_text(folder / "rules.json", json.dumps(tuned))  # which allows infinities

    path = cached(case, "tuning", problem.digest, build) / "rules.json"
    return json.loads(path.read_bytes(), parse_int=float)


def cross_validated_rules(case: Case, problem: EvaluationProblem) -> Evaluation:
    """On the days before the test: each half of their months under rules tuned on the other."""
    days = case.split.known
    months = sorted({day.replace(day=1) for day in days})
    n_early = sum(day < months[len(months) // 2] for day in days) or len(days) // 2
    halves = [
        replace(problem, scenarios=[case.run_through(each)])
        for each in (days[:n_early], days[n_early:])
    ]

    def build(folder: Path) -> None:
        tuned = map_scenarios(tune_simple, halves[::-1], problem.n_workers)
        runs = [run_rules(half, each["rules"]) for half, each in zip(halves, tuned, strict=True)]
        parts = (
            pl.concat(getattr(run, name) for run in runs) for name in ("scenarios", "trajectories")
        )
        Evaluation(*parts).save(folder)

    return Evaluation.load(cached(case, "cross-validation", problem.digest, build))


def cached(case: Case, name: str, details: Any, build: Callable[[Path], None]) -> Path:
    """The folder that `build` creates, once for this case's data and site and these details."""
    inputs = [case.profile.digest(), case.settings.tariff, case.microgrid, case.split, details]
    return CachedFolder(_root(case), name, inputs, build).fetch()


def _root(case: Case) -> Path:
    return cache_root(case.settings.cache_dir, "evaluations")


def evaluation_scenarios(case: Case) -> list[Scenario]:
    """The test or validation scenarios that the `evaluation` settings ask for."""
    return case.scenarios(case.settings.evaluation.days, case.settings.evaluation.n_scenarios)


def consecutive_runs(case: Case) -> list[Scenario]:
    """The runs of days that the `evaluation` settings ask for, from the middle starting charge."""
    settings, charges_kwh = case.settings.evaluation, sorted(case.start_charges_kwh)
    days = case.days(settings.days)
    runs = make_consecutive_runs(
        case.profile, case.tariff, days, charges_kwh[len(charges_kwh) // 2]
    )
    limit = settings.consecutive_runs
    if limit == "auto":
        n_days = (settings.n_scenarios or len(days)) if len(runs) < len(days) else 0
        limit = len(runs) * n_days // len(days)  # none where the days all lie apart
    return case.outlook.attach_all(spread(runs, limit))


def evaluate_all(
    case: Case,
    policy_folder: Path | Candidate,
    scenarios: Sequence[Scenario],
    names: Iterable[str] | None = None,
) -> dict[str, Evaluation]:
    """`policy`, and the references that are named, or else those of the settings."""
    problem = make_problem(case, scenarios)
    own = saved_policy(policy_folder).run(problem)
    return {"policy": own} | evaluate_references(case, names or reference_names(case), problem)


def evaluate_policy(
    case: Case, folder: Path | Candidate, scenarios: Sequence[Scenario]
) -> Evaluation:
    return saved_policy(folder).run(make_problem(case, scenarios))


def evaluate_reference(case: Case, name: str, scenarios: Sequence[Scenario]) -> Evaluation:
    """One of `expert`, `idle`, `rules`, `teacher` and `bound`, from the cache if it is there."""
    return Evaluation.load(cached_reference(case, name, make_problem(case, scenarios)).fetch())


def evaluate_consecutive_days(case: Case, policy_folder: Path | Candidate) -> dict[str, Evaluation]:
    """Whole runs of days, with the state carried over. Empty if the settings ask for none."""
    names = [name for name in reference_names(case) if not REFERENCES[name].is_bound]
    runs = consecutive_runs(case)
    return evaluate_all(case, policy_folder, runs, names) if runs else {}


def evaluate_under_stress(case: Case, policy_folder: Path | Candidate) -> dict[str, Metrics]:
    settings, candidate = case.settings.evaluation, saved_policy(policy_folder)
    problem = make_problem(case, case.scenarios(settings.days, settings.stress_scenarios))
    expert = expert_factory(problem, case.settings.solver)
    return stress_test({"policy": candidate.make, "expert": expert}, candidate.confine(problem))


def tuned_rules(case: Case) -> Rules:
    """The rule-based controller's settings, tuned on validation days."""
    return Rules(**tuned_settings(case, False)["rules"])
