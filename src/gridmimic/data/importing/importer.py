"""The importer's entry point: files to tables, to extracts, to segments, to one profile."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from gridmimic.data.importing.arrays import Floats, Seconds
from gridmimic.data.importing.columns import flat_price
from gridmimic.data.importing.extra_columns import on_steps
from gridmimic.data.importing.extraction import Extract, Extractor
from gridmimic.data.importing.joining import join
from gridmimic.data.importing.net_meter import assign_flows, with_true_load
from gridmimic.data.importing.options import ImportOptions
from gridmimic.data.importing.plausibility import describe
from gridmimic.data.importing.reading.opening import read_tables
from gridmimic.data.importing.reading.sources import read_sources
from gridmimic.data.importing.reading.zones import Offsets
from gridmimic.data.importing.readings import Column, Segment
from gridmimic.data.importing.report import counted, duration_text, listing, quoted
from gridmimic.data.importing.series import segments_of
from gridmimic.data.importing.timeline import Timeline, build_timeline
from gridmimic.data.importing.units import FORECASTS, PROFILE_COLUMNS, column_name


@dataclass(frozen=True)
class Imported:
    table: pl.DataFrame
    """`time` (UTC), `utc_offset_minutes`, and the profile's columns that were found."""
    summary: list[str]
    """What was read, converted, filled and dropped, a line each."""


def import_files(
    paths: Sequence[Path], options: ImportOptions, keep: Sequence[str] | None = ()
) -> Imported:
    """Read files, folders and archives into one profile. Raises `InputError` rather than guess.

    `keep` names extra columns. None keeps those of a table that is a profile already.
    """
    notes: list[str] = []
    extractor = Extractor(options, notes, keep)
    for source in read_sources(paths, notes):
        extractor.add_file(source.name, read_tables(source, options.encoding, notes))
    extracts = assign_flows(extractor.finish(), notes)
    timelines = [build_timeline(extract, extracts, options) for extract in extracts]
    offsets = _local_clock(extracts, timelines, options)

    segments: dict[str, list[Segment]] = defaultdict(list)
    blanks: dict[str, list[Seconds]] = defaultdict(list)
    for extract, timeline in zip(extracts, timelines, strict=True):
        for quantity in extract.values:
            column = Column(extract, timeline, quantity, notes)
            segments[quantity] += segments_of(column, options.step_seconds())
            empty = timeline.instants[np.isnan(column.values)]
            blanks[quantity].append(empty - (timeline.side == "end"))
    all_blanks = {quantity: np.concatenate(parts) for quantity, parts in blanks.items()}
    starts, columns, step = join(segments, all_blanks, options.step_seconds(), offsets, notes)
    columns = with_true_load(columns)
    notes.extend(describe(starts, columns, offsets))

    table = pl.DataFrame(
        {
            "time": pl.Series(starts * 1_000_000).cast(pl.Datetime("us", "UTC")),
            "utc_offset_minutes": offsets.at(starts).astype(np.int16),
        }
    )
    for quantity, name in PROFILE_COLUMNS.items():
        if (price := flat_price(options, quantity)) is not None:
            columns[quantity] = np.full(len(starts), price)
            notes.append(f"{name}: {price:g} at all times")
        if quantity in columns:
            may_lack = quantity in FORECASTS
            table = table.with_columns(pl.Series(name, columns[quantity], nan_to_null=may_lack))
    for name, values in _extra_columns(extracts, timelines, starts, step).items():
        table = table.with_columns(pl.Series(name, values, nan_to_null=True))
        n_empty = int(np.isnan(values).sum())
        notes.append(f"{name}: kept" + f", and empty in {counted(n_empty, 'row')}" * bool(n_empty))
    result = (
        f"profile: {counted(table.height, 'row')} of {duration_text(step)} from "
        f"{offsets.text(starts[0])} to {offsets.text(starts[-1] + step)}, "
        f"with {listing(table.columns[2:])}"
    )
    # Warnings come last, where a long summary is still read.
    notes = sorted(dict.fromkeys(notes), key=lambda note: note.startswith("warning"))
    return Imported(table, [*_what_was_read(extracts, timelines), *notes, result])


def _extra_columns(
    extracts: Sequence[Extract], timelines: Sequence[Timeline], starts: Seconds, step: int
) -> dict[str, Floats]:
    """Where files overlap, as forecasts of successive days do, the later file wins."""
    columns: dict[str, Floats] = {}
    for extract, timeline in zip(extracts, timelines, strict=True):
        for name, values in extract.extras.items():
            own = on_steps(timeline.instants, values[timeline.rows], timeline.side, starts, step)
            columns[name] = np.where(np.isnan(own), columns.get(name, own), own)
    return columns


def _local_clock(
    extracts: Sequence[Extract], timelines: Sequence[Timeline], options: ImportOptions
) -> Offsets:
    """The clock that days and tariffs follow: the stated zone, or else the data's own."""
    if (zone := options.zone()) is not None:
        first = min(int(timeline.instants[0]) for timeline in timelines)
        last = max(int(timeline.instants[-1]) for timeline in timelines)
        return Offsets.of_zone(zone, first, last)
    for quantity in PROFILE_COLUMNS:
        clocks = [
            timeline.offsets
            for extract, timeline in zip(extracts, timelines, strict=True)
            if quantity in extract.values
        ]
        if any(clock.minutes.any() for clock in clocks):
            since = np.concatenate([clock.since for clock in clocks])
            return Offsets.recorded(since, np.concatenate([clock.minutes for clock in clocks]))
    return next(own.offsets for each, own in zip(extracts, timelines, strict=True) if each.values)


def _what_was_read(extracts: Sequence[Extract], timelines: Sequence[Timeline]) -> list[str]:
    """Files that were read alike share their lines."""
    groups: dict[tuple[str, ...], list[Extract]] = defaultdict(list)
    for extract, timeline in zip(extracts, timelines, strict=True):
        details = [f"{extract.schema.name}; {timeline.description}"]
        details += [f"{column_name(name)} from {use}" for name, use in extract.choices.items()]
        if extract.unused:
            details.append(f"not used: {quoted(extract.unused, limit=8)}")
        groups[tuple(details)].append(extract)
    lines = []
    for (headline, *details), members in groups.items():
        n_rows = sum(len(member.stamps.clock) for member in members)
        names = listing((member.name for member in members), limit=2)
        lines.append(f"read {counted(n_rows, 'row')} of {names}: {headline}")
        lines += [f"  {detail}" for detail in details]
    return lines
