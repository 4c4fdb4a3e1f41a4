"""Running controllers through one period: a policy, and the references that stand beside it."""

import functools
import hashlib
from dataclasses import dataclass, replace

import polars as pl

from gridmimic.common.progress import say
from gridmimic.control.controllers import ExpertController
from gridmimic.control.rules.site_rules import SiteRuleController, SiteRules
from gridmimic.data.scenarios import Scenario
from gridmimic.evaluation.bill import totals
from gridmimic.evaluation.bound import period_bound
from gridmimic.evaluation.comparison import Metrics
from gridmimic.evaluation.evaluation import ControllerFactory, Evaluation, evaluate
from gridmimic.evaluation.metrics import identify
from gridmimic.evaluation.site_tuning import SiteTuner
from gridmimic.expert.expert import Expert, SolverSettings
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.plant.parameters import Battery, Microgrid, Safety
from gridmimic.plant.signals import Observation
from gridmimic.plant.step import Plant

SIMPLE = ("no_battery", "self_consumption", "rules")

_LONGEST_QUICK_HORIZON = 144  # steps, on a site with generators
# A battery must have some range. This one's is below every tolerance.
_NO_BATTERY = Battery(0.0, 1e-12, None, 1.0, 1.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Course:
    """A site and one period: all that a controller's result depends on, but the controller."""

    microgrid: Microgrid
    safety: Safety
    period: Scenario
    forecast: ForecastSettings
    mean_buy_price: float

    @functools.cached_property
    def digest(self) -> str:
        site = (self.microgrid, self.safety, self.forecast, self.mean_buy_price)
        digest = hashlib.sha256(repr(site).encode())
        for part in self.period.fingerprint():
            digest.update(part)
        return digest.hexdigest()

    def run(self, make_controller: ControllerFactory, warm_up: bool = True) -> Evaluation:
        return evaluate(
            make_controller,
            self.microgrid,
            [self.period],
            self.forecast,
            self.mean_buy_price,
            warm_up=warm_up,
            itemise=True,
        )

    def run_expert(self, solver: SolverSettings) -> Evaluation:
        if self.microgrid.generators and self.forecast.horizon > _LONGEST_QUICK_HORIZON:
            say(
                f"warning: the `expert` reference makes {self.period.n_steps:,} plans of "
                f"{self.forecast.horizon} steps with generators, which is slow. Give the data a "
                "longer step, or leave it out with evaluation.references=[bound]"
            )
        site = (self.microgrid, self.safety, self.forecast.horizon, solver)
        return self.run(lambda: ExpertController(Expert(*site), self._last_charge_value))

    def bound_months(self, last_kwh: float | None) -> pl.DataFrame:
        """The bound's bill by month and part. Empty if the paper's plant has no plan."""
        if (bound := period_bound(self.microgrid, self.period, last_kwh)) is None:
            return pl.DataFrame()
        return bound.months.rename({"cost": "bill"}).with_columns(exact=bound.exact)

    def bound_metrics(self, months: pl.DataFrame) -> Metrics:
        """The settled cost allows for the best last charge, so that it is a bound too."""
        battery, plant = self.microgrid.battery, Plant(self.microgrid)
        worth = max(
            plant.stored_worth(self.mean_buy_price, self.period.soc_kwh, last_kwh)
            for last_kwh in (battery.min_kwh, battery.max_kwh)
        )
        metrics, n_days = totals(months), identify(self.period)["n_days"]
        return metrics | {
            "scenarios": 1,
            "n_days": n_days,
            "cost": metrics["bill"] / n_days,
            "settled_cost": (metrics["bill"] - worth) / n_days,
            "exact": int(months["exact"].all()),
        }

    def run_simple(self, name: str, rules: SiteRules) -> Evaluation:
        course = self._without_battery() if name == "no_battery" else self
        return course.run(lambda: SiteRuleController(course.microgrid, self.safety, rules))

    def tune_simple(self) -> dict[str, SiteRules]:
        """The settings of each of `SIMPLE`. The first two have some only for generators."""
        tuner, alone = self._tuner(), SiteRules()
        if self.microgrid.generators:
            alone = self._without_battery()._tuner().load_following(with_cap=True)
        return dict(zip(SIMPLE, (alone, tuner.load_following(), tuner.best()), strict=True))

    def _last_charge_value(self, observation: Observation) -> float:
        """Half the cheapest kWh: too little to buy one for, but a surplus is not thrown away."""
        prices = [generator.fuel_linear for generator in self.microgrid.generators]
        if self.microgrid.grid.max_power_kw > 0:
            prices.append(float(observation.buy_price.min()))
        return max(min(prices, default=0.0) / 2, 0.0)

    def _tuner(self) -> SiteTuner:
        return SiteTuner(self.microgrid, self.safety, self.period, self.forecast)

    def _without_battery(self) -> "Course":
        """On the protected plant, since the paper's needs a battery to take forecast errors."""
        microgrid = replace(self.microgrid, battery=_NO_BATTERY, plant="protected")
        microgrid = microgrid.with_unserved_penalty(self.mean_buy_price)
        return replace(self, microgrid=microgrid, period=replace(self.period, soc_kwh=0.0))
