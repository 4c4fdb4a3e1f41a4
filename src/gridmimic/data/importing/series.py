"""From one column's readings to evenly spaced segments of mean power or price."""

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.data.importing.arrays import DAY_SECONDS, Floats, Seconds
from gridmimic.data.importing.gaps import LONGEST_FILLED_GAP_SECONDS
from gridmimic.data.importing.readings import (
    LONGEST_STEP_SECONDS,
    Column,
    Segment,
    check_step,
    duplicate_time_error,
    kind_of,
)
from gridmimic.data.importing.report import counted, duration_text
from gridmimic.data.importing.reshaping.picking import choice_of_rows, mixed_column
from gridmimic.data.importing.spacing import Piece, averaged, first_off_step, pieces_of
from gridmimic.data.importing.totals import rises_of
from gridmimic.data.importing.units import PRICES


def segments_of(column: Column, wanted_step: int | None) -> list[Segment]:
    """One segment for each step in the column: markets have changed theirs over the years."""
    timeline = column.timeline
    instants, values = timeline.instants, column.values
    is_even = timeline.step and timeline.step <= LONGEST_STEP_SECONDS and len(instants) > 1
    even_step = timeline.step if is_even else None
    if (missing := np.isnan(values)).any():
        instants, values, even_step = instants[~missing], values[~missing], None
    if not len(instants):
        raise InputError(f"{column.source}: there are no values at times that exist")
    if even_step is None:
        if wanted_step and _is_uneven(column, instants):
            return [_from_uneven(column, wanted_step)]
        instants, values = _without_repeats(column, instants, values)
    if timeline.rounded_off is not None:
        column.notes.append(f"{column.extract.name}: rounded the stamps to the minute")
    kind = kind_of(column, instants, values)
    pieces = [(slice(None), even_step)] if even_step else _checked_pieces(column, instants)
    if kind == "total":
        return _from_total(column, instants, values, pieces)
    segments = []
    for rows, step in pieces:
        check_step(column, step)
        starts = instants[rows] - step if timeline.side == "end" else instants[rows]
        amounts = values[rows] * (3600 / step) if kind == "energy" else values[rows]
        segments.append(Segment(column.source, starts, amounts, step))
    return segments


def _without_repeats(column: Column, instants: Seconds, values: Floats) -> tuple[Seconds, Floats]:
    repeats = np.flatnonzero(np.diff(instants) == 0) + 1
    if not len(repeats):
        return instants, values
    differing = repeats[values[repeats] != values[repeats - 1]]
    if len(differing):
        raise duplicate_time_error(column, instants[differing[0]])
    column.notes.append(f"{column.source}: dropped {counted(len(repeats), 'repeated row')}")
    return np.delete(instants, repeats), np.delete(values, repeats)


def _checked_pieces(column: Column, instants: Seconds) -> list[Piece]:
    if len(instants) <= 3:
        pieces = [(slice(None), _step_of_rows(column))]
    else:
        pieces = pieces_of(instants, column.timeline.side == "end")
    is_price = column.quantity in PRICES
    if (off_step := first_off_step(instants, pieces, 0 if is_price else 0.25)) is None:
        return pieces
    # Prices that are left out where they repeat need not show their step twice in a row.
    if is_price:
        check_step(column, int(np.median(np.diff(instants))))
        if (step := int(np.gcd.reduce(np.diff(instants)))) >= 300:
            return [(slice(None), step)]
    instant, step = off_step
    raise InputError(
        f"{column.source}: {column.timeline.offsets.text(instant)} is off the steps of "
        f"{duration_text(step)} that other rows keep; average uneven readings, as with --step 15min"
    )


def _step_of_rows(column: Column) -> int:
    """For a column with too few values to show a step of its own."""
    advances = np.diff(np.unique(column.timeline.instants))
    step = int(advances.min()) if len(advances) else column.extract.schema.step_seconds
    if step is None:
        raise InputError(f"{column.source}: one time is too few to tell how long an interval is")
    return step


