"""Putting segments on one grid: overlaps, gaps, resampling and the join on time."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.data.importing.arrays import Floats, Seconds
from gridmimic.data.importing.gaps import RegularSeries, fill_gaps, with_nights_filled
from gridmimic.data.importing.options import flag
from gridmimic.data.importing.reading.zones import Offsets
from gridmimic.data.importing.readings import Segment
from gridmimic.data.importing.report import counted, duration_text, listing
from gridmimic.data.importing.units import FORECASTS, column_name

MAX_STEPS = 30_000_000
"""The most steps from the first time to the last, gaps included."""


def join(
    segments: Mapping[str, Sequence[Segment]],
    blanks: Mapping[str, Seconds],
    step: int | None,
    offsets: Offsets,
    notes: list[str],
) -> tuple[Seconds, dict[str, Floats], int]:
    """The starts of the intervals that every quantity covers, its values there, and the step.

    `blanks` has a time within each interval whose row is there, but empty.
    """
    merged = {}
    for name, parts in segments.items():
        series = _merged(name, parts, offsets)
        if name in ("pv", "export"):
            span = _span_of_rows(series, blanks[name], offsets)
            series = with_nights_filled(name, series, span, offsets, notes)
        _note_empty_ends(name, series, blanks[name], offsets, notes)
        fill_gaps(name, series, offsets, notes)
        merged[name] = series
    own_steps = {name: {part.step for part in parts} for name, parts in segments.items()}
    # A run may do without forecasts, so they cost it no row and do not set its step.
    needed = {name: series for name, series in merged.items() if name not in FORECASTS} or merged
    step = step or min(min(own_steps[name]) for name in needed)
    start = max(series.start for series in needed.values())
    end = min(series.end for series in needed.values())
    # Keep the intervals of data that has this step; otherwise follow the local clock.
    native = (series.start for series in needed.values() if series.step == step)
    start += (next(native, -offsets.seconds_at(start)) - start) % step
    n_steps = max((end - start) // step, 0)

    columns = {}
    for name, series in merged.items():
        columns[name] = _resampled(series, start, step, n_steps, offsets)
        for own in sorted(own_steps[name] - {step}):
            notes.append(
                f"{column_name(name)}: {'averaged' if own < step else 'held'} from steps of "
                f"{duration_text(own)} to {duration_text(step)}"
            )
    complete = ~np.any([np.isnan(columns[name]) for name in needed], axis=0)
    if not complete.any():
        spans = (
            f"{column_name(name)} from {offsets.text(own.start)} to {offsets.text(own.end)}"
            for name, own in merged.items()
        )
        raise InputError(f"no step of {duration_text(step)} has every column: {listing(spans)}")
    for name, series in merged.items():
        _note_trimmed(name, series, start, start + n_steps * step, offsets, notes)
    rows = slice(None) if complete.all() else complete
    starts = np.arange(start, start + n_steps * step, step)[rows]
    return starts, {name: values[rows] for name, values in columns.items()}, step


def _merged(quantity: str, parts: Sequence[Segment], offsets: Offsets) -> RegularSeries:
    start = min(int(part.starts[0]) for part in parts)
    end = max(int(part.starts[-1]) + part.step for part in parts)
    if len(parts) == 1 and end - start == parts[0].step * len(parts[0].starts):
        # No gap and no overlap: no copy.
        return RegularSeries(start, parts[0].step, parts[0].values)
    step = math.gcd(*(math.gcd(part.step, int(part.starts[0]) - start) for part in parts))
    _check_length(start, end, step, offsets)
    values = np.full((end - start) // step, np.nan)
    for number, part in enumerate(parts):
        slots = (part.starts - start) // step
        new = part.values
        if (width := part.step // step) > 1:
            slots, new = (slots[:, None] + np.arange(width)).ravel(), np.repeat(new, width)
        old = values[slots]
        # Publishers round the same figure differently from file to file.
        clashes = np.abs(old - new) > 1e-5 + 1e-4 * np.abs(new)
        if clashes.any():
            instant = start + step * int(slots[clashes.argmax()])
            other = next(p for p in parts[:number] if _covers(p, instant))
            raise InputError(
                f"{other.source} and {part.source} both give {quantity} at "
                f"{offsets.text(instant)}, as {old[clashes][0]:g} and {new[clashes][0]:g}; "
                f"leave one file out, or choose with {flag(quantity)} COLUMN"
            )
        values[slots] = new
    return RegularSeries(start, step, values)


def _covers(part: Segment, instant: int) -> bool:
    return bool(((part.starts <= instant) & (instant < part.starts + part.step)).any())


def _check_length(start: int, end: int, step: int, offsets: Offsets) -> None:
    if (end - start) // step > MAX_STEPS:
        raise InputError(
            f"from {offsets.text(start)} to {offsets.text(end)} there are more than {MAX_STEPS} "
            f"steps of {duration_text(step)}; check those dates, or import a shorter span"
        )


def _resampled(
    series: RegularSeries, start: int, step: int, n_steps: int, offsets: Offsets
) -> Floats:
    """The mean over each new interval, which keeps the energy; NaN if part of it is missing."""
    fine = math.gcd(series.step, step, start - series.start)
    _check_length(series.start, series.end, fine, offsets)
    values = np.repeat(series.values, series.step // fine) if fine < series.step else series.values
    first, width = (start - series.start) // fine, step // fine
    lacking = (max(-first, 0), max(first + n_steps * width - len(values), 0))
    if any(lacking):
        values, first = np.pad(values, lacking, constant_values=np.nan), max(first, 0)
    values = values[first : first + n_steps * width]
    return values if width == 1 else values.reshape(n_steps, width).mean(axis=1)


def _note_trimmed(
    quantity: str, series: RegularSeries, start: int, end: int, offsets: Offsets, notes: list[str]
) -> None:
    for first, last in ((series.start, start), (end, series.end)):
        if first < last:
            notes.append(
                f"{column_name(quantity)}: dropped {offsets.text(first)} to "
                f"{offsets.text(last)}, which not every column covers in whole steps"
            )


def _span_of_rows(series: RegularSeries, blanks: Seconds, offsets: Offsets) -> tuple[int, int]:
    slots = (blanks - series.start) // series.step
    first = series.start + series.step * int(slots.min(initial=0))
    end = series.start + series.step * (int(slots.max(initial=len(series.values) - 1)) + 1)
    _check_length(first, end, series.step, offsets)
    return first, end


def _note_empty_ends(
    quantity: str, series: RegularSeries, blanks: Seconds, offsets: Offsets, notes: list[str]
) -> None:
    """Empty cells before a column's first value or after its last have nothing to lean on."""
    for rows, where, edge in (
        (blanks < series.start, "before {}", series.start),
        (blanks >= series.end, "from {} on", series.end),
    ):
        if rows.any():
            notes.append(
                f"{column_name(quantity)}: left out a gap of "
                f"{counted(int(rows.sum()), 'empty row')} {where.format(offsets.text(edge))}"
            )
