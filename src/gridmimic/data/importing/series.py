"""From one column's readings to evenly spaced stretches of mean power or price."""

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.data.importing.reading.dates import Floats
from gridmimic.data.importing.reading.zones import Seconds
from gridmimic.data.importing.readings import (
    LONGEST_STEP_SECONDS,
    Column,
    Stretch,
    check_step,
    comes_twice,
    kind_of,
)
from gridmimic.data.importing.report import counted, duration_text
from gridmimic.data.importing.spacing import Piece, first_stray, pieces_of
from gridmimic.data.importing.totals import rises_of
from gridmimic.data.importing.uneven import from_uneven, is_uneven
from gridmimic.data.importing.units import PRICES


def stretches_of(column: Column, wanted_step: int | None) -> list[Stretch]:
    """One stretch for each step in the column: markets have changed theirs over the years."""
    timeline = column.timeline
    instants, values = timeline.instants, column.extract.values[column.quantity][timeline.rows]
    even_step = timeline.step if len(instants) > 1 else None
    if (missing := np.isnan(values)).any():
        instants, values, even_step = instants[~missing], values[~missing], None
    if not len(instants):
        raise InputError(f"{column.source}: there are no values at times that exist")
    if even_step and even_step > LONGEST_STEP_SECONDS:
        even_step = None
    if even_step is None:
        if wanted_step and is_uneven(column, instants):
            return [from_uneven(column, wanted_step)]
        instants, values = _without_repeats(column, instants, values)
    if timeline.rounded_off is not None:
        column.notes.append(f"{column.extract.name}: rounded the stamps to the minute")
    kind = kind_of(column, instants, values)
    pieces = [(slice(None), even_step)] if even_step else _checked_pieces(column, instants)
    if kind == "total":
        return _from_total(column, instants, values, pieces)
    stretches = []
    for rows, step in pieces:
        check_step(column, step)
        starts = instants[rows] - step if timeline.side == "end" else instants[rows]
        amounts = values[rows] * (3600 / step) if kind == "energy" else values[rows]
        stretches.append(Stretch(column.source, starts, amounts, step))
    return stretches


def _without_repeats(column: Column, instants: Seconds, values: Floats) -> tuple[Seconds, Floats]:
    repeats = np.flatnonzero(np.diff(instants) == 0) + 1
    if not len(repeats):
        return instants, values
    differing = repeats[values[repeats] != values[repeats - 1]]
    if len(differing):
        raise comes_twice(column, instants[differing[0]])
    column.notes.append(f"{column.source}: dropped {counted(len(repeats), 'repeated row')}")
    return np.delete(instants, repeats), np.delete(values, repeats)


def _checked_pieces(column: Column, instants: Seconds) -> list[Piece]:
    if len(instants) <= 3:
        pieces = [(slice(None), _step_of_rows(column))]
    else:
        pieces = pieces_of(instants, column.timeline.side == "end")
    is_price = column.quantity in PRICES
    if (stray := first_stray(instants, pieces, 0 if is_price else 0.25)) is None:
        return pieces
    # Prices that are left out where they repeat need not show their step twice in a row.
    if is_price:
        check_step(column, int(np.median(np.diff(instants))))
    if is_price and (step := int(np.gcd.reduce(np.diff(instants)))) >= 300:
        return [(slice(None), step)]
    instant, step = stray
    raise InputError(
        f"{column.source}: {column.timeline.offsets.text(instant)} is off the steps of "
        f"{duration_text(step)} that other rows keep; average uneven readings, as with --step 15min"
    )


def _step_of_rows(column: Column) -> int:
    """For a column with too few values to show a step of its own."""
    advances = np.diff(np.unique(column.timeline.instants))
    step = int(advances.min()) if len(advances) else column.extract.layout.step_seconds
    if step is None:
        raise InputError(f"{column.source}: one time is too few to tell how long an interval is")
    return step


def _from_total(
    column: Column, instants: Seconds, totals: Floats, pieces: list[Piece]
) -> list[Stretch]:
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
    stretches = []
    for step in map(int, np.unique(steps[is_known])):
        known = np.flatnonzero(is_known & (steps == step))
        shares = advances[known] // step
        left = np.repeat(np.cumsum(shares), shares) - np.arange(shares.sum())
        starts = np.repeat(times[known + 1], shares) - left * step
        power_kw = np.repeat(rises[known] / shares, shares) * (3600 / step)
        stretches.append(Stretch(column.source, starts, power_kw, step))
    if not stretches:
        raise InputError(f"{column.source}: no two readings of the total give an interval's energy")
    return stretches
