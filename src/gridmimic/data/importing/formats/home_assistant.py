"""Home Assistant's history: a row whenever a sensor's state changes, and no unit."""

from gridmimic.data.importing.formats.layout import Layout
from gridmimic.data.importing.reading.tables import Table


def recognise(table: Table, region: str | None) -> Layout | None:
    time = table.find("last_changed")
    if time is None:
        return None
    sensor, state = table.find("entity_id"), table.find("state")
    return Layout(
        "Home Assistant",
        {},
        time=time,
        series_column=sensor,
        registers=(sensor, state) if sensor and state else None,
        logs_changes=True,
    )
