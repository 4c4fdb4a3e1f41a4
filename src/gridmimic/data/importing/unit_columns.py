"""Units that a table gives in a column of their own."""

import re

from gridmimic.common.errors import InputError
from gridmimic.data.importing.reading.tables import Table
from gridmimic.data.importing.reading.vocabulary import UNITS, VALUES, meaning, plain_words
from gridmimic.data.importing.report import quoted
from gridmimic.data.importing.reshaping.picking import choice_of_rows, label_columns
from gridmimic.data.importing.units import Unit, is_per_energy, stated_unit, unit_in


def unit_column(table: Table, column: str) -> str | None:
    """The nearest column of units; for a bare value, also one of labels such as `Import (kW)`."""
    names = table.columns
    found = [name for name in names if name != column and _holds_units(table, name)]
    if not found and _is_bare_value(column):
        labels = label_columns(table)
        found = [name for name in labels if re.search(r"\([kM]?Wh?\)", table.first_text(name))]
    # A unit more often follows its value than precedes it.
    place = names.index(column) + 0.1
    return min(found, key=lambda name: abs(names.index(name) - place), default=None)


def _holds_units(table: Table, name: str) -> bool:
    text = table.first_text(name)
    if not text or text[0].isdigit():
        return False
    is_named = plain_words(name) & UNITS and not plain_words(name) & {"time", "interval"}
    return bool(is_named or (len(text) > 1 and stated_unit(text, is_price=False)))


def _is_bare_value(column: str) -> bool:
    return bool(plain_words(column) & VALUES) and not meaning(column)


def is_tied(table: Table, column: str, units: str) -> bool:
    """Whether the units are beyond doubt this column's."""
    return _is_bare_value(column) or table.columns.index(units) == table.columns.index(column) + 1


def units_of_rows(table: Table, units: str, is_price: bool) -> dict[str, Unit]:
    """Each text of a column of units, read; nothing if they are not units of this sort."""
    read = {text: _cell_unit(text, is_price) for text in table.labels(units)}
    known = {text: unit for text, unit in read.items() if unit}
    if known and (len(known) < len(read) or len({unit.kind for unit in known.values()}) > 1):
        raise InputError(
            f"{table.name}: the rows are in units that do not go together; "
            + choice_of_rows(table, units)
        )
    return known


def _cell_unit(text: str, is_price: bool) -> Unit | None:
    if is_price and not (is_per_energy(text) or re.fullmatch(r"(?i)[a-z]{3}_[km]wh", text)):
        return None
    return unit_in(text, is_price)


def check_stated_unit(table: Table, column: str, stated: Unit, is_price: bool) -> None:
    """A flag may correct a column's name, but not what every row says."""
    units = None if unit_in(column, is_price) else unit_column(table, column)
    if units is None or not is_tied(table, column, units):
        return
    own = units_of_rows(table, units, is_price)
    if not all(map(stated.agrees_with, own.values())):
        raise InputError(
            f"{table.name}: {units!r} says that {column!r} is in {quoted(own)}, not "
            f"{stated.text}; name the column without a unit"
        )
