"""A backtest's results as Markdown: the verdict, the bills, the savings and the months."""

from collections.abc import Mapping

import polars as pl

from gridmimic.evaluation.bill import PARTS
from gridmimic.evaluation.table import Metrics, format_duration, markdown_table
from gridmimic.plant.parameters import Microgrid

_FEW_WEEKS = 8


def format_bills(results: Mapping[str, Metrics]) -> str:
    """Each controller's bill and its parts. A part that no one pays is left out."""
    money = _Money(results)
    figures = {
        "bill": money.column(results, "bill"),
        "a day": _Money(results, "cost").column(results, "cost"),
        **{part: money.column(results, f"bill_{part}") for part in PARTS},
        "unserved kWh": _column(results, "unserved_kwh", ",.1f"),
        "broken steps": _column(results, "violations", ".0f"),
    }
    return markdown_table({"controller": list(results)}, figures)


def format_report(
    results: Mapping[str, Metrics],
    months: pl.DataFrame,
    microgrid: Microgrid,
    title: str,
    notes: list[str],
    rival: str,
) -> str:
    """`notes` stand above the first table. `rival` is the best simple reference in validation."""
    beats_rival, verdict = _verdict(results, rival)
    parts = [
        "" if beats_rival else f"**{verdict}**",
        f"## The bill: {title}",
        *notes,
        format_bills(results),
        " ".join(_bill_notes(results, microgrid)),
        "### What the policy saves",
        _savings_table(results),
        " ".join([_interval_note(results, microgrid), verdict if beats_rival else ""]).strip(),
        "### Operation",
        _operation_table(results),
        "### By month",
        _months_table(results, months),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


class _Money:
    """Writes amounts with as many decimals as the largest of a metric leaves room for."""

    def __init__(self, results: Mapping[str, Metrics], key: str = "bill") -> None:
        largest = max(abs(metrics.get(key, 0)) for metrics in results.values())
        self._decimals = 0 if largest >= 1000 else 2 if largest >= 5 else 4

    def __call__(self, amount: float, sign: str = "") -> str:
        return f"{amount:{sign}z,.{self._decimals}f}"

    def column(self, results: Mapping[str, Metrics], key: str) -> list[str]:
        if key != "bill" and not any(abs(row.get(key, 0)) > 1e-9 for row in results.values()):
            return []
        return [self(row[key]) if key in row else "" for row in results.values()]

    def with_interval(self, metrics: Metrics, key: str) -> str:
        ends = [self(metrics[k], "+") for k in (f"{key}_low", f"{key}_high") if k in metrics]
        return self(metrics[key], "+") + (f" [{', '.join(ends)}]" if ends else "")


def _column(results: Mapping[str, Metrics], key: str, form: str) -> list[str]:
    return [format(row[key], form) if key in row else "" for row in results.values()]


def _verdict(results: Mapping[str, Metrics], rival: str) -> tuple[bool, str]:
    policy, money = results["policy"], _Money(results, "validation_bill")
    own, other = (money(results[name]["validation_bill"]) for name in ("policy", rival))
    saving = money.with_interval(policy, "validation_saving")
    verdict = (
        f"the best simple reference on validation days: its bill there is {own}, against "
        f"{other} for `{rival}`, a saving of {saving}."
    )
    if policy["validation_violations"] > results[rival]["validation_violations"]:
        broken = f"It broke a limit in {policy['validation_violations']:.0f} steps."
        return False, f"The policy does not beat {verdict} {broken}"
    if policy["validation_saving"] <= 0:
        return False, f"The policy does not beat {verdict}"
    doubt = " That may be chance." if policy.get("validation_saving_low", 0) <= 0 else ""
    return True, f"The policy beats {verdict}{doubt}"


def _bill_notes(results: Mapping[str, Metrics], microgrid: Microgrid) -> list[str]:
    notes = ["Amounts are in the currency of the prices. The last charge is worth nothing."]
    if microgrid.unserved_penalty is not None:
        notes.append(f"Unserved load costs {microgrid.unserved_penalty:g} per kWh.")
    if "bound" in results:
        reach = "would pay just that" if results["bound"]["exact"] else "might pay more"
        notes.append(f"No controller can pay less than `bound`; one that knew the future {reach}.")
        if (bill := results["bound"].get("bill_at_first_charge")) is not None:
            daily = _Money(results, "cost")(bill / results["policy"]["n_days"])
            notes.append(
                f"Ending at the first charge, the bound is {_Money(results)(bill)} ({daily} a day)."
            )
    return notes


def _savings_table(results: Mapping[str, Metrics]) -> str:
    policy, money = results["policy"], _Money(results)
    names = [name for name in results if f"saving_to_{name}" in policy]
    savings = [money.with_interval(policy, f"saving_to_{name}") for name in names]
    return markdown_table({"against": names}, {"saving [95%]": savings})


def _interval_note(results: Mapping[str, Metrics], microgrid: Microgrid) -> str:
    n_weeks = int(results["policy"]["n_days"] // 7)
    if n_weeks < 2:
        return "An interval needs two whole weeks."
    note = f"Intervals come from resampling the {n_weeks} weeks"
    note += ", which are so few that they are too narrow." if n_weeks < _FEW_WEEKS else "."
    if microgrid.peak is not None:
        note += " A month's peak charge is shared equally among its days."
    return note


def _operation_table(results: Mapping[str, Metrics]) -> str:
    rows = {name: metrics for name, metrics in results.items() if "step_seconds" in metrics}
    figures = {
        "share of bound": _column(rows, "bound_share", "z.1%"),
        "spilled kWh": _column(rows, "spilled_kwh", ",.1f"),
        "last charge kWh": _column(rows, "last_charge_kwh", ",.1f"),
        "step time": [format_duration(metrics["step_seconds"]) for metrics in rows.values()],
    }
    if any(metrics["infeasible_steps"] for metrics in rows.values()):
        figures["steps with no plan"] = _column(rows, "infeasible_steps", ".0f")
    return markdown_table({"controller": list(rows)}, figures)


def _months_table(results: Mapping[str, Metrics], months: pl.DataFrame) -> str:
    """The policy's bill by part, and then the others' bills."""
    money, own = _Money(results), months.filter(controller="policy")
    paid = [part for part in PARTS if abs(results["policy"][f"bill_{part}"]) > 1e-9]
    figures = {"days": list(map(str, own["n_days"])), "policy": list(map(money, own["bill"]))}
    if len(paid) > 1:
        figures |= {f"its {part}": list(map(money, own[part])) for part in paid}
    if "peak" in paid:
        figures["its peak kW"] = [f"{kw:,.2f}" for kw in own["peak_kw"]]
    for name in results:
        figures[name] = list(map(money, months.filter(controller=name)["bill"]))
    return markdown_table({"month": own["month"].to_list()}, figures)
