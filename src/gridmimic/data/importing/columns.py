"""Choosing the columns and the unit of each quantity, from the flags or else from the schema."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field

from gridmimic.common.errors import InputError
from gridmimic.data.importing.formats.schema import Candidates, Schema
from gridmimic.data.importing.options import ImportOptions, flag
from gridmimic.data.importing.reading.tables import Table, matching
from gridmimic.data.importing.reading.time_columns import clock_columns, date_columns
from gridmimic.data.importing.report import quoted
from gridmimic.data.importing.unit_columns import check_stated_unit, unit_column, units_of_rows
from gridmimic.data.importing.units import (
    FLOWS,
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
    unit_columns: dict[str, str] = field(default_factory=dict)
    """For a column whose rows each state their unit, the column in which they do."""

    def __str__(self) -> str:
        units = dict.fromkeys(unit.text for unit in self.units)
        units |= {f"as {name!r} says": None for name in self.unit_columns.values()}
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


def column_flags(options: ImportOptions) -> dict[str, str]:
    """By quantity, the flags that name columns."""
    texts = {quantity: getattr(options, quantity) for quantity in PROFILE_COLUMNS}
    return {
        quantity: text
        for quantity, text in texts.items()
        if text not in (None, LEFT_OUT) and flat_price(options, quantity) is None
    }


def named_patterns(options: ImportOptions) -> list[str]:
    """Every name or pattern in the flags."""
    texts = (_split_unit(text, name)[0] for name, text in column_flags(options).items())
    return [part.strip() for text in texts for part in (text, *text.split("+"))]


def names_a_column(table: Table, options: ImportOptions) -> bool:
    return any(_matching(table, pattern) for pattern in named_patterns(options))


def choose_columns(
    table: Table,
    schema: Schema,
    options: ImportOptions,
    notes: list[str],
    extras: Sequence[str] = (),
) -> dict[str, Choice]:
    chosen: dict[str, Choice] = {}
    for quantity, text in column_flags(options).items():
        if choice := _named(table, schema, quantity, text):
            chosen[quantity] = choice
            own = unit_in(choice.columns[0], quantity in PRICES)
            if own and not choice.units[0].agrees_with(own):
                notes.append(f"warning: read {choice} as the flag says, against its name")
    taken = {column for choice in chosen.values() for column in choice.columns}
    open_candidates = {
        quantity: left
        for quantity, candidates in schema.candidates.items()
        if (left := [names for names in candidates if {*taken, *extras}.isdisjoint(names)])
    }
    ambiguities = {}
    for quantity in _wanted(set(open_candidates), options):
        try:
            chosen[quantity] = _only(table, schema, quantity, open_candidates[quantity])
        except InputError as error:
            ambiguities[quantity] = str(error)
    # Whoever names some of a file's columns has said which of it they want.
    if ambiguities and not taken and not (set(ambiguities) == {"export"} and "load" in chosen):
        raise InputError("; also ".join(ambiguities.values()))
    notes.extend(f"warning: left out a column of {text}" for text in ambiguities.values())
    return {name: chosen[name] for name in (*PROFILE_COLUMNS, *FLOWS) if name in chosen}


def _wanted(found: set[str], options: ImportOptions) -> list[str]:
    """What no flag has settled. A net meter's flows only stand in for a load or PV that lacks."""
    wanted = [name for name in PROFILE_COLUMNS if name in found and getattr(options, name) is None]
    has_pv = "pv" in found or options.pv is not None
    if "import" in found:
        if "load" in found or options.load is not None:
            return wanted
        has_export = "export" in found and options.pv != LEFT_OUT
        return [*wanted, "import", *["export"] * has_export]
    return [*wanted, *["export"] * ("export" in found and not has_pv and options.load != LEFT_OUT)]


def _only(table: Table, schema: Schema, quantity: str, candidates: Candidates) -> Choice:
    if len(candidates) == 1:
        return _with_units(table, schema, quantity, candidates[0])
    has_units = all(_unit(table, schema, quantity, names[0]) for names in candidates)
    form = "COLUMN" if has_units else f"COLUMN:UNIT ({_unit_help(quantity)})"
    option = flag(quantity)
    raise InputError(
        f"{table.name}: {quantity} could be any of {quoted('+'.join(c) for c in candidates)}; "
        f"choose with {option} {form}, add columns up with +, or give {option} {LEFT_OUT}"
        + (", or pick an area with --region NAME" if schema.region_in_names else "")
    )


def _named(table: Table, schema: Schema, quantity: str, text: str) -> Choice | None:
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
        for column in columns:
            check_stated_unit(table, column, unit, quantity in PRICES)
        return Choice(columns, [unit] * len(columns), unit_is_stated=True)
    return _with_units(table, schema, quantity, columns)


def _split_unit(text: str, quantity: str) -> tuple[str, Unit | None]:
    names, _, last = text.rpartition(":")
    unit = stated_unit(last, quantity in PRICES) if names else None
    return (names, unit) if unit else (text, None)


def _matching(table: Table, name: str) -> list[str]:
    if table.folded and matching(name, table.folded):
        return table.columns[-1:]
    if "*" not in name or name in table.columns:
        # A register that became a column has its unit after its label.
        labelled = matching(f"{name} (*W*)", table.columns) if table.time else []
        return [found] if (found := table.find(name)) else labelled[: len(labelled) == 1]
    times = {*table.time, *date_columns(table), *clock_columns(table)}
    return [column for column in matching(name, table.columns) if column not in times]


def _with_units(table: Table, schema: Schema, quantity: str, columns: list[str]) -> Choice:
    units = [unit for column in columns if (unit := _unit(table, schema, quantity, column))]
    if len(units) < len(columns):
        option, spec = flag(quantity), shlex.quote(f"{'+'.join(columns)}:UNIT")
        raise InputError(
            f"{table.name}: no unit is stated for {quoted(columns)}; give it as in {option} {spec} "
            f"(UNIT is {_unit_help(quantity)}), or {option} {LEFT_OUT}"
        )
    if len({unit.kind for unit in units}) > 1:
        raise InputError(f"{table.name}: cannot add up power and energy in {quoted(columns)}")
    bare = [] if schema.market_units else [c for c in columns if not unit_in(c, quantity in PRICES)]
    unit_columns = {column: name for column in bare if (name := unit_column(table, column))}
    return Choice(columns, units, unit_columns=unit_columns)


def _unit(table: Table, schema: Schema, quantity: str, column: str) -> Unit | None:
    is_price = quantity in PRICES
    if unit := unit_in(column, is_price):
        return unit
    if schema.market_units:
        return PER_MEGAWATT_HOUR if is_price else MEGAWATT
    units = unit_column(table, column)
    return next(iter(units_of_rows(table, units, is_price).values()), None) if units else None


def _unit_help(quantity: str) -> str:
    if quantity in PRICES:
        return "any currency per kWh or MWh, or ct/kWh"
    return (
        "W, kW or MW for power; Wh, kWh or MWh for each interval's energy; kWh-total for a "
        "running total; a capacity such as 1500kWp for fractions"
    )
