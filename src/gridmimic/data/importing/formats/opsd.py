"""Open Power System Data's time series, which has columns for every country and grid area."""

import re

from gridmimic.data.importing.formats.layout import Layout, each, summed
from gridmimic.data.importing.reading.tables import Table


def recognise(table: Table, region: str | None) -> Layout | None:
    if not (
        table.find("utc_timestamp") and each(table, "(load|generation).actual|price.day.ahead")
    ):
        return None
    area = f"^{re.escape(region)}." if region else ""
    wind_parts = (summed if region else each)(table, f"{area}wind.o(n|ff)shore.generation.actual")
    candidates = {
        "load": each(table, f"{area}load.actual"),
        "pv": each(table, f"{area}solar.generation.actual"),
        "wind": each(table, f"{area}wind.generation.actual") or wind_parts,
        "price": each(table, f"{area}price.day.ahead"),
    }
    return Layout(
        "Open Power System Data",
        candidates,
        market_units=True,
        stamps="start",
        region_in_names=any(candidates.values()),
    )
