"""Putting stretches on one grid: overlaps, gaps, resampling and the join on time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridmimic.errors import InputError
from gridmimic.importing.options import flag
from gridmimic.importing.reading.dates import Floats
from gridmimic.importing.reading.zones import Offsets, Seconds
from gridmimic.importing.report import counted, duration_text, listing
from gridmimic.importing.series import Stretch
from gridmimic.importing.units import FORECASTS, PROFILE_COLUMNS

LONGEST_FILLED_GAP_SECONDS = 3600
MAX_STEPS = 30_000_000
"""The most steps from the first time to the last, gaps included."""

_LISTED_GAPS = 50


@dataclass(frozen=True)
class Gridded:
    """A value for every step from `start` on; NaN in a gap."""

    start: int
    step: int
    values: Floats

    @property
    def end(self) -> int:
        return self.start + self.step * len(self.values)


def join(
    stretches: Mapping[str, Sequence[Stretch]], step: int | None, offsets: Offsets, notes: list[str]
) -> tuple[Seconds, dict[str, Floats], int]:
    """The starts of the intervals that every quantity covers, its values there, and the step."""
    merged = {name: _merged(name, parts, offsets) for name, parts in stretches.items()}
    for name, series in merged.items():
        _fill_gaps(PROFILE_COLUMNS[name], series, offsets, notes)
    own_steps = {name: {part.step for part in parts} for name, parts in stretches.items()}
    # A run may do without forecasts, so they cost it no row and do not set its step.
    needed = {name: series for name, series in merged.items() if name not in FORECASTS} or merged
    step = step or min(min(own_steps[name]) for name in needed)
    start = max(series.start for series in needed.values())
    end = min(series.end for series in needed.values())
    # Keep the intervals of data that has this step; otherwise follow the local clock.
    native = (series.start for series in needed.values() if series.step == step)
    start += (next(native, -60 * int(offsets.at(np.array([start]))[0])) - start) % step
    n_steps = max((end - start) // step, 0)

    columns = {}
    for name, series in merged.items():
        columns[name] = _resampled(series, start, step, n_steps, offsets)
        for own in sorted(own_steps[name] - {step}):
            notes.append(
                f"{PROFILE_COLUMNS[name]}: {'averaged' if own < step else 'held'} from steps of "
                f"{duration_text(own)} to {duration_text(step)}"
            )
    complete = ~np.any([np.isnan(columns[name]) for name in needed], axis=0)
    if not complete.any():
        spans = (
            f"{PROFILE_COLUMNS[name]} from {offsets.text(own.start)} to {offsets.text(own.end)}"
            for name, own in merged.items()
        )
        raise InputError(f"no step of {duration_text(step)} has every column: {listing(spans)}")
    for name, series in merged.items():
        _note_trimmed(name, series, start, start + n_steps * step, offsets, notes)
    rows = slice(None) if complete.all() else complete
    starts = np.arange(start, start + n_steps * step, step)[rows]
    return starts, {name: values[rows] for name, values in columns.items()}, step


def _merged(quantity: str, parts: Sequence[Stretch], offsets: Offsets) -> Gridded:
    start = min(int(part.starts[0]) for part in parts)
    end = max(int(part.starts[-1]) + part.step for part in parts)
    if len(parts) == 1 and end - start == parts[0].step * len(parts[0].starts):
        return Gridded(start, parts[0].step, parts[0].values)  # no gap and no overlap: no copy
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
    return Gridded(start, step, values)


def _covers(part: Stretch, instant: int) -> bool:
    return bool(((part.starts <= instant) & (instant < part.starts + part.step)).any())


def _check_length(start: int, end: int, step: int, offsets: Offsets) -> None:
    if (end - start) // step > MAX_STEPS:
        raise InputError(
            f"from {offsets.text(start)} to {offsets.text(end)} there are more than {MAX_STEPS} "
            f"steps of {duration_text(step)}; check those dates, or import a shorter span"
        )


def _fill_gaps(column: str, series: Gridded, offsets: Offsets, notes: list[str]) -> None:
    missing = np.isnan(series.values)
    if not missing.any():
        return
    firsts, ends = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).T
    lengths = ends - firsts
    short = lengths * series.step <= LONGEST_FILLED_GAP_SECONDS

    def times(slots: NDArray[np.intp]) -> list[str]:
        return [offsets.text(series.start + series.step * slot) for slot in slots]

    if short.any():
        slots, known = np.flatnonzero(missing)[np.repeat(short, lengths)], np.flatnonzero(~missing)
        series.values[slots] = np.interp(slots, known, series.values[known])
        notes.append(
            f"{column}: interpolated {counted(len(slots), 'value')} in "
            f"{counted(int(short.sum()), 'gap')} of up to an hour, at "
            + listing(times(firsts[short][:5]))
            + (" and later" if short.sum() > 5 else "")
        )
    long = np.flatnonzero(~short)
    for gap in long[:_LISTED_GAPS]:
        first, end = times(np.array([firsts[gap], ends[gap]]))
        length = duration_text(int(lengths[gap]) * series.step)
        notes.append(f"{column}: left out a gap of {length}, from {first} to {end}")
    if len(long) > _LISTED_GAPS:
        notes.append(f"{column}: left out {counted(len(long) - _LISTED_GAPS, 'later gap')} too")


def _resampled(series: Gridded, start: int, step: int, n_steps: int, offsets: Offsets) -> Floats:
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
    quantity: str, series: Gridded, start: int, end: int, offsets: Offsets, notes: list[str]
) -> None:
    for first, last in ((series.start, start), (end, series.end)):
        if first < last:
            notes.append(
                f"{PROFILE_COLUMNS[quantity]}: dropped {offsets.text(first)} to "
                f"{offsets.text(last)}, which not every column covers in whole steps"
            )
