"""A backtest's results as Markdown: the verdict, the bills, the savings and the months."""

from collections.abc import Mapping, Sequence
from datetime import date

import polars as pl

from gridmimic.evaluation.bill import LEAST_DAYS_OF_A_MONTH, OWN_PARTS, PARTS, UTILITY_PARTS
from gridmimic.evaluation.selection import SIMPLE_CANDIDATES, Selection
from gridmimic.evaluation.table import (
    Metrics,
    format_column,
    format_duration,
    format_interval,
    markdown_table,
)
from gridmimic.expert.expert import approximation
from gridmimic.expert.period import loose_parts
from gridmimic.plant.parameters import Microgrid

_FEW_WEEKS = 8


def format_bills(results: Mapping[str, Metrics]) -> str:
    """Each controller's bill and its parts. A part that no one pays is left out."""
    rows, money = results.values(), _money(results)
    amounts = {"a day": ("cost", _money(results, "cost"))}
    parts = list(PARTS)
    n_utility, n_own = (
        sum(any(_is_paid(row, f"bill_{part}") for row in rows) for part in each)
        for each in (UTILITY_PARTS, OWN_PARTS)
    )
    if n_utility > 1 and n_own:  # their sum is what stands on the utility's invoices
        parts.insert(len(UTILITY_PARTS), "utility")
    amounts |= {part: (f"bill_{part}", money) for part in parts}
    figures = {
        "bill": format_column(rows, "bill", money),
        **{
            header: format_column(rows, key, form)
            for header, (key, form) in amounts.items()
            if any(_is_paid(row, key) for row in rows)
        },
        "unserved kWh": format_column(rows, "unserved_kwh", ",.1f"),
        "broken steps": format_column(rows, "violations", ".0f"),
    }
    return markdown_table({"controller": list(results)}, figures)


def bill_sections(
    results: Mapping[str, Metrics],
    months: pl.DataFrame,
    microgrid: Microgrid,
    title: str,
    notes: list[str],
    rival: str,
    currency: str | None = None,
    selection: Selection | None = None,
    validation: Sequence[date] = (),
) -> list[str]:
    """`notes` stand above the first table. `rival` is the best simple reference in validation."""
    days = f" ({len(validation)}, from {validation[0]} to {validation[-1]})" if validation else ""
    beats_rival, verdict = _verdict(results, rival, days)
    first, choice = "" if beats_rival else f"**{verdict}**", []
    if selection and selection.rows:
        choice = ["### What is deployed", selection.sentences(), selection.table()]
        if selection.chosen in SIMPLE_CANDIDATES:
            first, beats_rival = f"**No network beat a simple reference. {choice.pop(1)}**", False
    return [
        first,
        f"## The bill: {title}",
        *notes,
        format_bills(results),
        " ".join(_bill_notes(results, microgrid, currency)),
        *choice,
        "### What the policy saves",
        _savings_table(results),
        " ".join(
            [_interval_note(results, months, microgrid), verdict if beats_rival else ""]
        ).strip(),
        "### Operation",
        _operation_table(results),
        "### By month",
        _months_table(results, months, microgrid),
    ]


def _money(results: Mapping[str, Metrics], key: str = "bill") -> str:
    """The format with as many decimals as the largest of a metric leaves room for."""
    largest = max(abs(metrics.get(key, 0)) for metrics in results.values())
    return f"z,.{0 if largest >= 1000 else 2 if largest >= 5 else 4}f"


def _is_paid(metrics: Metrics, key: str) -> bool:
    return abs(metrics.get(key, 0)) > 1e-9


def _verdict(results: Mapping[str, Metrics], rival: str, days: str) -> tuple[bool, str]:
    policy, money = results["policy"], _money(results, "validation_bill")
    own, other = format_column([policy, results[rival]], "validation_bill", money)
    saving = format_interval(policy, "validation_saving", f"+{money}")
    verdict = (
        f"the best simple reference on validation days{days}: its bill there is {own}, against "
        f"{other} for `{rival}`, a saving of {saving}."
    )
    if policy["validation_violations"] > results[rival]["validation_violations"]:
        broken = f"It broke a limit in {policy['validation_violations']:.0f} steps."
        return False, f"The policy does not beat {verdict} {broken}"
    if policy["validation_saving"] <= 0:
        doubt = " That may be chance." if policy.get("validation_saving_high", 0) >= 0 else ""
        return False, f"The policy does not beat {verdict}{doubt}"
    doubt = " That may be chance." if policy.get("validation_saving_low", 0) <= 0 else ""
    return True, f"The policy beats {verdict}{doubt}"


