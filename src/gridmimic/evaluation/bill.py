"""The bill of one unbroken period: by day, by month and by part, and what one controller saves."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from gridmimic.evaluation.comparison import Metrics, compare
from gridmimic.evaluation.evaluation import Evaluation
from gridmimic.evaluation.intervals import with_interval
from gridmimic.plant.parameters import Microgrid

PARTS = ("energy", "peak", "fuel", "wear", "curtailment", "unserved")
_STEP_PARTS = tuple(part for part in PARTS if part != "peak")
_ENERGIES = ("spilled_kwh", "unserved_kwh")


@dataclass(frozen=True, eq=False)
class Bill:
    """What an itemised evaluation of one scenario cost. Days and months are the local clock's."""

    evaluation: Evaluation
    microgrid: Microgrid

    @cached_property
    def days(self) -> pl.DataFrame:
        """Each of a month's days bears an equal share of its peak charge."""
        hours = self.microgrid.step_hours
        days = self.evaluation.trajectories.group_by(
            day=pl.col("time").dt.date(), maintain_order=True
        ).agg(
            *(pl.col(f"{part}_cost").sum().alias(part) for part in _STEP_PARTS),
            *((hours * pl.col(name[:-1]).sum()).alias(name) for name in _ENERGIES),
            peak_kw=pl.col("grid_kw").max().clip(lower_bound=0),
        )
        months = days.with_columns(month=pl.col("day").dt.strftime("%Y-%m")).partition_by("month")
        peak = self.microgrid.peak
        return pl.concat(
            month.with_columns(
                peak=peak.fee(month["peak_kw"]) / month.height if peak else 0.0,
                billed_kw=peak.billed_kw(month["peak_kw"]) if peak else month["peak_kw"].max(),
            )
            for month in months
        ).with_columns(bill=pl.sum_horizontal(PARTS))

    @cached_property
    def months(self) -> pl.DataFrame:
        """`peak_kw` is the power that the peak charge is on, or without one the highest import."""
        return self.days.group_by("month", maintain_order=True).agg(
            pl.len().cast(pl.Int64).alias("n_days"),
            pl.col("bill", *PARTS).sum(),
            pl.col("billed_kw").first().alias("peak_kw"),
            pl.col(_ENERGIES).sum(),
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
            totals(self.months)
            | compare({"own": self.evaluation})["own"]
            | {name: float(self.months[name].sum()) for name in _ENERGIES}
            | {"n_days": row["n_days"], "last_charge_kwh": row["last_charge_kwh"]}
        )

    def saving(self, reference: "Bill", name: str) -> Metrics:
        """How far this bill is below the reference's, with an interval from drawing whole weeks."""
        n_days = self.days.height
        # Counted in the period's own days, so that a gap in it leaves no stub of a week.
        weeks = np.minimum(np.arange(n_days) // 7, max(n_days // 7 - 1, 0))
        saved = reference.days["bill"] - self.days["bill"]
        table = pl.DataFrame({"week": weeks, "saved": saved, "n_days": np.ones(n_days)})
        return with_interval(name, lambda saved, days: saved * (n_days / days), table)


def totals(months: pl.DataFrame) -> Metrics:
    parts = {f"bill_{part}": float(months[part].sum()) for part in PARTS}
    return {"bill": float(months["bill"].sum())} | parts


def cheapest(bills: Mapping[str, Bill]) -> str:
    """Of those that break the fewest limits."""
    return min(bills, key=lambda name: (bills[name].violations, bills[name].total))
