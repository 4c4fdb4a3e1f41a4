"""The bill of a decision log's steps, beside those of other controllers on the same steps."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

from gridmimic.control.policy import Policy
from gridmimic.data.scenarios import Scenario
from gridmimic.deployment.monitoring.decision_log import Record
from gridmimic.evaluation.bill import PeriodBill
from gridmimic.evaluation.bound import period_bound
from gridmimic.evaluation.evaluation import EvaluationProblem
from gridmimic.evaluation.references import run_rules, run_without_battery
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.plant.signals import Action
from gridmimic.plant.step import Plant
from gridmimic.tariffs.bills import monthly_bills
from gridmimic.tariffs.clock import clock_minute

_SERIES = ("load_kw", "renewable_kw", "buy_price", "sell_price")


def logged_bills(policy: Policy, records: list[Record], steps: pl.DataFrame) -> pl.DataFrame:
    """A row a month. Steps that lack a measurement or a price are left out for all alike."""
    microgrid, hours = policy.microgrid, policy.microgrid.step_hours
    needed = (*_SERIES, "soc_kwh", "grid_kw")
    is_whole = steps.select(pl.all_horizontal(pl.col(needed).is_not_null())).to_series()
    records = [record for record, whole in zip(records, is_whole, strict=True) if whole]
    if not records or not microgrid.is_protected:
        return pl.DataFrame()
    steps, times = steps.filter(is_whole), [datetime.fromisoformat(r["time"]) for r in records]

    grid_kw = steps["grid_kw"].to_numpy()
    paid = hours * grid_kw * np.where(grid_kw > 0, steps["buy_price"], steps["sell_price"])
    minutes = np.array([clock_minute(time, microgrid.timezone) for time in times])
    months = monthly_bills(microgrid.charges, hours, minutes, grid_kw, paid)
    own_costs = _own_costs(policy, records, steps)
    table = pl.DataFrame(
        {
            "month": month.name,
            "days": len(grid_kw[month.steps]) * hours / 24,
            "bill": month.bill.total + own_costs[month.steps].sum(),
        }
        for month in months
    )
    period = _period(times, steps, hours)
    price = float(period.buy_price.mean())
    problem = EvaluationProblem(
        microgrid, policy.safety, [period], ForecastSettings(1), price, 1, True
    )
    for name, run in (("no_battery", run_without_battery), ("self_consumption", run_rules)):
        table = table.with_columns(
            PeriodBill(run(problem, {}), microgrid).months["bill"].alias(name)
        )
    bound = period_bound(microgrid, period)
    return table.with_columns(bound=bound.months["cost"] if bound else pl.lit(None, pl.Float64))


def _own_costs(policy: Policy, records: list[Record], steps: pl.DataFrame) -> np.ndarray:
    """Fuel, wear, and cut or unserved load, by the plant's rules at the measured exchange."""
    plant, costs = Plant(policy.microgrid), []
    before_kw = np.array(records[0]["generator_kw"], np.float64)
    for record, step in zip(records, steps.iter_rows(named=True), strict=True):
        generator_kw = np.array(record["generator_kw"], np.float64)
        action = Action(
            generator_kw, step["grid_kw"], record["curtailment"], record["renewable_limit_kw"]
        )
        powers_kw = step["load_kw"], step["renewable_kw"]
        costs.append(plant.step(step["soc_kwh"], before_kw, action, *powers_kw, 0.0, 0.0).cost)
        before_kw = generator_kw
    return np.array(costs)


def _period(times: list[datetime], steps: pl.DataFrame, hours: float) -> Scenario:
    step = timedelta(hours=hours)
    jumps = [
        (t, times[t])
        for t in range(1, len(times))
        if (times[t] - times[t - 1], times[t].utcoffset()) != (step, times[t - 1].utcoffset())
    ]
    load_kw, renewable_kw, buy, sell = (np.pad(steps[name], (0, 1), "edge") for name in _SERIES)
    first = (times[0], steps["soc_kwh"][0], len(times), hours)
    return Scenario("logged", *first, load_kw, renewable_kw, buy, sell, jumps=tuple(jumps))
