"""What happens when forecasts are worse than the study assumes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridmimic.data.scenarios import Scenario
from gridmimic.evaluation.comparison import Metrics, compare
from gridmimic.evaluation.evaluation import ControllerFactory, EvaluationProblem
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.paper.conditions import check_conditions
from gridmimic.plant.parameters import BandSafety, Microgrid, Safety

_NOMINAL = "as in the study"


def stress_test(
    controllers: Mapping[str, ControllerFactory], problem: EvaluationProblem
) -> dict[str, dict[str, Metrics]]:
    """`compare`'s metrics by case and controller, and two more.

    `guaranteed` is 1 where the safe set's conditions hold on these scenarios and it allows for the
    case's errors, and always on the protected plant. `cost_change` is the settled cost's rise over
    the same controller's with the study's forecasts.
    """
    microgrid, safety = problem.microgrid, problem.safety
    is_sound = _conditions_hold(microgrid, safety, problem.scenarios)
    results: dict[str, dict[str, Metrics]] = {}
    for case, settings in _cases(problem.forecast, problem.mean_buy_price).items():
        worse = replace(problem, forecast=settings)
        results[case] = compare({name: worse.run(make) for name, make in controllers.items()})
        is_guaranteed = microgrid.is_protected or (is_sound and _is_allowed_for(safety, settings))
        for name, metrics in results[case].items():
            metrics["guaranteed"] = int(is_guaranteed)
            if nominal := results[_NOMINAL][name]["settled_cost"]:
                metrics["cost_change"] = (metrics["settled_cost"] - nominal) / abs(nominal)
    return results


def _cases(forecast: ForecastSettings, mean_buy_price: float) -> dict[str, ForecastSettings]:
    return {
        _NOMINAL: forecast,
        "optimistic by the whole band": replace(forecast, bias=-1, spread=0),
        "pessimistic by the whole band": replace(forecast, bias=1, spread=0),
        "each held for 2 hours": replace(forecast, hold_hours=2),
        "prices off by up to half their mean": replace(
            forecast, price_error_per_kwh=abs(mean_buy_price) / 2
        ),
        "1.5 times the band": replace(forecast, spread=1.5),
        "3 times the band": replace(forecast, spread=3),
        "optimistic by twice the band": replace(forecast, bias=-2, spread=0),
    }


def _conditions_hold(microgrid: Microgrid, safety: Safety, scenarios: Sequence[Scenario]) -> bool:
    load_kw = np.concatenate([scenario.load_kw for scenario in scenarios])
    renewable_kw = np.concatenate([scenario.renewable_kw for scenario in scenarios])
    spans = ((float(kw.min()), float(kw.max())) for kw in (load_kw, renewable_kw))
    return all(condition.holds for condition in check_conditions(microgrid, safety, *spans))


def _is_allowed_for(safety: Safety, forecast: ForecastSettings) -> bool:
    if not isinstance(safety, BandSafety):
        return True  # `range` ignores forecasts
    band_kw = forecast.load_error_kw + forecast.renewable_error_kw
    return (abs(forecast.bias) + forecast.spread) * band_kw <= safety.error_kw