def _bill_notes(
    results: Mapping[str, Metrics], microgrid: Microgrid, currency: str | None
) -> list[str]:
    unit = f"`{currency}`" if currency else "the currency of the prices"
    notes = [f"Amounts are in {unit}. The last charge is worth nothing."]
    if results["policy"].get("part_months"):
        notes.append(
            "A part of a month, marked below, bears a whole month's peak charge. That inflates "
            "the cost a day, so compare sites by their share of the bound."
        )
    contract = microgrid.contract
    if contract and any(_is_paid(row, f"bill_{p}") for row in results.values() for p in OWN_PARTS):
        notes.append(f"The utility bills only {', '.join(UTILITY_PARTS[:-1])} and minimum.")
    if (
        contract
        and "expert" in results
        and (reason := approximation(contract, microgrid.step_hours))
    ):
        notes.append(f"For `expert`, {reason}.")
    if "no_network" in results:
        notes.append("`no_network` is the learned policy with the outputs of its network at 0.")
    if microgrid.unserved_penalty is not None:
        notes.append(f"Unserved load costs {microgrid.unserved_penalty:g} per kWh.")
    if "bound" in results:
        reach = "would pay just that" if results["bound"]["exact"] else "might pay more"
        notes.append(f"No controller can pay less than `bound`; one that knew the future {reach}.")
        if contract and not results["bound"]["exact"] and (loose := loose_parts(contract)):
            notes.append(f"The bound may take {loose} at less than their cost.")
        if (bill := results["bound"].get("bill_at_first_charge")) is not None:
            daily = format(bill / results["policy"]["n_days"], _money(results, "cost"))
            whole = format(bill, _money(results))
            notes.append(f"Ending at the first charge, the bound is {whole} ({daily} a day).")
    return notes


def _savings_table(results: Mapping[str, Metrics]) -> str:
    policy, money = results["policy"], _money(results)
    names = [name for name in results if f"saving_to_{name}" in policy]
    savings = [format_interval(policy, f"saving_to_{name}", f"+{money}") for name in names]
    return markdown_table({"against": names}, {"saving [95%]": savings})


def _interval_note(
    results: Mapping[str, Metrics], months: pl.DataFrame, microgrid: Microgrid
) -> str:
    if microgrid.demand_charges:
        n_months = months.filter(controller="policy").height
        if n_months < 2:
            return "A peak is one draw a month, and an interval needs two."
        return (
            f"A peak is one draw a month, so intervals are Student's, over the {n_months} months."
        )
    n_weeks = int(results["policy"]["n_days"] // 7)
    if n_weeks < 2:
        return "An interval needs two whole weeks."
    note = f"Intervals come from resampling the {n_weeks} weeks"
    note += ", which are so few that they are too narrow." if n_weeks < _FEW_WEEKS else "."
    if microgrid.charges:
        note += " What is billed by the month is shared equally among its days."
    return note


def _operation_table(results: Mapping[str, Metrics]) -> str:
    names = [name for name in results if "step_seconds" in results[name]]
    rows = [results[name] for name in names]
    figures = {
        "share of bound": format_column(rows, "bound_share", "z.1%"),
        "spilled kWh": format_column(rows, "spilled_kwh", ",.1f"),
        "last charge kWh": format_column(rows, "last_charge_kwh", ",.1f"),
        "step time": [format_duration(row["step_seconds"]) for row in rows],
    }
    if any(row["infeasible_steps"] for row in rows):
        figures["steps with no plan"] = format_column(rows, "infeasible_steps", ".0f")
    return markdown_table({"controller": names}, figures)


def _months_table(
    results: Mapping[str, Metrics], months: pl.DataFrame, microgrid: Microgrid
) -> str:
    """The policy's bill by part, and then the others' bills."""
    money, own = _money(results), months.filter(controller="policy").to_dicts()
    paid = [part for part in PARTS if _is_paid(results["policy"], f"bill_{part}")]
    figures = {"days": format_column(own, "n_days", "d"), "policy": []}
    if len(paid) > 1:
        figures |= {f"its {part}": format_column(own, part, money) for part in paid}
    if microgrid.contract:
        for index in range(len(microgrid.demand_charges)):
            if any(row[f"demand_{index}_kw"] for row in own):
                figures[f"demand.{index} kW"] = format_column(own, f"demand_{index}_kw", ",.2f")
    elif "peak" in paid:
        figures["its peak kW"] = format_column(own, "peak_kw", ",.2f")
    for name in results:  # the policy's bill keeps its place before its parts
        figures[name] = format_column(months.filter(controller=name).to_dicts(), "bill", money)
    least_days = LEAST_DAYS_OF_A_MONTH if microgrid.demand_charges else 0
    names = [row["month"] + " (part)" * (row["n_days"] < least_days) for row in own]
    return markdown_table({"month": names}, figures)
