"""The bill of one unbroken period: by day, by month and by part, and what one controller saves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from gridmimic.evaluation.comparison import Metrics, own_metrics
from gridmimic.evaluation.evaluation import Evaluation
from gridmimic.evaluation.intervals import total_with_interval, with_interval
from gridmimic.plant.parameters import Microgrid
from gridmimic.tariffs.bills import BilledMonth, monthly_bills
from gridmimic.tariffs.meter import MonthBill

UTILITY_PARTS = ("energy", "peak", "fixed", "minimum")
OWN_PARTS = ("fuel", "wear", "curtailment", "unserved")  # which no utility bills
PARTS = (*UTILITY_PARTS, *OWN_PARTS)
_STEP_PARTS = ("energy", *OWN_PARTS)
_ENERGIES = ("spilled_kwh", "unserved_kwh")
LEAST_DAYS_OF_A_MONTH = 25  # a few may have gaps
_LEAST_SAVING = 1e-4  # of the bill; a smaller one is within the solver's gap


@dataclass(frozen=True, eq=False)
class PeriodBill:
    """What the evaluation of a billed problem cost. Days and months are the tariff's."""

    evaluation: Evaluation
    microgrid: Microgrid

    @cached_property
    def days(self) -> pl.DataFrame:
        """Each of a month's days bears an equal share of what is billed by the month."""
        hours, steps = self.microgrid.step_hours, self.evaluation.trajectories
        clock = steps["tariff_time" if self.microgrid.timezone else "time"]
        minutes = clock.dt.epoch("s").to_numpy() // 60
        series = (steps[name].to_numpy() for name in ("grid_kw", "energy_cost"))
        months = monthly_bills(self.microgrid.charges, hours, minutes, *series)
        steps = steps.with_columns(day=clock.dt.date())
        return pl.concat(self._days_of(steps[month.steps], month) for month in months)

    def _days_of(self, steps: pl.DataFrame, month: BilledMonth) -> pl.DataFrame:
        hours = self.microgrid.step_hours
        days = steps.group_by("day", maintain_order=True).agg(
            *(pl.col(f"{part}_cost").sum().alias(part) for part in _STEP_PARTS),
            *((hours * pl.col(name[:-1]).sum()).alias(name) for name in _ENERGIES),
            peak_kw=pl.col("grid_kw").max().clip(lower_bound=0),
        )
        amounts = utility_parts(month.bill)
        settled = amounts.pop("energy") - float(days["energy"].sum())
        contract = self.microgrid.contract
        kws = dict(enumerate(month.demand_kw if contract else []))
        return days.with_columns(
            pl.col("energy") + (settled / days.height if contract and contract.periods else 0.0),
            month=pl.lit(month.name),
            billed_kw=max(month.demand_kw) if month.demand_kw else pl.max("peak_kw"),
            **{part: amount / days.height for part, amount in amounts.items()},
            **{f"demand_{index}_kw": kw for index, kw in kws.items()},
        ).with_columns(bill=pl.sum_horizontal(PARTS))

    @cached_property
    def months(self) -> pl.DataFrame:
        """`peak_kw` is the highest power that a charge is on, or without one the highest import."""
        return self.days.group_by("month", maintain_order=True).agg(
            pl.len().cast(pl.Int64).alias("n_days"),
            pl.col("bill", *PARTS).sum(),
            pl.col("billed_kw").first().alias("peak_kw"),
            pl.col(_ENERGIES).sum(),
            pl.col(r"^demand_\d+_kw$").first(),
        )

    @property
    def total(self) -> float:
        return float(self.months["bill"].sum())

    @property
    def violations(self) -> int:
        return int(self.evaluation.scenarios["violations"].sum())

    def metrics(self) -> Metrics:
        row = self.evaluation.scenarios.row(0, named=True)
        return (
            _totals(self.months)
            | own_metrics(self.evaluation)
            | {name: float(self.months[name].sum()) for name in _ENERGIES}
            | {"n_days": row["n_days"], "last_charge_kwh": row["last_charge_kwh"]}
            | ({"part_months": self.n_part_months} if self.n_part_months else {})
        )

    @property
    def n_part_months(self) -> int:
        """Those that bear a whole month's peak charge on fewer days."""
        is_part = self.months["n_days"] < LEAST_DAYS_OF_A_MONTH
        return int(is_part.sum()) if self.microgrid.demand_charges else 0

    def savings_by_block(self, reference: "PeriodBill") -> pl.DataFrame:
        """How far this bill is below the reference's: by week, or by month with a demand charge."""
        n_days = self.days.height
        # Counted in the period's own days, so that a gap in it leaves no stub of a week.
        weeks = np.minimum(np.arange(n_days) // 7, max(n_days // 7 - 1, 0))
        blocks = self.days["month"] if self.microgrid.demand_charges else weeks
        days = pl.DataFrame({"block": blocks, "saved": reference.days["bill"] - self.days["bill"]})
        return days.group_by("block", maintain_order=True).agg(pl.sum("saved"), n_days=pl.len())

    def saving(self, reference: "PeriodBill", name: str) -> Metrics:
        """In all, with an interval. A month's peak is one draw, however many weeks share it."""
        table, n_days = self.savings_by_block(reference), self.days.height
        if self.microgrid.demand_charges:
            return total_with_interval(name, table["saved"].to_numpy())
        return with_interval(name, lambda saved, days: saved * (n_days / days), table)


def utility_parts(bill: MonthBill) -> dict[str, float]:
    """Reports count all demand charges under `peak`."""
    return dict(zip(UTILITY_PARTS, bill[:-1], strict=True))


def compare_bills(
    bills: Mapping[str, PeriodBill], validation: Mapping[str, PeriodBill], rivals: Sequence[str]
) -> tuple[dict[str, Metrics], str]:
    """Metrics by controller, and the rival that did best in validation: limits first, then cost."""
    results = {name: bill.metrics() for name, bill in bills.items()}
    for name, bill in bills.items():
        results[name] |= bill.saving(bills["no_battery"], "saving")
        if name != "policy":
            results["policy"] |= bills["policy"].saving(bill, f"saving_to_{name}")
    for name, bill in validation.items():
        results[name] |= {"validation_bill": bill.total, "validation_violations": bill.violations}
    rival = min(rivals, key=lambda name: (validation[name].violations, validation[name].total))
    results["policy"] |= validation["policy"].saving(validation[rival], "validation_saving")
    return results, rival


def add_bound(
    results: dict[str, Metrics], bound: Evaluation, at_first_charge: Evaluation | None
) -> None:
    """Its own row, and each controller's share of its saving."""
    row = bound.scenarios.row(0, named=True)
    least = _totals(bound.months) | {"scenarios": 1, "n_days": row["n_days"]}
    least |= own_metrics(bound) | {"exact": row["exact"]}
    least["saving"] = results["no_battery"]["bill"] - least["bill"]
    if least["saving"] > _LEAST_SAVING * abs(least["bill"]):
        for metrics in results.values():
            metrics["bound_share"] = metrics["saving"] / least["saving"]
    if at_first_charge:
        least["bill_at_first_charge"] = at_first_charge.scenarios["cost"][0]
    results["bound"] = least


def _totals(months: pl.DataFrame) -> Metrics:
    parts = {f"bill_{part}": float(months[part].sum()) for part in PARTS}
    utility = sum(parts[f"bill_{part}"] for part in UTILITY_PARTS)
    return {"bill": float(months["bill"].sum())} | parts | {"bill_utility": utility}
