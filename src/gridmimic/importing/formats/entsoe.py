"""Prices, load and generation from ENTSO-E's Transparency Platform.

The time column names its own zone and holds ranges, which the shared reader understands.
"""

from gridmimic.importing.formats.layout import Layout, each, summed
from gridmimic.importing.reading.tables import Table


def recognise(table: Table, region: str | None) -> Layout | None:
    candidates = {
        "load": each(table, "^actual.total.load"),
        "pv": each(table, "^solar.*actual aggregated"),
        "wind": summed(table, "^wind o(n|ff)shore.*actual aggregated"),
        "price": each(table, "^day.ahead.price"),
    }
    if not (each(table, r"^mtu\b|\b(bzn|cta)\|") and any(candidates.values())):
        return None
    return Layout("ENTSO-E", candidates, market_units=True, region_column=table.find("Area"))
