"""Choosing the columns and the unit of each quantity, from the flags or else from the layout."""

import re
import shlex
from dataclasses import dataclass

from gridmimic.errors import InputError
from gridmimic.importing.formats.layout import Candidates, Layout
from gridmimic.importing.options import ImportOptions, flag
from gridmimic.importing.reading.tables import Table
from gridmimic.importing.report import quoted
from gridmimic.importing.units import (
    MEGAWATT,
    PER_MEGAWATT_HOUR,
    PRICES,
    PROFILE_COLUMNS,
    Unit,
    stated_unit,
    unit_in,
)

LEFT_OUT = "none"


@dataclass(frozen=True)
class Choice:
    """Columns to add up, and the unit of each."""

    columns: list[str]
    units: list[Unit]
    unit_is_stated: bool = False

    def __str__(self) -> str:
        units = dict.fromkeys(unit.text for unit in self.units)
        return f"{' + '.join(map(repr, self.columns))} ({', '.join(units)})"


def flat_price(options: ImportOptions, quantity: str) -> float | None:
    """The price per kWh, if the flag gives a number instead of a column."""
    text = getattr(options, quantity)
    if quantity not in PRICES or text is None:
        return None
    number, unit = _split_unit(text, quantity)
    if not re.fullmatch(r"-?\d*\.?\d+", number.strip()):
        return None
    return float(number) * (unit.factor if unit else 1.0)


def choose_columns(
    table: Table, layout: Layout, options: ImportOptions, notes: list[str]
) -> dict[str, Choice]:
    chosen: dict[str, Choice] = {}
    for quantity in PROFILE_COLUMNS:
        text = getattr(options, quantity)
        names_columns = text not in (None, LEFT_OUT) and flat_price(options, quantity) is None
        if names_columns and (choice := _named(table, layout, quantity, text)):
            chosen[quantity] = choice
    taken = {column for choice in chosen.values() for column in choice.columns}
    doubts = []
    for quantity, candidates in layout.candidates.items():
        candidates = [names for names in candidates if not taken.issuperset(names)]
        if candidates and getattr(options, quantity) is None:
            try:
                chosen[quantity] = _only(table, layout, quantity, candidates)
            except InputError as doubt:
                doubts.append(str(doubt))
    if doubts and not taken:
        raise InputError("\n".join(doubts))
    # Whoever names some of a file's columns has said which of it they want.
    notes.extend(f"left out: {doubt}" for doubt in doubts)
    return {quantity: chosen[quantity] for quantity in PROFILE_COLUMNS if quantity in chosen}


def _only(table: Table, layout: Layout, quantity: str, candidates: Candidates) -> Choice:
    if len(candidates) == 1:
        return _with_units(table, layout, quantity, candidates[0])
    first = candidates[0][0]
    unit = "" if _unit(layout, quantity, first) else f":{_example_unit(quantity)}"
    units = f" ({_unit_help(quantity)})" if unit else ""
    raise InputError(
        f"{table.name}: {quantity} could be any of {quoted('+'.join(c) for c in candidates)}; "
        f"choose as in {flag(quantity)} {shlex.quote(first + unit)}{units}, "
        f"add columns up with +, or give {flag(quantity)} {LEFT_OUT}"
        + (", or pick an area with --region NAME" if layout.region_in_names else "")
    )


def _named(table: Table, layout: Layout, quantity: str, text: str) -> Choice | None:
    """What a flag's `COLUMN[+COLUMN...][:UNIT]` picks, if this table has those columns."""
    names, unit = _split_unit(text, quantity)
    if text in table.columns and not unit:
        names = text
    parts = [names] if "*" not in names and table.find(names) else names.split("+")
    matches = [_matching(table, part.strip()) for part in parts]
    if not any(matches):
        if ":" in names and all(_matching(table, n) for n in names.rpartition(":")[0].split("+")):
            raise InputError(
                f"{flag(quantity)} {text}: {names.rpartition(':')[2]!r} is not a unit; "
                f"use {_unit_help(quantity)}"
            )
        return None
    if not all(matches):
        raise InputError(
            f"{table.name}: {flag(quantity)} {text} names {parts[matches.index([])]!r}, "
            f"but the columns are {quoted(table.columns)}"
        )
    columns = list(dict.fromkeys(column for found in matches for column in found))
    if unit:
        return Choice(columns, [unit] * len(columns), unit_is_stated=True)
    return _with_units(table, layout, quantity, columns)


def _split_unit(text: str, quantity: str) -> tuple[str, Unit | None]:
    names, _, last = text.rpartition(":")
    unit = stated_unit(last, quantity in PRICES) if names else None
    return (names, unit) if unit else (text, None)


def _matching(table: Table, name: str) -> list[str]:
    if "*" not in name or name in table.columns:
        return [column] if (column := table.find(name)) else []
    pattern = ".*".join(map(re.escape, name.split("*")))
    return [column for column in table.columns if re.fullmatch(pattern, column, re.IGNORECASE)]


def _with_units(table: Table, layout: Layout, quantity: str, columns: list[str]) -> Choice:
    units = [unit for column in columns if (unit := _unit(layout, quantity, column))]
    if len(units) < len(columns):
        example = shlex.quote(f"{'+'.join(columns)}:{_example_unit(quantity)}")
        raise InputError(
            f"{table.name}: no unit is stated for {quoted(columns)}; give it as in "
            f"{flag(quantity)} {example} ({_unit_help(quantity)}), or {flag(quantity)} {LEFT_OUT}"
        )
    if len({unit.kind for unit in units}) > 1:
        raise InputError(f"{table.name}: cannot add up power and energy in {quoted(columns)}")
    return Choice(columns, units)


def _unit(layout: Layout, quantity: str, column: str) -> Unit | None:
    usual = PER_MEGAWATT_HOUR if quantity in PRICES else MEGAWATT
    return unit_in(column, quantity in PRICES) or (usual if layout.market_units else None)


def _example_unit(quantity: str) -> str:
    return "EUR/kWh" if quantity in PRICES else "kW"


def _unit_help(quantity: str) -> str:
    if quantity in PRICES:
        return "any currency per kWh or MWh, or ct/kWh"
    return "W, kW or MW; Wh, kWh or MWh per interval; a capacity such as 1500kWp for fractions"