def _from_total(
    column: Column, instants: Seconds, totals: Floats, pieces: list[Piece]
) -> list[Segment]:
    """Missed readings, up to an hour, share their energy evenly."""
    steps = np.empty(len(instants), dtype=np.int64)
    for rows, step in pieces:
        check_step(column, step)
        steps[rows] = step
    times, rises = rises_of(column.source, instants, totals, column.timeline.offsets, column.notes)
    steps, advances = steps[np.searchsorted(instants, times)], np.diff(times)
    steps = np.minimum(steps[:-1], steps[1:])
    if column.quantity == "pv" and not np.isnan(rises[advances == steps]).all():
        # What little is gained over a night without readings came just before the next one.
        is_small = (advances > steps + 3600) & (rises <= np.nanmedian(rises[advances == steps]))
        advances = np.where(is_small, steps, advances)
    is_known = ~np.isnan(rises) & (advances <= steps + 3600) & (advances % steps == 0)
    segments = []
    for step in map(int, np.unique(steps[is_known])):
        known = np.flatnonzero(is_known & (steps == step))
        shares = advances[known] // step
        left = np.repeat(np.cumsum(shares), shares) - np.arange(shares.sum())
        starts = np.repeat(times[known + 1], shares) - left * step
        power_kw = np.repeat(rises[known] / shares, shares) * (3600 / step)
        segments.append(Segment(column.source, starts, power_kw, step))
    if not segments:
        raise InputError(f"{column.source}: no two readings of the total give an interval's energy")
    return segments


def _is_uneven(column: Column, instants: Seconds) -> bool:
    """With a step to average into, the readings need not be forced onto one of their own."""
    distinct, is_rounded = np.unique(instants), column.timeline.rounded_off is not None
    if len(distinct) < 4:
        return column.extract.schema.logs_changes and len(distinct) > 1
    if column.extract.schema.logs_changes:
        return True
    if is_rounded and len(np.unique(_exact(column)[0])) > len(np.unique(column.timeline.instants)):
        return True
    pieces = pieces_of(distinct, column.timeline.side == "end")
    if column.quantity in PRICES and np.median(np.diff(distinct)) > LONGEST_STEP_SECONDS:
        return True
    least_share = 0 if column.quantity in PRICES and not is_rounded else 0.8 if is_rounded else 0.5
    return first_off_step(distinct, pieces, least_share) is not None


def _exact(column: Column) -> tuple[Seconds, Floats]:
    """Every row's time, before any rounding, and its value."""
    timeline = column.timeline
    instants, values = timeline.instants, column.values
    if timeline.rounded_off is None:
        return instants, values
    instants = instants + timeline.rounded_off[timeline.rows]
    order = np.argsort(instants, kind="stable")
    return instants[order], values[order]


def _from_uneven(column: Column, step: int) -> Segment:
    """Readings at uneven times, as from a logger that writes at each change.

    A power or a price holds until the next reading, and a total rises evenly towards it.
    """
    timeline, others = column.timeline, column.extract.others
    if others and (name := mixed_column(others)):
        raise InputError(f"{column.source}: {choice_of_rows(others, name)}")
    instants, values = _exact(column)
    blanks = instants[np.isnan(values)]
    instants, values = instants[~np.isnan(values)], values[~np.isnan(values)]
    is_last = np.append(np.diff(instants) > 0, True)
    clashes = ~is_last[:-1] & (np.diff(values) != 0)
    if is_last.sum() < 2 or clashes.mean() > 0.2:
        raise duplicate_time_error(column, instants[0 if is_last.sum() < 2 else clashes.argmax()])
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
    if column.extract.schema.logs_changes or kind == "price":
        rates = np.where(seconds <= DAY_SECONDS, rates, np.nan)
        if kind != "total":
            instants, rates = _cut_at_long_blanks(instants, rates, blanks)
    else:
        check_step(column, usual if usual > 1.5 * LONGEST_STEP_SECONDS else 0)
        rates = np.where(seconds <= usual + LONGEST_FILLED_GAP_SECONDS, rates, np.nan)
    starts, means = averaged(instants, rates, step, -timeline.offsets.seconds_at(instants[0]))
    if not len(starts):
        raise InputError(f"{column.source}: the readings cover no whole {duration_text(step)}")
    column.notes.append(
        f"{column.source}: averaged uneven readings, typically {duration_text(usual)} apart, "
        f"over each {duration_text(step)}"
    )
    return Segment(column.source, starts, means, step)


def _cut_at_long_blanks(
    instants: Seconds, rates: Floats, blanks: Seconds
) -> tuple[Seconds, Floats]:
    """Where only changes are written, a blank says that nothing is known until the next value."""
    blanks = blanks[(blanks > instants[0]) & (blanks < instants[-1])]
    following = np.searchsorted(instants, blanks)
    is_long = instants[following] - blanks > LONGEST_FILLED_GAP_SECONDS
    places = following[is_long]
    return np.insert(instants, places, blanks[is_long]), np.insert(rates, places, np.nan)
