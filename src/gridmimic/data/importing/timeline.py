"""From a file's clock to instants: row order, time zone, clock changes, start or end stamps."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.data.importing.arrays import DAY_SECONDS, Indices, Mask, Seconds
from gridmimic.data.importing.day_counts import counted_from_midnight, in_row_order
from gridmimic.data.importing.extraction import Extract
from gridmimic.data.importing.formats.plain import PROFILE
from gridmimic.data.importing.options import ImportOptions
from gridmimic.data.importing.reading.zones import Offsets, Zone, localize, zone_text
from gridmimic.data.importing.report import offset_text

_ASK_ZONE = "give the zone, as in --timezone Europe/Amsterdam, or --timezone UTC for a fixed clock"
_HOUR_25_REPEATS = "; hour 25 is the repeated hour, as the order of the rows shows"
_HOUR_25_ENDS = (
    "; hour 25 is assumed to end its day (if it is the repeated hour, move it to that place)"
)


@dataclass(frozen=True)
class Timeline:
    instants: Seconds
    """Sorted."""
    rows: Indices | slice
    """The extract's row for each instant."""
    step: int | None
    """The time between instants, if it is always the same. Such files need fewer checks."""
    offsets: Offsets
    side: str
    description: str
    rounded_off: Seconds | None
    """What rounding to the minute took from each of the extract's rows, if anything."""


def build_timeline(
    extract: Extract, everything: Sequence[Extract], options: ImportOptions
) -> Timeline:
    rows = np.arange(len(extract.stamps.clock))
    clock = extract.stamps.clock.astype(np.int64)
    advances = np.diff(clock)
    if (advances < 0).sum() > (advances > 0).sum():
        rows, clock, advances = rows[::-1], clock[::-1], -advances[::-1]
    forward = advances[advances > 0]
    step = int(np.median(forward[:2000])) if len(forward) else 60
    rounded_off = None
    if step >= 50 and (clock % 60).any():
        rounded_off = (extract.stamps.clock.astype(np.int64) + 30) % 60 - 30
        clock, step = (clock + 30) // 60 * 60, (step + 30) // 60 * 60
    clock = _past_midnight(clock, step)
    side, reason = _side(extract, clock, step, options)

    stated = extract.stamps.offset_minutes[rows]
    has_offset = ~np.isnan(stated) & (options.file_timezone is None)
    if has_offset.all():
        minutes = stated.astype(np.int64)
        instants, zone_remark = clock - 60 * minutes, "with their own offsets"
    else:
        zone, zone_remark = _zone(extract, everything, clock, options)
        end_step = step if side == "end" else 0
        instants, skipped, clock, order_remark = _in_zone(extract, rows, clock, zone, end_step)
        zone_remark += order_remark
        instants[has_offset] = (clock - 60 * stated)[has_offset]
        if skipped.any():
            _check_skipped_rows_are_empty(extract, rows[skipped], clock[skipped], zone, options)
            instants, clock, rows = instants[~skipped], clock[~skipped], rows[~skipped]
        minutes = (clock - instants) // 60
    description = f"stamps at interval {side}s{reason}, {zone_remark}"
    offsets = Offsets.recorded(instants, minutes)
    if len(rows) == len(stated) and rows[0] == 0 and (np.diff(instants) == step).all():
        return Timeline(instants, slice(None), step, offsets, side, description, rounded_off)
    order = np.argsort(instants, kind="stable")
    return Timeline(instants[order], rows[order], None, offsets, side, description, rounded_off)


def _past_midnight(clock: Seconds, step: int) -> Seconds:
    """Some meters close a day with 00:00 under that same day's date."""
    wrapped = np.flatnonzero(np.diff(clock) == step - DAY_SECONDS) + 1
    wrapped = wrapped[clock[wrapped] % DAY_SECONDS == 0]
    following = clock[np.minimum(wrapped + 1, len(clock) - 1)]
    wrapped = wrapped[following != clock[wrapped] + step]
    clock = clock.copy() if len(wrapped) else clock
    clock[wrapped] += DAY_SECONDS
    return clock


def _side(extract: Extract, clock: Seconds, step: int, options: ImportOptions) -> tuple[str, str]:
    if side := extract.schema.stamps or extract.stamps.side or options.stamps:
        return side, ""
    if extract.schema.name == PROFILE:
        return "start", ""
    # Whole days of UTC, spelt an hour to its east, look just like hourly ends.
    utc_days = extract.stamps.offset_minutes[0] * 60 == step
    if clock.min() % DAY_SECONDS == step and clock.max() % DAY_SECONDS == 0 and not utc_days:
        return "end", " (as whole days end on the last one; --stamps start changes that)"
    return "start", " (assumed; --stamps end changes that)"


def _own_zone(extract: Extract) -> Zone | None:
    return extract.schema.zone if extract.stamps.zone is None else extract.stamps.zone


def _zone(
    extract: Extract, everything: Sequence[Extract], clock: Seconds, options: ImportOptions
) -> tuple[Zone, str]:
    if (zone := options.file_zone()) is not None:
        return zone, f"in {zone_text(zone)} as --file-timezone says"
    for zone in (_own_zone(extract), options.zone()):
        if zone is not None:
            remark = extract.schema.remark
            return zone, f"in {zone_text(zone)}" + (f" ({remark})" if remark else "")
    known: set[Zone] = set()
    for other in everything:
        offsets = other.stamps.offset_minutes
        if (zone := _own_zone(other)) is not None:
            known.add(zone)
        else:
            known.update(int(offset) for offset in np.unique(offsets[~np.isnan(offsets)]))
    if len(known) > 1 or known == {0} or not np.isnan(extract.stamps.offset_minutes).all():
        raise InputError(f"{extract.name}: some stamps have no offset while others do; {_ASK_ZONE}")
    zone = next(iter(known), 0)
    if isinstance(zone, int):
        _refuse_clock_changes(extract, clock)
    reason = "as in the other files" if known else "for want of a zone"
    return zone, f"taken as {zone_text(zone)} {reason} (--timezone ZONE changes that)"


