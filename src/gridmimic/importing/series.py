"""From one column's readings to evenly spaced stretches of mean power or price."""

import shlex
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridmimic.errors import InputError
from gridmimic.importing.columns import Choice
from gridmimic.importing.extraction import Extract
from gridmimic.importing.options import flag
from gridmimic.importing.reading.dates import DAY_SECONDS, Floats
from gridmimic.importing.reading.zones import Seconds
from gridmimic.importing.report import counted, duration_text
from gridmimic.importing.timeline import Timeline

_LONGEST_STEP_SECONDS = 3600
_ROWS_TO_SET_A_STEP = 24  # fewer evenly spaced rows may be readings between gaps


@dataclass(frozen=True)
class Stretch:
    """Values on one grid of intervals, of which some may be absent."""

    source: str
    starts: Seconds
    values: Floats
    step: int


def stretches_of(
    extract: Extract, timeline: Timeline, quantity: str, notes: list[str]
) -> list[Stretch]:
    """One stretch for each step in the column: markets have changed theirs over the years."""
    choice = extract.choices[quantity]
    source = f"{extract.name}, {'+'.join(choice.columns)!r}"
    instants, values = timeline.instants, extract.values[quantity][timeline.rows]
    even_step = timeline.step if len(instants) > 1 else None
    if (missing := np.isnan(values)).any():
        instants, values, even_step = instants[~missing], values[~missing], None
    if even_step is None:
        instants, values = _without_repeats(source, instants, values, timeline, notes)
    kind = choice.units[0].kind
    if kind == "energy" and not choice.unit_is_stated:
        _refuse_running_total(source, quantity, choice, instants, values)
    at_ends = timeline.side == "end"
    if even_step is not None:
        pieces = [(slice(None), even_step)]
    elif len(instants) > 3:
        pieces = _pieces(instants, at_ends)
    else:
        pieces = [(slice(None), _step_of_rows(source, extract, timeline))]
    stretches = []
    for rows, step in pieces:
        _check_grid(source, instants[:1] if even_step else instants[rows], step, timeline)
        if kind == "total":
            starts, amounts = _increments(source, instants[rows], values[rows], step, notes)
        else:
            starts, amounts = instants[rows] - step if at_ends else instants[rows], values[rows]
        if kind in ("energy", "total"):
            amounts = amounts * (3600 / step)
        stretches.append(Stretch(source, starts, amounts, step))
    return stretches


def _without_repeats(
    source: str, instants: Seconds, values: Floats, timeline: Timeline, notes: list[str]
) -> tuple[Seconds, Floats]:
    repeats = np.flatnonzero(np.diff(instants) == 0) + 1
    if not len(repeats):
        return instants, values
    differing = repeats[values[repeats] != values[repeats - 1]]
    if len(differing):
        raise InputError(
            f"{source}: {timeline.offsets.text(instants[differing[0]])} comes twice, with "
            "different values; keep one meter's rows, or give --timezone ZONE if clocks changed"
        )
    notes.append(f"{source}: dropped {counted(len(repeats), 'repeated row')}")
    return np.delete(instants, repeats), np.delete(values, repeats)


def _pieces(instants: Seconds, at_ends: bool) -> list[tuple[slice, int]]:
    """The rows of each step. Gaps between two steps go to the finer one."""
    advances = np.diff(instants)
    edges = np.concatenate(([0], np.flatnonzero(np.diff(advances)) + 1, [len(advances)]))
    steps = advances[edges[:-1]]
    runs = np.flatnonzero((np.diff(edges) >= _ROWS_TO_SET_A_STEP) & (steps <= 3600))
    if not len(runs):
        distinct, counts = np.unique(advances, return_counts=True)
        divides_all = not (distinct % distinct[0]).any()
        return [(slice(None), int(distinct[0 if divides_all else counts.argmax()]))]
    cuts, piece_steps = [0], [int(steps[runs[0]])]
    for before, after in pairwise(runs):
        if steps[after] != steps[before]:
            cut = edges[before + 1] if steps[after] < steps[before] else edges[after]
            cuts.append(int(cut) + at_ends)
            piece_steps.append(int(steps[after]))
    slices = [slice(start, stop) for start, stop in pairwise([*cuts, len(instants)])]
    return list(zip(slices, piece_steps, strict=True))


def _step_of_rows(source: str, extract: Extract, timeline: Timeline) -> int:
    """For a column with too few values to show a step of its own."""
    advances = np.diff(np.unique(timeline.instants))
    step = int(advances.min()) if len(advances) else extract.layout.step_seconds
    if step is None:
        raise InputError(f"{source}: one time is too few to tell how long an interval is")
    return step


def _check_grid(source: str, instants: Seconds, step: int, timeline: Timeline) -> None:
    if step > _LONGEST_STEP_SECONDS:
        raise InputError(
            f"{source}: the values are {duration_text(step)} apart, and a profile needs one at "
            "least every hour"
        )
    phases = instants % step
    if (phases != phases[0]).any():
        stray = instants[phases != np.bincount(phases).argmax()][0]
        raise InputError(
            f"{source}: {timeline.offsets.text(stray)} is off the steps of "
            f"{duration_text(step)} that other rows keep; export evenly spaced readings"
        )


def _refuse_running_total(
    source: str, quantity: str, choice: Choice, instants: Seconds, values: Floats
) -> None:
    rises = np.diff(values)
    # No site's use climbs for days on end. A meter may be replaced or reset, though.
    climbs = (
        (rises < 0).sum() <= len(rises) / 200 and (rises > 0).mean() > 0.25 if len(rises) else False
    )
    if climbs and instants[-1] - instants[0] > DAY_SECONDS:
        spec = f"{'+'.join(choice.columns)}:{choice.units[0].text}"
        raise InputError(
            f"{source}: the values keep rising, like a meter's running total; give "
            f"{flag(quantity)} {shlex.quote(spec + '-total')} if they are one, "
            f"or {flag(quantity)} {shlex.quote(spec)} if each is one interval's energy"
        )


def _increments(
    source: str, instants: Seconds, totals: Floats, step: int, notes: list[str]
) -> tuple[Seconds, Floats]:
    """Each interval's energy. Missed readings, up to an hour, share theirs evenly."""
    advances, rises = np.diff(instants), np.diff(totals)
    if n_resets := int((rises < 0).sum()):
        notes.append(f"{source}: the total falls {counted(n_resets, 'time')}; taken as gaps")
    known = np.flatnonzero((rises >= 0) & (advances <= step + 3600))
    if not len(known):
        raise InputError(f"{source}: the values never rise, so they are no running total")
    shares = advances[known] // step
    within = np.arange(shares.sum()) - np.repeat(np.cumsum(shares) - shares, shares)
    starts = np.repeat(instants[known], shares) + within * step
    return starts, np.repeat(rises[known] / shares, shares)
