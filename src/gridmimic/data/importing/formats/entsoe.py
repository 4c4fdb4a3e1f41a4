"""Prices, load and generation from ENTSO-E's Transparency Platform, old and current.

The time column names its own zone and holds ranges, which the shared reader understands.
"""

import polars as pl

from gridmimic.data.importing.formats.layout import Layout, each, summed
from gridmimic.data.importing.reading.tables import Table

_ACTUAL = r"(.*actual aggregated| \(mw\)$)"


def recognise(table: Table, region: str | None) -> Layout | None:
    area = table.find("Area") or table.find("AreaDisplayName")
    if not (each(table, r"^mtu\b|\b(bzn|cta)\|") or (area and table.find("ResolutionCode"))):
        return None
    candidates = {
        "load": each(table, r"^actual.total.load|^totalload\["),
        "pv": each(table, f"^solar{_ACTUAL}"),
        "wind": summed(table, f"^wind o(n|ff)shore{_ACTUAL}"),
        "price": each(table, r"^day.ahead.price|^price\["),
    }
    production_type = table.find("Production Type")
    generation = table.find("Generation (MW)") or table.find("ActualGenerationOutput[MW]")
    registers = (production_type, generation) if production_type and generation else None
    if not (registers or any(candidates.values())):
        return None
    sequence = table.find("Sequence")
    return Layout(
        "ENTSO-E",
        candidates,
        market_units=True,
        time=table.find("DateTime(UTC)"),
        region_column=area,
        rows=_first_auction(table.texts(sequence)) if sequence else None,
        registers=registers,
    )


def _first_auction(sequence: pl.Series) -> pl.Series | None:
    """Some zones hold two auctions a day, of which the first sets the coupled market's price."""
    is_later = sequence.str.contains(r"[2-9]$")
    return None if is_later.all() else ~is_later
