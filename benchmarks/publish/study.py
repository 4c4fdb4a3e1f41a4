"""The paper's case: from `gridmimic study`, two runs on learned forecasts, and `ablation.py`."""

import polars as pl
from benchmarks.publish.stored import Stored, interval, number, span, table, three_digits

TARIFFS = {"blocks": "Block tariff", "spot": "Spot prices"}
GAP = "+.2%"


def _consecutive(stored: Stored, tariff: str, forecasts: str) -> list[dict]:
    """The expert's row, the rules' and the policy's."""
    if forecasts == "learned":
        metrics = stored.metrics(f"learned-{tariff}")
        return [metrics[name] for name in ("expert", "rules", "policy")]
    names = ("expert", "rules", "farsighted")
    return [stored.row("consecutive", tariff=tariff, controller=name) for name in names]


def study_headlines(stored: Stored) -> str:
    rows = []
    for tariff, label in TARIFFS.items():
        expert, rules, own = _consecutive(stored, tariff, "simulated")
        changes = [interval(row, "cost_difference", "+.0f") for row in (own, rules)]
        rows.append([label, number(expert["settled_cost"], ",.0f"), *changes])
    return table(["AUD a day", "The paper's MPC", "gridmimic [95%]", "Tuned rules [95%]"], rows)


def consecutive_days(stored: Stored) -> str:
    rows = []
    for tariff in TARIFFS:
        for forecasts in ("simulated", "learned"):
            expert, rules, own = three = _consecutive(stored, tariff, forecasts)
            changes = [interval(row, "cost_difference", "+.1f") for row in (rules, own)]
            broken = ", ".join(number(row["violations"], ".0f") for row in three)
            cost, gap = number(expert["settled_cost"], ",.1f"), number(own["cost_gap"], GAP)
            rows.append([tariff, forecasts, cost, *changes, gap, broken])
    headers = ["Tariff", "Forecasts", "Expert", "Rules against it", "Policy against it", "In %"]
    return table([*headers, "Broken steps: expert, rules, policy"], rows, 2)


def claims(stored: Stored) -> str:
    grid, sizes = stored.frame("scaling"), stored.frame("sizes")
    paper, baseline, expert = (grid.filter(controller=c) for c in ("paper", "baseline", "expert"))
    microgrids = ("default", "paper")

    def on_both(texts: list[str]) -> str:
        return f"{texts[0]} on the default microgrid, and {texts[1]} on the paper's"

    gaps = [span(paper.filter(microgrid=name)["cost_gap"], GAP) for name in microgrids]
    both = stored.frame("ablation", variant="paper").to_dicts()
    changes = [interval(row, "change", GAP) for row in both]
    n_cheaper = (paper["settled_cost"] < baseline["settled_cost"]).sum()
    nominal = paper.filter("nominal")["step_seconds"]
    own = expert.filter("nominal")["step_seconds"]
    slowest = grid.filter(pl.col("controller") != "expert")["step_seconds_p99"].max()
    wide, narrow = sizes.filter(pl.col("n_neurons") >= 10), sizes.filter(n_neurons=5)
    rows = [
        [
            "Cost comparable to the expert's",
            "Holds.",
            f"Over the grid, `paper` costs {on_both(gaps)}, against the expert.",
        ],
        [
            "Better than plain cloning",
            "Not reproduced.",
            f"Over 5 seeds, `paper` costs {on_both(changes)}, against `baseline`. It is the "
            f"cheaper one in {n_cheaper} of the grid's {paper.height} cells.",
        ],
        [
            "Ten times faster",
            "Holds against Gurobi, by far.",
            "[Results](results.md#the-controller) has that ratio. Against our own solver, the "
            f"factor in the nominal cell is {on_both([f'{each:.0f}' for each in own / nominal])}.",
        ],
        [
            "Predictable timing",
            "Holds.",
            f"The 99th percentile of a policy's step is at most {three_digits(1e6 * slowest)} µs "
            f"on the grid. The expert's runs from {span(1e6 * expert['step_seconds_p99'], ',.0f')}"
            " µs.",
        ],
        [
            "Limits always kept, expert always feasible",
            "Holds, without the 100 kW battery limit.",
            f"{grid['violations'].sum()} violations and {grid['infeasible_steps'].sum()} "
            f"infeasible problems in the grid's {grid['steps'].sum() / 1e6:.1f} million test "
            "steps. Limits do break when [forecast errors leave the band](#worse-forecasts).",
        ],
        [
            "Insensitive to the network's size",
            "Holds from 10 neurons up.",
            f"With 2 to 10 layers of 10 or 40 neurons, both cost {span(wide['cost_gap'], GAP)} "
            f"against the expert. With 5 neurons, up to {number(narrow['cost_gap'].max(), GAP)}.",
        ],
    ]
    return table(["Claim", "Verdict", "Evidence"], rows, 3)


