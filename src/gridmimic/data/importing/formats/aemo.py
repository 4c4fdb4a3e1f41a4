"""AEMO's price-and-demand files, its C/I/D tables, and NEMOSIS's caches of those."""

import polars as pl

from gridmimic.data.importing.formats.layout import Layout, each
from gridmimic.data.importing.reading.tables import Table

MARKET_TIME = 600  # UTC+10 all year


def recognise(table: Table, region: str | None) -> Layout | None:
    time = table.find("SETTLEMENTDATE")
    if time is None:
        return None
    region_column = table.find("REGIONID") or table.find("REGION")
    candidates = {
        "load": each(table, "^total.?demand$"),
        "pv": each(table, "^ss.solar.clearedmw$"),
        "wind": each(table, "^ss.wind.clearedmw$"),
        "price": each(table, "^rrp$"),
    }
    intervention = table.find("INTERVENTION")
    return Layout(
        "AEMO",
        candidates,
        market_units=True,
        time=time,
        zone=MARKET_TIME,
        stamps="end",
        region_column=region_column,
        rows=_pricing_run(table.frame[intervention]) if intervention else None,
        step_seconds=300 if table.find("DISPATCHINTERVAL") else None,
    )


def _pricing_run(intervention: pl.Series) -> pl.Series:
    """While AEMO intervenes it dispatches each interval twice, and prices come from run 0."""
    return ~intervention.cast(pl.String).str.contains(r"^\s*1").fill_null(False)
