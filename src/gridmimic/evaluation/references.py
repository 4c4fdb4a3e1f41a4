"""How each reference runs through a problem, and how the simple ones are tuned."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from gridmimic.common.progress import say
from gridmimic.control.controllers import ExpertController
from gridmimic.control.rules.price_rules import RuleController, Rules
from gridmimic.control.rules.site_rules import SiteRuleController, SiteRules
from gridmimic.control.stochastic_expert import StochasticExpert, last_charge_price
from gridmimic.evaluation.bound import evaluate_bound, evaluate_period_bound
from gridmimic.evaluation.evaluation import ControllerFactory, Evaluation, EvaluationProblem
from gridmimic.evaluation.tuning import SiteTuner, tune_rules
from gridmimic.expert.expert import Expert, SolverSettings
from gridmimic.expert.stochastic.uncertainty import Uncertainty
from gridmimic.plant.parameters import Battery

SIMPLE = ("no_battery", "self_consumption", "rules")

_LONGEST_QUICK_HORIZON = 144  # steps, on a site with generators
# A battery must have some range. This one's is below every tolerance.
_NO_BATTERY = Battery(0.0, 1e-12, None, 1.0, 1.0, 0.0, 0.0)


def run_rules(problem: EvaluationProblem, settings: Mapping[str, float]) -> Evaluation:
    site = (problem.microgrid, problem.safety)
    if problem.is_billed:
        return problem.run(partial(SiteRuleController, *site, SiteRules(**settings)))
    return problem.run(partial(RuleController, *site, Rules(**settings)), "rules")


def run_without_battery(problem: EvaluationProblem, settings: Mapping[str, float]) -> Evaluation:
    return run_rules(_without_battery(problem), settings)


def run_expert(problem: EvaluationProblem, solver: SolverSettings) -> Evaluation:
    horizon = problem.forecast.horizon
    if problem.is_billed and problem.microgrid.generators and horizon > _LONGEST_QUICK_HORIZON:
        say(
            f"warning: the `expert` reference makes {problem.period.n_steps:,} plans of "
            f"{horizon} steps with generators, which is slow. Give the data a "
            "longer step, or leave it out with evaluation.references=[bound]"
        )
    return problem.run(expert_factory(problem, solver), "expert")


def expert_factory(problem: EvaluationProblem, solver: SolverSettings) -> ControllerFactory:
    site = (problem.microgrid, problem.safety, problem.forecast.horizon, solver)
    value = partial(last_charge_price, problem.microgrid) if problem.is_billed else None
    return lambda: ExpertController(Expert(*site), value)


@dataclass(frozen=True)
class StochasticSettings:
    """As text, it has the uncertainty's digest in the place of its arrays."""

    uncertainty: Uncertainty = field(repr=False)
    digest: str
    solver: SolverSettings


def run_stochastic_expert(problem: EvaluationProblem, settings: StochasticSettings) -> Evaluation:
    microgrid, site = problem.microgrid, (problem.safety, problem.forecast.horizon, settings.solver)
    is_billed = problem.is_billed

    def make() -> StochasticExpert:
        return StochasticExpert(
            microgrid, settings.uncertainty, Expert(microgrid, *site), is_billed
        )

    return problem.run(make, "stochastic expert")


def run_bound(problem: EvaluationProblem, last_kwh: float | None) -> Evaluation:
    """Only the bound of a bill can be made to end with `last_kwh`."""
    microgrid, price = problem.microgrid, problem.mean_buy_price
    if problem.is_billed:
        return evaluate_period_bound(microgrid, problem.period, price, last_kwh)
    return evaluate_bound(microgrid, problem.scenarios, price, problem.n_workers)


def tune_simple(problem: EvaluationProblem) -> dict[str, dict[str, float]]:
    """For a bill, the settings of each of `SIMPLE`: the first two have some only for generators."""
    if not problem.is_billed:
        days = (problem.scenarios, problem.forecast, problem.mean_buy_price)
        rules = tune_rules(problem.microgrid, problem.safety, *days)
        return {"rules": rules._asdict()}
    tuner, alone = _tuner(problem), SiteRules()
    if problem.microgrid.generators:
        alone = _tuner(_without_battery(problem)).load_following(with_cap=True)
    tuned = (alone, tuner.load_following(), tuner.best())
    return {name: rules.settings() for name, rules in zip(SIMPLE, tuned, strict=True)}


def _tuner(problem: EvaluationProblem) -> SiteTuner:
    return SiteTuner(problem.microgrid, problem.safety, problem.period, problem.forecast)


def _without_battery(problem: EvaluationProblem) -> EvaluationProblem:
    """On the protected plant, since the paper's needs a battery to take forecast errors."""
    microgrid = replace(problem.microgrid, battery=_NO_BATTERY, plant="protected")
    return replace(
        problem,
        microgrid=microgrid.with_unserved_penalty(problem.mean_buy_price),
        scenarios=[replace(scenario, soc_kwh=0.0) for scenario in problem.scenarios],
    )