def single_days(stored: Stored) -> str:
    rows = []
    for tariff in TARIFFS:
        for name in ("idle", "expert", "rules", "teacher", "farsighted", "bound"):
            row = stored.row("final", tariff=tariff, controller=name)
            against = [
                interval(row, "difference", "+,.1f"),
                number(row["difference_median"], "+.1f"),
            ]
            against = ["", ""] if name == "expert" else against
            cost, share = number(row["settled_cost"], ",.1f"), number(row["bound_share"], ".1%")
            rows.append([tariff, f"`{name}`", cost, *against, share, row["violations"] or 0])
    headers = ["Tariff", "Controller", "Settled cost", "Against the expert", "Its median"]
    return table([*headers, "Share of the bound's saving", "Broken steps"], rows, 2)


def worse_forecasts(stored: Stored) -> str:
    rows = []
    groups = stored.frame("stress").group_by("tariff", "forecast_errors", maintain_order=True)
    for (tariff, errors), group in groups:
        if errors != "as in the study":
            pair = group.with_columns(broken=pl.col("violations") / pl.col("steps"))
            forms = {"cost_change": "+.1%", "broken": ".1%"}
            forms |= {"charge_excess_kwh": ".0f", "power_excess_kw": ".0f"}
            cells = [", ".join(number(x, form) for x in pair[key]) for key, form in forms.items()]
            rows.append([tariff, errors, "yes" if pair["guaranteed"][0] else "no", *cells])
    headers = ["Tariff", "Forecast errors", "Guaranteed", "Cost change", "Broken steps"]
    return table([*headers, "Worst kWh out", "Worst kW over"], rows, 3)


def learned_forecasts(stored: Stored) -> str:
    rows = []
    for tariff in TARIFFS:
        for name in ("expert", "stochastic_expert", "rules", "farsighted", "bound"):
            row = stored.row("forecasts", tariff=tariff, controller=name)
            against = "" if name == "expert" else interval(row, "cost_difference", "+,.1f")
            cost, share = number(row["settled_cost"], ",.1f"), number(row["bound_share"], ".1%")
            rows.append([tariff, f"`{name}`", cost, against, share])
    headers = ["Tariff", "Controller", "Settled cost", "Against the expert"]
    return table([*headers, "Share of the bound's saving"], rows, 2)


def nominal_cell(stored: Stored) -> str:
    rows = []
    for row in stored.frame("scaling", nominal=True).to_dicts():
        gap = "" if row["controller"] == "expert" else interval(row, "cost_gap", GAP)
        costs = [number(row[key], ",.1f") for key in ("cost", "settled_cost")]
        kept = number(row["saving_kept"], ".1%")
        rows.append([row["microgrid"], f"`{row['controller']}`", *costs, gap, kept])
    headers = ["Microgrid", "Controller", "Cost", "Settled cost", "Against the expert"]
    return table([*headers, "Saving kept"], rows, 2)


def longer_horizon(stored: Stored) -> str:
    rows = stored.frame("scaling", microgrid="default", controller="expert", horizon=48)
    return span(rows["horizon_gap"], GAP)


def training_parts(stored: Stored) -> str:
    def cell(row: dict) -> str:
        seeds = span((row["gap_percent_min"], row["gap_percent_max"]), "+.2f")
        return number(row["gap_percent"], "+.2f") + (f"% ({seeds})" if row["seeds"] > 1 else "%")

    groups = stored.frame("training").group_by("controller", maintain_order=True)
    rows = [[name, *map(cell, group.to_dicts())] for (name,), group in groups]
    return table(["Controller", *TARIFFS.values()], rows)


FIGURES = (
    study_headlines,
    consecutive_days,
    claims,
    single_days,
    worse_forecasts,
    learned_forecasts,
    nominal_cell,
    longer_horizon,
    training_parts,
)
