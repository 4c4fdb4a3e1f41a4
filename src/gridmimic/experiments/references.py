"""Evaluating a policy beside its references, which are computed once and then cached."""

import functools
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gridmimic.evaluation.bound import evaluate_bound
from gridmimic.evaluation.evaluation import ControllerFactory, Evaluation, evaluate
from gridmimic.evaluation.stress import stress_test
from gridmimic.evaluation.tuning import tune_rules
from gridmimic.experiments.cache import cache_root, cached_folder
from gridmimic.experiments.case import Case
from gridmimic.experiments.run_folder import Metrics
from gridmimic.experiments.stages import demonstration_task
from gridmimic.expert.expert import Expert
from gridmimic.files import write_json
from gridmimic.learning.teacher import make_teacher
from gridmimic.policy.storage import load_policy
from gridmimic.profiles.scenarios import Scenario, make_consecutive_runs
from gridmimic.simulation.controllers import ExpertController, IdleController
from gridmimic.simulation.rules import RuleController, Rules

_TUNING_SCENARIOS = 16


def evaluation_scenarios(case: Case) -> list[Scenario]:
    """The test or validation scenarios that the `evaluation` settings ask for."""
    return case.scenarios(case.settings.evaluation.days, case.settings.evaluation.n_scenarios)


def evaluate_all(
    case: Case, policy_folder: Path, scenarios: Sequence[Scenario]
) -> dict[str, Evaluation]:
    """`policy`, `expert`, `idle`, and those of `evaluation.references`."""
    evaluations = {"policy": evaluate_policy(case, policy_folder, scenarios)}
    for name in _reference_names(case):
        evaluation = evaluate_reference(case, name, scenarios)
        if evaluation.scenarios.height:  # an island that lacks power has no bound
            evaluations[name] = evaluation
    return evaluations


def evaluate_policy(case: Case, folder: Path, scenarios: Sequence[Scenario]) -> Evaluation:
    return _simulate(case, "policy", _policy_factory(folder), scenarios)


def evaluate_reference(case: Case, name: str, scenarios: Sequence[Scenario]) -> Evaluation:
    """One of `expert`, `idle`, `rules`, `teacher` and `bound`, from the cache if it is there."""
    settings = case.settings

    def build(folder: Path) -> None:
        if name == "bound":
            price = case.tariff.mean_buy_price
            evaluation = evaluate_bound(case.microgrid, scenarios, price, settings.n_workers)
        else:
            evaluation = _simulate(case, name, _reference_factory(case, name), scenarios)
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
    return Evaluation.load(_cached(case, name, details, build))


def evaluate_consecutive_days(case: Case, policy_folder: Path) -> dict[str, Evaluation]:
    """Whole runs of days from the middle starting charge, with the state carried over."""
    settings, charges_kwh = case.settings.evaluation, sorted(case.start_charges_kwh)
    runs = make_consecutive_runs(
        case.profile,
        case.tariff,
        case.days(settings.days),
        charges_kwh[len(charges_kwh) // 2],
        settings.consecutive_runs,
    )
    names = [name for name in _reference_names(case) if name != "bound"]
    references = {name: evaluate_reference(case, name, runs) for name in names}
    return {"policy": evaluate_policy(case, policy_folder, runs)} | references


def evaluate_under_stress(case: Case, policy_folder: Path) -> dict[str, Metrics]:
    settings = case.settings
    return stress_test(
        {"policy": _policy_factory(policy_folder), "expert": _reference_factory(case, "expert")},
        case.microgrid,
        case.safety,
        case.scenarios(settings.evaluation.days, settings.evaluation.stress_scenarios),
        settings.forecast,
        case.tariff.mean_buy_price,
        settings.n_workers,
    )


def tuned_rules(case: Case) -> Rules:
    """The rule-based controller's settings, tuned on validation days."""
    settings, price = case.settings, case.tariff.mean_buy_price
    scenarios = case.scenarios("validation", _TUNING_SCENARIOS)

    def build(folder: Path) -> None:
        rules = tune_rules(
            case.microgrid, case.safety, scenarios, settings.forecast, price, settings.n_workers
        )
        write_json(folder / "rules.json", asdict(rules))

    details = [[scenario.name for scenario in scenarios], case.safety, settings.forecast]
    folder = _cached(case, "tuning", details, build)
    return Rules(**json.loads((folder / "rules.json").read_bytes()))


def _reference_names(case: Case) -> list[str]:
    names = dict.fromkeys(["expert", "idle", *case.settings.evaluation.references])
    if case.settings.policy.demonstrations.teacher == "expert":
        names.pop("teacher", None)
    return list(names)


def _policy_factory(folder: Path) -> ControllerFactory:
    return functools.partial(load_policy, folder.absolute())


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


def _simulate(
    case: Case, name: str, factory: ControllerFactory, scenarios: Sequence[Scenario]
) -> Evaluation:
    settings, price = case.settings, case.tariff.mean_buy_price
    return evaluate(
        factory, case.microgrid, scenarios, settings.forecast, price, settings.n_workers, name
    )


def _cached(case: Case, name: str, details: Any, build: Callable[[Path], None]) -> Path:
    inputs = [case.profile.digest(), case.settings.tariff, case.microgrid, details]
    return cached_folder(cache_root(case.settings.cache_dir, "evaluations"), name, inputs, build)
