"""The tables of the publishers that we know, recognised by their columns."""

import re

import polars as pl

from gridmimic.data.importing.formats.plain import plain_schema
from gridmimic.data.importing.formats.schema import Candidates, Schema
from gridmimic.data.importing.reading.tables import Table

_AEMO_TIME = 600  # UTC+10 all year

_ENTSOE_ACTUAL = r"(.*actual aggregated| \(mw\)$)"


def schema_of(table: Table, region: str | None) -> Schema:
    """The first publisher's that fits. To add one, write a function below and name it here."""
    for recognise in (_aemo, _opennem, _entsoe, _smard, _opsd, _home_assistant):
        if schema := recognise(table, region):
            return schema
    return plain_schema(table)


def _aemo(table: Table, region: str | None) -> Schema | None:
    """AEMO's price-and-demand files, its C/I/D tables, and NEMOSIS's caches of those."""
    time = table.find("SETTLEMENTDATE")
    if time is None:
        return None
    region_column = table.find("REGIONID") or table.find("REGION")
    candidates = {
        "load": _each(table, "^total.?demand$"),
        "pv": _each(table, "^ss.solar.clearedmw$"),
        "wind": _each(table, "^ss.wind.clearedmw$"),
        "price": _each(table, "^rrp$"),
    }
    intervention = table.find("INTERVENTION")
    return Schema(
        "AEMO",
        candidates,
        market_units=True,
        time=time,
        zone=_AEMO_TIME,
        stamps="end",
        region_column=region_column,
        rows=_pricing_run(table.frame[intervention]) if intervention else None,
        step_seconds=300 if table.find("DISPATCHINTERVAL") else None,
    )


def _pricing_run(intervention: pl.Series) -> pl.Series:
    """While AEMO intervenes it dispatches each interval twice, and prices come from run 0."""
    return ~intervention.cast(pl.String).str.contains(r"^\s*1").fill_null(False)


def _opennem(table: Table, region: str | None) -> Schema | None:
    """OpenNEM's (now Open Electricity's) downloads of power by technology."""
    if not (table.find("date") and _each(table, r"^solar \((rooftop|utility)\) - mw$")):
        return None
    candidates = {
        # Exports and charging are negative, so what is left is what the region uses.
        "load": _summed(table, r"^(?!.*curtail).* - mw$"),
        "pv": _summed(table, r"^solar \((rooftop|utility)\) - mw$"),
        "wind": _summed(table, r"^wind( \(\w+shore\))? - mw$"),
        "price": _each(table, "^price"),
    }
    remark = "for Western Australia, give --file-timezone Australia/Perth"
    return Schema("OpenNEM", candidates, time="date", zone=_AEMO_TIME, stamps="end", remark=remark)


def _entsoe(table: Table, region: str | None) -> Schema | None:
    """Prices, load and generation from ENTSO-E's Transparency Platform, old and current.

    The time column names its own zone and holds ranges, which the shared reader understands.
    """
    area = table.find("Area") or table.find("AreaDisplayName")
    if not (_each(table, r"^mtu\b|\b(bzn|cta)\|") or (area and table.find("ResolutionCode"))):
        return None
    candidates = {
        "load": _each(table, r"^actual.total.load|^totalload\["),
        "pv": _each(table, f"^solar{_ENTSOE_ACTUAL}"),
        "wind": _summed(table, f"^wind o(n|ff)shore{_ENTSOE_ACTUAL}"),
        "price": _each(table, r"^day.ahead.price|^price\["),
    }
    production_type = table.find("Production Type")
    generation = table.find("Generation (MW)") or table.find("ActualGenerationOutput[MW]")
    registers = (production_type, generation) if production_type and generation else None
    if not (registers or any(candidates.values())):
        return None
    sequence = table.find("Sequence")
    return Schema(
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


def _smard(table: Table, region: str | None) -> Schema | None:
    """Downloads from the Bundesnetzagentur's SMARD.de, in German or English."""
    german = _each(table, r"mwh.*(berechnete |original)aufl|netzlast\).*mwh")
    if not (german or _each(table, "mwh.*(calculated|original) resolution")):
        return None
    candidates = {
        "load": _each(
            table, r"^(gesamt \(netzlast\)|total \(grid load\)|netzlast|grid load) ?[\[(]"
        ),
        "pv": _each(table, "^photovoltai"),
        "wind": _summed(table, "^wind o(n|ff)shore"),
        "price": _each(table, r"^(deutschland|germany)/luxemb.*/mwh") or _each(table, "/mwh"),
    }
    decimal = "comma" if german else "point"
    return Schema("SMARD", candidates, zone="Europe/Berlin", stamps="start", decimal=decimal)


def _opsd(table: Table, region: str | None) -> Schema | None:
    """Open Power System Data's time series, which has columns for every country and grid area."""
    if not (
        table.find("utc_timestamp") and _each(table, "(load|generation).actual|price.day.ahead")
    ):
        return None
    area = f"^{re.escape(region)}." if region else ""
    wind_parts = (_summed if region else _each)(table, f"{area}wind.o(n|ff)shore.generation.actual")
    candidates = {
        "load": _each(table, f"{area}load.actual"),
        "pv": _each(table, f"{area}solar.generation.actual"),
        "wind": _each(table, f"{area}wind.generation.actual") or wind_parts,
        "price": _each(table, f"{area}price.day.ahead"),
    }
    return Schema(
        "Open Power System Data",
        candidates,
        market_units=True,
        stamps="start",
        region_in_names=any(candidates.values()),
    )


def _home_assistant(table: Table, region: str | None) -> Schema | None:
    """Home Assistant's history: a row whenever a sensor's state changes, and no unit."""
    time = table.find("last_changed")
    if time is None:
        return None
    sensor, state = table.find("entity_id"), table.find("state")
    return Schema(
        "Home Assistant",
        {},
        time=time,
        series_column=sensor,
        registers=(sensor, state) if sensor and state else None,
        logs_changes=True,
    )


def _each(table: Table, pattern: str) -> Candidates:
    """Every column whose name matches, as a candidate of its own."""
    return [[name] for name in table.columns if re.search(pattern, name, re.IGNORECASE)]


def _summed(table: Table, pattern: str) -> Candidates:
    """The sum of the columns whose names match, as the one candidate."""
    names = [name for (name,) in _each(table, pattern)]
    return [names] if names else []