def _refuse_clock_changes(extract: Extract, clock: Seconds) -> None:
    """An hour lost or repeated on a Sunday night in spring or autumn is no gap to fill."""
    is_numbered = extract.stamps.midnights is not None
    ordered = np.sort(clock)
    advances = np.diff(ordered)
    if not (advances > 0).any():
        return
    step = np.median(advances[advances > 0][:2000])
    repeated = advances == 0
    suspects = (advances == step + 3600) | (repeated if repeated.mean() < 0.1 else False)
    for index in np.flatnonzero(suspects):
        moment = datetime.fromtimestamp(ordered[index], UTC)
        # Hours that are counted from midnight lack their last one.
        at_night = moment.hour <= 3 or (is_numbered and moment.hour >= 22)
        if moment.weekday() == 6 and at_night and moment.month in (3, 4, 9, 10, 11):
            change = "repeats" if repeated[index] else "skips an hour after"
            raise InputError(
                f"{extract.name}: the clock {change} {moment:%Y-%m-%d %H:%M}, as daylight saving "
                f"would, but the stamps have no offset; {_ASK_ZONE}"
            )


def _in_zone(
    extract: Extract, rows: Indices, clock: Seconds, zone: Zone, end_step: int
) -> tuple[Seconds, Mask, Seconds, str]:
    """Instants, rows at times that their day does not have, and the clock at each instant.

    The text says what the 25th hour of numbered intervals was taken for.
    """
    if extract.stamps.midnights is None:
        return *_localize_either_way(clock, zone, end_step), ""
    midnights = extract.stamps.midnights[rows].astype(np.int64)
    period, is_filled = extract.stamps.period, _are_filled(extract)[rows]
    begins, remark = clock - midnights - (period if end_step else 0), ""
    if (is_extra := (begins >= DAY_SECONDS) & is_filled).any():
        moves = in_row_order(midnights, begins, period, zone) - begins
        clock, begins = clock + moves, begins + moves
        remark = _HOUR_25_REPEATS if moves[is_extra].all() else _HOUR_25_ENDS
    is_counted, opens, skipped = counted_from_midnight(midnights, begins, period, is_filled, zone)
    instants = opens + clock - midnights
    if (by_clock := ~is_counted & ~skipped).any():
        instants[by_clock], skipped[by_clock], _ = _localize_either_way(
            clock[by_clock], zone, end_step
        )
    offsets = Offsets.of_zone(zone, int(instants.min()), int(instants.max()))
    return instants, skipped, np.where(skipped, clock, offsets.clock(instants)), remark


def _localize_either_way(
    clock: Seconds, zone: Zone, end_step: int
) -> tuple[Seconds, Mask, Seconds]:
    """Instants, skipped rows, and the clock at each instant.

    The interval that ends as the clock changes may be stamped by the new clock or the old one.
    """
    instants, skipped = localize(clock, zone)
    if end_step and isinstance(zone, str) and (n_anomalies := _n_anomalies(instants, skipped)):
        starts, skipped_starts = localize(clock - end_step, zone)
        if _n_anomalies(starts, skipped_starts) < n_anomalies:
            ends = starts + end_step
            offsets = Offsets.of_zone(zone, int(clock.min()), int(ends.max()))
            shown = np.where(skipped_starts, clock, offsets.clock(ends))
            return ends, skipped_starts, shown
    return instants, skipped, clock


def _n_anomalies(instants: Seconds, skipped: Mask) -> int:
    return int(skipped.sum() + (np.diff(instants[~skipped]) <= 0).sum())


def _are_filled(extract: Extract) -> Mask:
    """A column that is seldom 0 may have a 0 where a day lacks an hour."""
    return np.any(
        [
            ~np.isnan(values) & ((values != 0) | ((values == 0).mean() > 0.15))
            for values in extract.values.values()
        ],
        axis=0,
    )


def _check_skipped_rows_are_empty(
    extract: Extract, rows: Indices, clock: Seconds, zone: Zone, options: ImportOptions
) -> None:
    filled = _are_filled(extract)[rows]
    if not filled.any() and len(rows) < len(extract.stamps.clock):
        return
    row, instant = rows[filled.argmax()], int(clock[filled.argmax()])
    midnights = extract.stamps.midnights
    if midnights is not None and instant > midnights[row] + DAY_SECONDS - 3600:
        raise InputError(
            f"{extract.name}: {datetime.fromtimestamp(midnights[row], UTC):%Y-%m-%d} has more "
            f"intervals than that day has in {zone_text(zone)}; {_ASK_ZONE}"
        )
    is_claimed = options.file_timezone is not None or _own_zone(extract) is not None
    standard = int(Offsets.of_zone(zone, instant, instant).minutes.min())
    offset = offset_text(standard).removesuffix(":00").replace("+0", "+").replace("-0", "-")
    raise InputError(
        f"{extract.name}: there is a value at {datetime.fromtimestamp(instant, UTC):%Y-%m-%d %H:%M}"
        f", which clocks in {zone} skip; if the meter keeps standard time all year, give "
        f"{'--file-timezone' if is_claimed else '--timezone'} UTC{offset}"
    )
