"""Evaluating a policy beside its references, which are computed once and then cached."""

import functools
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gridmimic.common.files import write_json
from gridmimic.common.progress import stage
from gridmimic.control.controllers import ExpertController, IdleController
from gridmimic.control.rules.price_rules import RuleController, Rules
from gridmimic.data.scenarios import Scenario, make_consecutive_runs
from gridmimic.data.split import spread
from gridmimic.evaluation.bound import evaluate_bound
from gridmimic.evaluation.evaluation import ControllerFactory, Evaluation, evaluate
from gridmimic.evaluation.tuning import tune_rules
from gridmimic.expert.expert import Expert
from gridmimic.learning.teacher import make_teacher
from gridmimic.paper.stress import stress_test
from gridmimic.workflow.runs.cache import cache_root, cached_folder
from gridmimic.workflow.runs.candidate import Candidate, saved_policy
from gridmimic.workflow.runs.case import Case
from gridmimic.workflow.runs.run_folder import Metrics
from gridmimic.workflow.runs.stages import demonstration_task

_TUNING_SCENARIOS = 16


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
    case: Case, policy_folder: Path | Candidate, scenarios: Sequence[Scenario]
) -> dict[str, Evaluation]:
    """`policy`, `expert`, `idle`, and those of `evaluation.references`."""
    evaluations = {"policy": evaluate_policy(case, policy_folder, scenarios)}
    for name in _reference_names(case):
        evaluation = evaluate_reference(case, name, scenarios)
        if evaluation.scenarios.height:  # an island that lacks power has no bound
            evaluations[name] = evaluation
    return evaluations


def evaluate_policy(
    case: Case, folder: Path | Candidate, scenarios: Sequence[Scenario]
) -> Evaluation:
    return _simulate(case, saved_policy(folder), scenarios)


def evaluate_reference(case: Case, name: str, scenarios: Sequence[Scenario]) -> Evaluation:
    """One of `expert`, `idle`, `rules`, `teacher` and `bound`, from the cache if it is there."""
    settings = case.settings

    def build(folder: Path) -> None:
        if name == "bound":
            price = case.tariff.mean_buy_price
            evaluation = evaluate_bound(case.microgrid, scenarios, price, settings.n_workers)
        else:
            evaluation = _simulate(case, Candidate(name, _reference_factory(case, name)), scenarios)
        evaluation.save(folder)

    details: list[Any] = [scenario.name for scenario in scenarios]
    if name != "bound":
        details += [case.safety, settings.forecast]
    if name in ("expert", "teacher"):
        details.append(settings.solver)
    if name == "teacher":
        details.append(settings.policy.demonstrations.teacher)
    if name == "rules":
        details.append(tuned_rules(case))
    return Evaluation.load(cached(case, name, details, build))


def evaluate_consecutive_days(case: Case, policy_folder: Path | Candidate) -> dict[str, Evaluation]:
    """Whole runs of days, with the state carried over."""
    runs = consecutive_runs(case)
    names = [name for name in _reference_names(case) if name != "bound"]
    references = {name: evaluate_reference(case, name, runs) for name in names}
    return {"policy": evaluate_policy(case, policy_folder, runs)} | references


def evaluate_under_stress(case: Case, policy_folder: Path | Candidate) -> dict[str, Metrics]:
    settings, candidate = case.settings, saved_policy(policy_folder)
    return stress_test(
        {"policy": candidate.make, "expert": _reference_factory(case, "expert")},
        case.microgrid,
        case.safety,
        case.scenarios(settings.evaluation.days, settings.evaluation.stress_scenarios),
        settings.forecast,
        case.tariff.mean_buy_price,
        settings.n_workers if candidate.is_ours else 1,
    )


def tuned_rules(case: Case) -> Rules:
    """The rule-based controller's settings, tuned on validation days."""
    settings, price = case.settings, case.tariff.mean_buy_price
    scenarios = case.scenarios("validation", _TUNING_SCENARIOS)

    def build(folder: Path) -> None:
        with stage("tuning the rules", only_on_terminal=True):
            rules = tune_rules(
                case.microgrid, case.safety, scenarios, settings.forecast, price, settings.n_workers
            )
        write_json(folder / "rules.json", asdict(rules))

    details = [[scenario.name for scenario in scenarios], case.safety, settings.forecast]
    folder = cached(case, "tuning", details, build)
    return Rules(**json.loads((folder / "rules.json").read_bytes()))


def _reference_names(case: Case) -> list[str]:
    names = dict.fromkeys(["expert", "idle", *case.settings.evaluation.references])
    if case.settings.policy.demonstrations.teacher != "farsighted":  # the expert, or no controller
        names.pop("teacher", None)
    return list(names)


def _reference_factory(case: Case, name: str) -> ControllerFactory:
    """Builds a controller in a worker, without sending it the whole case."""
    microgrid, safety = case.microgrid, case.safety
    horizon, solver = case.settings.forecast.horizon, case.settings.solver
    if name == "idle":
        return functools.partial(IdleController, microgrid, safety)
    if name == "rules":
        return functools.partial(RuleController, microgrid, safety, tuned_rules(case))
    if name == "teacher":
        return functools.partial(make_teacher, demonstration_task(case))
    if name == "expert":
        return lambda: ExpertController(Expert(microgrid, safety, horizon, solver))
    raise ValueError(f"there is no reference controller {name!r}")


def _simulate(case: Case, candidate: Candidate, scenarios: Sequence[Scenario]) -> Evaluation:
    return evaluate(
        candidate.make,
        case.microgrid,
        scenarios,
        case.settings.forecast,
        case.tariff.mean_buy_price,
        case.settings.n_workers if candidate.is_ours else 1,
        candidate.name,
        warm_up=candidate.is_ours,
    )


def cached(case: Case, name: str, details: Any, build: Callable[[Path], None]) -> Path:
    inputs = [case.profile.digest(), case.settings.tariff, case.microgrid, details]
    inputs.append(case.split)  # the price of stored energy comes from the training days
    return cached_folder(cache_root(case.settings.cache_dir, "evaluations"), name, inputs, build)
