"""The bills on real sites, from `gridmimic fleet`, beside those that others have published."""

from statistics import fmean

from benchmarks.publish.stored import Stored, interval, number, span, table

# Each site's label, and the column and form of its figures.
SITES = {
    "trondheim": ("A house with a peak charge, NOK a year", "bill", ",.0f"),
    "solarhome": ("A house with PV, EUR a day", "cost", ".3f"),
    "ouessant": ("An island with made-up generators, three months", "bill", ",.0f"),
}
BEST_PUBLISHED = {"trondheim": 21568, "solarhome": 0.5086}


def _row(stored: Stored, site: str, controller: str, variant: str = "test") -> dict:
    """With `figure`, and the seeds' extremes and the saving in its unit."""
    row = stored.row("sites", site=site, controller=controller, variant=variant)
    _, column, form = SITES[site]
    n_days = row["n_days"] if column == "cost" else 1
    scaled = {
        key: value / n_days
        for key, value in row.items()
        if key.startswith(("bill_m", "saving_")) and value is not None
    }
    return row | scaled | {"figure": number(row[column], form)}


def _seeds(row: dict) -> str:
    return span((row["bill_min"], row["bill_max"]), SITES[row["site"]][2])


def _saving(row: dict) -> str:
    return interval(row, "saving_to_rules", "+" + SITES[row["site"]][2])


def site_headlines(stored: Stored) -> str:
    rows = []
    for site, (label, _, form) in SITES.items():
        own, rules = (_row(stored, site, name) for name in ("policy", "rules"))
        published = number(BEST_PUBLISHED.get(site), form) or "none"
        rows.append([label, own["figure"], rules["figure"], _saving(own), published])
    return table(["Bill", "gridmimic", "Tuned rules", "Saving [95%]", "Best published"], rows)


def solarhome(stored: Stored) -> str:
    later = ", from 2012-01-01"
    variants = ["test", "unmeasured", f"test{later}", f"unmeasured{later}"]
    own = [_row(stored, "solarhome", "policy", variant) for variant in variants]
    rows = [
        ["**Ours**", *(row["figure"] for row in own)],
        ["Its seeds", *map(_seeds, own)],
        ["Its saving against `rules`", *map(_saving, own)],
        ["Its unserved load, kWh", *(number(row["unserved_kwh_max"], ".2g") for row in own)],
    ]
    for name in ("rules", "expert", "self_consumption", "bound"):
        costs = [_row(stored, "solarhome", name, variant)["cost"] for variant in variants]
        rows.append([f"`{name}`", *(number(cost, ".4f") for cost in costs)])
    periods = ["29 November to 28 December 2011", "January to June 2012"]
    without = "Without `forecast.present`"
    return table(["EUR a day", periods[0], without, periods[1], without], rows)


def _bills(stored: Stored, site: str, references: list[str], extra: str) -> list[list[str]]:
    rows = []
    for name in ("policy", *references):
        row = _row(stored, site, name)
        label = f"**Ours**; its seeds run from {_seeds(row)}" if name == "policy" else f"`{name}`"
        rows.append([label, row["figure"], number(row[extra], ",.0f")])
    return rows


def trondheim(stored: Stored) -> str:
    rows = _bills(stored, "trondheim", ["expert", "rules", "no_battery", "bound"], "bill_peak")
    return table(["NOK in 2022", "Bill", "Of which peak charge"], rows)


def ouessant(stored: Stored) -> str:
    references = ["rules", "self_consumption", "expert", "bound"]
    rows = _bills(stored, "ouessant", references, "unserved_kwh")
    return table(["October to December 2016", "Bill", "Unserved, kWh"], rows)


def contract_bills(stored: Stored) -> str:
    """With each bill's share of the bound's saving."""
    names, rows, shares = ("policy", "rules", "expert"), [], []
    for site in stored.frame("contracts")["site"].unique(maintain_order=True):
        own, none, bound = (
            stored.row("contracts", site=site, controller=name)
            for name in ("policy", "no_battery", "bound")
        )
        bills = [stored.row("contracts", site=site, controller=name)["bill"] for name in names]
        *kept, worst, best = (
            (none["bill"] - bill) / (none["bill"] - bound["bill"])
            for bill in (*bills, own["bill_max"], own["bill_min"])
        )
        shares.append(kept)
        ends = [number(each["bill"], ",.0f") for each in (none, bound)]
        ours, *others = (number(share, ".2f") for share in kept)
        saving = interval(own, "saving_to_rules", "+,.0f")
        rows.append([f"`{site}`", *ends, ours, span((worst, best), ".2f"), *others, saving])
    ours, *others = (number(fmean(column), ".2f") for column in zip(*shares, strict=True))
    rows.append(["Mean", "", "", f"**{ours}**", "", *others, ""])
    titles = ["No battery, USD", "Bound, USD", "Ours", "Its seeds", "Tuned rules", "MPC"]
    return table(["Site", *titles, "Saving against rules, USD [95%]"], rows)


FIGURES = (site_headlines, solarhome, trondheim, ouessant, contract_bills)
