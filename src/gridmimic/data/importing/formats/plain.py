"""Any other table, our own profile included: the column names must say what they hold."""

import re
from collections import defaultdict

from gridmimic.data.importing.extra_columns import profile_name
from gridmimic.data.importing.formats.schema import Candidates, Schema
from gridmimic.data.importing.reading.channels import METER
from gridmimic.data.importing.reading.dates import looks_like_date
from gridmimic.data.importing.reading.headers import is_number, key, words
from gridmimic.data.importing.reading.numbers import MISSING
from gridmimic.data.importing.reading.tables import Table
from gridmimic.data.importing.reading.vocabulary import (
    CARRIERS,
    TARIFFS,
    Meaning,
    is_other_carrier,
    may_be_another_carrier,
    meaning,
)
from gridmimic.data.importing.units import FORECASTS, PRICES, PROFILE_COLUMNS, unit_in

PROFILE = "gridmimic profile"

_OUR_STAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d")
_FORECAST_NAMED = {PROFILE_COLUMNS[quantity]: Meaning(quantity) for quantity in FORECASTS}


def plain_schema(table: Table) -> Schema:
    named: dict[Meaning, list[str]] = defaultdict(list)
    for name in [] if _is_about_another_carrier(table) else table.columns:
        found = _FORECAST_NAMED.get(name.lower()) or meaning(name)
        if found and _may_hold_numbers(table, name):
            named[found].append(name)
    if Meaning("import") in named:
        named.pop(Meaning("load", is_sure=False), None)
    for name in named.get(Meaning("load", is_sure=False), []):
        if any(may_be_another_carrier(load, name) for load in named.get(Meaning("load"), [])):
            named[Meaning("load")].append(name)
    candidates: dict[str, Candidates] = {}
    for found in sorted(named, key=lambda found: found.is_sure):  # the sure ones overwrite
        with_unit = [name for name in named[found] if unit_in(name, found.quantity in PRICES)]
        names = with_unit or named[found]
        is_one_meter = found.quantity not in PRICES and _are_registers(names)
        candidates[found.quantity] = [names] if is_one_meter else [[name] for name in names]
    ours = {name.lower() for name in table.columns} <= {"time", *PROFILE_COLUMNS.values()}
    if not ours and {"time", "load_kw"} <= set(table.columns):  # perhaps one with extra columns
        ours = bool(_OUR_STAMP.fullmatch(table.first_text("time"))) and all(
            name == profile_name(name) for name in table.columns
        )
    return Schema(
        table.form or (PROFILE if ours else "plain table"),
        candidates,
        region_column=table.find("region") or table.find("regionid"),
        series_column=table.find(METER) if table.form else None,
    )


def _may_hold_numbers(table: Table, name: str) -> bool:
    """A column such as `Consumption category` holds labels."""
    text = table.first_text(name)
    if looks_like_date(text):
        return False
    if not text[:1].isalpha() or unit_in(name, is_price=False) or unit_in(name, is_price=True):
        return True
    return any(is_number(label) or label.lower() in MISSING for label in table.labels(name)[:50])


def _is_about_another_carrier(table: Table) -> bool:
    """A utility's file for gas has the same columns as its file for electricity."""
    columns = (name for name in table.columns if key(name) in CARRIERS)
    return any(
        (labels := table.labels(name)) and all(map(is_other_carrier, labels)) for name in columns
    )


def _are_registers(names: list[str]) -> bool:
    """Whether the names differ only by tariff, as `Import T1` and `Import T2` do."""
    rests = {
        tuple(word for word in words(name) if word not in TARIFFS and not word.isdigit())
        for name in names
    }
    return len(rests) == 1 and all(TARIFFS.intersection(words(name)) for name in names)
