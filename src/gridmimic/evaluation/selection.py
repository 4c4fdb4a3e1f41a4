"""Which controller to deploy, from their bills on all the days before the test period.

A peak charge is one draw a month, so one lucky month can decide a total. And what was fitted to
these days flatters itself on them. So a challenger must also win half of the months, or weeks.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from gridmimic.evaluation.bill import PeriodBill
from gridmimic.evaluation.table import format_column, markdown_table

SIMPLE_CANDIDATES = ("self_consumption", "rules")

_LEAST_DAYS = {"month": 56, "week": 28}
_LEAST_SAVING = 1e-6  # of the bill; a smaller one is rounding


@dataclass(frozen=True)
class Selection:
    """`rows` has each candidate's `bill`, its `violations`, and the blocks that it won."""

    chosen: str
    block: str
    n_blocks: int
    n_days: int
    rows: dict[str, dict[str, Any]]
    are_rules_cross_validated: bool = False

    def sentences(self) -> str:
        if not self.are_rules_cross_validated:
            return self._reason()
        how = "Here `rules` were billed on each half of those days as tuned on the other half."
        return f"{self._reason()} {how}"

    def _reason(self) -> str:
        words = f"The run deploys `{self.chosen}`, "
        least = min(self.rows, key=lambda name: self.rows[name]["bill"])
        own, other = self.rows[self.chosen], self.rows[least]
        if own["bill"] - other["bill"] <= _LEAST_SAVING * abs(own["bill"]):
            return f"{words}which had the lowest bill on the {self.n_days} days before the test."
        words += f"although `{least}` had a lower bill on the {self.n_days} days before the test: "
        if other["violations"] > own["violations"]:
            return f"{words}it broke limits."
        if other["blocks_won"] >= self.n_blocks / 2 and self.n_days < _LEAST_DAYS[self.block]:
            return f"{words}it was fitted to them, and they are too few to trust that."
        return f"{words}it won {other['blocks_won']} of the {self.n_blocks} {self.block}s."

    def table(self) -> str:
        rows, digits = (
            list(self.rows.values()),
            2 if abs(self.rows[self.chosen]["bill"]) < 1000 else 0,
        )
        won = [
            "" if name == self.chosen else str(row["blocks_won"]) for name, row in self.rows.items()
        ]
        figures = {
            "bill before the test": format_column(rows, "bill", f"z,.{digits}f"),
            f"{self.block}s of {self.n_blocks} below `{self.chosen}`": won,
        }
        return markdown_table({"candidate": list(self.rows)}, figures)


def select(bills: Mapping[str, PeriodBill], fitted: Collection[str]) -> Selection:
    """The first of `bills` stays unless a later one beats it. `fitted` were tuned on these days."""
    chosen, first = next(iter(bills.items()))
    block, n_days = "month" if first.microgrid.demand_charges else "week", first.days.height

    def blocks_won(name: str) -> int:
        saved = bills[name].savings_by_block(bills[chosen])["saved"]
        return int((saved > _LEAST_SAVING * abs(first.total) / len(saved)).sum())

    n_blocks = first.savings_by_block(first).height
    for name, bill in bills.items():
        if bill.violations != bills[chosen].violations:
            wins = bill.violations < bills[chosen].violations
        elif name in fitted and chosen not in fitted and n_days < _LEAST_DAYS[block]:
            wins = False
        else:
            wins = bill.total < bills[chosen].total and blocks_won(name) >= n_blocks / 2
        chosen = name if wins else chosen
    rows = {
        name: {"bill": bill.total, "violations": bill.violations, "blocks_won": blocks_won(name)}
        for name, bill in bills.items()
    }
    return Selection(chosen, block, n_blocks, n_days, rows)
