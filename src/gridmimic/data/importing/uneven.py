"""Readings at uneven times, as from a logger that writes at each change."""

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.data.importing.gaps import LONGEST_FILLED_GAP_SECONDS
from gridmimic.data.importing.reading.dates import DAY_SECONDS, Floats
from gridmimic.data.importing.reading.zones import Seconds
from gridmimic.data.importing.readings import (
    LONGEST_STEP_SECONDS,
    Column,
    Stretch,
    check_step,
    comes_twice,
    kind_of,
)
from gridmimic.data.importing.report import duration_text
from gridmimic.data.importing.reshaping.picking import choice_of_rows, mixed_column
from gridmimic.data.importing.spacing import averaged, first_stray, pieces_of
from gridmimic.data.importing.totals import rises_of
from gridmimic.data.importing.units import PRICES


def is_uneven(column: Column, instants: Seconds) -> bool:
    """With a step to average into, the readings need not be forced onto one of their own."""
    distinct, is_rounded = np.unique(instants), column.timeline.rounded_off is not None
    if len(distinct) < 4:
        return column.extract.layout.logs_changes and len(distinct) > 1
    if column.extract.layout.logs_changes:
        return True
    if is_rounded and len(np.unique(_exact(column)[0])) > len(np.unique(column.timeline.instants)):
        return True
    pieces = pieces_of(distinct, column.timeline.side == "end")
    if column.quantity in PRICES and np.median(np.diff(distinct)) > LONGEST_STEP_SECONDS:
        return True
    least_share = 0 if column.quantity in PRICES and not is_rounded else 0.8 if is_rounded else 0.5
    return first_stray(distinct, pieces, least_share) is not None


def _exact(column: Column) -> tuple[Seconds, Floats]:
    """Every row's time, before any rounding, and its value."""
    timeline = column.timeline
    instants, values = timeline.instants, column.extract.values[column.quantity][timeline.rows]
    if timeline.rounded_off is None:
        return instants, values
    instants = instants + timeline.rounded_off[timeline.rows]
    order = np.argsort(instants, kind="stable")
    return instants[order], values[order]


def from_uneven(column: Column, step: int) -> Stretch:
    """A power or a price holds until the next reading, and a total rises evenly towards it."""
    timeline, others = column.timeline, column.extract.others
    if others and (name := mixed_column(others)):
        raise InputError(f"{column.source}: {choice_of_rows(others, name)}")
    instants, values = _exact(column)
    blanks = instants[np.isnan(values)]
    instants, values = instants[~np.isnan(values)], values[~np.isnan(values)]
    is_last = np.append(np.diff(instants) > 0, True)
    clashes = ~is_last[:-1] & (np.diff(values) != 0)
    if is_last.sum() < 2 or clashes.mean() > 0.2:
        raise comes_twice(column, instants[0 if is_last.sum() < 2 else clashes.argmax()])
    kind = kind_of(column, instants[is_last], values[is_last])
    firsts = np.flatnonzero(np.append(True, is_last[:-1]))
    instants = instants[is_last]
    values = np.add.reduceat(values, firsts) if kind == "energy" else values[is_last]
    amounts = values[1:] if timeline.side == "end" else values[:-1]
    if kind == "total":
        instants, amounts = rises_of(
            column.source, instants, values, timeline.offsets, column.notes
        )
    seconds = np.diff(instants)
    rates = amounts * 3600 / seconds if kind in ("energy", "total") else amounts
    usual = int(np.median(seconds))
    if column.extract.layout.logs_changes or kind == "price":
        rates = np.where(seconds <= DAY_SECONDS, rates, np.nan)
        if kind != "total":
            instants, rates = _cut_at_silences(instants, rates, blanks)
    else:
        check_step(column, usual if usual > 1.5 * LONGEST_STEP_SECONDS else 0)
        rates = np.where(seconds <= usual + LONGEST_FILLED_GAP_SECONDS, rates, np.nan)
    phase = -60 * int(timeline.offsets.at(instants[:1])[0])
    starts, means = averaged(instants, rates, step, phase)
    if not len(starts):
        raise InputError(f"{column.source}: the readings cover no whole {duration_text(step)}")
    column.notes.append(
        f"{column.source}: averaged uneven readings, typically {duration_text(usual)} apart, "
        f"over each {duration_text(step)}"
    )
    return Stretch(column.source, starts, means, step)


def _cut_at_silences(instants: Seconds, rates: Floats, blanks: Seconds) -> tuple[Seconds, Floats]:
    """Where only changes are written, a blank says that nothing is known until the next value."""
    blanks = blanks[(blanks > instants[0]) & (blanks < instants[-1])]
    following = np.searchsorted(instants, blanks)
    is_long = instants[following] - blanks > LONGEST_FILLED_GAP_SECONDS
    places = following[is_long]
    return np.insert(instants, places, blanks[is_long]), np.insert(rates, places, np.nan)
