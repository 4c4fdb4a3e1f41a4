"""From a choice of columns to one number for each row."""

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.data.importing.arrays import Floats
from gridmimic.data.importing.columns import Choice
from gridmimic.data.importing.reading.numbers import read_numbers
from gridmimic.data.importing.reading.tables import Table
from gridmimic.data.importing.report import counted, quoted
from gridmimic.data.importing.unit_columns import units_of_rows
from gridmimic.data.importing.units import PRICES


def read_values(
    table: Table, quantity: str, choice: Choice, decimal: str | None, notes: list[str]
) -> Floats | None:
    """The sum of the columns in kW, kWh or per kWh; None if they are all empty."""
    parts = {}
    for column, unit in zip(choice.columns, choice.units, strict=True):
        values = read_numbers(table, column, unit.text, decimal)
        if np.isnan(values).all():
            notes.append(f"{table.name}: left out {column!r}, which has no values")
            continue
        if unit.kind == "capacity":
            values = _fractions(table, column, values, notes)
        if units := choice.unit_columns.get(column):
            own = units_of_rows(table, units, quantity in PRICES)
            ratios = {text: other.factor / unit.factor for text, other in own.items()}
            values = values * table.texts(units).replace_strict(ratios, default=1.0).to_numpy()
        # Dividing by 1000 rounds as the decimal number would; multiplying by 0.001 does not.
        divides = 0 < abs(unit.factor) < 1
        parts[column] = values / round(1 / unit.factor, 9) if divides else values * unit.factor
    if len(parts) < 2:
        return next(iter(parts.values()), None)
    return _sum(table, quantity, parts, choice.units[0].kind == "total", notes)


def _sum(
    table: Table, quantity: str, parts: dict[str, Floats], is_total: bool, notes: list[str]
) -> Floats:
    """A blank makes the sum blank, unless it can only mean that nothing flowed."""
    first, *others = parts.values()
    total = sum(others, first)
    if not np.isnan(total).any():
        return total
    cells = np.array([first, *others])
    is_filled = ~np.isnan(cells)
    n_filled, partial = is_filled.sum(axis=0), np.nansum(cells, axis=0)
    # Tariff registers take turns. They may share the interval in which the tariff changes.
    each_stands_alone = (is_filled & (n_filled == 1)).any(axis=1).all()
    if each_stands_alone and (n_filled > 1).sum() <= 0.1 * (n_filled > 0).sum():
        notes.append(f"{table.name}: {quoted(parts)} take turns, so a blank adds nothing")
        if is_total:
            latest = np.maximum.accumulate(is_filled * np.arange(len(total)), axis=1)
            latest = np.maximum(latest, is_filled.argmax(axis=1)[:, None])
            partial = np.take_along_axis(cells, latest, axis=1).sum(axis=0)
        return np.where(n_filled > 0, partial, np.nan)
    if quantity == "pv" and not is_total and (n_filled == 0).mean() > 0.1:
        # Inverters that log nothing at night do not all wake at once.
        return np.where((n_filled > 0) & (partial < 0.05 * partial.max()), partial, total)
    return total


def _fractions(table: Table, column: str, values: Floats, notes: list[str]) -> Floats:
    if np.nanmax(values) > 1.5:
        row = int(np.nanargmax(values))
        raise InputError(
            f"{table.place(row)}: {column!r} holds {values[row]:g}, which is no fraction of a "
            "capacity; give its unit instead"
        )
    if n_negative := int((values < 0).sum()):
        notes.append(
            f"{table.name}: took {counted(n_negative, 'negative fraction')} in {column!r} as 0"
        )
    return np.maximum(values, 0.0)


def could_be_solar(clock: Floats, values: Floats) -> bool:
    """Whether a production rests for a good part of the day, as only the sun's must."""
    times = np.unique(clock)
    if len(times) < 2 or times[-1] - times[0] < 20 * 3600:
        return True
    known = values[~np.isnan(values)]
    changes = np.diff(known)
    n_falls, n_rises = sorted([(changes < 0).sum(), (changes > 0).sum()])
    is_total = n_falls < n_rises / 4
    n_active = n_rises if is_total else (np.abs(known) > 0.02 * np.abs(known).max()).sum()
    return bool(n_active * np.median(np.diff(times)) < 0.85 * (times[-1] - times[0]))
