"""A meter at the grid connection, which sees only what the site does not supply itself."""

from collections.abc import Sequence
from dataclasses import replace

from gridmimic.data.importing.arrays import Floats
from gridmimic.data.importing.extraction import Extract

NET_METER = (
    "net meter: load_kw is the import and pv_kw the export, so PV that was used on site is in "
    "neither. A run sees the right surplus and deficit, but not the true load or PV, so do not "
    "rescale them; add the inverter's file to get both"
)


def assign_flows(extracts: Sequence[Extract], notes: list[str]) -> list[Extract]:
    """Decide from all the files what `import` and `export` stand for, if anything.

    An `export` remains only where the load must be worked out from it and the production.
    """
    found = {quantity for extract in extracts for quantity in extract.values}
    if not found & {"import", "export"}:
        return list(extracts)
    names: dict[str, str | None] = {"import": "load", "export": "pv"}
    if "import" in found and "load" in found:
        names = {"import": None, "export": None}
        notes.append("net meter: left out its import and export, as another table gives the load")
    elif not found & {"pv", "wind"}:
        if "export" in found:
            has_load = found & {"import", "load"}
            notes.append(NET_METER if has_load else "net meter: pv_kw is only what was exported")
    elif "import" not in found:
        names["export"] = None
        notes.append(
            "warning: left out a net meter's export, as another table gives the production; if "
            "load_kw is that meter's import, it lacks what the site supplied itself"
        )
    elif "export" in found:
        names["export"] = "export"
        notes.append("net meter: load_kw is the import, less the export, plus the production")
    else:
        notes.append(
            "warning: load_kw is a net meter's import; if the production is behind that meter, "
            "a run counts it twice"
        )
    renamed = []
    for extract in extracts:
        kept = {old: new for old in extract.values if (new := names.get(old, old))}
        if kept or extract.extras:
            choices = {new: extract.choices[old] for old, new in kept.items()}
            values = {new: extract.values[old] for old, new in kept.items()}
            renamed.append(replace(extract, choices=choices, values=values))
    return renamed


def with_true_load(columns: dict[str, Floats]) -> dict[str, Floats]:
    if "export" not in columns:
        return columns
    produced_kw = sum(columns[name] for name in ("pv", "wind") if name in columns)
    return {**columns, "load": (columns["load"] - columns["export"] + produced_kw).round(9)}
