"""OpenNEM's (now Open Electricity's) downloads of power by technology."""

from gridmimic.data.importing.formats.aemo import MARKET_TIME
from gridmimic.data.importing.formats.layout import Layout, each, summed
from gridmimic.data.importing.reading.tables import Table


def recognise(table: Table, region: str | None) -> Layout | None:
    if not (table.find("date") and each(table, r"^solar \((rooftop|utility)\) - mw$")):
        return None
    candidates = {
        # Exports and charging are negative, so what is left is what the region uses.
        "load": summed(table, r"^(?!.*curtail).* - mw$"),
        "pv": summed(table, r"^solar \((rooftop|utility)\) - mw$"),
        "wind": summed(table, r"^wind( \(\w+shore\))? - mw$"),
        "price": each(table, "^price"),
    }
    remark = "for Western Australia, give --file-timezone Australia/Perth"
    return Layout("OpenNEM", candidates, time="date", zone=MARKET_TIME, stamps="end", remark=remark)
