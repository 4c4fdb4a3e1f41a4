"""What a missing value stands for: the price before it, a night without sun, or a gap."""

from dataclasses import dataclass

import numpy as np

from gridmimic.data.importing.arrays import DAY_SECONDS, Floats, Indices, Mask, Seconds
from gridmimic.data.importing.reading.zones import Offsets
from gridmimic.data.importing.report import counted, duration_text
from gridmimic.data.importing.units import PRICES, column_name

LONGEST_FILLED_GAP_SECONDS = 3600

_LONGEST_OMITTED_REPEATS_SECONDS = 8 * 3600
_TWILIGHT_SECONDS = 2 * 3600  # how far one day's first or last reading may be from its week's
_LISTED_GAPS = 50


@dataclass(frozen=True)
class RegularSeries:
    """A value for every step from `start` on; NaN in a gap."""

    start: int
    step: int
    values: Floats

    @property
    def end(self) -> int:
        return self.start + self.step * len(self.values)

    @property
    def starts(self) -> Seconds:
        return np.arange(self.start, self.end, self.step)


def _runs(flags: Mask) -> Indices:
    """The first index and the end of each run of true values, as two rows."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T


def fill_gaps(quantity: str, series: RegularSeries, offsets: Offsets, notes: list[str]) -> None:
    missing, column = np.isnan(series.values), column_name(quantity)
    if not missing.any():
        return
    firsts, ends = _runs(missing)
    lengths, known = ends - firsts, np.flatnonzero(~missing)
    longest = LONGEST_FILLED_GAP_SECONDS
    # Where repeats are left out, only a few remain, such as each day's first price.
    n_repeats = np.count_nonzero(np.diff(series.values) == 0)
    if quantity in PRICES and len(known) > 12 and 4 * n_repeats < len(firsts):
        longest = _LONGEST_OMITTED_REPEATS_SECONDS
    short = lengths * series.step <= longest
    since, until = series.start + series.step * firsts, series.start + series.step * ends
    if short.any():
        slots = np.flatnonzero(missing)[np.repeat(short, lengths)]
        if quantity in PRICES:
            series.values[slots] = np.repeat(series.values[firsts[short] - 1], lengths[short])
        else:
            series.values[slots] = np.interp(slots, known, series.values[known])
        notes.append(
            f"{column}: {'held the last price for' if quantity in PRICES else 'interpolated'} "
            f"{counted(len(slots), 'value')} in {counted(int(short.sum()), 'gap')} of up to "
            f"{duration_text(int(lengths[short].max()) * series.step)}, at "
            + offsets.first_few(since[short])
        )
    long = np.flatnonzero(~short)
    for gap in long[:_LISTED_GAPS]:
        first, end = offsets.text(since[gap]), offsets.text(until[gap])
        length = duration_text(int(lengths[gap]) * series.step)
        notes.append(f"{column}: left out a gap of {length}, from {first} to {end}")
    if len(long) > _LISTED_GAPS:
        notes.append(f"{column}: left out {counted(len(long) - _LISTED_GAPS, 'later gap')} too")


def with_nights_filled(
    quantity: str, series: RegularSeries, rows: tuple[int, int], offsets: Offsets, notes: list[str]
) -> RegularSeries:
    """Many inverters log nothing at night. Such blanks are 0; a blank by day stays a gap.

    The site's place is unknown and its clock may be UTC, so night is found from the data.
    `rows` is the span of the file's rows, blank ones included.
    """
    step, missing = series.step, np.isnan(series.values)
    is_whole = not missing.any() and rows == (series.start, series.end)
    if is_whole or DAY_SECONDS % step or not (series.values > 0).any():
        return series
    # Where the night has no rows, the first and the last day reach to midnight.
    first, end = rows
    if rows == (series.start, series.end) and series.end - series.start > DAY_SECONDS:
        local = offsets.clock(np.array(rows))
        first, end = first - local[0] % DAY_SECONDS, end + -local[1] % DAY_SECONDS
    padding = (max(series.start - first, 0) // step, max(end - series.end, 0) // step)
    values = np.pad(series.values, padding, constant_values=np.nan)
    padded = RegularSeries(int(series.start - padding[0] * step), step, values)
    from_noon, missing = _seconds_from_noon(padded), np.isnan(values)
    is_dark = ~_is_ever_light(padded) & (from_noon >= 2 * 3600)
    is_dark &= _within_a_day(~missing, step)  # a longer silence is no night
    are_nights_blank = is_dark.any() and missing[is_dark].mean() > 0.5
    is_brief = series.end - series.start <= DAY_SECONDS  # then no other day shows the sunset
    for start, stop in _runs(missing).T:
        is_inside = start > 0 and stop < len(values)
        if is_inside and (stop - start) * step <= LONGEST_FILLED_GAP_SECONDS:
            continue
        dark = is_dark[start:stop]
        if not (is_inside or are_nights_blank) or not dark.any():
            continue
        if is_brief:
            stops_high = np.nanmax(values[max(start - 1, 0) : stop + 1]) > np.nanmax(values) / 2
            if from_noon[start:stop].max() < 11 * 3600 if is_inside else stops_high:
                continue
        light_starts, light_ends = _runs(~dark)
        if (light_ends - light_starts).max(initial=0) * step <= _TWILIGHT_SECONDS:
            values[start:stop] = 0
        elif are_nights_blank:
            values[start:stop][dark] = 0
    if not (n_filled := int(missing.sum() - np.isnan(values).sum())):
        return series
    notes.append(f"{column_name(quantity)}: took {counted(n_filled, 'blank')} at night as 0")
    known = np.flatnonzero(~np.isnan(values))
    return RegularSeries(
        padded.start + int(known[0]) * step, step, values[known[0] : known[-1] + 1]
    )


def _within_a_day(is_known: Mask, step: int) -> Mask:
    reach = 20 * 3600 // step
    n_known = np.cumsum(np.pad(is_known, (reach + 1, reach)))
    return n_known[2 * reach + 1 :] > n_known[: len(is_known)]


def _seconds_from_noon(series: RegularSeries) -> Floats:
    """Noon is the time of day around which the energy comes."""
    turns = np.exp(2j * np.pi * (series.starts % DAY_SECONDS) / DAY_SECONDS)
    noon = np.sum(turns * np.nan_to_num(series.values).clip(0))
    return np.abs(np.angle(turns * np.conj(noon))) * DAY_SECONDS / (2 * np.pi)


def _is_ever_light(series: RegularSeries) -> Mask:
    """Whether there is power at each step's time of day, on any day within a week of it."""
    per_day, n_steps = DAY_SECONDS // series.step, len(series.values)
    is_light = series.values > 0.01 * np.nanquantile(series.values, 0.99)
    days = np.pad(is_light, (8 * per_day, 7 * per_day + -n_steps % per_day)).reshape(-1, per_day)
    n_light = np.cumsum(days, axis=0)
    return (n_light[15:] > n_light[:-15]).ravel()[:n_steps]
